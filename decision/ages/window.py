"""Kernels that merge one fact into a truck's window. The caller has made room."""

from collections.abc import Callable
from typing import cast

import numpy as np
from numpy.typing import NDArray

from decision.ages import layout as at
from decision.arrays import Ints, kernel
from decision.calendar import DAY
from schemas.limits import MAX_STARTS_PER_DAY

Keys = NDArray[np.uint32]

# Without numba's reference counting, passing arrays between kernels costs nothing.
plain_kernel = kernel(_nrt=False)
# Numba compiles a kernel anew for each constant or narrow integer that it is called with.
wide = cast("Callable[[int], int]", np.int64)


@plain_kernel
def slot_key(time: int) -> int:
    return (time - at.KEY_EPOCH) // at.SLOT << at.CODE_BITS


@plain_kernel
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


@plain_kernel
def entry(keys: Keys, values: Ints, head: Ints, key: int) -> int:
    """The index of the entry with this key. A new one starts at zero."""
    end = head[at.OFFSET] + head[at.COUNT]
    index = find(keys, head[at.OFFSET], end, key)
    if index == end or keys[index] != key:
        for later in range(end, index, -1):
            keys[later] = keys[later - 1]
            values[later] = values[later - 1]
        keys[index] = key
        values[index] = 0
        head[at.COUNT] += 1
    return index


@plain_kernel
def merge_greatest(keys: Keys, values: Ints, head: Ints, key: int, value: int) -> None:
    index = entry(keys, values, head, key)
    values[index] = max(values[index], value)


@plain_kernel
def merge_span(keys: Keys, values: Ints, head: Ints, key: int, second: int) -> None:
    index = entry(keys, values, head, key)
    span = values[index]
    first = min(span & at.SECOND_MASK, second) if span else second
    last = max(span >> at.SECOND_BITS & at.SECOND_MASK, second)
    ticks = span >> 2 * at.SECOND_BITS | 1 << second // at.TICK
    values[index] = (ticks << at.SECOND_BITS | last) << at.SECOND_BITS | first


@plain_kernel
def merge_start(keys: Keys, values: Ints, head: Ints, time: int, start: int) -> bool:
    """Keep a day's engine starts or, while it has none, its ignitions. False past the limit."""
    midnight = time - time % DAY
    end = head[at.OFFSET] + head[at.COUNT]
    low = find(keys, head[at.OFFSET], end, slot_key(midnight))
    high = find(keys, low, end, slot_key(midnight + DAY))
    key = slot_key(time) | time % at.SLOT
    others, engine = 0, 0
    for index in range(low, high):
        if keys[index] & at.CODE_MASK < at.SLOT:
            others += keys[index] != key
            engine = values[index] & at.ENGINE_START
    if engine > start & at.ENGINE_START:
        return True
    if others and engine < start & at.ENGINE_START:
        kept = low
        for index in range(low, end):
            if index >= high or keys[index] & at.CODE_MASK >= at.SLOT:
                keys[kept] = keys[index]
                values[kept] = values[index]
                kept += 1
        head[at.COUNT] = kept - head[at.OFFSET]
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
