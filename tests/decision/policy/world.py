"""Simulated trucks in continuous time. It reads the model file's types, and shares no other code.

Each calendar month has one region, drawn from the mix, and its own weather, which acts on a part's
true climate age. Advice sees only the regions' factors. Ages grow evenly within a month, signals
move as a Markov chain, with onsets in the age that is seen, and a part is renewed at the moment it
fails.
"""

import math
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np

_SPANS = 4  # of the contract, each with its own control variates


@dataclass(frozen=True)
class Truck:
    """`mix` has shares by region for each calendar month, of which the last go on."""

    months: float
    mix: list = field(default_factory=lambda: [{"average": 1.0}])
    start: float = 0.0  # months since 1 January
    interval: int = 6
    rates: dict = field(default_factory=dict)  # a month, by mode; 1 if not named
    months_in_service: float = 0.0  # of the present part, which then has no climate age
    application: str = "general"
    southern: bool = False


class Seen(NamedTuple):
    """What advice may know of some parts."""

    months: np.ndarray  # since the start
    in_service: np.ndarray
    ages: np.ndarray  # (parts, modes)
    bands: np.ndarray  # (parts, signals)


class Estimate(NamedTuple):
    mean: float
    margin: float  # half of the 95% interval


def simulate(model, truck, count, at_stop=None, on_warning=None, seed=0):
    """The mean cost of the model's first component, on `count` trucks.

    `at_stop` and `on_warning` map `Seen` to whether each part is replaced. With neither, parts run
    to failure.
    """
    fleet = _Fleet(model, truck, count, on_warning, np.random.default_rng(seed))
    stops = np.arange(0, truck.months - 1e-9, truck.interval)
    turns = np.arange(math.floor(truck.start) + 1 - truck.start, truck.months, 1.0)
    times = np.unique(np.concatenate([stops, turns, [truck.months]]).round(9))
    month = None
    for begin, end in pairwise(times):
        if month != (month := math.floor(truck.start + begin + 1e-6)):
            fleet.draw_month(month)
        if at_stop and np.isclose(stops, begin).any():
            due = at_stop(fleet.seen(np.arange(count), np.full(count, begin)))
            fleet.renew(np.flatnonzero(due), fleet.part.preventive_cost)
        fleet.run(begin, end)
    return fleet.estimate()


class _Fleet:
    def __init__(self, model, truck, count, on_warning, rng):
        self.model, self.truck, self.on_warning, self.rng = model, truck, on_warning, rng
        self.part = next(iter(model.components.values()))
        modes, self.failure_cost = self.part.modes, self.part.failure_cost()
        self.climate = np.array([mode.age == "climate" for mode in modes.values()])
        rates = np.array([truck.rates.get(name, 1.0) for name in modes])
        self.seen_rates = np.repeat(rates[:, None], count, axis=1)
        self.true_rates = self.seen_rates.copy()
        self.seen_ages = self.seen_rates * truck.months_in_service
        self.true_ages = self.seen_ages.copy()
        self.in_service = np.full(count, float(truck.months_in_service))
        self.bands = np.zeros((len(self.part.signals), count), int)
        self.spent = np.zeros(count)
        # Events less their expected number: the mean is 0, and they explain most of the spread.
        self.surprises = np.zeros((2, _SPANS, count))

    def draw_month(self, month):
        if not self.climate.any():
            return
        mix = self.truck.mix[min(month - math.floor(self.truck.start), len(self.truck.mix) - 1)]
        season = math.cos(2 * math.pi * (month + 6 * self.truck.southern) / 12)
        regions = [self.model.regions[name] for name in mix]
        factors = [region.mean + region.swing * season for region in regions]
        seen = self.rng.choice(factors, len(self.spent), p=list(mix.values()))
        spread = self.model.climate.monthly_cv**2
        weather = self.rng.gamma(1 / spread, spread, len(seen)) if spread else 1.0
        self.seen_rates[self.climate], self.true_rates[self.climate] = seen, seen * weather

    def seen(self, rows, months):
        return Seen(months, self.in_service[rows], self.seen_ages[:, rows].T, self.bands[:, rows].T)

    def renew(self, rows, cost):
        self.spent[rows] += cost
        self.seen_ages[:, rows] = self.true_ages[:, rows] = self.in_service[rows] = 0
        self.bands[:, rows] = 0

    def run(self, begin, end):
        """From event to event. Every clock is drawn afresh after each, as the hazards allow."""
        everyone = np.arange(len(self.spent))
        rows, left = slice(None), np.full(len(everyone), end - begin)
        span = int(_SPANS * begin / self.truck.months)
        while len(left):
            clocks = [*self._failures(rows), *self._moves(rows)]
            waits = np.array([clock.wait(self.rng, left) for clock in clocks])
            taken = np.minimum(waits.min(axis=0), left)
            hit = np.flatnonzero(taken < left)
            first = waits[:, hit].argmin(axis=0)
            for index, clock in enumerate(clocks):
                surprise = -clock.expected(taken, hit)
                surprise[hit[first == index]] += 1
                if clock.signal is None or clock.band > 0:
                    self.surprises[int(clock.signal is not None), span, rows] += surprise
            self.seen_ages[:, rows] += self.seen_rates[:, rows] * taken
            self.true_ages[:, rows] += self.true_rates[:, rows] * taken
            self.in_service[rows] += taken
            rows, left = everyone[rows][hit], (left - taken)[hit]
            self._happen(clocks, first, rows, end - left)

    def _happen(self, clocks, first, rows, months):
        warned = np.zeros(len(rows), bool)
        for index, clock in enumerate(clocks):
            own = rows[first == index]
            if clock.signal is None:
                self.renew(own, self.failure_cost)
            else:
                warned[first == index] = clock.band > self.bands[clock.signal, own]
                self.bands[clock.signal, own] = clock.band
        if self.on_warning and warned.any():
            called = rows[warned][self.on_warning(self.seen(rows[warned], months[warned]))]
            self.renew(called, self.part.preventive_cost + self.part.call_in_cost)

    def _failures(self, rows):
        ratio = self.part.hazard_ratios.get(self.truck.application, 1.0)
        for index, mode in enumerate(self.part.modes.values()):
            age, rate = self.true_ages[index, rows], self.true_rates[index, rows]
            if mode.shape:
                factor = ratio
                for signal, name in enumerate(self.part.signals):
                    if name in mode.signal_ratios:
                        factor = factor * np.take(
                            mode.signal_ratios[name], self.bands[signal, rows]
                        )
                yield _Clock(factor, mode.shape, age / mode.scale, rate / mode.scale)
            if mode.constant_hazard:
                yield _Clock(ratio * mode.constant_hazard, 1, 0.0, rate)

    def _moves(self, rows):
        lead = list(self.part.modes).index(self.part.lead_mode)
        for index, signal in enumerate(self.part.signals.values()):
            now = self.bands[index, rows]
            for band, rates in enumerate(np.transpose(signal.moves)):
                if rates.any():
                    yield _Clock(rates[now], 1, 0.0, 1.0, index, band)
            if onset := signal.onset:
                age, rate = self.seen_ages[lead, rows], self.seen_rates[lead, rows]
                yield _Clock(now == 0, onset.shape, age / onset.scale, rate / onset.scale, index, 1)

    def estimate(self):
        count = len(self.spent)
        controls = self.surprises.reshape(-1, count)
        centred = controls - controls.mean(axis=1, keepdims=True)
        weights = np.linalg.lstsq(centred @ centred.T, centred @ self.spent)[0]
        adjusted = self.spent - weights @ controls
        return Estimate(float(adjusted.mean()), float(1.96 * adjusted.std() / math.sqrt(count)))


class _Clock:
    """An event whose cumulative hazard is `factor * age ** shape`, while the age grows at `rate`.

    It moves a signal to a band, or else it is a failure.
    """

    def __init__(self, factor, shape, age, rate, signal=None, band=0):
        self.shape, self.signal, self.band = shape, signal, band
        self.factor, self.age, self.rate = np.broadcast_arrays(factor * 1.0, age, rate)
        self.before = self.age**shape

    def wait(self, rng, left):
        """The months to the event, or infinity if that is more than are `left`."""
        self.whole = self._added(left, slice(None))
        drawn, wait = rng.standard_exponential(len(left)), np.full(len(left), np.inf)
        hit = np.flatnonzero(drawn < self.whole)
        age = (self.before[hit] + drawn[hit] / self.factor[hit]) ** (1 / self.shape)
        wait[hit] = ((age - self.age[hit]) / self.rate[hit]).clip(0)
        return wait

    def expected(self, taken, cut_short):
        self.whole[cut_short] = self._added(taken[cut_short], cut_short)
        return self.whole

    def _added(self, months, rows):
        age = self.age[rows] + self.rate[rows] * months
        return self.factor[rows] * (age**self.shape - self.before[rows])
