"""Kafka's record batches to arrays, with no Python object for any message.

Making those objects takes a third of a worker's time, all of it under the GIL. Only uncompressed
batches of format 2 are read here; the rest is left to aiokafka.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from decision.arrays import Bools, Ints, kernel
from streams.worker.fetch import FORWARDED_HEADER, Messages

Bytes = NDArray[np.uint8]

# Where a batch's fields begin. Its length counts from the end of that field.
_LENGTH, _EPOCH, _MAGIC, _ATTRIBUTES, _FIRST_TIME, _LAST_TIME = 8, 12, 16, 22, 27, 35
_COUNT, _RECORDS = 57, 61
_CODEC, _APPEND_TIME, _CONTROL = 0x07, 0x08, 0x20
_SHORTEST_RECORD = 7
_FORWARDED = np.frombuffer(FORWARDED_HEADER.encode(), np.uint8).copy()


class _Columns(NamedTuple):
    offsets: Ints
    ends: Ints  # of the values in `text`, after a zero
    has_value: Bools
    forwarded: Bools
    text: Bytes


def unpack(fetched: bytes) -> Messages | None:
    """None if a batch is compressed, of an older format or malformed. Checks no checksum.

    Control batches are skipped, and so is a last one that the fetch has cut off.
    """
    data = np.frombuffer(fetched, np.uint8)
    if (count := _count(data)) < 0:
        return None
    ends, flags = np.zeros(count + 1, np.int64), np.zeros((2, count), np.bool_)
    text = np.empty(len(data), np.uint8)
    found = _Columns(np.empty(count, np.int64), ends, flags[0], flags[1], text)
    well_formed, sent_ms = _read(data, found)
    if not well_formed:
        return None
    buffers = map(pa.py_buffer, (np.packbits(found.has_value, bitorder="little"), ends, text))
    values = pa.Array.from_buffers(pa.large_binary(), count, list(buffers))
    return Messages(values, found.offsets, found.forwarded, max(0, sent_ms) / 1000)


@kernel(_nrt=False)
def _count(data: Bytes) -> int:
    at, end, count = 0, _batch_end(data, 0), 0
    while end:
        if end < at + _RECORDS or data[at + _MAGIC] != 2 or data[at + _ATTRIBUTES] & _CODEC:
            return -1
        records = _whole(data, at + _COUNT, 4)
        if records * _SHORTEST_RECORD > end - at:
            return -1
        count += 0 if data[at + _ATTRIBUTES] & _CONTROL else records
        at, end = end, _batch_end(data, end)
    return count


@kernel(_nrt=False)
def _read(data: Bytes, found: _Columns) -> tuple[bool, int]:
    """Whether every record is well formed, and the timestamp of the first one's batch."""
    batch, end, row, sent_ms = 0, _batch_end(data, 0), 0, 0
    while end:
        attributes, at = data[batch + _ATTRIBUTES], batch + _RECORDS
        if not attributes & _CONTROL:
            if not row:
                field = _LAST_TIME if attributes & _APPEND_TIME else _FIRST_TIME
                sent_ms = _whole(data, batch + field, 8)
            first = _whole(data, batch, 8)
            for _ in range(_whole(data, batch + _COUNT, 4)):
                at = _record(data, at, end, found, row)
                found.offsets[row] += first
                row += 1
            if at != end:
                return False, 0
        batch, end = end, _batch_end(data, end)
    return True, sent_ms


@kernel(_nrt=False, forceinline=True)
def _record(data: Bytes, at: int, end: int, found: _Columns, row: int) -> int:
    """Where the next record begins. That is past `end` if this one is malformed."""
    size, at = _length(data, at, end)
    last = min(at + max(size, 0), end)
    whole = last == at + size
    _, at = _varint(data, at + 1, last)  # after the attributes, the time
    found.offsets[row], at = _varint(data, at, last)
    size, at = _length(data, at, last)  # of the key
    size, at = _length(data, at + max(size, 0), last)
    found.has_value[row], size = size >= 0, max(size, 0)
    if not whole or at + size >= last:
        return end + 1
    start = found.ends[row]
    for byte in range(size):
        found.text[np.uint64(start + byte)] = data[np.uint64(at + byte)]
    found.ends[row + 1] = start + size
    headers, at = _varint(data, at + size, last)
    if headers > 0:
        size, at = _length(data, at, last)
        same = size == len(_FORWARDED) and at + size <= last
        for byte in range(size if same else 0):
            same &= data[at + byte] == _FORWARDED[byte]
        found.forwarded[row] = same
    return last


@kernel(_nrt=False, forceinline=True)
def _batch_end(data: Bytes, at: int) -> int:
    """0 if no whole batch begins here."""
    if at + _EPOCH > len(data):
        return 0
    end = at + _EPOCH + _whole(data, at + _LENGTH, 4)
    return end if end <= len(data) else 0


@kernel(_nrt=False, forceinline=True)
def _whole(data: Bytes, at: int, size: int) -> int:
    """A big-endian number. One of fewer than eight bytes is never negative."""
    number = 0
    for byte in range(size):
        number = number * 256 + data[at + byte]
    return number


@kernel(_nrt=False, forceinline=True)
def _length(data: Bytes, at: int, end: int) -> tuple[int, int]:
    """A varint that cannot overflow when it is added to a position."""
    size, at = _varint(data, at, end)
    return min(size, end), at


@kernel(_nrt=False, forceinline=True)
def _varint(data: Bytes, at: int, end: int) -> tuple[int, int]:
    """A zigzag varint, and where it ends. That is past `end` if it does not fit."""
    number = shift = 0
    while at < end and shift < 64:
        byte = data[at]
        number |= (byte & 0x7F) << shift
        at, shift = at + 1, shift + 7
        if byte < 0x80:
            return (number >> 1) ^ -(number & 1), at
    return 0, end + 1
