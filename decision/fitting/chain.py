"""How a signal's bands move, from the moves seen per unit of time."""

import numpy as np
from msgspec.structs import replace

from decision.arrays import Bools, Floats
from decision.fitting.fleet_lives import UNREAD
from decision.fitting.histories import MONTH, Histories
from decision.fitting.optimum import climb
from decision.fitting.tracks import Track
from schemas.model import Onset, Signal

_LEAST_ONSETS = 5
_LEAST_GAIN = 4.0  # in log-likelihood, for two parameters: chance gives it one time in fifty
_SHAPES = (1.0, 20.0)


class Moves:
    """The stays of one signal in its bands. `lead` is the column of the onset's age."""

    def __init__(self, track: Track, histories: Histories, lead: int) -> None:
        stays = histories.cut(track.moments)
        following = np.where(np.diff(stays.life, append=-1), UNREAD, np.roll(track.bands, -1))
        read = track.bands != UNREAD
        self._life, self._months = stays.life[read], stays.months[read]
        self._band, self._next = track.bands[read], following[read]
        self._entries, self._ages = stays.entries[read, lead], stays.ages[read, lead]
        grown = (histories.lives.ages - histories.lives.entries)[:, lead]
        self._pace = (grown / (histories.end - histories.start) * MONTH)[self._life]

    def fit(self, signal: Signal, lives: Bools | None = None) -> Signal:
        """The signal with the chain of these lives, or of all. A band never seen keeps its own."""
        used = np.ones(len(self._life), np.bool_) if lives is None else lives[self._life]
        size, moved = signal.bands, used & (self._next != UNREAD)
        months = np.bincount(self._band[used], self._months[used], size)
        counts = np.bincount(self._band[moved] * size + self._next[moved], minlength=size**2)
        moves, seen = np.array(signal.moves), months > 0
        moves[seen] = counts.reshape(size, size)[seen] / months[seen, None]
        onset = signal.onset
        if seen[0]:
            onset, share = self._onset(used & (self._band == 0))
            moves[0, 1] *= 1 - share
        rows = tuple(tuple(float(f"{rate:.4g}") for rate in row) for row in moves)
        return replace(signal, moves=rows, onset=onset)

    def _onset(self, stays: Bools) -> tuple[Onset | None, float]:
        """The Weibull that explains a share of the moves from band 0 to 1, if one does."""
        moved = stays & (self._next == 1)
        if moved.sum() < _LEAST_ONSETS or not (self._ages > self._entries)[stays].any():
            return None, 0.0
        unit = self._ages[stays].max()
        ends, entries, events = (
            np.log(np.maximum(ages / unit, 1e-30))
            for ages in (self._ages[stays], self._entries[stays], self._ages[moved])
        )
        paces = self._pace[moved] / unit * self._months[stays].sum()

        def exposure(shape: float) -> tuple[float, float]:
            high, low = np.exp(shape * ends), np.exp(shape * entries)
            return (high - low).sum(), high @ ends - low @ entries

        def likelihood(point: Floats) -> tuple[float, Floats]:
            """Against a constant rate, with as many moves expected as there were."""
            shape, share = np.exp(point[0]), point[1]
            total, slope = exposure(shape)
            rising = shape * np.exp((shape - 1) * events) * paces / total
            rates = 1 - share + share * rising + 1e-12
            by_shape = share * rising / rates @ (1 + shape * (events - slope / total))
            return np.log(rates).sum(), np.array([by_shape, ((rising - 1) / rates).sum()])

        best = climb(likelihood, np.array([1.0, 0.7]), np.array([np.log(_SHAPES), [0, 1]]))
        if best.value < _LEAST_GAIN or best.at_bound[0]:
            return None, 0.0
        pure = climb(likelihood, best.point, np.array([np.log(_SHAPES), [1, 1]]))
        log_shape, share = (pure if pure.value > best.value - 1 else best).point.tolist()
        shape = np.exp(log_shape)
        scale = unit * (exposure(shape)[0] / (share * moved.sum())) ** (1 / shape)
        return Onset(shape=float(f"{shape:.4g}"), scale=float(f"{scale:.5g}")), share
