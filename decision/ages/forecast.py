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
from decision.ages.rules import AgeRules
from decision.arrays import Bools, Floats, Ints
from decision.calendar import DAY, DAYS_PER_MONTH, month_position, months_between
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

    ages: Floats  # (n, modes), as are the next three
    rates: Floats  # expected growth a month
    installed: Floats
    known_until: Floats  # growth after this time has not been seen
    first_seen: Floats
    mix: Floats
    southern: Bools

    def of_modes(self, columns: Sequence[int] | Ints) -> "Present":
        ages, rates, installed, known_until = (matrix[:, columns] for matrix in self[:4])
        return self._replace(ages=ages, rates=rates, installed=installed, known_until=known_until)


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
    silent: Bools,
) -> Present:
    """Read the totals that held at `times`. The contracts are those in force."""
    model, arrays = rules.model, rules.arrays
    connected = ~np.isnan(totals[:, layout.LAST_SEEN])
    first_seen = np.where(connected, heads[:, layout.FIRST], np.nan)
    origin = np.where(
        heads[:, layout.ORIGIN] == layout.NEVER, heads[:, layout.FIRST], heads[:, layout.ORIGIN]
    )
    observed = totals[:, layout.REGION_MONTHS : layout.REGION_MONTHS + len(model.regions)]
    declared, expected_use = _declared(model, contracts)
    mix = observed + model.climate.prior_months * declared
    mix /= mix.sum(axis=1, keepdims=True)

    watched = (totals[:, layout.LAST_SEEN] - np.fmax(first_seen, origin)) / (DAY * DAYS_PER_MONTH)
    on_the_clock = observed.sum(axis=1) + totals[:, layout.UNPLACED_MONTHS]
    heard_until = np.where(silent, totals[:, layout.LAST_SEEN], times)
    profile = totals[:, layout.PROFILE].astype(np.int64) + 1
    installed = totals[:, arrays.block + layout.INSTALLED]
    rates, known_until = np.empty_like(installed), np.empty_like(installed)
    for index, (named, driver, block) in enumerate(
        zip(rules.modes, arrays.driver, arrays.block, strict=True)
    ):
        clocked = named.mode.measured_by == "time"
        known_until[:, index] = times if clocked else np.where(connected, heard_until, np.nan)
        if driver == layout.BY_CLIMATE:
            rates[:, index] = mix @ [region.mean for region in model.regions.values()]
        elif driver == layout.BY_READING:
            wear = named.mode.wear_rate
            usual = wear.scale * gamma(1 + 1 / wear.shape) if wear else 0.0
            rates[:, index] = _trend(totals[:, block : block + layout.READING_WIDTH], usual)
            known_until[:, index] = totals[:, block + layout.READ_AT]
        else:
            months, lifetime = (
                on_the_clock if clocked else watched,
                totals[:, block + layout.LIFETIME],
            )
            # A feed that never carries this quantity is no evidence of a truck that stands still.
            own = (months >= model.use.history_months) & (lifetime > 0)
            usual_rate = expected_use[named.mode.grows_with] * arrays.severity[index, profile]
            rates[:, index] = np.where(own, lifetime / np.where(own, months, 1), usual_rate)
            known_until[lifetime == 0, index] = times[lifetime == 0] if clocked else np.nan
    southern = (totals[:, layout.PLACE] >= 0) & (totals[:, layout.PLACE] % 2 == 1)
    ages = totals[:, arrays.block + layout.AGE]
    return Present(
        ages, rates, installed, np.fmax(known_until, installed), first_seen, mix, southern
    )


def carry_forward(
    model: Model, component: str, now: Present, contracts: Sequence[Contract], stop_day: Ints
) -> Cases:
    """One component's ages on the day of a stop, at the expected mix and rates.

    `now` holds that component's modes. Use before a truck's first record, which no record
    counted, is added at the same rates.
    """
    ages = now.ages.copy()
    for index, mode in enumerate(model.components[component].modes.values()):
        since, installed = now.known_until[:, index] / DAY, now.installed[:, index] / DAY
        start, end = month_position(since), month_position(np.maximum(since, stop_day))
        months = end - start
        if mode.age == "climate":
            swings = truck_swings(model, now.mix, now.southern)
            ages[:, index] += swings * (season_integral(end) - season_integral(start))
        elif mode.measured_by not in ("time", "reading"):
            first = np.clip(np.nan_to_num(now.first_seen / DAY), installed, since)
            months += months_between(installed, first)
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
