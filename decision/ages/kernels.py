"""The kernels that work on a whole batch or fleet.

None allocates. One that runs out of room returns how far it came, to be called again from there.
"""

import numpy as np
from numpy.typing import NDArray

from decision.ages import layout
from decision.ages.layout import Emitted, Records, Rules, State
from decision.ages.origin import note_early_record
from decision.ages.walk import has_room, walk
from decision.ages.window import (
    Keys,
    find,
    inlined_kernel,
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
    walk(
        state, rules, out, truck, state.totals[truck], floor, floor - 1, head[layout.OUTDATED],
        wide(layout.ALWAYS),
    )  # fmt: skip
    offset = head[layout.OFFSET]
    passed = find(state.keys, offset, offset + head[layout.COUNT], slot_key(floor)) - offset
    head[layout.COUNT] -= passed
    move(state.keys, state.values, offset + passed, offset, head[layout.COUNT])
    head[layout.HORIZON] = floor


@plain_kernel
def _widen(state: State, head: Ints, needed: int) -> bool:
    capacity = needed + needed // 4 + 8
    if state.used[layout.ARENA] + capacity > len(state.keys):
        return False
    move(
        state.keys, state.values, head[layout.OFFSET], state.used[layout.ARENA], head[layout.COUNT]
    )
    head[layout.OFFSET], head[layout.CAPACITY] = state.used[layout.ARENA], capacity
    state.used[layout.ARENA] += capacity
    return True


@inlined_kernel
def _merge_measurements(state: State, records: Records, index: int) -> None:
    truck, time, profile = records.truck[index], records.time[index], records.profile[index]
    keys, values, head, totals = state.keys, state.values, state.heads[truck], state.totals[truck]
    slot, second = slot_key(time), time % layout.SLOT
    for counter in range(len(records.counters)):
        if not records.counters[counter, index] >= 0:
            continue
        amount = int(min(records.counters[counter, index] * 1000 + 0.5, layout.AMOUNT_MASK))
        packed = amount | layout.ABOVE_ZERO if amount else 0
        key = slot | layout.LAST_COUNTER_CODE + counter
        merge_greatest(keys, values, head, key, second << layout.AMOUNT_BITS | packed)
        if profile >= 0:
            key = slot | layout.FIRST_COUNTER_CODE + 2 * profile + counter
            earliest = layout.SECOND_MASK - second
            merge_greatest(keys, values, head, key, earliest << layout.AMOUNT_BITS | packed)
        # Slots keep their last reading, so the truck's very first is kept here.
        base = layout.COUNTERS + counter * layout.COUNTER_WIDTH
        since, known = totals[base + layout.FIRST_AT], totals[base + layout.FIRST_VALUE]
        if not amount:
            if not time >= totals[base + layout.ZERO_AT]:
                totals[base + layout.ZERO_AT] = time
        elif not time >= since or (time == since and amount / 1000 > known):
            totals[base + layout.FIRST_AT], totals[base + layout.FIRST_VALUE] = time, amount / 1000
    for reading in range(len(records.readings)):
        value = np.float32(records.readings[reading, index])
        if np.isfinite(value):
            packed = second << layout.AMOUNT_BITS | np.int64(value.view(np.uint32))
            merge_greatest(keys, values, head, slot | layout.READING_CODE + reading, packed)


@plain_kernel
def _front_day(newest: int, runner_up: int, lateness_days: int) -> int:
    """The day from which the window counts back. A lone day far ahead does not move it."""
    return (newest if runner_up >= newest - max(lateness_days, 1) * DAY else runner_up) // DAY


@plain_kernel
def _note_late(head: Ints, totals: Floats, time: int) -> None:
    head[layout.LATE_RECORDS] += 1
    # From any other time, it may well be a repeat.
    head[layout.LATE_NEWS] |= (
        time < head[layout.FIRST]
        or totals[layout.GAP_FROM] < time < totals[layout.GAP_UNTIL]
        or time > totals[layout.LAST_SEEN]
    )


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
        if not layout.KEY_EPOCH <= time < layout.KEY_END:
            verdicts[index] = layout.OVER_LIMIT
            continue
        head[layout.CHANGED] = 1
        newest, runner_up = head[layout.NEWEST], head[layout.RUNNER_UP]
        day, newest_day = time // DAY, newest // DAY
        front = _front_day(newest, runner_up, lateness_days)
        if day < front - lateness_days or time < head[layout.HORIZON]:
            verdicts[index] = layout.LATE
            _note_late(head, state.totals[truck], time)
            continue
        if time < head[layout.THIRD_DAY]:
            note_early_record(head, time)
        if day != newest_day:
            runner_up = max(runner_up, min(newest, time))
        newest = max(newest, time)
        floor = (_front_day(newest, runner_up, lateness_days) - lateness_days) * DAY
        # The first three days settle the origin, so they fold together.
        if floor > max(head[layout.HORIZON], head[layout.THIRD_DAY]):
            if not has_room(state, out, head, floor):
                return index, NEEDS_BUFFERS
            _fold(state, rules, out, truck, floor)
        if day > newest_day:
            head[layout.RECORDS_TODAY] = 0
        needed = head[layout.COUNT] + most_entries
        if needed > head[layout.CAPACITY] and not _widen(state, head, needed):
            return index, NEEDS_ARENA

        head[layout.RECORDS_TODAY] += day >= newest_day
        start = wide(records.start[index])
        if (day >= newest_day and head[layout.RECORDS_TODAY] > daily_limit) or (
            start >= 0 and not merge_start(keys, values, head, time, start)
        ):
            verdicts[index] = layout.OVER_LIMIT
            continue
        head[layout.NEWEST], head[layout.RUNNER_UP] = newest, runner_up
        head[layout.TOUCHED] = min(head[layout.TOUCHED], time)
        head[layout.OUTDATED] = min(head[layout.OUTDATED], time)
        slot, second = slot_key(time), time % layout.SLOT
        place = wide(records.place[index])
        if place == layout.SEA:
            place, head[layout.AT_SEA] = -1, min(head[layout.AT_SEA], time)
        merge_span(keys, values, head, slot | layout.PLACE_CODE + place, second)
        if records.profile[index] >= 0:
            merge_span(
                keys, values, head, slot | layout.PROFILE_CODE + records.profile[index], second
            )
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
        emit_from = head[layout.OUTDATED] if emit else layout.NEVER
        walk(
            state, rules, out, trucks[index], totals[index], ends[index], lasts[index], emit_from,
            wide(layout.NEVER),
        )  # fmt: skip
        if emit:
            head[layout.OUTDATED] = lasts[index] + 1
    return len(trucks)


@plain_kernel
def find_outdated(state: State, now: int, outdated: NDArray[np.bool_]) -> None:
    """Flag the trucks that have a midnight or a replacement, up to now, still to emit."""
    for truck in range(len(outdated)):
        head = state.heads[truck]
        since = head[layout.OUTDATED]
        outdated[truck] = head[layout.FIRST] <= now and since <= now - now % DAY
        for mark in range(
            head[layout.MARK_OFFSET], head[layout.MARK_OFFSET] + head[layout.MARK_COUNT]
        ):
            if state.marks[mark, 1] != layout.REPORT and since <= state.marks[mark, 0] <= now:
                outdated[truck] = True


@plain_kernel
def repack(heads: Ints, keys: Keys, values: Ints, new_keys: Keys, new_values: Ints) -> None:
    """Copy every window into a new arena, side by side."""
    offset = 0
    for truck in range(len(heads)):
        head = heads[truck]
        for index in range(head[layout.COUNT]):
            new_keys[offset + index] = keys[head[layout.OFFSET] + index]
            new_values[offset + index] = values[head[layout.OFFSET] + index]
        head[layout.OFFSET] = offset
        offset += head[layout.CAPACITY]
