"""Figures as text, alike in a fit's plots and in its printed tables."""

import math

from decision.fitting.hazards import Effect


def number(value: float) -> str:
    """`3.142` or `31,416`; empty for NaN and infinity."""
    if not math.isfinite(value):
        return ""
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e12 else f"{value:.4g}"


def per(effect: Effect) -> str:
    """` per 10,000` where a hazard ratio is shown for more or less than one unit."""
    return "" if effect.per == 1 else f" per {number(effect.per)}"
