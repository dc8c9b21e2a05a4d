"""How every kind of fit prints its estimates."""

import math
from collections.abc import Iterable
from typing import Any

from decision.fitting.data import LifeData
from decision.fitting.hazards import Effect
from decision.fitting.results import Estimate
from fleetwear.cli.output import warn


def with_intervals(**estimates: Estimate) -> dict[str, Any]:
    """JSON: each value under its name, and its two ends under `intervals`."""
    ends = {name: [e.low, e.high] if e.low <= e.high else None for name, e in estimates.items()}
    return {**{name: estimate.value for name, estimate in estimates.items()}, "intervals": ends}


def number(value: float) -> str:
    if not math.isfinite(value):
        return ""
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e12 else f"{value:.4g}"


def shown(estimate: Estimate) -> str:
    """`3.16 (2.009 to 4.973)`"""
    value, low, high = map(number, estimate)
    return f"{value} ({low} to {high})" if low and high else value


def per(effect: Effect) -> str:
    return "" if effect.per == 1 else f" per {number(effect.per)}"


def describe(data: LifeData) -> str:
    return (
        f"{data.lives:,.0f} lives, {data.failures:,.0f} failures, "
        f"{data.censored_share:.0%} censored"
    )


def counted(data: LifeData) -> dict[str, Any]:
    return {"lives": round(data.lives), "failures": round(data.failures)}


def warn_all(warnings: Iterable[str]) -> None:
    for warning in warnings:
        warn(warning)
