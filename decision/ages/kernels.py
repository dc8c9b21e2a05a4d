"""The kernels that work on a whole batch or fleet.

None allocates. One that runs out of room returns how far it came, to be called again from there.
"""

import numpy as np
from numpy.typing import NDArray

from decision.ages import layout as at
from decision.ages.layout import Emitted, Records, Rules, State
from decision.ages.walk import has_room, walk, walk_start
from decision.ages.window import (
    Keys,
    merge_greatest,
    merge_span,
    merge_start,
    move,
    plain_kernel,
    slot_key,
    wide,
)
from decision.arrays import Floats, Ints
from decision.calendar import DAY

DONE, NEEDS_ARENA, NEEDS_BUFFERS = range(3)


@plain_kernel
def _fold(state: State, rules: Rules, out: Emitted, truck: int, floor: int) -> None:
    head = state.heads[truck]
    passed = walk(
        state, rules, out, truck, state.totals[truck], floor, floor - 1, head[at.OUTDATED],
        wide(at.ALWAYS),
    )  # fmt: skip
    head[at.COUNT] -= passed
    move(state.keys, state.values, head[at.OFFSET] + passed, head[at.OFFSET], head[at.COUNT])
    head[at.HORIZON] = floor


@plain_kernel
def _widen(state: State, head: Ints, needed: int) -> bool:
    capacity = needed + needed // 4 + 8
    if state.used[at.ARENA] + capacity > len(state.keys):
        return False
    move(state.keys, state.values, head[at.OFFSET], state.used[at.ARENA], head[at.COUNT])
    head[at.OFFSET], head[at.CAPACITY] = state.used[at.ARENA], capacity
    state.used[at.ARENA] += capacity
    return True


@plain_kernel
def _merge_measurements(state: State, records: Records, index: int) -> None:
    truck, time, profile = records.truck[index], records.time[index], records.profile[index]
    keys, values, head, totals = state.keys, state.values, state.heads[truck], state.totals[truck]
    slot, second = slot_key(time), time % at.SLOT
    for counter in range(len(records.counters)):
        if not records.counters[counter, index] >= 0:
            continue
        amount = int(min(records.counters[counter, index] * 1000 + 0.5, at.AMOUNT_MASK))
        key = slot | at.LAST_COUNTER_CODE + counter
        merge_greatest(keys, values, head, key, second << at.AMOUNT_BITS | amount)
        if profile >= 0:
            key = slot | at.FIRST_COUNTER_CODE + 2 * profile + counter
            earliest = at.SECOND_MASK - second
            merge_greatest(keys, values, head, key, earliest << at.AMOUNT_BITS | amount)
        # Slots keep their last reading, so the truck's very first is kept here.
        base = at.COUNTERS + counter * at.COUNTER_WIDTH
        since = totals[base + at.ANCHOR_TIME]
        if not time >= since or (time == since and amount / 1000 > totals[base + at.ANCHOR]):
            totals[base + at.ANCHOR_TIME], totals[base + at.ANCHOR] = time, amount / 1000
    for reading in range(len(records.readings)):
        value = np.float32(records.readings[reading, index])
        if np.isfinite(value):
            packed = second << at.AMOUNT_BITS | np.int64(value.view(np.uint32))
            merge_greatest(keys, values, head, slot | at.READING_CODE + reading, packed)


@plain_kernel
def merge(
    state: State, rules: Rules, out: Emitted, records: Records, first: int,
    lateness_days: int, daily_limit: int, verdicts: NDArray[np.uint8],
) -> tuple[int, int]:  # fmt: skip
    """Merge the records from `first` on. Returns where it stopped, and why."""
    keys, values = state.keys, state.values
    measured = len(records.counters) + len(records.readings)
    most_entries = 3 + measured + len(records.counters)
    for index in range(first, len(records.time)):
        truck, time = wide(records.truck[index]), records.time[index]
        head = state.heads[truck]
        if not at.KEY_EPOCH <= time < at.KEY_END:
            verdicts[index] = at.OVER_LIMIT
            continue
        head[at.CHANGED] = 1
        day, newest_day = time // DAY, head[at.NEWEST] // DAY
        if day < newest_day - lateness_days or time < head[at.HORIZON]:
            verdicts[index] = at.LATE
            head[at.LATE_RECORDS] += 1
            continue
        if time < head[at.FIRST]:
            head[at.FIRST] = time
            head[at.OUTDATED] = min(head[at.OUTDATED], day * DAY)
        if day > newest_day:
            floor = (day - lateness_days) * DAY
            if floor > walk_start(head):
                if not has_room(state, out, head, floor):
                    return index, NEEDS_BUFFERS
                _fold(state, rules, out, truck, floor)
            head[at.RECORDS_TODAY] = 0
        needed = head[at.COUNT] + most_entries
        if needed > head[at.CAPACITY] and not _widen(state, head, needed):
            return index, NEEDS_ARENA

        head[at.RECORDS_TODAY] += day >= newest_day
        start = wide(records.start[index])
        if (day >= newest_day and head[at.RECORDS_TODAY] > daily_limit) or (
            start >= 0 and not merge_start(keys, values, head, time, start)
        ):
            verdicts[index] = at.OVER_LIMIT
            continue
        head[at.NEWEST] = max(head[at.NEWEST], time)
        head[at.TOUCHED] = min(head[at.TOUCHED], time)
        head[at.OUTDATED] = min(head[at.OUTDATED], time)
        slot, second = slot_key(time), time % at.SLOT
        merge_span(keys, values, head, slot | at.PLACE_CODE + records.place[index], second)
        if records.profile[index] >= 0:
            merge_span(keys, values, head, slot | at.PROFILE_CODE + records.profile[index], second)
        if measured:
            _merge_measurements(state, records, index)
    return len(records.time), DONE


@plain_kernel
def project(
    state: State, rules: Rules, out: Emitted, trucks: Ints, ends: Ints, lasts: Ints, first: int,
    emit: bool, totals: Floats,
) -> int:  # fmt: skip
    """Walk each truck's row of `totals` to its end, leaving its ages as they are.

    With `emit`, the truck's history is brought up to date. Returns where it stopped.
    """
    for index in range(first, len(trucks)):
        head = state.heads[trucks[index]]
        if emit and not has_room(state, out, head, ends[index]):
            return index
        emit_from = head[at.OUTDATED] if emit else at.NEVER
        walk(
            state, rules, out, trucks[index], totals[index], ends[index], lasts[index], emit_from,
            wide(at.NEVER),
        )  # fmt: skip
        if emit:
            head[at.OUTDATED] = lasts[index] + 1
    return len(trucks)


@plain_kernel
def find_outdated(state: State, now: int, outdated: NDArray[np.bool_]) -> None:
    """Flag the trucks that have a midnight or a replacement, up to now, still to emit."""
    for truck in range(len(outdated)):
        head = state.heads[truck]
        since = head[at.OUTDATED]
        outdated[truck] = head[at.FIRST] <= now and since <= now - now % DAY
        for mark in range(head[at.MARK_OFFSET], head[at.MARK_OFFSET] + head[at.MARK_COUNT]):
            if state.marks[mark, 1] != at.REPORT and since <= state.marks[mark, 0] <= now:
                outdated[truck] = True


@plain_kernel
def repack(heads: Ints, keys: Keys, values: Ints, new_keys: Keys, new_values: Ints) -> None:
    """Copy every window into a new arena, side by side."""
    offset = 0
    for truck in range(len(heads)):
        head = heads[truck]
        for index in range(head[at.COUNT]):
            new_keys[offset + index] = keys[head[at.OFFSET] + index]
            new_values[offset + index] = values[head[at.OFFSET] + index]
        head[at.OFFSET] = offset
        offset += head[at.CAPACITY]
