"""The packed form of a window's entries, at about three bytes each.

Packed entries are a run of whole days in order. A day is its number, its length and its entries,
and needs no other day to be read, so days can be cut off, joined and replaced as bytes.

A start takes two bytes, with the top bit set: its second and its weight class. Any other entry is a
tag, then its code if that differs from the last of its kind, then what the entries before it do not
predict. An entry whose code is not above the one before it begins the next slot. Nothing checks
bounds.
"""

import numpy as np

from decision.ages import layout
from decision.ages.layout import Bytes, Keys
from decision.ages.window import inlined_kernel, plain_kernel, wide
from decision.arrays import Ints
from decision.calendar import DAY

MOST_BYTES = 20  # for an entry that is alone in its day
KEYS_A_DAY = DAY // layout.SLOT << layout.CODE_BITS
_DAY_BYTES, _LENGTH_BYTES = 2, 3

# A tag is a kind, this flag, and three bits of form. Counters come in pairs.
_START, _KIND_SHIFT, _NEW_CODE, _FORM_MASK = 0x80, 4, 8, 7
_PLACE, _PROFILE, _LAST_COUNTER, _FIRST_COUNTER, _READING, _KINDS = 0, 1, 2, 4, 6, 7
_FIRST_CODES = (
    layout.NOWHERE_CODE, layout.PROFILE_CODE, layout.LAST_COUNTER_CODE,
    layout.LAST_COUNTER_CODE + 1, layout.FIRST_COUNTER_CODE, layout.FIRST_COUNTER_CODE + 1,
    layout.READING_CODE,
)  # fmt: skip
# Two tags are no entries. One moves to a slot of the day, and one gives the next starts' top bits.
_TO_SLOT, _START_BITS = 0x70, 0x7C
_SAME_SPAN, _ONE_SECOND, _TWO_TICKS, _MANY_TICKS = range(4)
# A measurement's form is the unit of its step from the one before, and whether its second follows.
_ONES, _TENS, _HUNDREDS, _VERBATIM = range(4)
_UNIT_MASK, _OWN_SECOND = 3, 4
# For each kind: its last code, and the amount from which its next one steps.
MEMO_SHAPE = (2, _KINDS)
_CODE, _AMOUNT = range(2)


@inlined_kernel
def _put(data: Bytes, at: int, value: int, size: int) -> int:
    for index in range(size):
        data[at + index] = value >> 8 * index & 0xFF
    return at + size


@inlined_kernel
def _get(data: Bytes, at: int, size: int) -> int:
    value = 0
    for index in range(size):
        value |= wide(data[at + index]) << 8 * index
    return value


@inlined_kernel
def _put_varint(data: Bytes, at: int, signed: int) -> int:
    value = signed << 1 ^ signed >> 63
    while value > 0x7F:
        data[at] = value & 0x7F | 0x80
        at, value = at + 1, value >> 7
    data[at] = value
    return at + 1


@inlined_kernel
def _get_varint(data: Bytes, at: int) -> tuple[int, int]:
    value = shift = 0
    while data[at] > 0x7F:
        value |= (wide(data[at]) & 0x7F) << shift
        at, shift = at + 1, shift + 7
    value |= wide(data[at]) << shift
    return at + 1, value >> 1 ^ -(value & 1)


@inlined_kernel
def day_at(data: Bytes, at: int) -> int:
    """The number of the day that begins here, counted from KEY_EPOCH."""
    return _get(data, at, wide(_DAY_BYTES))


@inlined_kernel
def day_end(data: Bytes, at: int) -> int:
    return at + _get(data, at + _DAY_BYTES, wide(_LENGTH_BYTES))


@plain_kernel
def find_day(data: Bytes, at: int, end: int, day: int) -> int:
    """Where the first day begins that is not before `day`."""
    while at < end and day_at(data, at) < day:
        at = day_end(data, at)
    return at


@inlined_kernel
def _begin_day(memo: Ints) -> None:
    for kind in range(_KINDS):
        memo[_CODE, kind], memo[_AMOUNT, kind] = _FIRST_CODES[kind], 0


@inlined_kernel
def _kind_of(code: int) -> int:
    if code < layout.LAST_COUNTER_CODE:
        return _PLACE if code < layout.PROFILE_CODE else _PROFILE
    if code < layout.READING_CODE:
        return (_LAST_COUNTER if code < layout.FIRST_COUNTER_CODE else _FIRST_COUNTER) + (code & 1)
    return _READING


@inlined_kernel
def _span_of(first: int, last: int, ticks: int) -> int:
    ticks |= 1 << first // layout.TICK | 1 << last // layout.TICK
    return (ticks << layout.SECOND_BITS | last) << layout.SECOND_BITS | first


@inlined_kernel
def _put_span(data: Bytes, at: int, span: int) -> tuple[int, int]:
    first, last = span & layout.SECOND_MASK, span >> layout.SECOND_BITS & layout.SECOND_MASK
    if first == last:
        return _put(data, at, first, wide(2)), _ONE_SECOND
    if span == _span_of(first, last, wide(0)):
        return _put(data, at, last << 16 | first, wide(4)), _TWO_TICKS
    data[at], data[at + 1] = first % layout.TICK, last % layout.TICK
    return _put(data, at + 2, span >> 2 * layout.SECOND_BITS, wide(4)), _MANY_TICKS


@inlined_kernel
def _get_span(data: Bytes, at: int, form: int) -> tuple[int, int]:
    if form != _MANY_TICKS:
        end = at + (2 if form == _ONE_SECOND else 4)
        return end, _span_of(_get(data, at, wide(2)), _get(data, end - 2, wide(2)), wide(0))
    ticks, low, high = _get(data, at + 2, wide(4)), 0, layout.TICKS - 1
    while not ticks >> low & 1:
        low += 1
    while not ticks >> high & 1:
        high -= 1
    first, last = low * layout.TICK + wide(data[at]), high * layout.TICK + wide(data[at + 1])
    return at + 6, _span_of(first, last, ticks)


@inlined_kernel
def _usual_second(kind: int, span: int) -> int:
    """A measurement mostly comes with the last record of its slot's span, or with the first."""
    if _FIRST_COUNTER <= kind < _READING:
        return layout.SECOND_MASK - (span & layout.SECOND_MASK)
    return span >> layout.SECOND_BITS & layout.SECOND_MASK


@inlined_kernel
def _reading_bits(thousandths: int) -> int:
    return int(np.int64(np.float32(thousandths / 1000).view(np.uint32)))


@inlined_kernel
def _remember(memo: Ints, kind: int, amount: int) -> None:
    # A slot's first reading of a counter is close to the last one of the slot before.
    if kind < _FIRST_COUNTER:
        before = memo[_AMOUNT, kind]
        memo[_AMOUNT, kind + _FIRST_COUNTER - _LAST_COUNTER] = before if before else amount
    memo[_AMOUNT, kind] = amount


@inlined_kernel
def _put_amount(data: Bytes, at: int, memo: Ints, kind: int, amount: int) -> tuple[int, int]:
    if kind == _READING:
        bits, reading = amount, np.float64(np.uint32(amount).view(np.float32))
        amount = wide(np.rint(reading * 1000)) if abs(reading) < 1e9 else 0
        if _reading_bits(amount) != bits:
            return _put(data, at, bits, wide(4)), _VERBATIM
    step, unit = amount - memo[_AMOUNT, kind], _ONES
    _remember(memo, kind, amount)
    if step % 100 == 0:
        step, unit = step // 100, _HUNDREDS
    elif step % 10 == 0:
        step, unit = step // 10, _TENS
    return _put_varint(data, at, step), unit


@inlined_kernel
def _get_amount(data: Bytes, at: int, memo: Ints, kind: int, unit: int) -> tuple[int, int]:
    if unit == _VERBATIM:
        return at + 4, _get(data, at, wide(4))
    at, step = _get_varint(data, at)
    amount = memo[_AMOUNT, kind] + step * (100 if unit == _HUNDREDS else 10 if unit else 1)
    _remember(memo, kind, amount)
    if kind == _READING:
        return at, _reading_bits(amount)
    return at, amount | layout.ABOVE_ZERO if amount else 0


@plain_kernel
def encode(keys: Keys, values: Ints, index: int, end: int, data: Bytes, at: int, memo: Ints) -> int:
    """Pack the entries from `index` to `end` into `data` from `at` on. Returns where they end."""
    while index < end:
        day, began = wide(keys[index]) // KEYS_A_DAY, at
        at = _put(data, at, day, wide(_DAY_BYTES)) + _LENGTH_BYTES
        _begin_day(memo)
        slot = span = start_bits = 0
        before = -1
        while index < end and keys[index] < (day + 1) * KEYS_A_DAY:
            key, value = keys[index] - day * KEYS_A_DAY, values[index]
            code = key & layout.CODE_MASK
            index += 1
            if key >> layout.CODE_BITS != slot + (code <= before):
                data[at] = _TO_SLOT + (key >> layout.CODE_BITS)
                at += 1
            slot, before = key >> layout.CODE_BITS, code
            if code < layout.SLOT:
                if value >> layout.WEIGHT_BITS != start_bits:
                    start_bits = value >> layout.WEIGHT_BITS
                    at = _put(data, at, start_bits << 8 | _START_BITS, wide(2))
                data[at] = _START | code >> 8 << layout.WEIGHT_BITS | value & layout.WEIGHT_MASK
                data[at + 1] = code & 0xFF
                at += 2
                continue
            kind, tag_at, flags, form = _kind_of(code), at, 0, _SAME_SPAN
            at += 1
            if code != memo[_CODE, kind]:
                at, flags = _put_varint(data, at, code - memo[_CODE, kind]), _NEW_CODE
                memo[_CODE, kind] = code
            if kind >= _LAST_COUNTER:
                second = value >> layout.AMOUNT_BITS & layout.SECOND_MASK
                if second != _usual_second(kind, span):
                    at, flags = _put(data, at, second, wide(2)), flags | _OWN_SECOND
                at, form = _put_amount(data, at, memo, kind, value & layout.AMOUNT_MASK)
            elif value != span:
                span = value
                at, form = _put_span(data, at, span)
            data[tag_at] = kind << _KIND_SHIFT | flags | form
        _put(data, began + _DAY_BYTES, at - began, wide(_LENGTH_BYTES))
    return at


@plain_kernel
def decode(data: Bytes, at: int, end: int, keys: Keys, values: Ints, index: int, memo: Ints) -> int:
    """Unpack the days from `at` to `end` into entries from `index` on. Returns where they end."""
    while at < end:
        midnight, stop = day_at(data, at) * KEYS_A_DAY, day_end(data, at)
        at += _DAY_BYTES + _LENGTH_BYTES
        _begin_day(memo)
        slot = span = start_bits = 0
        before = -1
        while at < stop:
            tag = wide(data[at])
            at += 1
            if tag & _START:
                code = (tag ^ _START) >> layout.WEIGHT_BITS << 8 | wide(data[at])
                at, value = at + 1, start_bits << layout.WEIGHT_BITS | tag & layout.WEIGHT_MASK
            elif tag == _START_BITS:
                at, start_bits = at + 1, wide(data[at])
                continue
            elif tag >= _TO_SLOT:
                slot, before = tag - _TO_SLOT, -1
                continue
            else:
                kind = tag >> _KIND_SHIFT
                if tag & _NEW_CODE:
                    at, step = _get_varint(data, at)
                    memo[_CODE, kind] += step
                code = memo[_CODE, kind]
                if kind >= _LAST_COUNTER:
                    second = _usual_second(kind, span)
                    if tag & _OWN_SECOND:
                        at, second = at + 2, _get(data, at, wide(2))
                    at, value = _get_amount(data, at, memo, kind, tag & _UNIT_MASK)
                    value |= second << layout.AMOUNT_BITS
                else:
                    if tag & _FORM_MASK != _SAME_SPAN:
                        at, span = _get_span(data, at, tag & _FORM_MASK)
                    value = span
            slot, before = slot + (code <= before), code
            keys[index], values[index] = midnight + (slot << layout.CODE_BITS | code), value
            index += 1
    return index
