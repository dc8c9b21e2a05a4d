"""When each truck's decisions next need a review."""

import numpy as np

from decision.ages.layout import ALWAYS, NEVER
from decision.arrays import Ints

COLUMNS = 2
_WAKE, _WATCH = range(COLUMNS)


class ReviewSchedule:
    """Two times for each truck, by its number. They are saved state.

    A truck is reviewed once the clock reaches its *wake* time. It is also reviewed when it gets a
    record from before its *watch* time, since such a record bears on an open decision.
    """

    def __init__(self) -> None:
        self.times: Ints = np.empty((0, COLUMNS), np.int64)

    def grow_to(self, size: int) -> None:
        """Make room for `size` trucks. The new ones need no review."""
        if size > len(self.times):
            added = np.tile([NEVER, ALWAYS], (2 * size - len(self.times), 1))
            self.times = np.concatenate([self.times, added])

    def set(self, truck: int, wake: int = NEVER, watch: int = ALWAYS) -> None:
        self.times[truck] = wake, watch

    def wake_now(self, trucks: int | list[int]) -> None:
        self.times[trucks, _WAKE] = ALWAYS

    def due(self, now: int, earliest_new: Ints) -> list[int]:
        """The trucks to review, given each one's earliest record since the last review."""
        wake, watch = self.times[: len(earliest_new)].T
        trucks: list[int] = np.flatnonzero((wake <= now) | (earliest_new < watch)).tolist()
        return trucks
