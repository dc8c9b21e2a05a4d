"""The times at which a walk replaces a part, or reports the totals.

A mark is one word, of its time and its tag. A replacement's is followed by a word with the odometer
in metres, or 0. Each truck's marks lie side by side, in time order.
"""

from collections.abc import Iterable

import numpy as np

from decision.ages import layout
from decision.ages.memory import reserve
from decision.ages.window import inlined_kernel, plain_kernel
from decision.arrays import Ints

_TAG_BITS = 16


def words_of(marks: Iterable[tuple[int, int, int]]) -> list[int]:
    words = []
    for time, tag, metres in marks:
        words.append(time << _TAG_BITS | tag - layout.REPORT)
        if tag != layout.REPORT:
            words.append(metres)
    return words


@inlined_kernel
def time_of_mark(marks: Ints, mark: int) -> int:
    return int(marks[mark] >> _TAG_BITS)


@inlined_kernel
def read_mark(marks: Ints, mark: int) -> tuple[int, int, float, int]:
    """Its time, its tag, the odometer in km, and where the next mark begins."""
    time, tag = time_of_mark(marks, mark), (marks[mark] & (1 << _TAG_BITS) - 1) + layout.REPORT
    if tag == layout.REPORT:
        return time, tag, 0.0, mark + 1
    return time, tag, marks[mark + 1] / 1000, mark + 2


def compacted(marks: Ints, heads: Ints, more: int) -> tuple[Ints, int]:
    """The marks in use, with room for `more` words at least, and their length. Updates `heads`."""
    used = int(heads[:, layout.MARK_WORDS].sum())
    kept = reserve((used + used // 4 + len(heads) + 8 * more,), np.int64)
    _copy_marks(marks, heads, kept)
    return kept, used


@plain_kernel
def _copy_marks(marks: Ints, heads: Ints, kept: Ints) -> None:
    offset = 0
    for truck in range(len(heads)):
        head = heads[truck]
        for word in range(head[layout.MARK_WORDS]):
            kept[offset + word] = marks[head[layout.MARK_OFFSET] + word]
        head[layout.MARK_OFFSET] = offset
        offset += head[layout.MARK_WORDS]
