"""Forecasts each truck's ages on the day of a stop.

`present` reads the ages so far, the expected region mix and the rates of use from the totals.
`carry_forward` lets the ages grow at those, with the seasons, until the stop.
"""

from collections.abc import Sequence
from math import gamma
from typing import NamedTuple

import numpy as np

from decision.advice.cases import Cases
from decision.ages import layout
from decision.ages.first_reading import counter_of, own_pace
from decision.ages.rules import AgeRules
from decision.ages.unseen import use_of
from decision.arrays import Bools, Floats, Ints
from decision.calendar import DAY, DAYS_PER_MONTH, month_position
from decision.cover import Mileage
from decision.seasons import season_integral, truck_swings
from decision.usual_use import growth_a_month
from schemas.inputs import Contract
from schemas.model import AgeKind, Model

# A trend needs readings spread over a few weeks: this is their variance, in months squared.
_LEAST_TREND_SPREAD = 0.05


class Present(NamedTuple):
    """The ages and expected use of n trucks, each as of its own time.

    Times are in seconds, and NaN stands for "never".
    """

    ages: Floats  # (n, modes), as are the next four
    rates: Floats  # expected growth a month
    installed: Floats
    known_until: Floats  # growth after this time has not been seen
    unseen_months: Floats  # before that time, whose use the ages lack
    first_seen: Floats
    mix: Floats
    southern: Bools

    def of_modes(self, columns: Sequence[int] | Ints) -> "Present":
        return Present._make([*(matrix[:, columns] for matrix in self[:5]), *self[5:]])

    def renew(self, rows: Bools, times: Ints | Floats, ages: Floats) -> None:
        """Give the trucks of these rows new parts, each fitted at its time in `times`."""
        self.ages[rows], self.unseen_months[rows] = ages, 0
        self.installed[rows] = self.known_until[rows] = times[rows, None]


def region_months(totals: Floats, declared: Floats) -> Floats:
    """Months spent in each region, with the declared mix before the first position."""
    observed = totals[:, layout.REGION_MONTHS : layout.REGION_MONTHS + declared.shape[1]]
    months: Floats = observed + totals[:, [layout.UNPLACED_MONTHS]] * declared
    return months


def present(
    rules: AgeRules,
    totals: Floats,
    times: Ints,
    heads: Ints,
    contracts: Sequence[Contract | None],
    silent_after: int,
) -> Present:
    """Read the totals that held at `times`. The contracts are those in force.

    Use is known up to `times`, unless nothing has told of it for `silent_after` seconds.
    """
    model, arrays = rules.model, rules.arrays
    use = use_of(arrays, heads, totals)
    observed = totals[:, layout.REGION_MONTHS : layout.REGION_MONTHS + len(model.regions)]
    declared, expected_use = _declared(model, contracts)
    mix = observed + model.climate.prior_months * declared
    mix /= mix.sum(axis=1, keepdims=True)

    on_the_clock = observed.sum(axis=1) + totals[:, layout.UNPLACED_MONTHS]
    profile = totals[:, layout.PROFILE].astype(np.int64) + 1
    installed = totals[:, arrays.block + layout.INSTALLED]
    rates = np.empty_like(installed)
    recent = times[:, None] - use.known_until <= silent_after
    known_until = np.where(recent, times[:, None], use.known_until)
    for index, (named, driver, block) in enumerate(
        zip(rules.modes, arrays.driver, arrays.block, strict=True)
    ):
        clocked = named.mode.measured_by == "time"
        if clocked:
            known_until[:, index] = times
        if driver == layout.BY_CLIMATE:
            rates[:, index] = mix @ [region.mean for region in model.regions.values()]
        elif driver == layout.BY_READING:
            wear = named.mode.wear_rate
            usual = wear.scale * gamma(1 + 1 / wear.shape) if wear else 0.0
            rates[:, index] = _trend(totals[:, block : block + layout.READING_WIDTH], usual)
            known_until[:, index] = totals[:, block + layout.READ_AT]
        else:
            own = use.rates[:, index]
            if clocked:
                lifetime = totals[:, block + layout.LIFETIME]
                enough = (on_the_clock >= model.use.history_months) & (lifetime > 0)
                own = lifetime / np.where(enough, on_the_clock, np.nan)
            usual_rate = expected_use[named.mode.grows_with] * arrays.severity[index, profile]
            rates[:, index] = np.where(np.isnan(own), usual_rate, own)
    southern = (totals[:, layout.PLACE] >= 0) & (totals[:, layout.PLACE] % 2 == 1)
    return Present(
        ages=use.ages,
        rates=rates,
        installed=installed,
        known_until=np.fmax(known_until, installed),
        unseen_months=use.unseen_months,
        first_seen=totals[:, layout.FIRST_SEEN],
        mix=mix,
        southern=southern,
    )


def odometers(
    rules: AgeRules,
    totals: Floats,
    times: Ints,
    origins: Ints,
    contracts: Sequence[Contract | None],
) -> tuple[Floats, Floats]:
    """Each truck's odometer at its time, and its km a month.

    A replaced odometer counts on from the old one. With no reading, it was zero at the origin.
    """
    counter = counter_of(totals, layout.BY_ODOMETER)
    read, own = counter[:, layout.ANCHOR] > 0, own_pace(rules.arrays, counter)
    pace = np.where(np.isnan(own), _declared(rules.model, contracts)[1]["distance"], own)
    km = np.fmax(counter[:, layout.ANCHOR], counter[:, layout.OPENING] + counter[:, layout.GAINED])
    since = np.where(read, counter[:, layout.KNOWN_UNTIL], origins)
    unread = np.maximum(times - since, 0) / (DAY * DAYS_PER_MONTH)
    return np.where(read, km, 0) + pace * unread, pace


def mileage_of(time: float, km: float, km_per_month: float) -> Mileage:
    return Mileage(time / DAY, km, km_per_month / DAYS_PER_MONTH)


def carry_forward(
    model: Model, component: str, now: Present, contracts: Sequence[Contract], stop_day: Ints
) -> Cases:
    """One component's ages on the day of a stop, at the expected mix and rates.

    `now` holds that component's modes. The use of its unseen months is added at the same rates.
    """
    ages = now.ages.copy()
    for index, mode in enumerate(model.components[component].modes.values()):
        since = now.known_until[:, index] / DAY
        start, end = month_position(since), month_position(np.maximum(since, stop_day))
        months = end - start + now.unseen_months[:, index]
        if mode.age == "climate":
            swings = truck_swings(model, now.mix, now.southern)
            ages[:, index] += swings * (season_integral(end) - season_integral(start))
        ages[:, index] += now.rates[:, index] * months
    connected = ~np.isnan(now.first_seen)
    installed_day = now.installed[:, 0] / DAY
    return Cases(
        contracts, stop_day, installed_day, ages, now.rates, now.mix, now.southern, connected
    )


def _trend(block: Floats, usual: float) -> Floats:
    count = np.maximum(block[:, layout.SUM_N], 1)
    mean_t, mean_x = block[:, layout.SUM_T] / count, block[:, layout.SUM_X] / count
    spread = block[:, layout.SUM_TT] / count - mean_t**2
    slope = (block[:, layout.SUM_TX] / count - mean_t * mean_x) / np.maximum(spread, 1e-12)
    return np.where(spread >= _LEAST_TREND_SPREAD, np.maximum(slope, 0), usual)


def _declared(
    model: Model, contracts: Sequence[Contract | None]
) -> tuple[Floats, dict[AgeKind, Floats | float]]:
    """The declared mix, and the use a month that the contract implies, by kind of age."""
    starts, usual_km = model.starts, model.use.km_per_year
    mix = np.tile(model.mix_shares({}), (len(contracts), 1))
    km = np.full(len(contracts), usual_km)
    rigid, distribution = np.zeros((2, len(contracts)), np.bool_)
    for row, contract in enumerate(contracts):
        if contract is None:
            continue
        if shares := contract.declared_mix():
            mix[row] = declared_shares(model, shares)
        if contract.km_per_year is not None:
            km[row] = contract.km_per_year
        if contract.body == "rigid":
            rigid[row] = True
        if contract.operation in ("regional", "local"):
            distribution[row] = True
    long_distance = starts.long_distance_per_day + starts.per_day_per_yearly_km * km
    long_distance = np.maximum(long_distance + starts.per_day_if_rigid * rigid, 0)
    per_day = np.where(distribution, starts.distribution_per_day, long_distance)
    return mix, growth_a_month(model, km, per_day)


def declared_shares(model: Model, mix: dict[str, float]) -> list[float]:
    """A contract's mix. A region that has since left the model counts as the default one."""
    known: dict[str, float] = {}
    for name, share in mix.items():
        region = name if name in model.regions else model.climate.default_region
        known[region] = known.get(region, 0.0) + share
    return model.mix_shares(known)
