"""The kernels that work on a whole batch or fleet.

None allocates. One that runs out of room returns how far it came, to be called again from there.
"""

import numpy as np
from numpy.typing import NDArray

from decision.ages import layout
from decision.ages.folding import can_fold, fold, key_day
from decision.ages.layout import Emitted, Records, Rules, Scratch, State
from decision.ages.marks import read_mark
from decision.ages.origin import note_early_record
from decision.ages.sealing import fits, gather, most_entries, unseal
from decision.ages.signal_kernels import band_of
from decision.ages.walk import has_room, walk
from decision.ages.window import (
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
from schemas.limits import MAX_BANDS, MAX_STARTS_PER_DAY

DONE, NEEDS_ARENA, NEEDS_ROOM = range(3)


@plain_kernel
def _widen(state: State, head: Ints, needed: int) -> bool:
    capacity = 2 * needed + 2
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
def _merge_signals(state: State, rules: Rules, records: Records, index: int) -> None:
    time, head = records.time[index], state.heads[records.truck[index]]
    for signal in range(len(rules.signals)):
        value = np.float32(records.readings[int(rules.signals[signal, layout.OF_READING]), index])
        band = band_of(rules, signal, np.float64(value)) if np.isfinite(value) else 0
        if band:
            earliest = layout.SECOND_MASK - time % layout.SLOT
            packed = earliest << layout.AMOUNT_BITS | np.int64(value.view(np.uint32))
            key = slot_key(time) | layout.SIGNAL_CODE + MAX_BANDS * signal + band
            merge_greatest(state.keys, state.values, head, key, packed)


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
    state: State, rules: Rules, out: Emitted, scratch: Scratch, records: Records, first: int,
    lateness_days: int, daily_limit: int, verdicts: NDArray[np.uint8],
) -> tuple[int, int]:  # fmt: skip
    """Merge the records from `first` on. Returns where it stopped, and why."""
    keys, values = state.keys, state.values
    measured = len(records.counters) + len(records.readings)
    most_new = 3 + measured + len(records.counters) + len(rules.signals)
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
            if not can_fold(state, rules, out, scratch, truck, floor):
                return index, NEEDS_ROOM
            fold(state, rules, out, scratch, truck, floor)
        if day > newest_day:
            head[layout.RECORDS_TODAY] = 0
        start, sealed_starts = wide(records.start[index]), head[layout.SEALED_STARTS]
        # The limit on a day's starts is kept among plain entries, so it must be able to see all.
        crowded = start >= 0 and 0 < sealed_starts >= MAX_STARTS_PER_DAY - head[layout.COUNT]
        needed = (most_entries(state, truck) if crowded else head[layout.COUNT]) + most_new
        if needed > head[layout.CAPACITY] and not _widen(state, head, needed):
            return index, NEEDS_ARENA
        if crowded:
            if not fits(state, scratch, truck):
                return index, NEEDS_ROOM
            unseal(state, scratch, truck)

        head[layout.RECORDS_TODAY] += day >= newest_day
        if (day >= newest_day and head[layout.RECORDS_TODAY] > daily_limit) or (
            start >= 0 and not merge_start(keys, values, head, time, start)
        ):
            verdicts[index] = layout.OVER_LIMIT
            continue
        head[layout.NEWEST], head[layout.RUNNER_UP] = newest, runner_up
        head[layout.TOUCHED] = min(head[layout.TOUCHED], time)
        # It can oust an earlier start or reading of its day, which a life has counted.
        head[layout.OUTDATED] = min(head[layout.OUTDATED], time, day * DAY + 1)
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
            if len(rules.signals):
                _merge_signals(state, rules, records, index)
    return len(records.time), DONE


@plain_kernel
def project(
    state: State, rules: Rules, out: Emitted, scratch: Scratch, trucks: Ints, ends: Ints,
    lasts: Ints, first: int, emit: bool, found: Floats,
) -> int:  # fmt: skip
    """Walk a copy of each truck's totals to its end, in its row of `found`.

    With `emit`, the truck's history is brought up to date, and all share one row. Returns where it
    stopped.
    """
    for index in range(first, len(trucks)):
        truck, end, last = trucks[index], ends[index], lasts[index]
        head, totals = state.heads[truck], found[0 if emit else index]
        if not fits(state, scratch, truck):
            return index
        if emit and not has_room(state, rules, out, head, end, most_entries(state, truck)):
            return index
        for column in range(len(totals)):
            totals[column] = state.totals[truck, column]
        entries = gather(state, scratch, truck, key_day(last) + 1)
        emit_from, never = head[layout.OUTDATED] if emit else layout.NEVER, wide(layout.NEVER)
        walk(state, rules, out, scratch, entries, truck, totals, end, last, emit_from, never)
        if emit:
            head[layout.OUTDATED] = last + 1
    return len(trucks)


@plain_kernel
def find_outdated(state: State, now: int, outdated: NDArray[np.bool_]) -> None:
    """Flag the trucks that have a midnight or a replacement, up to now, still to emit."""
    for truck in range(len(outdated)):
        head = state.heads[truck]
        since = head[layout.OUTDATED]
        outdated[truck] = head[layout.FIRST] <= now and since <= now - now % DAY
        mark = head[layout.MARK_OFFSET]
        while mark < head[layout.MARK_OFFSET] + head[layout.MARK_WORDS]:
            time, tag, _, mark = read_mark(state.marks, mark)
            if tag != layout.REPORT and since <= time <= now:
                outdated[truck] = True
