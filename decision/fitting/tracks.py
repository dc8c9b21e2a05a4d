"""A reading along each life: its values, how it is sent, and the band in force at each moment."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from msgspec.structs import replace

from decision.arrays import Floats, Ints
from decision.calendar import DAY
from decision.fitting.fleet_lives import UNREAD, Stretches
from decision.fitting.histories import Histories, life_of
from decision.signals import bands_of
from schemas.model import Signal

LEAST_STALE_DAYS = 4  # a long weekend
# A broken truck is silent until it is mended, and its last value still tells why it broke.
_GRACE = 30 * DAY
_MOST_COVERED = 0.8


class Series(NamedTuple):
    """Runs of one value, with no gap of over LEAST_STALE_DAYS in any, in order of their moments.

    A value counts `notice` seconds after it was read: nobody can act on it sooner.
    """

    first: Ints
    last: Ints
    days: Ints  # those on which it was read
    values: Floats
    notice: int = DAY

    def gaps(self, share: float) -> float:
        """The gap between days with a value that this share stays within; NaN if there is none."""
        same = np.diff(life_of(self.first)) == 0
        inner = (self.last - self.first) / np.maximum(self.days - 1, 1)
        gaps = np.append((self.first[1:] - self.last[:-1])[same], inner) / DAY
        counts = np.append(np.ones(same.sum()), self.days - 1)
        if not counts.any():
            return np.nan
        return float(np.quantile(gaps, share, weights=counts, method="inverted_cdf"))


class Track(NamedTuple):
    """The band from each moment on, or UNREAD. Every life's start is among the moments."""

    moments: Ints
    bands: Ints

    @classmethod
    def of(cls, moments: Ints, bands: Ints) -> Self:
        changed = np.diff(life_of(moments), prepend=-1) != 0
        changed[1:] |= np.diff(bands) != 0
        return cls(moments[changed], bands[changed])

    def at(self, moments: Ints) -> Ints:
        return self.bands[np.searchsorted(self.moments, moments, "right") - 1]

    def sampled(self, histories: Histories, days: int) -> Self:
        """As seen every so many days and at the end, with each move halfway between two looks."""
        looks = np.union1d(histories.every(days * DAY, DAY), [histories.start, histories.end - 1])
        first = np.diff(life_of(looks), prepend=-1) != 0
        halfway = looks - np.diff(looks, prepend=0) // 2
        return self.of(np.where(first, looks, halfway), self.at(looks))

    def through_band_1(self) -> Self:
        """With a second in band 1 before each leap from band 0, so that an onset can explain it."""
        room = (np.diff(life_of(self.moments)) == 0) & (np.diff(self.moments) > 1)
        leaps = np.flatnonzero(room & (self.bands[:-1] == 0) & (self.bands[1:] > 1)) + 1
        moments = np.insert(self.moments, leaps, self.moments[leaps] - 1)
        return self.of(moments, np.insert(self.bands, leaps, 1))


def track_of(signal: Signal, series: Series, histories: Histories) -> Track:
    """A part is in band 0 until its first value, but UNREAD once a value is long overdue."""
    start, life = histories.start, life_of(series.first)
    stale = int(min(signal.stale_after_days, 10_000) * DAY)
    lasts, silence = (stale, 0) if signal.only_when_active else (stale + _GRACE, UNREAD)
    # The first values of a part that enters late are no news, and need no notice.
    old = (start > histories.fitted + DAY)[life] & (series.first < start[life] + DAY)
    begins = np.where(old, start[life], series.first + series.notice)
    moments = np.concatenate([start, begins])
    until = np.concatenate([histories.fitted + stale, series.last + series.notice + lasts])
    seen = (start <= histories.fitted + DAY) | signal.only_when_active
    bands = np.concatenate([np.where(seen, 0, UNREAD), bands_of(signal, series.values)])
    order = np.argsort(moments, kind="stable")
    moments, until, bands = moments[order], np.maximum(until, moments)[order], bands[order]
    silent = np.flatnonzero(until < np.append(moments[1:], histories.end[-1]))
    moments = np.insert(moments, silent + 1, until[silent])
    bands = np.insert(bands, silent + 1, silence)
    kept = (moments < histories.end[life_of(moments)]) & (np.diff(moments, append=-1) != 0)
    return Track.of(moments[kept], bands[kept])


def stretches_of(tracks: dict[str, Track], histories: Histories) -> Stretches:
    moments = np.unique(np.concatenate([histories.start, *(t.moments for t in tracks.values())]))
    bands = {name: track.at(moments) for name, track in tracks.items()}
    return histories.cut(moments)._replace(bands=bands)


def with_edges(signal: Signal, edges: Sequence[float]) -> Signal:
    """The signal cut at other edges, with no moves yet."""
    still = ((0.0,) * (len(edges) + 1),) * (len(edges) + 1)
    return replace(signal, edges=tuple(edges), moves=still, onset=None)


def ways_of_sending(series: Series, histories: Histories) -> list[Signal]:
    """What silence may mean: a missing value, or, for whole numbers that come and go, none."""
    usual, long = np.nan_to_num([series.gaps(0.5), series.gaps(0.95)], nan=10.0)
    edges, moves = (0.0,), ((0.0, 0.0), (0.0, 0.0))
    held = Signal(edges=edges, moves=moves, stale_after_days=float(max(round(3 * long), 7)))
    values = series.values
    if (values < 0).any() or (values != np.round(values)).any():
        return [held]
    days = float(np.clip(round(2.5 * usual), LEAST_STALE_DAYS, 90))
    active = Signal(edges=edges, moves=moves, stale_after_days=days, only_when_active=True)
    heard = track_of(active, series._replace(values=np.ones(len(values))), histories)
    months = histories.cut(heard.moments).months
    # A truck that never sends a reading may lack the sensor. One value alone can only be a code.
    single = np.ptp(values) == 0
    senders = np.isin(histories.unit, histories.unit[life_of(series.first)]) | single
    if months @ heard.bands >= _MOST_COVERED * months @ senders[life_of(heard.moments)]:
        return [held]
    return [active] if single else [active, held]
