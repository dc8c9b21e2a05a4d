"""Kernels that merge what a record says into the plain entries of its truck's window.

A window is a run of entries, sorted by key, that sums up the truck's recent records. Merging in any
order, or twice, gives the same entries. Nothing checks bounds: the caller ensures spare capacity.
"""

from collections.abc import Callable
from typing import cast

import numpy as np

from decision.ages import layout
from decision.ages.layout import Keys
from decision.arrays import Ints, kernel
from decision.calendar import DAY
from schemas.limits import MAX_STARTS_PER_DAY

# Without numba's reference counting, passing arrays between kernels costs nothing.
plain_kernel = kernel(_nrt=False)
# For what runs once a record or an event: a call copies every array's header onto the stack.
inlined_kernel = kernel(_nrt=False, forceinline=True)
# Numba compiles a kernel anew for each constant or narrow integer that it is called with.
wide = cast("Callable[[int], int]", np.int64)


@plain_kernel
def slot_key(time: int) -> int:
    return (time - layout.KEY_EPOCH) // layout.SLOT << layout.CODE_BITS


@inlined_kernel
def find(keys: Keys, low: int, high: int, key: int) -> int:
    """The first index whose key is not below `key`."""
    # Most records belong in the newest slot, so look there first.
    for _ in range(4):
        if high == low or keys[high - 1] < key:
            return high
        high -= 1
    while low < high:
        middle = (low + high) >> 1
        if keys[middle] < key:
            low = middle + 1
        else:
            high = middle
    return low


@inlined_kernel
def entry(keys: Keys, values: Ints, head: Ints, key: int) -> int:
    """The index of the entry with this key. A new one starts at zero."""
    end = head[layout.OFFSET] + head[layout.COUNT]
    index = find(keys, head[layout.OFFSET], end, key)
    if index == end or keys[index] != key:
        for later in range(end, index, -1):
            keys[later] = keys[later - 1]
            values[later] = values[later - 1]
        keys[index] = key
        values[index] = 0
        head[layout.COUNT] += 1
    return index


@inlined_kernel
def merge_greatest(keys: Keys, values: Ints, head: Ints, key: int, value: int) -> None:
    index = entry(keys, values, head, key)
    values[index] = max(values[index], value)


@inlined_kernel
def merge_span(keys: Keys, values: Ints, head: Ints, key: int, second: int) -> None:
    index = entry(keys, values, head, key)
    span = values[index]
    first = min(span & layout.SECOND_MASK, second) if span else second
    last = max(span >> layout.SECOND_BITS & layout.SECOND_MASK, second)
    ticks = span >> 2 * layout.SECOND_BITS | 1 << second // layout.TICK
    values[index] = (ticks << layout.SECOND_BITS | last) << layout.SECOND_BITS | first


@plain_kernel
def merge_start(keys: Keys, values: Ints, head: Ints, time: int, start: int) -> bool:
    """Keep a day's engine starts or, while it has none, its ignitions. False past the limit."""
    midnight = time - time % DAY
    end = head[layout.OFFSET] + head[layout.COUNT]
    low = find(keys, head[layout.OFFSET], end, slot_key(midnight))
    high = find(keys, low, end, slot_key(midnight + DAY))
    key = slot_key(time) | time % layout.SLOT
    others, engine = 0, 0
    for index in range(low, high):
        if keys[index] & layout.CODE_MASK < layout.SLOT:
            others += keys[index] != key
            engine = values[index] & layout.ENGINE_START
    if engine > start & layout.ENGINE_START:
        return True
    if others and engine < start & layout.ENGINE_START:
        kept = low
        for index in range(low, end):
            if index >= high or keys[index] & layout.CODE_MASK >= layout.SLOT:
                keys[kept] = keys[index]
                values[kept] = values[index]
                kept += 1
        head[layout.COUNT] = kept - head[layout.OFFSET]
    elif others >= MAX_STARTS_PER_DAY:
        return False
    merge_greatest(keys, values, head, key, start)
    return True


@plain_kernel
def move(keys: Keys, values: Ints, source: int, target: int, count: int) -> None:
    """Copy entries. If the two ranges overlap, the target must be the lower."""
    for index in range(count):
        keys[target + index] = keys[source + index]
        values[target + index] = values[source + index]
