"""The best age at which to replace a part, when that happens only at stops."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from decision import checks
from decision.arrays import Bools, Floats
from decision.planning.age_replacement import best_replacement_age
from decision.planning.life_table import LAST_HAZARD, LifeTable
from schemas.errors import InputError

SHAPES = (0.01, 1000.0)  # the least and the most

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)


@dataclass(frozen=True)
class Part:
    """A Weibull life and costs. Each field is a number, or an array with an entry for each part.

    Raises InputError, naming the field, for an impossible value.
    """

    shape: ArrayLike
    scale_months: ArrayLike
    preventive_cost: ArrayLike
    corrective_cost: ArrayLike

    def __post_init__(self) -> None:
        checks.between("shape", checks.positive("shape", self.shape), *SHAPES)
        checks.positive("scale", self.scale_months)
        checks.positive("preventive cost", self.preventive_cost)
        checks.non_negative("corrective cost", self.corrective_cost)
        _arrays(self)


@dataclass(frozen=True)
class PartWithLife:
    """One part with any life in months, such as that of several failure modes."""

    life: LifeTable
    preventive_cost: ArrayLike
    corrective_cost: ArrayLike

    def __post_init__(self) -> None:
        checks.positive("preventive cost", self.preventive_cost)
        checks.non_negative("corrective cost", self.corrective_cost)

    @property
    def scale_months(self) -> float:
        """The age that 63% of the parts do not reach, as with a Weibull's scale."""
        return float(self.life.quantile(-np.expm1(-1)))


AnyPart = Part | PartWithLife


class IntervalPlan(NamedTuple):
    """Where replacing never pays, the age is NaN and the cost is that of running to failure."""

    optimal_months: Floats  # if a part could be replaced on any day
    cost_per_year: Floats
    grid_months: Floats  # the best whole number of stop intervals
    grid_cost_per_year: Floats  # with the cost of lives that a failure puts out of step
    run_to_failure_per_year: Floats
    saving_per_year: Floats  # of grid_months, against running to failure


class Improvement(NamedTuple):
    """An improved part against the present one, each replaced at its own best stop."""

    plan: IntervalPlan
    pays: Bools
    saving_per_year: Floats
    break_even_extra_cost: Floats  # the most that may be added to the present part's costs


def plan_interval(part: AnyPart, interval_months: ArrayLike = 6) -> IntervalPlan:
    """The best replacement age, with stops every `interval_months`. Arrays broadcast."""
    checks.positive("interval", interval_months)
    *_, interval = _arrays(part, interval_months)
    optimal = np.broadcast_to(optimal_months(part), interval.shape)
    to_failure = np.broadcast_to(run_to_failure_per_year(part), interval.shape)
    nearby = np.arange(-1, 3).reshape(-1, *[1] * interval.ndim)
    ages = (np.floor(np.nan_to_num(optimal) / interval) + nearby).clip(1) * interval
    costs = grid_cost_per_year(part, ages, interval)
    best = costs.argmin(axis=0)[None]
    grid, grid_cost = (np.take_along_axis(values, best, axis=0)[0] for values in (ages, costs))
    on_grid = np.isfinite(optimal) & (grid_cost < to_failure * (1 - 1e-9))
    grid_cost = np.where(on_grid, grid_cost, to_failure)
    at_optimum = cost_per_year(part, np.where(np.isnan(optimal), np.inf, optimal))
    return IntervalPlan(
        optimal,
        at_optimum,
        np.where(on_grid, grid, np.nan),
        grid_cost,
        to_failure,
        to_failure - grid_cost,
    )


def optimal_months(part: AnyPart) -> Floats:
    """The age that minimises `cost_per_year`; NaN where running to failure is as cheap."""
    if isinstance(part, PartWithLife):
        ages, costs = part.life.ages, (each.item() for each in _arrays(part))
        return np.asarray(best_replacement_age(ages, part.life.survival(ages), *costs).age)
    shape, scale, preventive, corrective = _arrays(part)
    possible = (shape > 1) & (corrective > preventive)
    power = 1 / np.where(possible, shape, 2.0)
    target = (preventive / np.where(possible, corrective - preventive, 1.0)).clip(1e-100)
    gamma = special.gamma(power)
    # The optimum has hazard * mean cycle - failed share = target. In terms of the cumulative
    # hazard the scale drops out, and on log axes the left side is nearly straight.
    hazard = np.minimum(target * power / (1 - power), LAST_HAZARD)
    for _ in range(50):
        product = hazard ** (1 - power) * gamma * special.gammainc(power, hazard)
        excess = np.maximum(product + np.expm1(-hazard), 1e-300)
        step = np.log(target / excess) * excess / ((1 - power) * product)
        hazard, before = np.minimum(hazard * np.exp(step.clip(-5, 5)), LAST_HAZARD), hazard
        if np.all(np.abs(hazard - before) <= 1e-10 * hazard):
            break
    return np.where(possible & (hazard < LAST_HAZARD), scale * hazard**power, np.nan)


def cost_per_year(part: AnyPart, age_months: ArrayLike) -> Floats:
    """The long-run cost of replacing at exactly this age, or at failure if that comes first."""
    return _yearly(part, *_cycle(part, age_months))


def run_to_failure_per_year(part: AnyPart) -> Floats:
    return cost_per_year(part, np.inf)


def grid_cost_per_year(part: AnyPart, age_months: ArrayLike, interval_months: ArrayLike) -> Floats:
    """The long-run cost of replacing at the stop nearest to an age of whole stop intervals.

    A part fitted at a stop reaches that age at a stop. One fitted after a failure is taken to be
    out of step by an amount spread evenly over the interval.
    """
    *_, age, interval = _arrays(part, age_months, interval_months)
    failed, length = _cycle(part, age)
    shifted = _cycle(part, age + np.multiply.outer(_NODES / 2, interval))
    failed_off, length_off = (np.tensordot(_WEIGHTS / 2, values, axes=1) for values in shifted)
    # Every failure starts a life out of step, so this is also the share of lives that fail.
    out_of_step = failed / np.maximum(1 - failed_off + failed, 1e-300)
    return _yearly(part, out_of_step, length + out_of_step * (length_off - length))


def compare_parts(
    present: AnyPart, improved: AnyPart, interval_months: ArrayLike = 6
) -> Improvement:
    """Whether the improved part is cheaper in the long run, and up to what price it would be."""
    now = plan_interval(present, interval_months).grid_cost_per_year
    plan = plan_interval(improved, interval_months)
    *_, preventive, corrective = _arrays(present)
    # No cycle outlasts the mean life, so at `high` the extra cost alone uses up the budget.
    low = -np.minimum(preventive, corrective) * (1 - 1e-9)
    high = now / 12 * _cycle(improved, np.inf)[1]
    for _ in range(40):
        extra = (low + high) / 2
        dearer = replace(
            improved, preventive_cost=preventive + extra, corrective_cost=corrective + extra
        )
        cheaper = plan_interval(dearer, interval_months).grid_cost_per_year < now
        low, high = np.where(cheaper, extra, low), np.where(cheaper, high, extra)
    saving = now - plan.grid_cost_per_year
    return Improvement(plan, saving > 0, saving, low)


def life_in_months(life: ArrayLike, use_per_year: ArrayLike) -> Floats:
    """A life in km, hours or any other unit of use, as months at this yearly use."""
    checks.positive("use per year", use_per_year)
    return np.asarray(12 * np.asarray(life, float) / np.asarray(use_per_year, float))


def _arrays(part: AnyPart, *others: ArrayLike) -> tuple[Floats, ...]:
    life = (part.shape, part.scale_months) if isinstance(part, Part) else ()
    fields = (*life, part.preventive_cost, part.corrective_cost, *others)
    try:
        return np.broadcast_arrays(*(np.asarray(field, float) for field in fields))
    except ValueError:
        raise InputError("shape, scale, costs and interval differ in length") from None


def _cycle(part: AnyPart, age_months: ArrayLike) -> tuple[Floats, Floats]:
    """The share of lives that fail before the age, and their mean length in months."""
    if isinstance(part, PartWithLife):
        return part.life.cdf(age_months), part.life.mean_until(age_months)
    shape, scale, _, _, age = _arrays(part, age_months)
    with np.errstate(over="ignore"):
        hazard = (age / scale) ** shape
    length = scale * special.gamma(1 + 1 / shape) * special.gammainc(1 / shape, hazard)
    # With a steep life the hazard can round to 0, and the formula with it.
    return -np.expm1(-hazard), np.where(hazard < 1e-16, age, length)


def _yearly(part: AnyPart, failed: Floats, length_months: Floats) -> Floats:
    *_, preventive, corrective = _arrays(part)
    return np.asarray(12 * (preventive + (corrective - preventive) * failed) / length_months)
