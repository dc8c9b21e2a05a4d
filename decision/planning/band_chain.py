"""A component's signals as one Markov chain, and the life that it gives a part left to fail."""

import math
from collections.abc import Iterator
from itertools import product

import numpy as np

from decision.arrays import Floats, Ints
from decision.lives import Weibull
from decision.planning.life_table import LAST_HAZARD, LifeTable
from schemas.errors import InputError
from schemas.model import Component

MAX_STATES = 1024

# Steps of 1.5%, from under an hour to far beyond any life.
_MONTHS = np.append(0, np.geomspace(1e-3, 1e5, 1200))
_CERTAIN = 1e4  # a cumulative hazard that nothing survives


class BandChain:
    """A state is one band of each signal, and state 0 is a new part's. No signals make one state.

    Ages and their growth have the component's modes on their last axis, and chances the states.
    Raises InputError for more than MAX_STATES states.
    """

    def __init__(self, component: Component) -> None:
        signals = component.signals
        self._sizes = [signal.bands for signal in signals.values()]
        if (count := math.prod(self._sizes)) > MAX_STATES:
            raise InputError(
                f"the signals {', '.join(signals)} have {count:,} combinations of bands, and a "
                f"plan can follow {MAX_STATES:,}: use fewer signals or bands"
            )
        self.bands: Ints = np.array(list(product(*map(range, self._sizes))), np.int64)
        self._terms = component.hazards()
        self._ratios = np.ones((len(self._terms), count))
        for row, term in zip(self._ratios, self._terms, strict=True):
            for index, name in enumerate(signals):
                if name in term.signal_ratios:
                    row *= np.take(term.signal_ratios[name], self.bands[:, index])
        self._lead = list(component.modes).index(component.lead_mode)
        self._moves, self._onsets = np.zeros((count, count)), []
        for index, signal in enumerate(signals.values()):
            self._moves += self._generator(index, np.array(signal.moves, float))
            if signal.onset:
                first_move = np.zeros((signal.bands, signal.bands))
                first_move[0, 1] = 1
                life = Weibull(signal.onset.shape, signal.onset.scale)
                self._onsets.append((life, self._generator(index, first_move)))

    def states_of(self, bands: Ints) -> Ints:
        """The state for each row of (any, signals)."""
        strides = [math.prod(self._sizes[index + 1 :]) for index in range(len(self._sizes))]
        return np.asarray(bands @ np.array(strides, np.int64))

    def hazard(self, ages: Floats, growth: Floats) -> Floats:
        """The cumulative hazard that this growth adds in each state, at a hazard ratio of 1."""
        total = np.zeros((*np.broadcast_shapes(ages.shape, growth.shape)[:-1], len(self.bands)))
        for term, ratios in zip(self._terms, self._ratios, strict=True):
            life, column = Weibull(term.shape, term.scale), (..., term.column)
            total += _added(life, ages[column], growth[column])[..., None] * ratios
        return total

    def move(
        self, chances: Floats, ages: Floats, growth: Floats, months: Floats
    ) -> tuple[Floats, Floats]:
        """The chances (trucks, any, states) of bands that stay, and of those that are new.

        Each truck runs on for its `months`, which should be short beside a life.
        """
        from scipy.linalg import expm

        moved, stayed = chances.copy(), chances.copy()
        if self._moves.any():
            for span in np.unique(months[months > 0]):
                step, rows = expm(self._moves * span).clip(0), months == span
                moved[rows] = chances[rows] @ step
                stayed[rows] *= np.exp(self._moves.diagonal() * span)
        for life, generator in self._onsets:
            begins = -np.expm1(-_added(life, ages[..., self._lead], growth[..., self._lead]))
            moved += begins[..., None] * (moved @ generator)
            stayed *= 1 + begins[..., None] * generator.diagonal()
        return stayed, (moved - stayed).clip(0)

    def life(self, rates: Floats) -> LifeTable:
        """The life in months of a part whose ages grow by `rates` a month, whatever it shows."""
        hazards = np.cumsum(list(self._step_hazards(rates)))
        return LifeTable(_MONTHS[1 : len(hazards) + 1], hazards)

    def _step_hazards(self, rates: Floats) -> Iterator[float]:
        from scipy.linalg import expm

        spans = np.diff(_MONTHS)
        ages, growth = np.outer(_MONTHS[:-1], rates), np.outer(spans, rates)
        failing = self.hazard(ages, growth).clip(None, _CERTAIN)
        lead = ages[:, self._lead], growth[:, self._lead]
        onsets = [(_added(life, *lead).clip(None, _CERTAIN), moves) for life, moves in self._onsets]
        chances, total = np.eye(1, len(self.bands))[0], 0.0
        for step, span in enumerate(spans):
            moves = self._moves * span + sum(added[step] * moves for added, moves in onsets)
            chances = (chances @ expm(moves - np.diag(failing[step]))).clip(1e-300)
            hazard = max(-math.log(chances.sum()), 0.0)
            yield hazard
            chances, total = chances / chances.sum(), total + hazard
            if total > LAST_HAZARD:
                return

    def _generator(self, index: int, rates: Floats) -> Floats:
        """One signal's rates of moving, as a generator on the states."""
        before, after = math.prod(self._sizes[:index]), math.prod(self._sizes[index + 1 :])
        own = rates - np.diag(rates.sum(axis=1))
        return np.asarray(np.kron(np.kron(np.eye(before), own), np.eye(after)), float)


def _added(life: Weibull, age: Floats, growth: Floats) -> Floats:
    before = life.cumulative_hazard(age).clip(None, 1e15)
    return np.asarray((life.cumulative_hazard(age + growth) - before).clip(None, 1e15))
