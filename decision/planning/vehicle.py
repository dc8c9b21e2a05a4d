"""A vehicle's economic life: the age at which replacing it costs least a year."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from decision import checks
from decision.arrays import Floats
from schemas.errors import InputError

METHODS = ("uniform", "average", "present_average")
DEPRECIATIONS = ("exponential", "linear", "sum_of_digits")
MAX_YEARS = 200


@dataclass(frozen=True)
class Vehicle:
    """`costs` are each year's maintenance plus operating costs, and `values` those at its end.

    Rates are shares a year. Raises InputError, naming the field, for an impossible value.
    """

    price: float
    costs: Floats
    values: Floats
    interest: float = 0.0
    inflation: float = 0.0

    def __post_init__(self) -> None:
        checks.positive("price", self.price)
        years = checks.same_length(
            costs=checks.non_negative("cost", self.costs),
            values=checks.non_negative("value", self.values),
        )
        checks.between("the number of years", years, 1, MAX_YEARS)
        checks.between("interest (0.03 is 3%)", self.interest, -0.5, 1)
        checks.between("inflation (0.02 is 2%)", self.inflation, -0.5, 1)

    @property
    def apparent_rate(self) -> float:
        return self.interest + self.inflation + self.interest * self.inflation

    @property
    def discounts(self) -> Floats:
        return (1 + self.apparent_rate) ** -np.arange(1.0, len(self.costs) + 1)


class EconomicLife(NamedTuple):
    years: int
    annual_cost: float
    true_minimum: bool  # false at the last year given, after which the cost may fall further
    annual_costs: Floats  # if the vehicle is kept for 1, 2, ... years


def depreciate(
    price: float, residual: float, years: int, kind: str = "exponential", over: int | None = None
) -> Floats:
    """The value after each of `years` years, which reaches `residual` after `over` and stays."""
    checks.positive("price", price)
    if checks.non_negative("residual", residual) > price:
        raise InputError(f"residual ({residual:g}) is above price ({price:g})")
    checks.one_of("depreciation", kind, DEPRECIATIONS)
    checks.whole("years", years, 1)
    span = checks.whole("residual years", years if over is None else over, 1)
    age = np.minimum(np.arange(1.0, years + 1), span)
    if kind == "exponential":
        return np.asarray(price * (residual / price) ** (age / span))
    left = 1 - age / span
    if kind == "sum_of_digits":
        left *= (span - age + 1) / (span + 1)
    return np.asarray(residual + (price - residual) * left)


def economic_life(vehicle: Vehicle, method: str = "uniform") -> EconomicLife:
    """By the uniform annual cost, the plain average cost, or the average present value."""
    checks.one_of("method", method, METHODS)
    years = np.arange(1, len(vehicle.costs) + 1)
    discounts = np.ones(len(years)) if method == "average" else vehicle.discounts
    present = vehicle.price + np.cumsum(vehicle.costs * discounts) - vehicle.values * discounts
    # The sum of the discounts is the annuity factor, and holds at a rate of zero too.
    annual = present / (np.cumsum(discounts) if method == "uniform" else years)
    # Of equal costs the first counts, whatever the rounding in this unit of money.
    best = int(np.argmax(annual <= annual.min() + 1e-12 * np.abs(annual).max()))
    return EconomicLife(best + 1, float(annual[best]), best + 1 < len(years), annual)


def return_on_investment(vehicle: Vehicle, cash_flows: ArrayLike) -> Floats:
    """The present value of the cash flows up to each year, less the price."""
    checks.same_length(costs=vehicle.costs, cash_flows=checks.finite("cash flow", cash_flows))
    present = np.cumsum(np.asarray(cash_flows, float) * vehicle.discounts)
    return np.asarray(present - vehicle.price)


def with_repair_time(
    vehicle: Vehicle, maintenance: ArrayLike, mttr_days: float, new_mttr_days: float
) -> Vehicle:
    """Scale the part of the costs that is `maintenance` with the mean time to repair."""
    checks.same_length(costs=vehicle.costs, maintenance=maintenance)
    upkeep = np.asarray(checks.non_negative("maintenance", maintenance), float)
    for year in np.flatnonzero(upkeep > np.asarray(vehicle.costs) * (1 + 1e-9)):
        raise InputError(f"maintenance in year {year + 1} is above that year's cost")
    ratio = checks.non_negative("mttr", new_mttr_days) / checks.positive("mttr days", mttr_days)
    return replace(vehicle, costs=(vehicle.costs - upkeep).clip(0) + upkeep * ratio)
