"""The room that the kernels work in and report into."""

from collections.abc import Callable

import numpy as np

from decision.ages import codec, layout
from decision.ages.memory import reserve, resized
from decision.ages.rules import AgeRules
from decision.ages.walk import MAX_EVENTS
from decision.arrays import Floats, Ints

_SNAPSHOTS, _ROWS = 200_000, 1 << 13


def scratch_for(entries: int) -> layout.Scratch:
    return layout.Scratch(
        keys=reserve((entries,), np.uint32),
        values=reserve((entries,), np.int64),
        data=reserve(((1 + codec.MOST_BYTES) * entries,), np.uint8),
        memo=np.zeros(codec.MEMO_SHAPE, np.int64),
        events=reserve((MAX_EVENTS, 3), np.int64),
    )


class History:
    """The snapshots and rows that walks have emitted. `used` is that of the `State`."""

    def __init__(self, rules: AgeRules, used: Ints) -> None:
        self._used = used
        self.out = layout.Emitted(
            snapshots=reserve((_SNAPSHOTS, 2 + len(rules.modes)), float),
            rows=reserve((_ROWS, layout.ROW_HEAD + rules.width), float),
        )

    def make_room(self, snapshots: int, rows: int, on_full: Callable[[], None] | None) -> None:
        """Grow the buffers for so many more, unless `on_full` makes room by taking what waits."""
        used, out = self._used, self.out
        if on_full and (
            used[layout.SNAPSHOTS] + snapshots > len(out.snapshots)
            or used[layout.ROWS] + rows > len(out.rows)
        ):
            on_full()
        self.out = layout.Emitted(
            _with_room(self.out.snapshots, used[layout.SNAPSHOTS], snapshots),
            _with_room(self.out.rows, used[layout.ROWS], rows),
        )

    def take_snapshots(self) -> Floats:
        taken, kept = self._take(self.out.snapshots, layout.SNAPSHOTS, _SNAPSHOTS)
        self.out = self.out._replace(snapshots=kept)
        return taken

    def take_rows(self) -> Floats:
        taken, kept = self._take(self.out.rows, layout.ROWS, _ROWS)
        self.out = self.out._replace(rows=kept)
        return taken

    def _take(self, buffer: Floats, which: int, usual: int) -> tuple[Floats, Floats]:
        """What the buffer holds, and a buffer of the usual length to go on with."""
        count, self._used[which] = self._used[which], 0
        if len(buffer) > usual:
            return buffer[:count], resized(buffer, 0, usual)
        return buffer[:count].copy(), buffer


def _with_room(buffer: Floats, used: int, more: int) -> Floats:
    return buffer if used + more <= len(buffer) else resized(buffer, used, 2 * (used + more))
