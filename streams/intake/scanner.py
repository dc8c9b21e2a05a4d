"""Plain JSON status messages to columns, with no Python object for any value.

A message is plain if it is one flat object, in ASCII and without escapes, whose known fields have
their own types or are null. Only `readings` may nest, as an object of numbers. The scanner finds
where the values lie, and converts them by column. Any other message is left to the JSON decoder.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from decision.arrays import Bools, Floats, Ints, kernel
from schemas.limits import MAX_MESSAGE_BYTES
from schemas.tables import STATUS
from streams.intake.readings import READINGS, MapParts

Bytes = NDArray[np.uint8]

_TEXT, _NUMBER, _OBJECT, _WORD, _NULL = range(5)
_NAMES = tuple(STATUS.names)
_KINDS = np.array(
    [
        _OBJECT if field.name == READINGS else _NUMBER if field.type == pa.float64() else _TEXT
        for field in STATUS
    ]
)
_NAME_BYTES = np.frombuffer("".join(_NAMES).encode(), np.uint8).copy()
_NAME_ENDS = np.cumsum([0, *map(len, _NAMES)])
_WORDS = np.frombuffer(b"nulltruefalse", np.uint8).copy()
_QUOTE, _COLON, _COMMA, _OPEN, _CLOSE, _MINUS, _PLUS, _POINT, _ZERO, _E = b'":,{}-+.0e'
_IS_SPACE = np.array([byte in b" \t\r\n" for byte in range(256)])
_IS_PLAIN = np.array([32 <= byte < 128 and byte not in b'"\\' for byte in range(256)])
_LONGEST_NUMBER, _EXACT_DIGITS = 32, 15
_TENS = np.array([10**power for power in range(_EXACT_DIGITS)], np.float64)
_MOST_READINGS = 64
_SHORTEST_READING = len('"":0,')


class Scanned(NamedTuple):
    """The columns and the readings have one row for each plain message."""

    plain: Bools
    columns: dict[str, pa.Array]
    readings: MapParts


def scan(messages: pa.Array) -> Scanned:
    """`messages` is a binary array with no nulls."""
    sizes = pc.binary_length(messages).to_numpy().astype(np.int64)
    if (too_long := sizes > MAX_MESSAGE_BYTES).any():
        messages, sizes[too_long] = pc.if_else(too_long, b"", messages), 0
    # No token holds a zero byte, so the one after each message stops every loop.
    ending = (pa.scalar(text, messages.type) for text in (b"", b"\0"))
    data = np.frombuffer(pc.binary_join_element_wise(messages, *ending).buffers()[2], np.uint8)
    plain, counts = np.zeros(len(sizes), np.bool_), np.zeros(len(sizes), np.int64)
    spans = np.zeros((len(_NAMES), len(sizes), 2), np.int64)
    entries = np.empty((2, len(data) // _SHORTEST_READING + 1, 2), np.int64)
    rows, taken = _scan(data, sizes, plain, spans, counts, entries)
    columns = {
        name: _column(data, spans[index, :rows], _KINDS[index])
        for index, name in enumerate(_NAMES)
        if name != READINGS
    }
    names, numbers = entries[:, :taken]
    readings = counts[:rows], _column(data, names, _TEXT), _column(data, numbers, _NUMBER)
    return Scanned(plain, columns, MapParts(*readings))


def _column(data: Bytes, spans: Ints, kind: int) -> pa.Array:
    if not (found := spans[:, 0] > 0).any():
        return pa.nulls(len(spans))
    valid = pa.py_buffer(np.packbits(found, bitorder="little"))
    if kind == _NUMBER and _short_decimals(data, spans, numbers := np.empty(len(spans))):
        return pa.Array.from_buffers(pa.float64(), len(spans), [valid, pa.py_buffer(numbers)])
    buffers = [valid, *map(pa.py_buffer, _gather(data, spans))]
    text = pa.Array.from_buffers(pa.string(), len(spans), buffers)
    return text.cast(pa.float64()) if kind == _NUMBER else text


@kernel()
def _gather(data: Bytes, spans: Ints) -> tuple[NDArray[np.int32], Bytes]:
    offsets = np.zeros(len(spans) + 1, np.int32)
    for row in range(len(spans)):
        offsets[row + 1] = offsets[row] + spans[row, 1] - spans[row, 0]
    text = np.empty(offsets[-1], np.uint8)
    for row in range(len(spans)):
        for byte in range(spans[row, 1] - spans[row, 0]):
            text[np.uint64(offsets[row] + byte)] = data[np.uint64(spans[row, 0] + byte)]
    return offsets, text


# The kernels below allocate nothing, and without reference counts they run several times as fast.
@kernel(_nrt=False)
def _short_decimals(data: Bytes, spans: Ints, numbers: Floats) -> bool:
    """False if a number has an exponent or too many digits. Those are left to Arrow.

    The digits and the power of ten are both exact as floats, so their quotient is rounded rightly.
    """
    for row in range(len(spans)):
        first, end = spans[row, 0], spans[row, 1]
        negative = first < end and data[first] == _MINUS
        if end - first - negative > _EXACT_DIGITS:
            return False
        digits = decimals = 0
        for at in range(first + negative, end):
            byte = data[np.uint64(at)]
            if byte == _POINT:
                decimals = end - at - 1
            elif byte | 32 == _E:
                return False
            else:
                digits = digits * 10 + byte - _ZERO
        number = digits / _TENS[decimals]
        numbers[row] = -number if negative else number
    return True


@kernel(_nrt=False)
def _scan(
    data: Bytes, sizes: Ints, plain: Bools, spans: Ints, counts: Ints, entries: Ints
) -> tuple[int, int]:
    start = row = taken = 0
    for index in range(len(sizes)):
        end, count = _message(data, start, spans[:, row], entries[:, taken:])
        if end == start + sizes[index]:
            plain[index], counts[row] = True, count
            row, taken = row + 1, taken + count
        else:
            spans[:, row] = 0
        start += sizes[index] + 1
    return row, taken


@kernel(_nrt=False)
def _message(data: Bytes, at: int, spans: Ints, entries: Ints) -> tuple[int, int]:
    """Where the object ends, or -1 if it is not plain; and the number of its readings."""
    at, count, seen = _skip(data, at), 0, 0
    mark = _OPEN
    while data[at] == mark:
        first, last, at = _key(data, at + 1)
        if at < 0:
            return -1, 0
        field = _field(data, first, last)
        if field >= 0 and _KINDS[field] == _OBJECT and data[at] == _OPEN:
            kind = _OBJECT
            end, count = _readings(data, at, entries)
        else:
            kind, end = _value(data, at)
        if end < 0:
            return -1, 0
        if field >= 0:
            if seen >> field & 1 or (kind != _NULL and kind != _KINDS[field]):
                return -1, 0
            seen |= 1 << field
            if kind != _NULL:
                spans[field, 0], spans[field, 1] = at + (kind == _TEXT), end - (kind == _TEXT)
        at, mark = _skip(data, end), _COMMA
    return (_skip(data, at + 1) if mark == _COMMA and data[at] == _CLOSE else -1), count


@kernel(_nrt=False)
def _readings(data: Bytes, at: int, entries: Ints) -> tuple[int, int]:
    if data[at + 1] == _CLOSE:
        return at + 2, 0
    for count in range(_MOST_READINGS):
        first, last, at = _key(data, at + 1)
        end = _number(data, at) if at >= 0 else -1
        for earlier in range(count):
            if _same(data, first, last, data, entries[0, earlier, 0], entries[0, earlier, 1]):
                end = -1
        if end < 0:
            break
        entries[0, count, 0], entries[0, count, 1] = first, last
        entries[1, count, 0], entries[1, count, 1] = at, end
        at = _skip(data, end)
        if data[at] != _COMMA:
            return (at + 1 if data[at] == _CLOSE else -1), count + 1
    return -1, 0


@kernel(_nrt=False, forceinline=True)
def _key(data: Bytes, at: int) -> tuple[int, int, int]:
    """The span of a key, and where its value begins or -1."""
    at = _skip(data, at)
    end = _string(data, at)
    if end < 0:
        return 0, 0, -1
    colon = _skip(data, end)
    return at + 1, end - 1, (_skip(data, colon + 1) if data[colon] == _COLON else -1)


@kernel(_nrt=False, forceinline=True)
def _field(data: Bytes, first: int, last: int) -> int:
    """The number of the field with this name, or -1."""
    for field in range(len(_KINDS)):
        if _same(data, first, last, _NAME_BYTES, _NAME_ENDS[field], _NAME_ENDS[field + 1]):
            return field
    return -1


@kernel(_nrt=False, forceinline=True)
def _value(data: Bytes, at: int) -> tuple[int, int]:
    if data[at] == _QUOTE:
        return _TEXT, _string(data, at)
    for first, last in ((0, 4), (4, 8), (8, 13)):
        if _same(data, at, at + last - first, _WORDS, first, last):
            return (_WORD if first else _NULL), at + last - first
    return _NUMBER, _number(data, at)


@kernel(_nrt=False, forceinline=True)
def _string(data: Bytes, at: int) -> int:
    if data[at] != _QUOTE:
        return -1
    at += 1
    while _IS_PLAIN[data[np.uint64(at)]]:
        at += 1
    return at + 1 if data[at] == _QUOTE else -1


@kernel(_nrt=False, forceinline=True)
def _number(data: Bytes, start: int) -> int:
    """The end of a JSON number that cannot overflow, or -1."""
    first = start + (data[start] == _MINUS)
    at = first + 1 if data[first] == _ZERO else _digits(data, first)
    if at >= 0 and data[at] == _POINT:
        at = _digits(data, at + 1)
    if at >= 0 and data[at] | 32 == _E:
        first = at + 1 + (data[at + 1] == _MINUS or data[at + 1] == _PLUS)
        at = _digits(data, first)
        at = at if at <= first + 2 else -1
    return at if at <= start + _LONGEST_NUMBER else -1


@kernel(_nrt=False, forceinline=True)
def _digits(data: Bytes, start: int) -> int:
    at = start
    while _ZERO <= data[np.uint64(at)] < _ZERO + 10:
        at += 1
    return at if at > start else -1


@kernel(_nrt=False, forceinline=True)
def _skip(data: Bytes, at: int) -> int:
    while _IS_SPACE[data[np.uint64(at)]]:
        at += 1
    return at


@kernel(_nrt=False, forceinline=True)
def _same(data: Bytes, first: int, last: int, other: Bytes, start: int, end: int) -> bool:
    if last - first != end - start:
        return False
    while first < last and data[np.uint64(first)] == other[np.uint64(start)]:
        first, start = first + 1, start + 1
    return first == last
