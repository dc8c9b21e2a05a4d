"""The signals of the parts now fitted: each moves from band to band as its Markov chain."""

import math
from collections.abc import Callable

import numpy as np

from decision.arrays import Bools, Floats, Ints
from decision.calendar import DAY, DAYS_PER_MONTH
from decision.signals import rising_edges
from schemas.errors import InputError
from schemas.model import Signal

_MONTH = DAY * DAYS_PER_MONTH
_MOST_MOVES_A_MONTH = 300

# Takes trucks, and which of its part's draws each wants. Gives numbers between 0 and 1.
Luck = Callable[[Ints, Ints], Floats]


class Chain:
    """One signal on every truck. `values` is what the trucks would send, and NaN for nothing."""

    def __init__(self, name: str, signal: Signal, size: int, luck: Luck) -> None:
        self._signal, self._luck = signal, luck
        self._rates = np.cumsum(signal.moves, axis=1)
        if self._rates.max() > _MOST_MOVES_A_MONTH:
            raise InputError(
                f"signals.{name}.moves: over {_MOST_MOVES_A_MONTH} a month cannot be simulated"
            )
        self.bands, self._draws = np.zeros((2, size), np.int64)
        self.values, self._moves_at, self._onset_age = np.zeros((3, size))

    def renew(self, rows: Ints, seconds: Floats) -> None:
        self.bands[rows] = self._draws[rows] = 0
        self._enter(rows, seconds, np.zeros(len(rows)))

    def move(self, now: float, lead_ages: Floats, running: Bools) -> Bools:
        """Make the moves that are due. Returns the trucks on which any was."""
        moved = np.zeros(len(running), np.bool_)
        while (due := ((self._moves_at <= now) | (self._onset_age < lead_ages)) & running).any():
            rows = np.flatnonzero(due)
            rates, timed = self._rates[self.bands[rows]], self._moves_at[rows] <= now
            goal = (rates <= (self._draw(rows) * rates[:, -1])[:, None]).sum(axis=1)
            self.bands[rows], moved[rows] = np.where(timed, goal, 1), True
            self._enter(rows, np.minimum(self._moves_at[rows], now), lead_ages[rows])
        return moved

    def _enter(self, rows: Ints, seconds: Floats, lead_ages: Floats) -> None:
        bands, onset = self.bands[rows], self._signal.onset
        with np.errstate(divide="ignore", over="ignore"):
            months = -np.log(self._draw(rows)) / self._rates[bands, -1]
            self._moves_at[rows], self._onset_age[rows] = seconds + months * _MONTH, np.inf
            if onset:
                hazard = (lead_ages / onset.scale) ** onset.shape - np.log(self._draw(rows))
                age = onset.scale * hazard ** (1 / onset.shape)
                self._onset_age[rows] = np.where(bands == 0, age, np.inf)
        self.values[rows] = _values(self._signal, bands, self._draw(rows))

    def _draw(self, rows: Ints) -> Floats:
        self._draws[rows] += 1
        return self._luck(rows, self._draws[rows])


def _values(signal: Signal, bands: Ints, luck: Floats) -> Floats:
    """A lamp shows 0 or 1. A reading lies anywhere in its band, and stays while the band does."""
    edges, sign = rising_edges(signal), -1 if signal.falling else 1
    if len(edges) == 1 and sign == 1 and 0 <= edges[0] < 1:
        values = bands.astype(np.float64)
    else:
        widths = np.diff(edges) if len(edges) > 1 else np.array([abs(edges[0]) / 5 or 1.0])
        bounds = np.concatenate([[edges[0] - widths[0]], edges, [edges[-1] + widths[-1]]])
        if edges[0] >= 0:  # such as a count
            bounds[0] = max(bounds[0], 0)
        inside = bounds[bands] + (0.1 + 0.8 * luck) * np.diff(bounds)[bands]
        values = (sign * inside).round(2 - math.floor(math.log10(widths.min() or 1)))
    return np.where(signal.only_when_active & (bands == 0), np.nan, values)
