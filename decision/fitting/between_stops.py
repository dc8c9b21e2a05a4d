"""How well a model foretells the failures before the next stop, from the bands seen at this one.

That is all that a policy can act on. It tests the ratios and the chain together, and gives nothing
for a reading that moves only as the part fails.
"""

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from decision.arrays import Floats, Ints
from decision.fitting.fleet_lives import CENSORED, UNREAD
from decision.fitting.histories import MONTH, Histories
from schemas.model import Signal

# Lives are cut into this many pieces for each interval, and a stop is put before every piece.
PIECES = 3
_AGE_CLASSES = 20
_FAILURES_A_CLASS = 10
_RESOLUTION = 0.2  # stops whose log hazards are this close share one calculation
_NEAR = 2.0
_STEP_MONTHS, _MOST_STEPS = 0.2, 4
_LEAST_HAZARD, _MOST_HAZARD = 1e-9, 50.0


class Gain(NamedTuple):
    """In log-likelihood, with its standard error over trucks."""

    value: float
    error: float


class BetweenStops:
    """The pieces of the lives. A *forecast* is (PIECES, pieces): the cumulative hazard expected
    of each piece at the stop that many pieces before it, and 0 where there was none.
    """

    def __init__(self, histories: Histories, stop_months: float, lead: int) -> None:
        self._months, self._lead = stop_months / PIECES, lead
        self.moments = histories.every(int(self._months * MONTH))
        self.pieces = pieces = histories.cut(self.moments)
        self.failed = pieces.ending != CENSORED
        self._unit = histories.unit[pieces.life]
        ages = pieces.entries[:, lead]
        classes = int(np.clip(self.failed.sum() // _FAILURES_A_CLASS, 4, _AGE_CLASSES))
        edges = np.quantile(ages[self.failed], np.arange(1, classes) / classes)
        self._age_class = np.searchsorted(edges, ages)
        self._last = np.searchsorted(pieces.life, pieces.life, "right") - 1

    def forecast(
        self,
        rows: Ints,
        hazards: tuple[Floats, Floats],
        signals: Sequence[Signal],
        log_ratios: Sequence[Floats],
        bands: Sequence[Ints],
    ) -> Floats:
        """The forecast's columns `rows`, which must be whole lives.

        For these pieces, `hazards` has the modes' cumulative hazards in band 0, and the constant
        one. Each signal has its `log_ratios` as (bands, modes), and its `bands` at every stop.
        """
        by_mode, constant = hazards
        own, left = np.arange(len(rows)), self._last[rows] - rows
        lags = np.arange(PIECES)[:, None]
        ahead = own + np.minimum(lags, left)
        factors, known = np.ones(ahead.shape), lags <= left
        if signals:
            whole = self._months / self.pieces.months[rows, None]
            entries, ages = (
                self.pieces.entries[rows, self._lead],
                self.pieces.ages[rows, self._lead],
            )
            onsets = [
                (ages / s.onset.scale) ** s.onset.shape - (entries / s.onset.scale) ** s.onset.shape
                if s.onset
                else np.zeros(len(rows))
                for s in signals
            ]
            rates = np.maximum(np.column_stack([by_mode, *onsets]) * whole, _LEAST_HAZARD)
            seen = np.column_stack([column[rows] for column in bands])
            alike = np.column_stack([seen, np.log(rates[ahead[PIECES // 2]]) // _RESOLUTION])
            first, group = _groups(alike.astype(np.int64))
            chain = _Chain(signals, log_ratios, self._months)
            factors = chain.mean_ratios(seen[first], rates[ahead[:, first]])[:, group]
            unread = seen == UNREAD
            known = known & (unread[ahead] == unread).all(axis=2)
        forecast = np.zeros(ahead.shape)
        expected = factors * by_mode.sum(axis=1)[ahead] + constant[ahead] + 1e-300
        forecast[np.nonzero(known)[0], ahead[known]] = expected[known]
        return forecast

    def by_stop(self, forecast: Floats) -> tuple[Floats, Floats]:
        """The failures that follow each stop, and those expected at its age, over PIECES."""
        levelled = self._levelled(forecast)
        seen, expected = (
            sum(np.roll(row, -lag) for lag, row in enumerate(values)) / PIECES
            for values in ((forecast > 0) * self.failed, levelled)
        )
        return np.asarray(seen), np.asarray(expected)

    def gain(self, forecast: Floats, before: Floats) -> Gain:
        """The lesser of the plain gain, and the gain among parts of the same age.

        So a reading earns nothing by mending the Weibull's curve, as any counter could.
        """
        both = (forecast > 0) & (before > 0)
        pair = forecast * both, before * both
        gains = []
        for new, old in (pair, map(self._levelled, pair)):
            by_unit = np.bincount(self._unit, self._scores(new) - self._scores(old))
            gains.append(Gain(float(by_unit.sum()), float(by_unit.std() * len(by_unit) ** 0.5)))
        return min(gains)

    def worth(self, forecast: Floats, before: Floats, limit: float) -> float:
        """The gain near the hazard a month at which replacing pays, where decisions are made.

        A policy does the same for a likely failure as for a certain one.
        """
        both = (forecast > 0) & (before > 0)
        low, high = limit * self.pieces.months / _NEAR, limit * self.pieces.months * _NEAR
        new, old = (self._scores(own.clip(low, high) * both) for own in (forecast, before))
        return float((new - old).sum())

    def scaled(self, forecast: Floats, factors: Floats) -> Floats:
        """With what each stop expects times its factor."""
        return np.asarray(forecast * [np.roll(factors, lag) for lag in range(PIECES)])

    def _scores(self, forecast: Floats) -> Floats:
        scores, failing = -forecast.sum(axis=0), forecast[:, self.failed]
        scores[self.failed] += np.log(np.where(failing > 0, failing, 1)).sum(axis=0)
        return np.asarray(scores / PIECES)

    def _levelled(self, forecast: Floats) -> Floats:
        """Scaled so that each class of ages expects the failures that it had."""
        seen = np.bincount(self._age_class, (forecast > 0).sum(axis=0) * self.failed)
        expected = np.bincount(self._age_class, forecast.sum(axis=0))
        return np.asarray(forecast * (seen / np.maximum(expected, 1e-300))[self._age_class])


class _Chain:
    """The signals' joint bands over one piece, among the parts that survive."""

    def __init__(self, signals: Sequence[Signal], log_ratios: Sequence[Floats], months: float):
        self._steps = min(int(np.ceil(months / _STEP_MONTHS)), _MOST_STEPS)
        self._sizes = [signal.bands for signal in signals]
        self._bands = np.indices(self._sizes).reshape(len(signals), -1)
        self._log_ratios = np.array([r[b] for r, b in zip(log_ratios, self._bands, strict=True)])
        self._onsets = [index for index, signal in enumerate(signals) if signal.onset]
        rates = (np.array(signal.moves) * months / self._steps for signal in signals)
        self._moves = reduce(np.kron, [expm(own - np.diag(own.sum(axis=1))) for own in rates])

    def mean_ratios(self, seen: Ints, rates: Floats) -> Floats:
        """(PIECES, stops). `rates` is (PIECES, stops, the modes and then each signal's onset)."""
        modes = self._log_ratios.shape[2]
        ratios = np.exp(np.tensordot(seen != UNREAD, self._log_ratios, 1))
        chances = np.zeros(ratios.shape[:2])
        chances[np.arange(len(seen)), np.ravel_multi_index(np.maximum(seen, 0).T, self._sizes)] = 1
        means = np.zeros(rates.shape[:2])
        for mean, piece in zip(means, rates / self._steps, strict=True):
            hazard = np.einsum("gsm,gm->gs", ratios, piece[:, :modes]).clip(1e-300, _MOST_HAZARD)
            # A part that moves spends a uniform share of the step on each side.
            whole, part = np.exp(-hazard), -np.expm1(-hazard) / hazard
            onsets = {index: -np.expm1(-piece[:, [modes + index]]) for index in self._onsets}
            staying = np.diag(self._moves)
            for index, onset in onsets.items():
                staying = staying * (1 - onset * (self._bands[index] == 0))
            for _ in range(self._steps):
                moved = self._moved(chances * part, onsets) - chances * part * staying
                chances = chances * staying * whole + np.maximum(moved, 0) * part
                alive = chances.sum(axis=1)
                mean -= np.log(alive)
                chances /= alive[:, None]
        return np.asarray(np.maximum(means / rates[:, :, :modes].sum(axis=2), 1e-9))

    def _moved(self, chances: Floats, onsets: Mapping[int, Floats]) -> Floats:
        for index, onset in onsets.items():
            leaving = chances[:, self._bands[index] == 0] * onset
            chances[:, self._bands[index] == 0] -= leaving
            chances[:, self._bands[index] == 1] += leaving
        return np.asarray(chances @ self._moves)


def _groups(rows: Ints) -> tuple[Ints, Ints]:
    """The first of each set of equal rows, and each row's set."""
    codes = np.zeros(len(rows), np.int64)
    for column in rows.T:
        if codes.max() > 1 << 48:
            codes = np.unique(codes, return_inverse=True)[1]
        codes = codes * (np.ptp(column) + 1) + column - column.min()
    _, first, group = np.unique(codes, return_index=True, return_inverse=True)
    return first, group
