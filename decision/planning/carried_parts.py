"""The parts that each truck may be carrying in the coming months, with their chances."""

import math

import numpy as np

from decision.advice.cases import Cases
from decision.advice.fixed_rule import hazard_ratios
from decision.arrays import Bools, Floats, Ints
from decision.calendar import months_between
from decision.lives import Weibull
from decision.planning.band_chain import BandChain
from decision.seasons import SEASON, truck_swings
from schemas.model import Component, Model

# Assumed: a truck's coming use differs from its past use with this coefficient of variation.
# Without it, a part near its threshold would be certain to go at one stop and not the next.
USE_CV = 0.1

_UNREAD_STEPS = 8


class CarriedParts:
    """The present part, or one fitted in a later month, in each state of its signals' bands.

    Arrays run over trucks, those parts, and then modes or states. The use is `deviations` standard
    deviations above the expected.
    """

    def __init__(
        self, model: Model, component: Component, now: Cases, months: int, deviations: float
    ) -> None:
        self._now, self._chain = now, BandChain(component)
        self._modes = modes = list(component.modes.values())
        self._ratios = hazard_ratios(component, now)[:, None, None]
        self._new = np.array([mode.initial for mode in modes])
        self._ages = np.repeat(np.nan_to_num(now.ages)[:, None], months + 1, axis=1)
        self._installed = np.repeat(now.installed_day[:, None], months + 1, axis=1)
        clocks = [m.age == "calendar" for m in modes]
        rates = np.nan_to_num(now.rates).clip(0) * np.where(clocks, 1, 1 + USE_CV * deviations)
        self._rates = np.repeat(rates[:, None], months + 1, axis=1)
        for index, mode in enumerate(modes):
            if mode.wear_rate is not None:
                share = (1 + math.erf(deviations / math.sqrt(2))) / 2
                wear_rate = Weibull(mode.wear_rate.shape, mode.wear_rate.scale)
                self._rates[:, 1:, index] = wear_rate.quantile(share)
        swings = truck_swings(model, now.mix, now.southern)
        self._swing = np.outer(swings, [mode.age == "climate" for mode in modes])
        self._latest, self._season = 0, 0.0

        signals = np.zeros((len(now.ages), len(component.signals)))
        self._last_read = signals.astype(np.int64) if now.bands is None else now.bands
        self._unread = signals if now.unread_months is None else now.unread_months
        # A signal that is not heard today is taken to stay so.
        self._unheard: Bools = (self._unread > 0) | ~now.connected[:, None]
        self._chances = np.zeros((len(now.ages), months + 1, len(self._chain.bands)))
        self._chances[np.arange(len(signals)), 0, self._chain.states_of(self._last_read)] = 1
        self._follow_unread_bands()

    @property
    def chances(self) -> Floats:
        """Of the parts that may have been fitted so far; the last is this month's."""
        return self._chances[:, : self._latest + 1]

    def begin(self, month: int, middle_day: float, position: float) -> None:
        """Open the alternative of a part fitted in this month."""
        self._latest = month + 1
        self._installed[:, self._latest] = middle_day
        self._season = SEASON[math.floor(position) % 12]

    def run(self, months: Floats) -> Floats:
        """Let each truck run on within the month, in its bands. Returns its chance of a failure."""
        ages, chances, growth = (
            self._ages[:, : self._latest + 1],
            self.chances,
            self._growth(months),
        )
        fails = -np.expm1(-self._ratios * self._chain.hazard(ages, growth))
        ages += growth
        for index, mode in enumerate(self._modes):
            if mode.age == "reading" and mode.failure_level is not None:
                fails[(ages[..., index] >= mode.failure_level) & (months > 0)[:, None]] = 1
        return self._renew(slice(None), chances * fails, self._new + growth[:, -1] / 2)

    def move_bands(self, months: Floats) -> Floats:
        """Make the moves of these months around now. Returns the share of `chances` that moved."""
        growth = self._growth(months)
        ages = self._ages[:, : self._latest + 1] - growth / 2
        stayed, moved = self._chain.move(self.chances, ages, growth, months)
        self.chances[:] = stayed + moved
        return np.asarray(moved / self.chances.clip(1e-300))

    def replace(self, rows: Ints, shares: Floats) -> Floats:
        """Replace these shares of some trucks' `chances`. Returns each truck's chance of that."""
        return self._renew(rows, self.chances[rows] * shares, self._new)

    def as_cases(self, cases: Cases, rows: Ints, parts: Ints | int, states: Ints) -> Cases:
        """`cases`, one for each of the rows, with that part's ages and its bands as seen."""
        at = rows, parts
        installed = self._installed[at]
        cases = cases._replace(ages=self._ages[at], rates=self._rates[at], installed_day=installed)
        if not self._unheard.shape[1]:
            return cases
        present, unheard = np.equal(parts, 0).reshape(-1, 1), self._unheard[rows]
        since = np.where(present[:, 0], self._now.stop_day[rows], installed)
        unread = self._unread[rows] * present + months_between(since, cases.stop_day)[:, None]
        return cases._replace(
            bands=np.where(unheard, self._last_read[rows] * present, self._chain.bands[states]),
            unread_months=unread.clip(0) * unheard,
        )

    def hears_signals(self) -> Bools:
        return np.asarray((~self._unheard).any(axis=1))

    def _growth(self, months: Floats) -> Floats:
        rates = self._rates[:, : self._latest + 1] + self._season * self._swing[:, None]
        return np.asarray(rates.clip(0) * months[:, None, None])

    def _follow_unread_bands(self) -> None:
        """Spread the present part over the bands that it may have reached unseen, and lasted in."""
        rows = np.flatnonzero(self._unread.any(axis=1))
        # Few different steps need few matrix exponentials.
        step = np.round(self._unread[rows].max(axis=1, initial=0) * 4) / 4 / _UNREAD_STEPS
        chances, growth = self._chances[rows, :1], self._rates[rows, :1] * step[:, None, None]
        for steps_ago in range(_UNREAD_STEPS, 0, -1):
            ages = (self._ages[rows, :1] - steps_ago * growth).clip(0)
            lasts = np.exp(-self._ratios[rows] * self._chain.hazard(ages, growth) / 2)
            chances = np.add(*self._chain.move(chances * lasts, ages, growth, step)) * lasts
        as_read = self._chain.bands == self._last_read[rows, None]
        possible = chances[:, 0] * (as_read | self._unheard[rows, None]).all(axis=2)
        total = possible.sum(axis=1)
        self._chances[rows[total > 0], 0] = possible[total > 0] / total[total > 0, None]

    def _renew(self, rows: Ints | slice, removed: Floats, new_ages: Floats) -> Floats:
        self.chances[rows] -= removed
        fitted, latest = removed.sum(axis=(1, 2)), (rows, self._latest)
        self._chances[rows, self._latest, 0] += fitted
        # Parts fitted in one month are merged at their mean age.
        total = self._chances[latest].sum(axis=1)
        share = np.divide(fitted, total, out=np.ones_like(fitted), where=total > 0)
        self._ages[latest] += share[:, None] * (new_ages - self._ages[latest])
        return np.asarray(fitted)
