"""The best control limit on a reading whose steady rise differs from part to part."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from decision import checks
from decision.arrays import Floats
from decision.lives import Weibull
from schemas.errors import InputError

# Parts that pass the limit by this stop are summed stop by stop, and slower ones as an integral.
_COUNTED_STOPS = 256
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)


@dataclass(frozen=True)
class Wear:
    """A reading that starts at `initial`, and rises by `rate` a month until the part fails.

    Raises InputError, naming the field, for an impossible value.
    """

    initial: float
    failure_level: float
    rate: Weibull
    preventive_cost: float
    corrective_cost: float
    stop_cost: float = 0.0

    def __post_init__(self) -> None:
        checks.below("initial", self.initial, "failure level", self.failure_level)
        checks.non_negative("preventive cost", self.preventive_cost)
        checks.non_negative("corrective cost", self.corrective_cost)
        checks.non_negative("stop cost", self.stop_cost)
        if self.rate.shape <= 1:
            raise InputError(
                f"the wear rate's shape must be above 1, not {self.rate.shape:g}: "
                "otherwise so many parts hardly wear that the mean life is infinite"
            )


class LimitPlan(NamedTuple):
    """One limit at one stop interval. Both costs include the stops."""

    limit: float
    interval_months: float
    cost_per_month: float
    failure_probability: float  # the share of parts that fail before they are replaced
    cycle_months: float
    run_to_failure_per_month: float


def plan_limit(wear: Wear, intervals_months: Sequence[float] = (6,)) -> list[LimitPlan]:
    """The best limit for each stop interval, the cheapest first."""
    if not len(intervals_months):
        raise InputError("interval: give at least one")
    plans = [price_limit(wear, _best_limit(wear, months), months) for months in intervals_months]
    return sorted(plans, key=lambda plan: plan.cost_per_month)


def price_limit(wear: Wear, limit: float, interval_months: float) -> LimitPlan:
    """What it costs to replace at the first stop after the reading passes `limit`."""
    cost = limit_costs(wear, [limit], interval_months)[0]
    failed, length = _cycle(wear, np.array([limit - wear.initial], float), interval_months)
    mean_life = (wear.failure_level - wear.initial) * _months_per_unit(wear.rate, np.array(np.inf))
    to_failure = wear.corrective_cost / mean_life + wear.stop_cost / interval_months
    return LimitPlan(*map(float, (limit, interval_months, cost, *failed, *length, to_failure)))


def limit_costs(wear: Wear, limits: ArrayLike, interval_months: float) -> Floats:
    """The long-run cost a month at each limit. A limit at the failure level runs to failure."""
    checks.positive("interval", interval_months)
    levels = np.atleast_1d(np.asarray(checks.finite("limit", limits), float))
    checks.below("initial", wear.initial, "limit", levels.min())
    if levels.max() > wear.failure_level:
        raise InputError(
            f"limit ({levels.max():g}) is above the failure level ({wear.failure_level:g})"
        )
    return _costs(wear, levels - wear.initial, interval_months)


def _best_limit(wear: Wear, interval: float) -> float:
    checks.positive("interval", interval)
    span = wear.failure_level - wear.initial
    # The cost has a corner, often its minimum, wherever one more stop becomes safe to wait for.
    corners = 1 - 1 / np.arange(2, _COUNTED_STOPS)
    shares = np.union1d(np.linspace(0, 1, 101)[1:], corners)
    for _ in range(5):
        costs = _costs(wear, shares * span, interval)
        # Of limits that cost the same, the highest replaces fewest parts.
        best = np.flatnonzero(costs <= costs.min() * (1 + 1e-12))[-1]
        low, share, high = shares[np.clip(best + np.arange(-1, 2), 0, len(shares) - 1)]
        shares = np.union1d(np.linspace(low, high, 16), [share])
    return min(wear.initial + float(share) * span, wear.failure_level)


def _costs(wear: Wear, rises: Floats, interval: float) -> Floats:
    failed, length = _cycle(wear, rises, interval)
    cycle_cost = wear.preventive_cost + (wear.corrective_cost - wear.preventive_cost) * failed
    return np.asarray(cycle_cost / length + wear.stop_cost / interval)


def _cycle(wear: Wear, rises: Floats, interval: float) -> tuple[Floats, Floats]:
    """For each rise from new to the limit: the share of parts that fail, and the mean cycle."""
    rate, span, rise = wear.rate, wear.failure_level - wear.initial, rises[:, None]
    stops = np.arange(1, _COUNTED_STOPS + 1) * interval
    # Rates from `slowest` to `fastest` pass the limit in the period before each stop. Those from
    # `failing` up reach the failure level in it too.
    slowest = rise / stops
    fastest = np.concatenate([np.full_like(rise, np.inf), slowest[:, :-1]], axis=1)
    failing = np.minimum(span / stops, fastest)
    failed = rate.cdf(fastest) - rate.cdf(failing)
    length = stops * (rate.cdf(failing) - rate.cdf(slowest))
    length += span * (_months_per_unit(rate, fastest) - _months_per_unit(rate, failing))

    # The slower parts pass the limit at an even spread of times between two stops.
    rest = rate.cdf(slowest[:, -1])
    rates = rate.quantile(rest[:, None] * (_NODES + 1) / 2).clip(rate.scale * 1e-100)
    late = (1 - (span - rise) / rates / interval).clip(0)
    failed_later = rest * (late @ _WEIGHTS) / 2
    waiting = rest * interval * ((1 - late**2) @ _WEIGHTS) / 4
    length_later = rises * _months_per_unit(rate, slowest[:, -1]) + waiting
    return failed.sum(axis=1) + failed_later, length.sum(axis=1) + length_later


def _months_per_unit(rate: Weibull, up_to: Floats) -> Floats:
    """The mean of 1 / rate, with rates above `up_to` counted as 0."""
    power = 1 - 1 / rate.shape
    below = special.gammainc(power, rate.cumulative_hazard(up_to))
    return np.asarray(special.gamma(power) * below / rate.scale)
