"""Where to cut a reading into bands: where the failures before the next stop differ the most."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace
from scipy.special import xlogy

from decision.arrays import Bools, Floats, Ints
from decision.calendar import DAY
from decision.fitting.fleet_lives import UNREAD
from decision.fitting.histories import Histories, life_of
from decision.fitting.tracks import Series, Track, track_of, ways_of_sending, with_edges
from schemas.model import Signal

MOST_BANDS = 8
LEAST_PARTS = 5
_LEAST_FAILURES = 2.5  # above an edge
_LEAST_GAIN = 1.5  # of each edge after the first, in log-likelihood
_GAPS = 3
_AMONG_FAILING, _AMONG_ALL = np.arange(1, 12) / 12, np.arange(8) / 8


class Split(NamedTuple):
    gain: float  # of the best edge alone
    layouts: list[Signal]  # with 2, 3, ... bands, as long as those differ
    ratios: Floats  # of failures seen to expected, by the ladder's band; the last is for UNREAD


class Ladder(NamedTuple):
    """A reading in one direction, cut at every edge that is worth trying."""

    signal: Signal
    bands: Ints  # at each stop
    lowest: int  # the first edge that most new parts have not passed

    def split(self, seen: Floats, expected: Floats) -> Split:
        """Add the best edge again and again. These are the failures that follow each stop."""
        sums = [np.bincount(self.bands + 1, own, self.signal.bands + 1) for own in (seen, expected)]
        below = np.cumsum([own[1:] for own in sums], axis=1)
        below = np.column_stack([np.zeros(2), below])
        bounds, gains, signals = [0, self.signal.bands], list[float](), []
        while len(bounds) <= MOST_BANDS:
            gain, cut = max(
                (
                    (_gain(below[:, cut] - below[:, low], below[:, high] - below[:, cut]), cut)
                    for low, high in pairwise(bounds)
                    for cut in range(max(low, self.lowest) + 1, high)
                ),
                default=(0.0, 0),
            )
            if gain <= (_LEAST_GAIN if gains else 0):
                break
            bounds = sorted([*bounds, cut])
            gains.append(gain)
            signals.append(
                with_edges(self.signal, [self.signal.edges[b - 1] for b in bounds[1:-1]])
            )
        ratios = np.divide(*(np.diff(below[:, bounds]) + 0.5))
        return Split(sum(gains[:1]), signals, np.append(np.repeat(ratios, np.diff(bounds)), 1))


def ladders_of(series: Series, histories: Histories, stops: Ints, failing: Bools) -> list[Ladder]:
    """One for each direction and way of sending. `failing` marks the stops before a failure."""
    latest = np.searchsorted(series.first + series.notice, stops, "right") - 1
    read = (latest >= 0) & (life_of(series.first[latest]) == life_of(stops))
    samples = series.values[latest[read & failing]], series.values[latest[read]]
    ladders = []
    for way in ways_of_sending(series, histories):
        for sign in (1,) if way.only_when_active else (1, -1):
            cuts = [0.0] if way.only_when_active else []
            for values, shares in zip(samples, (_AMONG_FAILING, _AMONG_ALL), strict=True):
                if len(values):
                    cuts += np.quantile(sign * values, shares, method="inverted_cdf").tolist()
            cuts += _in_gaps(cuts, np.unique(sign * samples[1]))
            edges = _rounded(np.array(cuts), sign * series.values)
            if len(edges):
                signal = with_edges(replace(way, falling=sign < 0), (sign * edges + 0.0).tolist())
                track = track_of(signal, series, histories)
                new = bands_when_new(track, signal, histories)
                new = new[new != UNREAD]
                lowest = int(np.median(new)) if len(new) >= LEAST_PARTS else 0
                ladders.append(Ladder(signal, track.at(stops).astype(np.int8), lowest))
    return ladders


def bands_when_new(track: Track, signal: Signal, histories: Histories) -> Ints:
    """Each part's band once its first values are in; UNREAD if it was not watched then."""
    settled = histories.fitted + int((signal.stale_after_days / 2 + 1) * DAY)
    watched = (histories.start < settled) & (settled < histories.end)
    return np.where(watched, track.at(np.where(watched, settled, histories.start)), UNREAD)


def outlasts_the_part(track: Track, signal: Signal, histories: Histories) -> bool:
    """Whether the band mostly stays up when the part is replaced. A policy takes it to fall."""
    old, new = track.at(histories.end - 1)[:-1], bands_when_new(track, signal, histories)[1:]
    pairs = (np.diff(histories.unit) == 0) & (old > 0) & (new != UNREAD)
    return bool(pairs.sum() >= LEAST_PARTS and new[pairs].sum() > old[pairs].sum() / 2)


def _gain(lower: Floats, upper: Floats) -> float:
    """Of a ratio for each side, in a Poisson likelihood. Each has failures seen and expected."""
    if upper[0] < _LEAST_FAILURES or min(lower[1], upper[1]) < 1e-9:
        return 0.0
    if upper[0] / upper[1] <= lower[0] / lower[1]:
        return 0.0
    seen, expected = np.maximum([lower, upper, lower + upper], 0).T
    return float(xlogy(seen, seen / expected) @ [1, 1, -1])


def _in_gaps(cuts: list[float], values: Floats) -> list[float]:
    """The middles of the widest gaps among the cuts, for a reading that jumps between levels."""
    values = values[values <= max(cuts, default=0)]
    widest = np.argsort(np.diff(values), kind="stable")[-_GAPS:]
    return [float(values[at : at + 2].mean()) for at in widest if values[at] not in cuts]


def _rounded(cuts: Floats, values: Floats) -> Floats:
    """The distinct edges that some value is above, rounded up to a hundredth of their span."""
    if (span := np.ptp(cuts) if len(cuts) else 0) > 0:
        digits = 2 - int(np.floor(np.log10(span)))
        # Counts that span several powers of ten keep their low edges.
        own = np.maximum(digits, 1 - np.floor(np.log10(np.where(cuts == 0, 1, np.abs(cuts)))))
        cuts = np.array(
            [
                round(np.ceil(c * 10**d - 1e-6) / 10**d, int(d))
                for c, d in zip(cuts, own, strict=True)
            ]
        )
    cuts = cuts[np.unique(cuts.astype(np.float32), return_index=True)[1]]
    return cuts[cuts.astype(np.float32) < np.float32(values.max())]
