"""The luck of every part that a truck will be fitted with."""

import numpy as np

from decision.arrays import Floats, Ints
from replay.simulator.driving import Day, growth
from replay.simulator.trucks import Trucks
from schemas.errors import InputError
from schemas.model import Mode, Model

_MOST_PARTS_PER_TRUCK = 2000
_MONTHS_TO_LIMIT = 48  # assumed for a reading whose model gives no wear rate


class Stock:
    """The parts that each truck will be fitted with, in order.

    Sets of Parts that share a stock get the same luck, whenever they fit each part.
    """

    def __init__(self, model: Model, name: str, trucks: Trucks, seed: int) -> None:
        self.model, self.name, self.trucks = model, name, trucks
        self.component = model.components[name]
        place = list(model.components).index(name)
        self._rng = np.random.default_rng([seed, 2, place])
        self._key = np.random.SeedSequence([seed, 6, place]).generate_state(1, np.uint64)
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

    def random_lives(self, rows: Ints, serials: Ints) -> Floats:
        """The ages at which each mode's constant hazard strikes, as (modes, rows)."""
        lives = np.full((len(self.component.modes), len(rows)), np.inf)
        for at, mode in enumerate(self.component.modes.values()):
            if mode.constant_hazard:
                luck = self.luck(rows, serials, np.array([-1]), np.array([at]))
                lives[at] = -np.log(luck) / (mode.constant_hazard * self._ratios[rows])
        return lives

    def luck(self, *labels: Ints) -> Floats:
        """Numbers between 0 and 1 that depend on the labels alone, and not on earlier draws."""
        state = self._key
        for label in labels:  # SplitMix64
            state = (state ^ label.astype(np.uint64)) + np.uint64(0x9E3779B97F4A7C15)
            for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
                state = (state ^ (state >> np.uint64(shift))) * np.uint64(factor)
        return np.asarray(((state >> np.uint64(12)) + 0.5) / 2**52)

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
