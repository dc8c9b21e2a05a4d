"""The wear state of all trucks, as NumPy arrays. Grows them when a kernel runs out of space."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from decision.ages import kernels, layout
from decision.ages.residuals import swap_residuals
from decision.ages.rules import AgeRules
from decision.ages.walk import MAX_EVENTS
from decision.arrays import Floats, Ints

_EARLIEST = [
    layout.FIRST,
    layout.FIRST_DAY_LAST,
    layout.SECOND_DAY,
    layout.THIRD_DAY,
    layout.AT_SEA,
]
_LATEST = [layout.NEWEST, layout.RUNNER_UP, layout.HORIZON]
_COUNTS = [layout.COUNT, layout.RECORDS_TODAY, layout.LATE_RECORDS, layout.LATE_NEWS]
_RECORD_HEADS = [*_EARLIEST, *_LATEST, *_COUNTS]
_BLANK_HEAD = np.zeros(layout.HEAD_WIDTH, np.int64)
_BLANK_HEAD[_LATEST] = layout.ALWAYS
_BLANK_HEAD[[*_EARLIEST, layout.TOUCHED, layout.OUTDATED]] = layout.NEVER
_BLANK_HEAD[[layout.CONTRACTED, layout.IN_SERVICE, layout.RETIRED]] = layout.NEVER


class Windows(NamedTuple):
    """Some trucks' state, packed one after another."""

    heads: Ints  # the saved columns
    totals: Floats
    counts: Ints
    keys: NDArray[np.uint32]
    values: Ints  # as residuals


class FleetAges:
    """Trucks are numbered from 0. Times are whole seconds since the epoch. Not thread-safe."""

    def __init__(self, rules: AgeRules, lateness_days: int) -> None:
        self.rules = rules
        self._lateness_days = lateness_days
        self._size = self._marks_used = 0
        self._blank_totals = rules.blank_totals()
        self._default_mix = np.array(rules.model.mix_shares({}))
        self._state = layout.State(
            heads=np.empty((0, layout.HEAD_WIDTH), np.int64),
            totals=np.empty((0, rules.width)),
            declared=np.empty((0, len(rules.model.regions))),
            keys=np.empty(0, np.uint32),
            values=np.empty(0, np.int64),
            marks=np.empty((0, 3), np.int64),
            used=np.zeros(3, np.int64),
        )
        self._out = layout.Emitted(
            snapshots=np.empty((1 << 14, 2 + len(rules.modes))),
            rows=np.empty((1 << 8, layout.ROW_HEAD + rules.width)),
            events=np.empty((MAX_EVENTS, 3), np.int64),
        )

    def __len__(self) -> int:
        return self._size

    @property
    def heads(self) -> Ints:
        return self._state.heads[: self._size]

    @property
    def declared(self) -> Floats:
        return self._state.declared[: self._size]

    def grow_to(self, size: int) -> None:
        """Add blank trucks until there are `size`."""
        state, old = self._state, self._size
        if size > len(state.heads):
            self._state = state._replace(
                heads=_resized(state.heads, old, 2 * size),
                totals=_resized(state.totals, old, 2 * size),
                declared=_resized(state.declared, old, 2 * size),
            )
        self._size = max(old, size)
        self.clear(slice(old, size))

    def clear(self, trucks: int | slice) -> None:
        """Make these trucks blank."""
        self._state.heads[trucks] = _BLANK_HEAD
        self._state.totals[trucks] = self._blank_totals
        self._state.declared[trucks] = self._default_mix

    def forget_records(self, trucks: Ints) -> None:
        """Return these trucks to where they were before their first record."""
        self.heads[trucks[:, None], _RECORD_HEADS] = _BLANK_HEAD[_RECORD_HEADS]
        self.heads[trucks[:, None], [layout.TOUCHED, layout.OUTDATED]] = layout.ALWAYS
        self.heads[trucks, layout.CHANGED] = 1
        self._state.totals[trucks] = self._blank_totals

    def set_marks(self, truck: int, marks: Sequence[tuple[int, int, int]]) -> None:
        """Give a truck its replacements and REPORT times, as in `State.marks`."""
        if self._marks_used + len(marks) > len(self._state.marks):
            counts = self.heads[:, layout.MARK_COUNT]
            live = self._state.marks[_ranges(self.heads[:, layout.MARK_OFFSET], counts)]
            self.heads[:, layout.MARK_OFFSET] = np.cumsum(counts) - counts
            self._marks_used = len(live)
            room = 2 * (len(live) + len(marks)) + self._size
            self._state = self._state._replace(marks=_resized(live, len(live), room))
        head = self._state.heads[truck]
        head[layout.MARK_OFFSET], head[layout.MARK_COUNT] = self._marks_used, len(marks)
        if marks:
            self._state.marks[self._marks_used : self._marks_used + len(marks)] = marks
        self._marks_used += len(marks)

    def merge(self, records: layout.Records, daily_limit: int) -> NDArray[np.uint8]:
        """Merge a batch, and return APPLIED, LATE or OVER_LIMIT for each record."""
        verdicts = np.zeros(len(records.time), np.uint8)
        done = 0
        while True:
            done, need = kernels.merge(
                self._state, self.rules.arrays, self._out, records, done,
                self._lateness_days, daily_limit, verdicts,
            )  # fmt: skip
            if need == kernels.DONE:
                return verdicts
            if need == kernels.NEEDS_ARENA:
                self._repack(1 << 12)
            else:
                self._widen_buffers()

    def totals_at(self, trucks: Ints, times: Ints, inclusive: bool) -> Floats:
        """Each truck's totals at its time, or at its horizon if that is later.

        `inclusive` says whether what happened in that very second counts.
        """
        return self._project(trucks, times, times - (not inclusive), emit=False)

    def update_history(self, now: int) -> None:
        """Emit the snapshots and replacements up to now that are new or have changed."""
        outdated = np.empty(self._size, np.bool_)
        kernels.find_outdated(self._state, now, outdated)
        trucks = np.flatnonzero(outdated)
        times = np.full(len(trucks), now)
        self._project(trucks, times, times, emit=True)

    def take_snapshots(self) -> Floats:
        """Rows of truck, time and each mode's age, emitted since the last call."""
        count, self._state.used[layout.SNAPSHOTS] = self._state.used[layout.SNAPSHOTS], 0
        return self._out.snapshots[:count].copy()

    def take_rows(self) -> Floats:
        """Rows of truck, time, tag and totals, for the marks passed since the last call."""
        count, self._state.used[layout.ROWS] = self._state.used[layout.ROWS], 0
        return self._out.rows[:count].copy()

    def pack(self, trucks: slice) -> Windows:
        heads = self.heads[trucks]
        entries = _ranges(heads[:, layout.OFFSET], heads[:, layout.COUNT])
        totals = self._state.totals[: self._size][trucks]
        keys, values = self._state.keys[entries], self._state.values[entries]
        self._swap_residuals(keys, values, restore=False)
        return Windows(heads[:, layout.SAVED_HEADS], totals, heads[:, layout.COUNT], keys, values)

    def unpack(self, first: int, windows: Windows) -> None:
        """Restore packed trucks as the trucks numbered from `first`, which must exist."""
        if self._state.used[layout.ARENA] + len(windows.keys) > len(self._state.keys):
            self._repack(len(windows.keys))
        state, trucks = self._state, slice(first, first + len(windows.counts))
        entries = slice(state.used[layout.ARENA], state.used[layout.ARENA] + len(windows.keys))
        state.keys[entries], state.values[entries] = windows.keys, windows.values
        self._swap_residuals(state.keys[entries], state.values[entries], restore=True)
        state.used[layout.ARENA] = entries.stop
        state.heads[trucks, layout.SAVED_HEADS] = windows.heads
        state.heads[trucks, layout.OFFSET] = (
            entries.start + np.cumsum(windows.counts) - windows.counts
        )
        state.heads[trucks, layout.COUNT] = state.heads[trucks, layout.CAPACITY] = windows.counts
        state.totals[trucks] = windows.totals

    def _swap_residuals(self, keys: NDArray[np.uint32], values: Ints, restore: bool) -> None:
        swap_residuals(keys, values, np.zeros(2 + len(self.rules.readings), np.int64), restore)

    def _project(self, trucks: Ints, ends: Ints, lasts: Ints, emit: bool) -> Floats:
        totals = self._state.totals[trucks]
        arrays = [np.array(column, dtype=np.int64) for column in (trucks, ends, lasts)]
        done = 0
        while done < len(trucks):
            done = kernels.project(
                self._state, self.rules.arrays, self._out, arrays[0], arrays[1], arrays[2], done,
                emit, totals,
            )  # fmt: skip
            if done < len(trucks):
                self._widen_buffers()
        return totals

    def _repack(self, extra: int) -> None:
        """Move the windows to a new arena, without the holes that widened ones left behind."""
        state, heads = self._state, self.heads
        total = int(heads[:, layout.CAPACITY].sum())
        size = total + total // 2 + 2 * int(heads[:, layout.CAPACITY].max(initial=0)) + extra
        size += 32 * self._size
        keys, values = np.empty(size, np.uint32), np.empty(size, np.int64)
        kernels.repack(heads, state.keys, state.values, keys, values)
        state.used[layout.ARENA] = total
        self._state = state._replace(keys=keys, values=values)

    def _widen_buffers(self) -> None:
        snapshots, rows, _ = self._out
        used = self._state.used
        if used[layout.ROWS] + self.heads[:, layout.MARK_COUNT].max() > len(rows):
            rows = _resized(rows, used[layout.ROWS], 2 * len(rows))
        else:
            snapshots = _resized(snapshots, used[layout.SNAPSHOTS], 2 * len(snapshots))
        self._out = self._out._replace(snapshots=snapshots, rows=rows)


def _resized(array: NDArray[Any], kept: int, length: int) -> NDArray[Any]:
    resized = np.empty((length, *array.shape[1:]), array.dtype)
    resized[:kept] = array[:kept]
    return resized


def _ranges(starts: Ints, counts: Ints) -> Ints:
    """The indexes of several ranges, one after another."""
    ends = np.cumsum(counts)
    indexes: Ints = np.repeat(starts - ends + counts, counts) + np.arange(counts.sum())
    return indexes
