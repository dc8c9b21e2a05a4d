"""Where a truck's ages begin: its day in service, or its first contract or believable record."""

import numpy as np

from decision.ages import layout
from decision.ages.window import plain_kernel
from decision.arrays import Ints
from decision.calendar import DAY

# A lone first record is a stray if the next comes this much later, and far later than is usual
# for the truck. A contract that starts after it speaks against it too.
_STRAY_DAYS, _STRAY_DAYS_BEFORE_PAPERS = 180, 30


@plain_kernel
def first_record(head: Ints) -> int:
    """The time of the first believable record."""
    first, second, third = head[layout.FIRST], head[layout.SECOND_DAY], head[layout.THIRD_DAY]
    papers = head[layout.IN_SERVICE]
    if papers == layout.NEVER:
        papers = head[layout.CONTRACTED]
    lone = head[layout.FIRST_DAY_LAST] - first <= layout.BURST_S
    if third == layout.NEVER or not lone or first >= papers:
        return int(first)
    days = _STRAY_DAYS if papers == layout.NEVER else _STRAY_DAYS_BEFORE_PAPERS
    return int(second if second - first > max(days * DAY, 2 * (third - second)) else first)


@plain_kernel
def origin_of(head: Ints) -> int:
    """When the ages of the parts that have never been replaced begin; NEVER if unknown."""
    if head[layout.IN_SERVICE] != layout.NEVER:
        return int(head[layout.IN_SERVICE])
    return int(min(head[layout.CONTRACTED], first_record(head)))


@plain_kernel
def note_early_record(head: Ints, time: int) -> None:
    """Keep the truck's first three days with records, given one from before THIRD_DAY."""
    believed, day = first_record(head), time // DAY
    first, second = head[layout.FIRST], head[layout.SECOND_DAY]
    if day < first // DAY:
        head[layout.FIRST] = head[layout.FIRST_DAY_LAST] = time
        head[layout.SECOND_DAY], head[layout.THIRD_DAY] = first, second
    elif day == first // DAY:
        head[layout.FIRST] = min(first, time)
        head[layout.FIRST_DAY_LAST] = max(head[layout.FIRST_DAY_LAST], time)
    elif day < second // DAY:
        head[layout.SECOND_DAY], head[layout.THIRD_DAY] = time, second
    elif day == second // DAY:
        head[layout.SECOND_DAY] = min(second, time)
    else:
        head[layout.THIRD_DAY] = time
    if first_record(head) != believed:
        head[layout.TOUCHED] = head[layout.OUTDATED] = layout.ALWAYS


def origins(heads: Ints) -> tuple[Ints, Ints]:
    """`origin_of` and `first_record` for each truck."""
    found = np.empty((2, len(heads)), np.int64)
    _origins(heads, found)
    return found[0], found[1]


@plain_kernel
def _origins(heads: Ints, found: Ints) -> None:
    for truck in range(len(heads)):
        found[0, truck], found[1, truck] = origin_of(heads[truck]), first_record(heads[truck])
