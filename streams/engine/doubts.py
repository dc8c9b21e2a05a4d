"""Finds each truck's doubts. They follow from its state, so one goes away when its cause does.

All the limits here are assumed.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from decision.ages import layout
from decision.ages.first_reading import counter_of, misfit
from decision.ages.forecast import Present, mileage_of, odometers
from decision.ages.origin import origins
from decision.ages.signals import condition_of, signal_values
from decision.ages.unseen import MONTH, Use
from decision.arrays import Bools, Floats, Ints
from decision.calendar import DAY, day_of, time_of
from decision.cover import Mileage
from schemas.doubts import DOUBTS, Doubt
from streams.engine.ledger import TruckPapers
from streams.engine.paperwork_doubts import paperwork_doubts
from streams.engine.trucks import Trucks
from streams.wording import figure, words

SILENT_DAYS = 30
_COUNTERS = (("odometer", "km"), ("hour meter", "hours"))
_EARLY_DAYS = 90  # of records before the ages begin
_STARTS_WITHOUT_USE, _DAYS_WITHOUT_USE = 200, 180
_CLIMATE_SHARE = 0.4  # of a part's life, by which an assumed climate may be off
_MOST_STARTS_A_DAY = 300
# How much of a part's life may be estimated: at the truck's own rate, and at its contract's.
_OWN_SHARE, _ASSUMED_SHARE = 0.5, 0.2
_GIVE_IN_SERVICE = "Give its in_service day in the trucks input."
_CHECK_IN_SERVICE = "Check in_service in the trucks input."

_Found = Iterator[tuple[int, str, str]]  # row, code and detail


class Sample(NamedTuple):
    """Some trucks, each at its own time: a row of each field for each."""

    numbers: Ints
    times: Ints
    papers: Sequence[TruckPapers | None]
    totals: Floats
    use: Use
    known: Present


def find_doubts(trucks: Trucks, sample: Sample) -> dict[int, list[Doubt]]:
    """The doubts of these trucks, by row. A retired one has none."""
    check = _Check(trucks, sample)
    found: dict[int, dict[str, str]] = {}
    parts = (check.origin, check.feed, check.use, check.signals, check.climate, check.early_climate)
    for part in (*parts, check.paperwork):
        for row, code, detail in part():
            if sample.times[row] < check.heads[row, layout.RETIRED]:
                found.setdefault(row, {}).setdefault(code, detail)
    return {
        row: [Doubt(code, own[code]) for code in DOUBTS if code in own]
        for row, own in found.items()
    }


class _Check:
    def __init__(self, trucks: Trucks, sample: Sample) -> None:
        numbers, times, self._papers, totals, self._use, self._known = sample
        self._trucks, self._numbers, self._times = trucks, numbers, times
        self._totals, rules = totals, trucks.rules
        self.heads = trucks.ages.heads[numbers]
        self._origins, self._firsts = origins(self.heads)
        self._heard = ~np.isnan(totals[:, layout.LAST_SEEN])
        self._silent = times - totals[:, layout.LAST_SEEN] > SILENT_DAYS * DAY
        # (trucks, modes): whether that age bears on any advice.
        self._counts = trucks.fitted(numbers) & (rules.lives > 0)

    def origin(self) -> _Found:
        heads, in_service = self.heads, self.heads[:, layout.IN_SERVICE]
        original = (self._known.installed == self._origins[:, None]) & self._counts
        assumed = (in_service == layout.NEVER) & original.any(axis=1) & self._heard
        for row in _rows(assumed & (heads[:, layout.FIRST] < self._origins - _EARLY_DAYS * DAY)):
            yield row, "stray_first_record", (
                f"Its record of {_day(heads[row, layout.FIRST])} lies long before all the others, "
                f"and is not believed: its ages begin on {_day(self._origins[row])}. "
                f"{_GIVE_IN_SERVICE}"
            )  # fmt: skip
        dated = in_service != layout.NEVER
        for row in _rows(dated & self._heard & (self._firsts < in_service - _EARLY_DAYS * DAY)):
            yield row, "in_service_conflict", (
                f"It has sent records since {_day(self._firsts[row])}, long before it is said to "
                f"have been new. {_CHECK_IN_SERVICE}"
            )  # fmt: skip
        for counter in range(len(_COUNTERS)):
            yield from self._first_reading(counter, assumed, dated)

    def feed(self) -> _Found:
        totals = self._totals
        for row in filter(self._may_get_advice, _rows(self._silent)):
            yield row, "silent", (
                f"It has sent nothing since {_day(totals[row, layout.LAST_SEEN])}. If it was sold "
                "or scrapped, give the day as retired in the trucks input; if not, check its "
                "telematics unit."
            )  # fmt: skip
        for row in _rows(self.heads[:, layout.LATE_NEWS] > 0):
            yield row, "late_records", (
                "Records from a time when it was not heard came too late to count. "
                "`fleetwear rebuild` takes them in."
            )  # fmt: skip
        days = totals[:, layout.HEARD] / DAY
        many = totals[:, layout.STARTS] > _MOST_STARTS_A_DAY * (days + 1)
        for row in _rows(many & self._driven_by(layout.BY_STARTS).any(axis=1)):
            yield row, "many_starts", (
                f"It reports over {_MOST_STARTS_A_DAY} starts a day. Check the ignition signal of "
                "its telematics unit."
            )  # fmt: skip

    def use(self) -> _Found:
        rules, use, known = self._trucks.rules, self._use, self._known
        for counter in range(len(_COUNTERS)):
            yield from self._counter_faults(counter)
        since = np.maximum(self._times[:, None] - known.known_until, 0)
        guessed = use.guessed + known.rates * (known.unseen_months + since / MONTH)
        allowed = np.where(np.isnan(use.rates), _ASSUMED_SHARE, _OWN_SHARE) * rules.lives
        readings = rules.arrays.driver == layout.BY_READING
        counts = self._counts & self._heard[:, None]
        for row, mode in np.argwhere(counts & ~readings & (guessed > allowed)).tolist():
            named = rules.modes[mode]
            rate = "the usual" if np.isnan(use.rates[row, mode]) else "its own"
            yield row, "estimated_use", (
                f"No record saw about {figure(guessed[row, mode])} {named.mode.unit} of the "
                f"{words(named.component)}'s use, which is estimated at {rate} rate. Add the "
                "missing records, in_service, or the odometer_km of the last replacement."
            )  # fmt: skip
        unread = counts & readings & (since > SILENT_DAYS * DAY) & ~self._silent[:, None]
        for row, mode in np.argwhere(unread).tolist():
            yield row, "no_reading", (
                f"Its records have had no {rules.modes[mode].mode.reading} since "
                f"{_day(known.known_until[row, mode])}. Check the sensor, and the reading's name."
            )  # fmt: skip

    def signals(self) -> _Found:
        rules = self._trucks.rules
        for number, (name, part) in enumerate(rules.model.components.items()):
            if not part.signals:
                continue
            mode = np.flatnonzero(rules.arrays.component == number)[0]
            read, fitted = signal_values(rules, self._totals, name), self._known.installed[:, mode]
            unread = condition_of(part.signals.values(), read, fitted, self._times).unread_months
            counts = self._trucks.fitted(self._numbers)[:, mode] & self._heard & ~self._silent
            readings = [signal.reading or own for own, signal in part.signals.items()]
            for row, signal in np.argwhere((unread > 0) & counts[:, None]).tolist():
                since = _day(np.fmax(read.times[row, signal], fitted[row]))
                yield row, "no_reading", (
                    f"Its records have had no {readings[signal]} since {since}, so the "
                    f"{words(name)}'s condition is estimated. Check the sensor, and the reading's "
                    "name."
                )  # fmt: skip

    def climate(self) -> _Found:
        unplaced = self._totals[:, layout.PLACE] < 0
        for row in _rows(unplaced & self._heard & self._driven_by(layout.BY_CLIMATE).any(axis=1)):
            ledger = self._papers[row]
            if self.heads[row, layout.AT_SEA] <= self._times[row]:
                yield row, "never_on_land", (
                    "None of its positions is on land, so its climate is assumed. Check that "
                    "latitude and longitude are not swapped, and that west and south are negative."
                )  # fmt: skip
            elif not (ledger and ledger.declared_mix()):
                yield row, "no_position", (
                    "Its records have no position, so it is taken to be in the default climate. "
                    "Send positions, or declare its mix of regions."
                )  # fmt: skip

    def early_climate(self) -> _Found:
        """Before its first position a truck follows a declared mix, which its own can belie."""
        rules, totals = self._trucks.rules, self._totals
        means = [region.mean for region in rules.model.regions.values()]
        seen = totals[:, layout.REGION_MONTHS : layout.REGION_MONTHS + len(means)]
        months = seen.sum(axis=1)
        own = seen @ means / np.where(months >= 1, months, np.nan)
        off = np.abs(own - self._trucks.ages.declared[self._numbers] @ means)
        placed_from = self._origins + totals[:, layout.UNPLACED_MONTHS] * MONTH
        assumed = (placed_from[:, None] - self._known.installed) / MONTH
        belied = off[:, None] * assumed > _CLIMATE_SHARE * rules.lives
        for row, mode in np.argwhere(belied & self._driven_by(layout.BY_CLIMATE)).tolist():
            yield row, "assumed_climate", (
                f"For {assumed[row, mode]:.0f} months before its first position, its climate is "
                "taken to be one quite unlike that seen since. Declare its true mix of regions for "
                "that time, or add the records."
            )  # fmt: skip

    def paperwork(self) -> _Found:
        trucks = self._trucks
        odd = trucks.flags.odd[self._numbers].tolist()
        for row, truck in enumerate(self._numbers.tolist()):
            if (lost := trucks.losses.get(truck)) is not None:
                yield row, "lost_data", lost
            if other := trucks.similar.get(truck):
                yield row, "similar_id", (
                    f"{trucks.vin(truck)} and {other} may be one truck, whose records and "
                    "paperwork then do not meet. If so, send them again under one id."
                )  # fmt: skip
            if odd[row] and (ledger := self._papers[row]):
                today, mileage = int(self._times[row] // DAY), self._mileage(row, ledger)
                for doubt in paperwork_doubts(ledger, trucks.lacks(truck), today, mileage):
                    yield row, *doubt

    def _mileage(self, row: int, ledger: TruckPapers) -> Mileage | None:
        if not ledger.ends_at_a_distance():
            return None
        own, time = slice(row, row + 1), int(self._times[row])
        terms = [ledger.terms_on(time // DAY)]
        [km], [pace] = odometers(
            self._trucks.rules, self._totals[own], self._times[own], self._origins[own], terms
        )
        return mileage_of(time, km, pace)

    def _first_reading(self, counter: int, assumed: Bools, dated: Bools) -> _Found:
        own, (name, unit) = counter_of(self._totals, counter), _COUNTERS[counter]
        rules, opening = self._trucks.rules.arrays, own[:, layout.OPENING]
        impossible, too_high, too_low = misfit(rules, self._totals, self._origins, counter)
        older = self._known.installed < own[:, [layout.OPENED_AT]]
        too_low &= (self._driven_by(counter) & older).any(axis=1)
        for row in _rows((too_high & assumed) | (impossible & dated) | too_low):
            read = (
                f"Its {name} read {figure(opening[row])} {unit} on "
                f"{_day(own[row, layout.OPENED_AT])}"
            )
            began = _day(self._origins[row])
            if too_low[row]:
                yield row, "counter_jump", (
                    f"{read}, far too little for a truck in use since {began}, so it may have been "
                    "replaced. Report the parts that were renewed since, or correct that day."
                )  # fmt: skip
            elif assumed[row]:
                yield row, "used_truck", (
                    f"{read}, so the truck was not new on {began}, and its parts may be far older "
                    f"than they count. {_GIVE_IN_SERVICE}"
                )  # fmt: skip
            else:
                yield row, "in_service_conflict", (
                    f"{read}, which cannot have been reached since {began}. {_CHECK_IN_SERVICE}"
                )  # fmt: skip

    def _counter_faults(self, counter: int) -> _Found:
        own, name = counter_of(self._totals, counter), _COUNTERS[counter][0]
        driven = self._driven_by(counter)
        lost = own[:, [layout.LOST_AT]] > self._known.installed
        for row in _rows(np.asarray((driven & lost).any(axis=1))):
            yield row, "counter_jump", (
                f"Its {name} came back at another level on {_day(own[row, layout.LOST_AT])}, so "
                "the use before that is not known. Check whether the telematics unit has moved to "
                "another truck, and add any missing records."
            )  # fmt: skip
        astray = own[:, layout.TAKEN_AT] - own[:, layout.KNOWN_UNTIL] > layout.GAP
        astray |= own[:, layout.RIVAL_AT] - own[:, layout.KNOWN_UNTIL] > layout.GAP
        for row in _rows(astray & driven.any(axis=1)):
            yield row, "counter_jump", (
                f"Its {name} has given no believable reading since "
                f"{_day(own[row, layout.KNOWN_UNTIL])}. Check its unit and its source."
            )  # fmt: skip
        idle = self._totals[:, layout.STARTS] - own[:, layout.STARTS_AT_RISE]
        current = self._totals[:, layout.LAST_SEEN] - own[:, layout.ANCHOR_AT] <= layout.GAP
        still = own[:, layout.ANCHOR_AT] - own[:, layout.RISEN_AT] > _DAYS_WITHOUT_USE * DAY
        stuck = ((idle > _STARTS_WITHOUT_USE) | still) & current & (own[:, layout.ANCHOR] > 0)
        for row in _rows(stuck & driven.any(axis=1)):
            yield row, "counter_stuck", (
                f"Its {name} has not moved since {_day(own[row, layout.RISEN_AT])}. If the truck "
                "has been in use, check the source of that value."
            )  # fmt: skip

    def _may_get_advice(self, row: int) -> bool:
        """False once the truck's contracts have run out, which is reason enough for its silence."""
        ledger, today = self._papers[row], self._times[row] // DAY
        terms = ledger.terms_on(today) if ledger else None
        return terms is None or bool(today < day_of(terms.end))

    def _driven_by(self, driver: int) -> Bools:
        driven: Bools = self._counts & (self._trucks.rules.arrays.driver == driver)
        return driven


def _rows(mask: Bools) -> list[int]:
    rows: list[int] = np.flatnonzero(mask).tolist()
    return rows


def _day(seconds: float) -> str:
    return f"{time_of(float(seconds)):%F}"
