"""Which trucks' ages must be worked out anew, from when, and out of what."""

from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from decision.ages.layout import ALWAYS, NEVER
from decision.arrays import Bools, Ints
from streams.engine.per_truck import PerTruck


class Staleness(PerTruck):
    """A stale truck's history is wrong from `since` on. Its folded entries or the archive mend it.

    Ledgers are saved more often than ages, so both carry two counts: how often the truck's `Facts`
    have changed, and how often it has needed the archive. Ages with other counts are out of date.
    """

    BLANK: ClassVar[dict[str, np.generic]] = {
        "stale": np.False_,
        "since": np.int64(NEVER),
        "needs_archive": np.False_,
        "recomputing": np.False_,
        "amendments": np.int32(0),
        "recomputes": np.int32(0),
    }
    stale: Bools
    since: Ints
    needs_archive: Bools
    recomputing: Bools  # still stale, but the history that it emits is right
    amendments: NDArray[np.int32]
    recomputes: NDArray[np.int32]

    def mark(self, truck: int, since: int) -> None:
        self.stale[truck], self.since[truck] = True, min(self.since[truck], since)

    def mark_for_archive(self, trucks: int | Ints) -> None:
        self.stale[trucks], self.since[trucks], self.needs_archive[trucks] = True, ALWAYS, True

    def mark_fresh(self, trucks: int | Ints) -> None:
        self.stale[trucks], self.since[trucks], self.needs_archive[trucks] = False, NEVER, False
