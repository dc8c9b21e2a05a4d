"""Turns a truck's window into ages, by applying its entries to the totals in time order.

Replacements renew the ages on the way. Daily snapshots, and the totals at each replacement, go into
the `Emitted` buffers.
"""

import numpy as np

from decision.ages import layout
from decision.ages.counters import read_counter, read_from_job
from decision.ages.growth import (
    hear,
    move_to,
    pass_time,
    renew,
    start_engine,
    stretch,
    take_reading,
)
from decision.ages.layout import Emitted, Rules, Scratch, State
from decision.ages.marks import read_mark, time_of_mark
from decision.ages.origin import first_record, origin_of
from decision.ages.signal_kernels import after_warning, forget_signals, take_signal
from decision.ages.unseen import age_of
from decision.ages.window import find, inlined_kernel, plain_kernel, slot_key, wide
from decision.arrays import Floats, Ints
from decision.calendar import DAY
from decision.calendar_kernel import month_of
from schemas.limits import MAX_BANDS

# Within one second, distance belongs to the old part and profile, and all else to the new.
# A report comes before all of it.
_REPORT_RANK, _COUNTER_RANK, _MARK_RANK, _OTHER_RANK, _RANKS = range(5)
# Room for every start in a slot and every tick of every place and profile.
MAX_EVENTS = 1 << 15
_SNAPSHOTS_AN_ENTRY = layout.DORMANT_S // DAY + 2


@plain_kernel
def walk_start(head: Ints) -> int:
    """The midnight for which the truck's totals hold."""
    if head[layout.HORIZON] != layout.ALWAYS:
        return int(head[layout.HORIZON])
    return int(min(origin_of(head), first_record(head)) // DAY * DAY)


@plain_kernel
def has_paperwork(head: Ints) -> bool:
    dated = min(head[layout.CONTRACTED], head[layout.IN_SERVICE]) != layout.NEVER
    return bool(dated or head[layout.MARK_WORDS] > 0)


@plain_kernel
def most_snapshots(head: Ints, end: int, entries: int) -> int:
    """A bound on the snapshots of a walk up to `end` through so many entries."""
    begins = max(head[layout.HORIZON], first_record(head), head[layout.OUTDATED])
    days = max(min(end, head[layout.RETIRED]) - begins, 0) // DAY + 2
    return int(days if has_paperwork(head) else min(days, (entries + 1) * _SNAPSHOTS_AN_ENTRY))


@plain_kernel
def most_rows(rules: Rules, head: Ints, entries: int) -> int:
    """A bound on the rows of a walk through so many entries, each of which may be a warning."""
    return int(head[layout.MARK_WORDS] + (entries + 1 if len(rules.signals) else 0))


@inlined_kernel
def has_room(state: State, rules: Rules, out: Emitted, head: Ints, end: int, entries: int) -> bool:
    """Whether the buffers hold all that such a walk could emit."""
    return bool(
        state.used[layout.SNAPSHOTS] + most_snapshots(head, end, entries) <= len(out.snapshots)
        and state.used[layout.ROWS] + most_rows(rules, head, entries) <= len(out.rows)
    )


@inlined_kernel
def _queue(events: Ints, count: int, time: int, rank: int, code: int, value: int) -> int:
    order = time * _RANKS + rank
    index = count
    while index and events[index - 1, 0] > order:
        for column in range(3):
            events[index, column] = events[index - 1, column]
        index -= 1
    events[index, 0], events[index, 1], events[index, 2] = order, code, value
    return count + 1


@inlined_kernel
def _slot_begins(key: int) -> int:
    return layout.KEY_EPOCH + (wide(key) >> layout.CODE_BITS) * layout.SLOT


@inlined_kernel
def _unpack_slot(scratch: Scratch, low: int, high: int, begins: int) -> int:
    """Turn one slot's entries into events in time order, and return how many."""
    keys, values, events = scratch.keys, scratch.values, scratch.events
    places = profiles = 0
    for index in range(low, high):
        code = keys[index] & layout.CODE_MASK
        places += layout.PLACE_CODE <= code < layout.PROFILE_CODE
        profiles += layout.PROFILE_CODE <= code < layout.LAST_COUNTER_CODE
    count = wide(0)
    for index in range(low, high):
        code, value = wide(keys[index] & layout.CODE_MASK), values[index]
        rank = _OTHER_RANK
        if code < layout.SLOT:
            second = code
        elif code < layout.LAST_COUNTER_CODE:
            first = value & layout.SECOND_MASK
            second = value >> layout.SECOND_BITS & layout.SECOND_MASK
            count = _queue(events, count, begins + first, rank, code, value)
            # The ticks matter only where the truck changed place or profile within the slot.
            if (places if code < layout.PROFILE_CODE else profiles) > 1:
                for tick in range(first // layout.TICK + 1, second // layout.TICK):
                    around = value >> 2 * layout.SECOND_BITS + tick - 1
                    if around & 2:
                        # Of two that share a tick, the one that goes on afterwards comes last.
                        lean = (around >> 2 & 1) - (around & 1)
                        middle = begins + tick * layout.TICK + layout.TICK // 2 + lean
                        count = _queue(events, count, middle, rank, code, value)
        else:
            second = value >> layout.AMOUNT_BITS & layout.SECOND_MASK
            value &= layout.AMOUNT_MASK
            if code < layout.READING_CODE:
                rank = _COUNTER_RANK
            if (
                layout.FIRST_COUNTER_CODE <= code < layout.READING_CODE
                or code >= layout.SIGNAL_CODE
            ):
                second = layout.SECOND_MASK - second
        count = _queue(events, count, begins + second, rank, code, value)
    return int(count)


@inlined_kernel
def _apply(
    rules: Rules, totals: Floats, declared: Floats, time: int, code: int, value: int, origin: int
) -> None:
    """Apply an event. Before the origin nothing grows."""
    counts = time >= origin
    if code < layout.SLOT:
        weight = rules.start_weights[value & layout.WEIGHT_MASK]
        start_engine(rules, totals, time, weight if counts else 0.0)
    elif code < layout.PROFILE_CODE:
        hear(rules, totals, time)
        if code != layout.NOWHERE_CODE:
            move_to(rules, totals, declared, code - layout.PLACE_CODE, time, origin)
    elif code < layout.LAST_COUNTER_CODE:
        totals[layout.PROFILE] = code - layout.PROFILE_CODE
    elif code < layout.READING_CODE:
        hear(rules, totals, time)
        if counts:
            read_counter(rules, totals, code & 1, time, value / 1000, origin)
    elif counts:
        reading = np.float64(np.uint32(value).view(np.float32))
        if code >= layout.SIGNAL_CODE:
            take_signal(rules, totals, (code - layout.SIGNAL_CODE) // MAX_BANDS, time, reading)
            return
        take_reading(rules, totals, code - layout.READING_CODE, time, reading)
        for signal in range(len(rules.signals)):
            if rules.signals[signal, layout.OF_READING] == code - layout.READING_CODE:
                take_signal(rules, totals, signal, time, reading)


@plain_kernel
def _changes_pace(totals: Floats, code: int) -> bool:
    if layout.PLACE_CODE <= code < layout.PROFILE_CODE:
        return bool(totals[layout.PLACE] != code - layout.PLACE_CODE)
    return bool(
        layout.PROFILE_CODE <= code < layout.LAST_COUNTER_CODE
        and totals[layout.PROFILE] != code - layout.PROFILE_CODE
    )


@plain_kernel
def _emit_row(state: State, out: Emitted, truck: int, time: int, tag: int, totals: Floats) -> None:
    row = out.rows[state.used[layout.ROWS]]
    state.used[layout.ROWS] += 1
    row[0], row[1], row[2] = truck, time, tag
    for column in range(len(totals)):
        row[layout.ROW_HEAD + column] = totals[column]
    for column in layout.FIRST_READINGS:  # these may be from later records
        row[layout.ROW_HEAD + column] = np.nan


@plain_kernel
def _replace(rules: Rules, totals: Floats, component: int, time: int) -> None:
    for mode in range(len(rules.driver)):
        if rules.component[mode] == component:
            renew(rules, totals, mode, time)
    forget_signals(rules, totals, component)


@plain_kernel
def _begin(
    state: State, rules: Rules, out: Emitted, truck: int, totals: Floats, emit_from: int
) -> None:
    """Fit the truck's first parts: at its origin, or at a replacement from before that."""
    head, declared = state.heads[truck], state.declared[truck]
    origin = origin_of(head)
    for mode in range(len(rules.driver)):
        renew(rules, totals, mode, origin)
    mark, marks_end = head[layout.MARK_OFFSET], head[layout.MARK_OFFSET] + head[layout.MARK_WORDS]
    while mark < marks_end:
        time, tag, odometer, mark = read_mark(state.marks, mark)
        if time < origin and tag != layout.REPORT:
            if time >= emit_from:  # the part before it has no known age
                _emit_row(state, out, truck, time, tag, totals)
                out.rows[state.used[layout.ROWS] - 1, layout.ROW_HEAD :] = np.nan
            read_from_job(rules, totals, time, odometer)
            _replace(rules, totals, tag, time)
    for mode in range(len(rules.driver) if origin != layout.NEVER else 0):
        block = rules.block[mode]
        installed = int(totals[block + layout.INSTALLED])
        months, corrosion = stretch(rules, declared, wide(-1), installed, origin)
        if rules.driver[mode] == layout.BY_CLIMATE:
            totals[block + layout.AGE] = corrosion
        elif rules.driver[mode] == layout.BY_CLOCK:
            totals[block + layout.AGE] = months


@plain_kernel
def walk(
    state: State, rules: Rules, out: Emitted, scratch: Scratch, entries: int, truck: int,
    totals: Floats, end: int, last: int, emit_from: int, report_from: int,
) -> None:  # fmt: skip
    """Carry `totals` from the truck's horizon to `end`, applying what happened up to `last`.

    The truck's entries up to then are the first `entries` in `scratch`. Emits a snapshot at each
    midnight on which the truck is not dormant, and a row at each replacement, from `emit_from` on,
    and a row at each REPORT mark and after each warning from `report_from` on. Time stops when the
    truck is retired, but a failure on that very day still counts.
    """
    head, declared, marks = state.heads[truck], state.declared[truck], state.marks
    keys, events, known = scratch.keys, scratch.events, has_paperwork(head)
    origin, first, midnight = origin_of(head), first_record(head), walk_start(head)
    retired = head[layout.RETIRED]
    end, last = min(end, retired), min(last, retired + DAY - 1)
    if head[layout.HORIZON] == layout.ALWAYS:
        _begin(state, rules, out, truck, totals, emit_from)
    index = find(keys, wide(0), entries, slot_key(first)) if first != head[layout.FIRST] else 0
    mark, marks_end = head[layout.MARK_OFFSET], head[layout.MARK_OFFSET] + head[layout.MARK_WORDS]
    while mark < marks_end and time_of_mark(marks, mark) < midnight:
        mark = read_mark(marks, mark)[-1]
    warned = after_warning(rules, totals, midnight)

    while midnight <= last:
        dormant = not known and midnight - totals[layout.LAST_SEEN] > layout.DORMANT_S
        due = midnight >= emit_from and first - DAY < midnight < retired
        if due and dormant:
            head[layout.LEFT_OUT] = min(head[layout.LEFT_OUT], midnight)
        elif due:
            snapshot = out.snapshots[state.used[layout.SNAPSHOTS]]
            state.used[layout.SNAPSHOTS] += 1
            snapshot[0], snapshot[1] = truck, midnight
            for mode in range(len(rules.driver)):
                snapshot[2 + mode] = age_of(rules, head, totals, mode)
        following, wakes = midnight + DAY, first
        if dormant:
            wakes = _slot_begins(keys[index]) if index < entries else layout.NEVER
        if following <= wakes:  # with no records and no snapshots, a month passes in one step
            _, gone, days = month_of(midnight // DAY)
            following = min(midnight + DAY * (days - gone), wakes // DAY * DAY)
        clock, day_end = max(midnight, origin), min(following, last + 1)
        event = count = 0
        while True:
            if event == count and index < entries:
                begins = _slot_begins(keys[index])
                if begins < day_end:
                    low = index
                    while index < entries and _slot_begins(keys[index]) == begins:
                        index += 1
                    event, count = 0, _unpack_slot(scratch, low, index, begins)
            next_event = events[event, 0] if event < count else layout.NEVER
            next_mark = layout.NEVER
            if mark < marks_end:
                time, tag, _, _ = read_mark(marks, mark)
                next_mark = time * _RANKS + (_REPORT_RANK if tag == layout.REPORT else _MARK_RANK)
            time = min(next_event, next_mark) // _RANKS
            if warned <= time and warned < day_end:
                pass_time(rules, totals, declared, clock, min(warned, retired))
                if warned >= report_from:
                    _emit_row(state, out, truck, warned, wide(layout.WARNING), totals)
                clock, warned = max(clock, warned), layout.NEVER
            if time >= day_end:
                break
            if next_mark < next_event or _changes_pace(totals, events[event, 1]):
                pass_time(rules, totals, declared, clock, min(time, retired))
                clock = max(clock, time)
            if next_event < next_mark:
                _apply(rules, totals, declared, time, events[event, 1], events[event, 2], origin)
                warned = after_warning(rules, totals, time + 1)
                event += 1
                continue
            _, tag, odometer, mark = read_mark(marks, mark)
            if tag == layout.REPORT:
                if time >= report_from:
                    _emit_row(state, out, truck, time, tag, totals)
            elif time >= origin:
                read_from_job(rules, totals, time, odometer)
                if time >= emit_from:
                    _emit_row(state, out, truck, time, tag, totals)
                _replace(rules, totals, tag, time)
        pass_time(rules, totals, declared, clock, min(following, end))
        midnight = following
