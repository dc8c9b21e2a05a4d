"""One component of every truck: its true ages, and when it fails."""

from typing import NamedTuple

import numpy as np

from decision.arrays import Floats, Ints
from decision.calendar import DAY, DAYS_PER_MONTH, time_of
from replay.simulator.driving import Day, growth
from replay.simulator.trucks import Trucks
from schemas.errors import InputError
from schemas.inputs import Replacement
from schemas.model import Mode, Model

_WORKSHOP_OPENS_S = 8 * 3600
_MOST_PARTS_PER_TRUCK = 2000
_MONTHS_TO_LIMIT = 48  # assumed for a reading whose model gives no wear rate


class Gauge(NamedTuple):
    """A reading on each truck: `initial` at the time `installed`, then rising steadily."""

    initial: float
    installed: Floats
    per_month: Floats

    def at(self, seconds: Floats) -> Floats:
        """NaN before `installed`, when the gauge showed another part."""
        months = (seconds - self.installed) / (DAY * DAYS_PER_MONTH)
        return np.where(months >= 0, self.initial + self.per_month * months, np.nan)


class Stock:
    """The parts that each truck will be fitted with, in order.

    Sets of Parts that share a stock get the same luck, whenever they fit each part.
    """

    def __init__(self, model: Model, name: str, trucks: Trucks, seed: int) -> None:
        self.model, self.name, self.trucks = model, name, trucks
        self.component = model.components[name]
        self._rng = np.random.default_rng([seed, 2, list(model.components).index(name)])
        self._ratios = np.array(
            [self.component.hazard_ratio(c.application) for c in trucks.contracts]
        )
        self._shelves: list[Floats] = []

    def growth(self, day: Day) -> Floats:
        """What the day adds to each mode, as (modes, trucks)."""
        return np.array([growth(day, mode, self.model) for mode in self.component.modes.values()])

    def take(self, rows: Ints, serials: Ints) -> Floats:
        """The lives and the speeds of wear of these trucks' parts, as (2, modes, rows)."""
        taken = np.empty((2, len(self.component.modes), len(rows)))
        for serial in np.unique(serials).tolist():
            if serial >= _MOST_PARTS_PER_TRUCK:
                raise InputError(
                    f"components.{self.name}: a truck wears out more than {serial:,} of these; "
                    "is the scale in the unit of the mode's age?"
                )
            while len(self._shelves) <= serial:
                modes = self.component.modes.values()
                self._shelves.append(np.stack([self._draw(mode) for mode in modes], axis=1))
            chosen = serials == serial
            taken[..., chosen] = self._shelves[serial][..., rows[chosen]]
        return taken

    def _draw(self, mode: Mode) -> Floats:
        luck = self._rng.exponential(size=len(self._ratios))
        life, speed = np.full(len(luck), np.inf), np.ones(len(luck))
        if mode.shape is not None and mode.scale is not None:
            life = mode.scale * (luck / self._ratios) ** (1 / mode.shape)
        elif mode.age == "reading":
            limit = mode.failure_level or self.component.replace_at or mode.initial
            speed *= max(limit - mode.initial, 0) / _MONTHS_TO_LIMIT
            if mode.wear_rate is not None:
                speed = mode.wear_rate.scale * luck ** (1 / mode.wear_rate.shape)
            if mode.failure_level is not None:
                life[:] = (mode.failure_level - mode.initial) / speed
        return np.array([life, speed])


class Parts:
    """The parts now fitted. A part that fails is replaced at that moment."""

    def __init__(self, stock: Stock) -> None:
        self.stock = stock
        size = len(stock.trucks.tour)
        self.installed = stock.trucks.start_day.astype(np.float64) * DAY
        self.failures, self.preventive = np.zeros((2, size), np.int64)
        self._lives, self.speeds = stock.take(np.arange(size), self.failures)
        self._worn = np.zeros_like(self._lives)
        self._done: list[tuple[Ints, Floats, Ints | None]] = []

    @property
    def ages(self) -> Floats:
        """The true ages, or readings, as (trucks, modes)."""
        modes = self.stock.component.modes.values()
        initial = [mode.initial if mode.reading else 0 for mode in modes]
        return np.asarray((self._worn * self.speeds).T + initial)

    def gauges(self) -> dict[str, Gauge]:
        return {
            mode.reading: Gauge(mode.initial, self.installed.copy(), speed.copy())
            for mode, speed in zip(self.stock.component.modes.values(), self.speeds, strict=True)
            if mode.reading
        }

    def replace(self, rows: Ints, day: int) -> None:
        """Replace parts at a stop. Call it before that day's `wear`."""
        self.preventive[rows] += 1
        self._fit(rows, np.full(len(rows), day * DAY + _WORKSHOP_OPENS_S, float), None)

    def wear(self, day: int, growth: Floats) -> None:
        """Spread the day's growth evenly over it, and replace what fails."""
        end = (day + 1.0) * DAY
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
            self._fit(rows, seconds, beyond.argmax(axis=0))
            self._worn[:, rows] = growth[:, rows] * (end - seconds) / DAY

    def take_replacements(self) -> list[Replacement]:
        """The replacements since the last call."""
        done, self._done = self._done, []
        contracts, names = self.stock.trucks.contracts, list(self.stock.component.modes)
        return [
            Replacement(
                vin=contracts[row].vin,
                component=self.stock.name,
                time=time_of(seconds[index]),
                kind="preventive" if modes is None else "corrective",
                mode=None if modes is None else names[modes[index]],
            )
            for rows, seconds, modes in done
            for index, row in enumerate(rows.tolist())
        ]

    def _fit(self, rows: Ints, seconds: Floats, failed_modes: Ints | None) -> None:
        serials = self.failures[rows] + self.preventive[rows]
        self._lives[:, rows], self.speeds[:, rows] = self.stock.take(rows, serials)
        self._worn[:, rows] = 0
        self.installed[rows] = seconds
        self._done.append((rows, seconds, failed_modes))
