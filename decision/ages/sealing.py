"""Kernels that move a window's entries between their two forms.

A window is the merge of its *plain* entries, which records go into, and its *sealed* ones, which
are packed. Either may hold entries of any day, so a record out of order unpacks nothing.
"""

from decision.ages import layout, pages
from decision.ages.codec import KEYS_A_DAY, MOST_BYTES, day_end, decode, encode, find_day
from decision.ages.layout import Bytes, Keys, Scratch, State
from decision.ages.window import find, inlined_kernel, move, plain_kernel, wide
from decision.arrays import Ints

_AFTER_ALL_DAYS = 2**32 // KEYS_A_DAY + 1


@inlined_kernel
def most_entries(state: State, truck: int) -> int:
    """A bound on the entries in the truck's window."""
    return int(state.heads[truck, layout.COUNT] + state.sealed.chains[truck, pages.LENGTH])


@inlined_kernel
def fits(state: State, scratch: Scratch, truck: int) -> bool:
    """Whether `scratch` is large enough for this truck, as every kernel here assumes."""
    return most_entries(state, truck) <= len(scratch.keys)


@inlined_kernel
def _combined(code: int, one: int, other: int) -> int:
    if not layout.NOWHERE_CODE <= code < layout.LAST_COUNTER_CODE:
        return max(one, other)
    first, last = layout.SECOND_MASK, layout.SECOND_MASK << layout.SECOND_BITS
    ticks = (one | other) & ~(first | last)
    return ticks | max(one & last, other & last) | min(one & first, other & first)


@plain_kernel
def _drop_ignitions(keys: Keys, values: Ints, count: int) -> int:
    """Drop the ignitions of each day that has engine starts. Returns how many entries are left."""
    kept = low = 0
    while low < count:
        high, engine, midnight = low, 0, (keys[low] // KEYS_A_DAY + 1) * KEYS_A_DAY
        while high < count and keys[high] < midnight:
            if keys[high] & layout.CODE_MASK < layout.SLOT:
                engine |= values[high] & layout.ENGINE_START
            high += 1
        for index in range(low, high):
            keys[kept], values[kept] = keys[index], values[index]
            kept += keys[index] & layout.CODE_MASK >= layout.SLOT or values[index] >= engine
        low = high
    return kept


@plain_kernel
def _merged(state: State, scratch: Scratch, at: int, end: int, low: int, high: int) -> int:
    """Merge packed days of `scratch.data` and plain entries into the scratch entries."""
    keys, values, index = scratch.keys, scratch.values, high - low
    stop = decode(scratch.data, at, end, keys, values, index, scratch.memo)
    if low == high:
        return stop
    count = wide(0)
    for plain in range(low, high):
        key, value = state.keys[plain], state.values[plain]
        while index < stop and keys[index] < key:
            keys[count], values[count] = keys[index], values[index]
            count, index = count + 1, index + 1
        if index < stop and keys[index] == key:
            value = _combined(wide(key & layout.CODE_MASK), value, values[index])
            index += 1
        keys[count], values[count] = key, value
        count += 1
    if at == end:
        return count
    move(keys, values, index, count, stop - index)
    return _drop_ignitions(keys, values, count + stop - index)


@plain_kernel
def gather(state: State, scratch: Scratch, truck: int, day: int) -> int:
    """Put the window's entries from before `day` into `scratch`, and return how many."""
    low = state.heads[truck, layout.OFFSET]
    high = find(state.keys, low, low + state.heads[truck, layout.COUNT], day * KEYS_A_DAY)
    end = find_day(scratch.data, wide(0), pages.read(state.sealed, truck, scratch.data), day)
    return _merged(state, scratch, wide(0), end, low, high)


@plain_kernel
def set_sealed(state: State, truck: int, data: Bytes) -> None:
    pages.release(state.sealed, truck)
    pages.append(state.sealed, truck, data)
    at = longest = wide(0)
    while at < len(data):
        at, longest = day_end(data, at), max(longest, day_end(data, at) - at)
    state.heads[truck, layout.SEALED_STARTS] = longest // 2


@plain_kernel
def drop_gathered(state: State, scratch: Scratch, truck: int, day: int) -> None:
    """Take out of the window what `gather` has just put into `scratch`."""
    head, size = state.heads[truck], wide(state.sealed.chains[truck, pages.LENGTH])
    offset = head[layout.OFFSET]
    passed = find(state.keys, offset, offset + head[layout.COUNT], day * KEYS_A_DAY) - offset
    head[layout.COUNT] -= passed
    move(state.keys, state.values, offset + passed, offset, head[layout.COUNT])
    kept_from = find_day(scratch.data, wide(0), size, day)
    if kept_from:
        set_sealed(state, truck, scratch.data[kept_from:size])


@plain_kernel
def unseal(state: State, scratch: Scratch, truck: int) -> None:
    """Make the whole window plain. Its capacity must be `most_entries`."""
    head, count = state.heads[truck], gather(state, scratch, truck, wide(_AFTER_ALL_DAYS))
    for index in range(count):
        state.keys[head[layout.OFFSET] + index] = scratch.keys[index]
        state.values[head[layout.OFFSET] + index] = scratch.values[index]
    head[layout.COUNT] = count
    set_sealed(state, truck, scratch.data[:0])


@plain_kernel
def _seal(state: State, scratch: Scratch, truck: int) -> None:
    head, data = state.heads[truck], scratch.data
    low, end = head[layout.OFFSET], head[layout.OFFSET] + head[layout.COUNT]
    at = wide(0)
    size = written = pages.read(state.sealed, truck, data)  # the new days go behind the old
    while low < end:
        day = wide(state.keys[low]) // KEYS_A_DAY
        high = find(state.keys, low, end, (day + 1) * KEYS_A_DAY)
        begins = find_day(data, at, size, day)
        pages.copy(data[at:begins], data[written:])
        written += begins - at
        at = find_day(data, begins, size, day + 1)
        count = _merged(state, scratch, begins, at, low, high)
        written = encode(scratch.keys, scratch.values, wide(0), count, data, written, scratch.memo)
        low = high
    pages.copy(data[at:size], data[written:])
    set_sealed(state, truck, data[size : written + size - at])
    head[layout.COUNT] = 0


@plain_kernel
def seal(state: State, scratch: Scratch, trucks: Ints, first: int) -> int:
    """Seal all the entries of these trucks, from `first` on. Returns where it ran out of room."""
    for index in range(first, len(trucks)):
        truck = trucks[index]
        if state.heads[truck, layout.COUNT]:
            most_bytes = MOST_BYTES * most_entries(state, truck)
            if not (fits(state, scratch, truck) and pages.can_take(state.sealed, most_bytes)):
                return index
            _seal(state, scratch, truck)
    return len(trucks)


@plain_kernel
def restore(state: State, first: int, lengths: Ints, data: Bytes) -> None:
    """Give the trucks from `first` on these sealed windows, which lie one after another."""
    at = 0
    for index in range(len(lengths)):
        set_sealed(state, first + index, data[at : at + lengths[index]])
        at += lengths[index]
