"""The bands of a component's signals as one Markov chain.

A state is one band of each signal. States are numbered with the last signal's band running fastest.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from decision.arrays import Floats, Ints
from schemas.model import Signal


class Chain:
    """Signals move independently of each other."""

    def __init__(self, signals: Mapping[str, Signal]) -> None:
        self._signals = dict(signals)
        self.sizes = np.array([signal.bands for signal in signals.values()], np.int64)
        self.states = math.prod(signal.bands for signal in signals.values())
        self._strides = self.states // self.sizes.cumprod()
        self._moves: dict[float, Floats] = {}

    def state_of(self, bands: Ints) -> Ints:
        """The number of the state with these bands, which run along the last axis."""
        return np.asarray(bands @ self._strides, np.int64)

    def ratios(self, by_signal: Mapping[str, Sequence[float]]) -> Floats:
        """A hazard's factor in each state."""
        product = np.ones(1)
        for name, signal in self._signals.items():
            product = np.outer(product, by_signal.get(name, np.ones(signal.bands))).ravel()
        return product

    def fastest(self) -> float:
        """The highest rate a month at which any band is left."""
        return max((sum(row) for each in self._signals.values() for row in each.moves), default=0)

    def moves(self, months: float) -> Floats:
        """The chance of each move in this time, as (signals, from, to), padded with zeros."""
        if months not in self._moves:
            most = self.sizes.max(initial=0)
            chances = self._moves[months] = np.zeros((len(self.sizes), most, most))
            for signal, own in zip(self._signals.values(), chances, strict=True):
                from scipy.linalg import expm  # slow to import, and only signals need it

                rates = np.array(signal.moves, np.float64) * months
                # Scaled down together where all is mixed anyway, since expm would lose its digits.
                rates /= max(rates.max() / 1e6, 1.0)
                found = np.maximum(expm(rates - np.diag(rates.sum(axis=1))), 0.0)
                own[: signal.bands, : signal.bands] = found / found.sum(axis=1, keepdims=True)
        return self._moves[months]

    def advance(self, chances: Floats, months: float, shares: Floats, onsets: Floats) -> Floats:
        """The chances of the states, (rows, states), after a step of this many months.

        Each signal moves for its share of the step. `shares` and the step's cumulative hazards of
        onset are (rows, signals), or one row for all.
        """
        for signal, (size, stride) in enumerate(zip(self.sizes, self._strides, strict=True)):
            share = shares[:, signal, None, None]
            onset = -np.expm1(-onsets[:, signal, None, None] * share / 2)
            split = chances.reshape(len(chances), -1, size, stride).copy()
            _set_in(split, onset)
            moved = np.zeros_like(split)
            for band, row in enumerate(self.moves(months)[signal, :size, :size]):
                moved += split[:, :, band, None] * row[:, None]
            split += share[..., None] * (moved - split)
            _set_in(split, onset)
            chances = split.reshape(len(chances), -1)
        return chances


def _set_in(split: Floats, chance: Floats) -> None:
    risen = split[:, :, 0] * chance
    split[:, :, 0] -= risen
    split[:, :, 1] += risen
