"""Holds back the review of trucks whose history is still arriving."""

from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from decision.ages.layout import ALWAYS, NEVER
from decision.arrays import Bools, Ints
from decision.calendar import DAY
from streams.engine.per_truck import PerTruck
from streams.engine.settings import CatchUp


class Arrivals(PerTruck):
    """What has come for each truck since the last advance, and since when it is held. Not saved."""

    BLANK: ClassVar[dict[str, np.generic]] = {
        "_oldest": np.int64(NEVER),
        "_first_paperwork": np.False_,
        "_busy_at": np.int64(ALWAYS),
        "_held_since": np.int64(NEVER),
    }
    _oldest: Ints
    _first_paperwork: Bools
    _busy_at: Ints
    _held_since: Ints

    def __init__(self) -> None:
        super().__init__()
        self._any = self._loaded = False

    def note_records(self, trucks: NDArray[np.int32], times: Ints) -> None:
        np.minimum.at(self._oldest, trucks, times)
        self._any = True

    def note_first_paperwork(self, truck: int) -> None:
        self._first_paperwork[truck] = self._any = True

    def note_load(self) -> None:
        self._loaded = self._any = True

    def held(self, due: Ints, newest: Ints, now: int, settings: CatchUp | None) -> Bools:
        """Which of the `due` trucks must wait. `newest` has every truck's newest record.

        Call it once in each advance, since it forgets what has arrived.
        """
        if self._any:
            if settings:
                self._busy_at[self._busy(newest, now)] = now
            self._oldest[:], self._first_paperwork[:] = NEVER, False
            self._any = self._loaded = False
        if settings is None:
            return np.zeros(len(due), np.bool_)
        since = np.minimum(self._held_since[due], now)
        held: Bools = now - self._busy_at[due] < settings.quiet_s
        held &= now - since < settings.longest_s
        self._held_since[due[held]] = since[held]
        return held

    def note_review(self, trucks: Ints) -> None:
        self._held_since[trucks] = NEVER

    def _busy(self, newest: Ints, now: int) -> Bools:
        old = self._oldest < now - DAY
        busy: Bools = old | self._first_paperwork
        # While history is being published, a truck's own may be yet to come.
        if self._loaded or 2 * np.count_nonzero(old) > np.count_nonzero(self._oldest != NEVER):
            busy |= newest < now - DAY
        return busy
