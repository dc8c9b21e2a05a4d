"""How every kind of fit prints its estimates."""

from typing import Any

from decision.fitting.data import LifeData
from decision.fitting.results import Estimate
from fleetwear.plots.labels import number


def with_intervals(**estimates: Estimate) -> dict[str, Any]:
    """JSON: each value under its name, and its two ends under `intervals`."""
    ends = {name: [e.low, e.high] if e.low <= e.high else None for name, e in estimates.items()}
    return {**{name: estimate.value for name, estimate in estimates.items()}, "intervals": ends}


def shown(estimate: Estimate) -> str:
    """`3.16 (2.009 to 4.973)`"""
    value, low, high = map(number, estimate)
    return f"{value} ({low} to {high})" if low and high else value


def describe(data: LifeData) -> str:
    return (
        f"{data.lives:,.0f} lives, {data.failures:,.0f} failures, "
        f"{data.censored_share:.0%} censored"
    )


def counted(data: LifeData) -> dict[str, Any]:
    return {"lives": round(data.lives), "failures": round(data.failures)}
