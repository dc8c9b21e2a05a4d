"""Kafka's record batches to arrays, with no Python object for any message.

Making those objects takes a third of a worker's time, all of it under the GIL. Only uncompressed
batches of format 2 are read here; the rest is left to aiokafka.
"""

import struct
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from crc32c import crc32c
from numpy.typing import NDArray

from decision.arrays import Bools, Ints, kernel
from streams.worker.fetch import FORWARDED_HEADER, Messages

Bytes = NDArray[np.uint8]

# First offset, length, format, checksum, attributes, last offset's delta, two times, and count.
_HEADER = struct.Struct(">qI4xbIHiqq14xI")
_COUNTED_FROM, _CHECKED_FROM = 12, 21  # for the length, and the checksum
_CODEC, _APPEND_TIME, _CONTROL = 0x07, 0x08, 0x20
_SHORTEST_RECORD = 7
_FORWARDED = np.frombuffer(FORWARDED_HEADER.encode(), np.uint8).copy()


class _Columns(NamedTuple):
    offsets: Ints
    ends: Ints  # of the values in `text`, after a zero
    has_value: Bools
    forwarded: Bools
    text: Bytes


def unpack(fetched: bytes) -> tuple[Messages, int] | None:
    """The messages, and the offset that follows. Skips control batches, and one that is cut off.

    None if a batch is compressed, of an older format or damaged, or if there is no whole one.
    """
    view, batches, at, sent_ms, following = memoryview(fetched), [], 0, 0, None
    while at + _HEADER.size <= len(view):
        first, length, magic, crc, attributes, last, *times, count = _HEADER.unpack_from(view, at)
        end = at + _COUNTED_FROM + length
        if magic != 2 or attributes & _CODEC or length < count * _SHORTEST_RECORD:
            return None
        if end > len(view):
            break
        if end < at + _HEADER.size or crc32c(view[at + _CHECKED_FROM : end]) != crc:
            return None
        if not attributes & _CONTROL:
            batches.append((first, count, at + _HEADER.size, end))
            sent_ms = sent_ms or times[bool(attributes & _APPEND_TIME)]
        at, following = end, first + last + 1
    table = np.array(batches, np.int64).reshape(-1, 4)
    count = int(table[:, 1].sum())
    ends, flags = np.zeros(count + 1, np.int64), np.zeros((2, count), np.bool_)
    text = np.empty(at, np.uint8)
    found = _Columns(np.empty(count, np.int64), ends, flags[0], flags[1], text)
    if not _read(np.frombuffer(fetched, np.uint8), table, found) or following is None:
        return None
    buffers = map(pa.py_buffer, (np.packbits(found.has_value, bitorder="little"), ends, text))
    values = pa.Array.from_buffers(pa.large_binary(), count, list(buffers))
    return Messages(values, found.offsets, found.forwarded, max(0, sent_ms) / 1000), following


@kernel(_nrt=False)
def _read(data: Bytes, batches: Ints, found: _Columns) -> bool:
    """Whether every record is well formed."""
    row = 0
    for batch in range(len(batches)):
        first, count, at, end = batches[batch]
        for _ in range(count):
            at = _record(data, at, end, found, row)
            found.offsets[row] += first
            row += 1
        if at != end:
            return False
    return True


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
