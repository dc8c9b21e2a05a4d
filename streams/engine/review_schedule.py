"""When each truck's decisions next need a review."""

from typing import ClassVar, NamedTuple

import numpy as np

from decision.ages.layout import ALWAYS, NEVER
from decision.arrays import Bools, Ints
from streams.engine.per_truck import PerTruck

# Wake times that have always come. An urgent review is never held back.
URGENT, AT_ONCE = ALWAYS, ALWAYS + 1


class Moment(NamedTuple):
    """The clock, and the time up to which replacements count, which is no earlier."""

    now: int
    replaced_by: int


class ReviewSchedule(PerTruck):
    """Four times for each truck. They are saved with its ledger, in this order.

    A truck is reviewed once the clock reaches its `wake` time, or its replacement at `job` counts.
    It is also reviewed when it gets a record from before its `watch` time, since such a record
    bears on an open decision. One from before `decided` bears on any decision that it ever had.
    """

    BLANK: ClassVar[dict[str, np.generic]] = {
        "wake": np.int64(NEVER),
        "job": np.int64(NEVER),
        "watch": np.int64(ALWAYS),
        "decided": np.int64(ALWAYS),
    }
    wake: Ints
    job: Ints
    watch: Ints
    decided: Ints

    @property
    def columns(self) -> list[Ints]:
        return [self.wake, self.job, self.watch, self.decided]

    def due(self, moment: Moment, earliest_new: Ints | None) -> Bools:
        """The trucks to review, given each one's earliest record since then, if any had one."""
        due: Bools = (self.wake <= moment.now) | (self.job <= moment.replaced_by)
        if earliest_new is not None:
            due |= earliest_new < self.watch
        return due
