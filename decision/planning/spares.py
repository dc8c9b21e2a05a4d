"""Failures and spare parts for a fleet, year by year, when every failed part is replaced."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from decision import checks
from decision.arrays import Floats
from decision.lives import Life
from decision.planning.counts import NONE, Count, convolve
from decision.planning.renewal import life_masses, renewal_masses
from schemas.errors import InputError

MAX_YEARS = 50
MAX_VEHICLES = 10**8
MAX_LIVES_PER_VEHICLE = 1000

_FEWEST_POINTS, _MOST_POINTS = 2**13, 2**16


class Profile(NamedTuple):
    """A way of using a vehicle, found in this share of all periods."""

    name: str
    share: float
    use_per_year: float  # in the life's unit, while the profile holds


@dataclass(frozen=True)
class Fleet:
    """Vehicles that enter service with new parts, `entries[y]` of them at the start of year y + 1.

    Each vehicle's profile is drawn anew for each of the year's periods. Raises InputError, naming
    the field, for an impossible value.
    """

    entries: Sequence[int]
    profiles: Sequence[Profile]
    periods_per_year: int = 12

    def __post_init__(self) -> None:
        checks.whole("vehicles", self.entries)
        checks.between("vehicles", sum(self.entries), 1, MAX_VEHICLES)
        checks.whole("periods per year", self.periods_per_year, at_least=1)
        checks.between("periods per year", self.periods_per_year, 1, 366)
        checks.shares_add_up("profiles", [profile.share for profile in self.profiles])
        checks.non_negative("use per year", [profile.use_per_year for profile in self.profiles])
        checks.positive("use per year", self.mean_use_per_year)

    @property
    def mean_use_per_year(self) -> float:
        return sum(profile.share * profile.use_per_year for profile in self.profiles)


class SparesYear(NamedTuple):
    """The failures in one year and up to its end, each with the stock that covers them."""

    year: int
    vehicles: int
    expected: float
    stock: int
    cumulative_expected: float
    cumulative_stock: int


class UseCap(NamedTuple):
    cap_per_year: float
    mean_use_per_year: float
    exceeded: bool


def plan_spares(
    life: Life, fleet: Fleet, years: int, service_level: float = 0.95
) -> list[SparesYear]:
    """The expected failures, and the least stock that is enough with the chance `service_level`.

    The whole distribution is worked out by convolution; nothing is sampled. Raises InputError for
    impossible parameters, or if a vehicle would use up more than MAX_LIVES_PER_VEHICLE parts.
    """
    checks.between("years", checks.whole("years", years, at_least=1), 1, MAX_YEARS)
    checks.open_share("service level", service_level)
    in_year, by_year = _vehicle_counts(life, fleet, years)

    def total(counts: list[Count], year: int) -> tuple[float, int]:
        cohorts = list(zip(fleet.entries, counts[year::-1], strict=False))
        mean = sum(size * (one.chances @ np.arange(len(one.chances))) for size, one in cohorts)
        count = reduce(Count.plus, (one.times(int(size)) for size, one in cohorts), NONE)
        return float(mean), count.stock(service_level)

    return [
        SparesYear(y + 1, int(sum(fleet.entries[: y + 1])), *total(in_year, y), *total(by_year, y))
        for y in range(years)
    ]


def check_cap(fleet: Fleet, cap_per_year: float) -> UseCap:
    """Whether a vehicle's mean use passes the contract's yearly cap."""
    mean = fleet.mean_use_per_year
    return UseCap(cap_per_year, mean, mean > checks.positive("cap", cap_per_year) * (1 + 1e-12))


def _vehicle_counts(life: Life, fleet: Fleet, years: int) -> tuple[list[Count], list[Count]]:
    """One vehicle's failures in, and by the end of, each of its years in service."""
    step, yearly = _yearly_use(life, fleet, years)
    totals = [yearly]
    for _ in range(years - 1):
        totals.append(_trimmed(convolve(totals[-1], yearly)))
    points = len(totals[-1])
    masses = life_masses(life, step, points + len(yearly))
    fitted = renewal_masses(masses[:points])

    # The k-th failure counts if k - 1 whole lives fit in the use left after the first.
    left = np.zeros((2, years, points))
    first_failure = masses
    for year, total in enumerate(totals):
        # A failure on a lattice point falls half before it and half after.
        used = (total + np.append(total[1:], 0)) / 2
        used[0] += total[0] / 2
        left[0, year, : len(yearly)] = _use_left(yearly if year else used, first_failure)
        left[1, year, : len(used)] = _use_left(used, masses)
        ages = _lagged(used, fitted)
        first_failure = _lagged(masses, ages)[: len(yearly)]
        first_failure[0] = 0

    at_least = [np.ones((2, years))]
    whole_lives = np.append(1.0, np.zeros(points - 1))
    while at_least[-1].max() > 1e-13:
        at_least.append(left @ whole_lives)
        whole_lives = convolve(whole_lives, masses[:points])[:points]
    chances = -np.diff(np.stack(at_least, axis=-1), append=0)
    in_year, by_year = ([Count(0, row.clip(0)) for row in rows] for rows in chances)
    return in_year, by_year


def _yearly_use(life: Life, fleet: Fleet, years: int) -> tuple[float, Floats]:
    """The lattice's step, and the distribution of a year's use on it."""
    present = [profile for profile in fleet.profiles if profile.share > 0]
    shares = np.array([profile.share for profile in present])
    uses = np.array([profile.use_per_year for profile in present]) / fleet.periods_per_year
    periods = years * fleet.periods_per_year
    spread = math.sqrt(periods * shares @ (uses - shares @ uses) ** 2)
    reach = min(periods * uses.max(), periods * shares @ uses + 8 * spread + uses.max())
    with np.errstate(over="ignore"):
        low, median, high = life.quantile([0.25, 0.5, 0.75])
    if not reach <= MAX_LIVES_PER_VEHICLE * median:
        raise InputError(
            f"use per year: a vehicle could use up more than {MAX_LIVES_PER_VEHICLE:,} parts; "
            "are the use and the scale in the same unit?"
        )
    points = np.clip(32 * reach / max(high - low, reach * 1e-9), _FEWEST_POINTS, _MOST_POINTS)
    # The commonest use falls on a lattice point; the others are shared between two.
    usual = uses[np.argmax(shares * (uses > 0))]
    step = reach / points
    step = usual / math.ceil(usual / step) if usual > step / 2 else step
    below, above = np.divmod(uses / step + 1e-9, 1)
    period = np.zeros(int(below.max()) + 2)
    np.add.at(period, below.astype(int), shares * (1 - above))
    np.add.at(period, below.astype(int) + 1, shares * above)
    year = Count(0, period).times(fleet.periods_per_year)
    return float(step), np.append(np.zeros(year.least), year.chances)


def _use_left(use: Floats, first_failure: Floats) -> Floats:
    """The chance that at least 0, 1, 2... steps of use follow the first failure."""
    return np.cumsum(_lagged(use, first_failure)[::-1])[::-1]


def _lagged(values: Floats, weights: Floats) -> Floats:
    """For each lag k: the sum over j of values[j + k] * weights[j]."""
    weights = weights[: len(values)]
    return convolve(values, weights[::-1])[len(weights) - 1 :]


def _trimmed(chances: Floats) -> Floats:
    return chances[: np.flatnonzero(chances > 1e-14 * chances.max())[-1] + 1].clip(0)
