"""One component of every truck: its true ages, its signals, and when it fails."""

from collections.abc import Collection
from functools import partial
from typing import NamedTuple

import numpy as np

from decision.arrays import Floats, Ints
from decision.calendar import DAY, DAYS_PER_MONTH, time_of
from replay.simulator.signals import Chain
from replay.simulator.stock import Stock
from schemas.inputs import Replacement

_WORKSHOP_OPENS_S = 8 * 3600
_AT_RANDOM = -1


class Gauge(NamedTuple):
    """A reading on each truck: `initial` at the time `installed`, then rising steadily."""

    initial: Floats
    installed: Floats
    per_month: Floats

    def at(self, seconds: Floats) -> Floats:
        """NaN before `installed`, when the gauge showed another part."""
        months = (seconds - self.installed) / (DAY * DAYS_PER_MONTH)
        risen = (self.initial + self.per_month * months).round(6)
        return np.where(months >= 0, np.where(self.per_month > 0, risen, self.initial), np.nan)


class Parts:
    """The parts now fitted. A part that fails is replaced at that moment.

    Signals keep their bands for whole days. `moved` has the trucks on which one moved on the last
    day of `wear`.
    """

    def __init__(self, stock: Stock) -> None:
        self.stock = stock
        size = len(stock.trucks.tour)
        self.installed = stock.trucks.start_day.astype(np.float64) * DAY
        self.failures, self.preventive = np.zeros((2, size), np.int64)
        self.moved = np.zeros(size, np.bool_)
        self._modes = list(stock.component.modes.values())
        self._lead = list(stock.component.modes).index(stock.component.lead_mode)
        by_mode = np.zeros((7, len(self._modes), size))
        self._lives, self.speeds, self._worn, self._random_lives = by_mode[:4]
        # As of the last move: the Weibull's own cumulative hazard, what is left of the part's, and
        # the signals' ratio from then on.
        self._reached, self._left, self._ratios = by_mode[4:]
        self._chains = {
            name: Chain(name, signal, size, partial(self._luck, np.array([at])))
            for at, (name, signal) in enumerate(stock.component.signals.items())
        }
        self._done: list[tuple[Ints, Floats, Ints | None]] = []
        self._fit(np.arange(size), self.installed.copy())

    @property
    def ages(self) -> Floats:
        """The true ages, or readings, as (trucks, modes)."""
        initial = [mode.initial if mode.reading else 0 for mode in self._modes]
        return np.asarray((self._worn * self.speeds).T + initial)

    def gauges(self) -> dict[str, Gauge]:
        """By the name in the records."""
        installed, signals = self.installed.copy(), self.stock.component.signals
        wearing = {
            mode.reading: Gauge(np.full(len(speed), mode.initial), installed, speed.copy())
            for mode, speed in zip(self._modes, self.speeds, strict=True)
            if mode.reading
        }
        return wearing | {
            signals[name].reading or name: Gauge(chain.values.copy(), installed, 0 * installed)
            for name, chain in self._chains.items()
        }

    def replace(self, rows: Ints, day: int) -> None:
        """Replace parts in a workshop. Call it before that day's `wear`."""
        if len(rows):
            seconds = np.full(len(rows), day * DAY + _WORKSHOP_OPENS_S, float)
            self.preventive[rows] += 1
            self._fit(rows, seconds)
            self._done.append((rows, seconds, None))

    def wear(self, day: int, growth: Floats) -> None:
        """Spread the day's growth evenly over it, and replace what fails."""
        end = (day + 1.0) * DAY
        if self._chains:
            self._move_signals(day, growth)
        if self.installed.max() > day * DAY:
            self._worn += growth * np.clip((end - self.installed) / DAY, 0, 1)
        else:
            self._worn += growth
        while (failed := self._worn > self._lives).any():
            rows = np.flatnonzero(failed.any(axis=0))
            beyond = (self._worn - self._lives)[:, rows] / np.maximum(growth[:, rows], 1e-300)
            seconds = np.floor(end - beyond.max(axis=0) * DAY)
            seconds = np.maximum(seconds, self.installed[rows] + 1)
            self.failures[rows] += 1
            modes = beyond.argmax(axis=0)
            at_random = self._lives[modes, rows] == self._random_lives[modes, rows]
            self._done.append((rows, seconds, np.where(at_random, _AT_RANDOM, modes)))
            self._fit(rows, seconds)
            self._worn[:, rows] = growth[:, rows] * (end - seconds) / DAY

    def take_replacements(self, known_modes: Collection[str]) -> list[Replacement]:
        """The replacements since the last call. A failure names its mode if that is known."""
        done, self._done = self._done, []
        contracts, names = self.stock.trucks.contracts, enumerate(self.stock.component.modes)
        named = {at: name for at, name in names if name in known_modes}
        return [
            Replacement(
                vin=contracts[row].vin,
                component=self.stock.name,
                time=time_of(seconds[index]),
                kind="preventive" if modes is None else "corrective",
                mode=None if modes is None else named.get(modes[index]),
            )
            for rows, seconds, modes in done
            for index, row in enumerate(rows.tolist())
        ]

    def _fit(self, rows: Ints, seconds: Floats) -> None:
        serials = self.failures[rows] + self.preventive[rows]
        lives, self.speeds[:, rows] = self.stock.take(rows, serials)
        self._random_lives[:, rows] = self.stock.random_lives(rows, serials)
        self._lives[:, rows] = np.minimum(lives, self._random_lives[:, rows])
        self._worn[:, rows] = 0
        self.installed[rows] = seconds
        if self._chains:
            for chain in self._chains.values():
                chain.renew(rows, seconds)
            self._reached[:, rows] = 0
            for at, mode in enumerate(self._modes):
                if mode.shape and mode.scale:
                    self._left[at, rows] = (lives[at] / mode.scale) ** mode.shape
            self._follow_bands(rows)

    def _move_signals(self, day: int, growth: Floats) -> None:
        """The bands of noon hold all day."""
        lead_ages = self._worn[self._lead] + growth[self._lead] / 2
        running, noon = self.stock.trucks.on_the_road(day), (day + 0.5) * DAY
        moves = [chain.move(noon, lead_ages, running) for chain in self._chains.values()]
        self.moved = np.logical_or.reduce(moves)
        if self.moved.any():
            self._follow_bands(np.flatnonzero(self.moved))

    def _follow_bands(self, rows: Ints) -> None:
        """Work out where the lives end if the bands stay as they now are."""
        for at, mode in enumerate(self._modes):
            if not (mode.signal_ratios and mode.shape and mode.scale):
                continue
            reached = (self._worn[at, rows] / mode.scale) ** mode.shape
            spent = self._ratios[at, rows] * (reached - self._reached[at, rows])
            left, ratios = np.maximum(self._left[at, rows] - spent, 1e-300), np.ones(len(rows))
            for name, by_band in mode.signal_ratios.items():
                ratios *= np.take(by_band, self._chains[name].bands[rows])
            self._reached[at, rows], self._left[at, rows] = reached, left
            self._ratios[at, rows] = ratios
            with np.errstate(divide="ignore", over="ignore"):
                lives = mode.scale * (reached + left / ratios) ** (1 / mode.shape)
            self._lives[at, rows] = np.minimum(lives, self._random_lives[at, rows])

    def _luck(self, signal: Ints, rows: Ints, draws: Ints) -> Floats:
        return self.stock.luck(rows, self.failures[rows] + self.preventive[rows], signal, draws)
