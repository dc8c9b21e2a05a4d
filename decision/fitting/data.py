"""Observed lives: right-censored, counted, and perhaps watched only from some age on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from decision import checks
from decision.arrays import Bools, Floats, Ints
from schemas.errors import InputError

UNKNOWN_CAUSE = -1
_MAX_CAUSES = 12


@dataclass(frozen=True)
class LifeData:
    """Each row is `count` parts that were watched from age `entry` to age `time`.

    `cause` indexes `causes`, or is UNKNOWN_CAUSE. `row` is the row's place in what `of` was given.
    """

    time: Floats
    failed: Bools
    count: Floats
    entry: Floats
    cause: Ints
    row: Ints
    causes: tuple[str, ...] = ()

    @classmethod
    def of(
        cls,
        time: ArrayLike,
        failed: ArrayLike,
        count: ArrayLike | None = None,
        entry: ArrayLike | None = None,
        cause: Sequence[str | None] | None = None,
    ) -> "LifeData":
        """Check the columns, and leave out the rows in which no part was watched for any time."""
        times = np.atleast_1d(np.asarray(checks.non_negative("time", time), float))
        count = np.ones(len(times)) if count is None else checks.whole("count", count)
        entry = np.zeros(len(times)) if entry is None else checks.non_negative("entry", entry)
        failed = checks.whole("failed", checks.share("failed", failed))
        names = [None] * len(times) if cause is None else list(cause)
        checks.same_length(
            time=times, failed=failed, count=count, entry=entry, cause=np.array(names, object)
        )
        counts, entries = (np.atleast_1d(np.asarray(column, float)) for column in (count, entry))
        failures = np.atleast_1d(np.asarray(failed, float)) * counts > 0
        for row in np.flatnonzero(impossible_lives(times, failures, entries))[:1]:
            raise InputError(f"row {row + 1}: {why_impossible(times[row], entries[row])}")
        names = [name if fails else None for name, fails in zip(names, failures, strict=True)]
        causes = tuple(sorted({name for name in names if name}))
        if len(causes) > _MAX_CAUSES:
            raise InputError(f"cause has {len(causes)} values; group them into {_MAX_CAUSES}")
        codes = np.array([causes.index(name) if name else UNKNOWN_CAUSE for name in names], int)
        data = cls(times, failures, counts, entries, codes, np.arange(len(times)), causes)
        return data.take(np.flatnonzero((counts > 0) & (times > entries)))

    @property
    def lives(self) -> float:
        return float(self.count.sum())

    @property
    def failures(self) -> float:
        return float(self.count[self.failed].sum())

    @property
    def censored_share(self) -> float:
        return 1 - self.failures / self.lives

    @property
    def typical_age(self) -> float:
        """The failures' geometric mean. Fits work in this unit, so the user's does not matter."""
        logs = np.log(self.time[self.failed])
        return float(np.exp(np.average(logs, weights=self.count[self.failed])))

    def require_failures(self, distinct: int, model: str) -> None:
        """Raise InputError unless parts failed at this many different ages."""
        found = len(np.unique(self.time[self.failed]))
        if found < distinct:
            raise InputError(
                f"the data cannot support {model}: that takes failures at {distinct} different "
                f"ages or more, and the {self.lives:,.0f} lives have {found or 'none'}"
            )

    def take(self, rows: Ints) -> "LifeData":
        return LifeData(
            self.time[rows],
            self.failed[rows],
            self.count[rows],
            self.entry[rows],
            self.cause[rows],
            self.row[rows],
            self.causes,
        )

    def in_units_of(self, unit: float) -> "LifeData":
        return replace(self, time=self.time / unit, entry=self.entry / unit)

    def without_causes(self) -> "LifeData":
        return replace(self, cause=np.full(len(self.time), UNKNOWN_CAUSE), causes=())

    def merged(self) -> "LifeData":
        """Equal rows as one, in order of outcome and age. A file's order then changes nothing."""
        keys = np.column_stack([self.failed, self.cause, self.time, self.entry])
        _, first, group = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        return replace(self.take(first), count=np.bincount(group, self.count).astype(float))

    def evenly(self, size: int) -> "LifeData":
        """`size` rows of equal count that stand for all of these."""
        places = (np.arange(size) + 0.5) * self.lives / size
        rows = np.searchsorted(np.cumsum(self.count), places)
        return replace(self.take(rows), count=np.full(size, self.lives / size))

    def thinned(self, size: int) -> "LifeData":
        """At most `size` failed and `size` censored rows that stand for all of these."""
        counts = np.zeros(len(self.time))
        numbered = replace(self, row=np.arange(len(self.time)))
        for chosen in (self.failed, ~self.failed):
            part = numbered.take(np.flatnonzero(chosen))
            part = part.evenly(size) if len(part.time) > size else part
            np.add.at(counts, part.row, part.count)
        return replace(self, count=counts).take(np.flatnonzero(counts))


def impossible_lives(time: Floats, failed: Bools, entry: Floats) -> Bools:
    return np.asarray((time < entry) | (failed & (time == entry)))


def why_impossible(time: float, entry: float) -> str:
    if time == entry == 0:
        return "a failure at age 0 fits no Weibull; give it a small age, or leave it out"
    return f"the life ends at {time:g}, which is not after its entry at {entry:g}"
