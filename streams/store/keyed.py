"""Files of the engine's state: rows of bytes, of which a reader can fetch one key's alone.

A file is `FWK`, a format version byte, the rows in order of their slots, and an index. A row is its
length, its CRC-32C and MessagePack. The index has the offset at which each of some equal ranges of
slots begins. Parquet would need a footer of some hundred bytes for each part that can be fetched.
"""

import heapq
import io
import struct
from array import array
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from itertools import groupby
from typing import BinaryIO

import msgspec
import numpy as np
from crc32c import crc32c

from streams.store.catalog import MOST_NAMED_TRUCKS, DataFile, packed_hashes, vin_hash
from streams.store.checksums import DamagedFile, checksum, verified
from streams.store.folder import Folder

_MAGIC = b"FWK\x01"
_FRAME = struct.Struct("<II")
_RANGE = struct.Struct("<QQ")
# With more keys than this share of its rows, a file is read whole.
_WHOLE_SHARE, _WHOLE_SHARE_REMOTE = 0.1, 0.002


class Row(msgspec.Struct, array_like=True, order=True, gc=False):
    """It takes the place of the key's rows that were written earlier and begin no sooner.

    A block has its number as the slot, and no key. A truck has its VIN, and that VIN's hash.
    """

    slot: int
    key: str
    written_us: int
    since: int
    data: bytes


_DECODER = msgspec.msgpack.Decoder(Row)


def write_rows(folder: Folder, path: str, rows: Iterable[Row]) -> DataFile:
    """The rows must be in order. The file is durable on return."""
    slots, offsets, encode = array("Q"), array("Q", [len(_MAGIC)]), msgspec.msgpack.Encoder().encode
    keys: set[str] = set()
    with folder.publishing(path) as temporary:
        with temporary.open("wb") as file:
            file.write(_MAGIC)
            for row in rows:
                body = encode(row)
                file.write(_FRAME.pack(len(body), crc32c(body)) + body)
                slots.append(row.slot)
                offsets.append(offsets[-1] + _FRAME.size + len(body))
                if len(keys) <= MOST_NAMED_TRUCKS:
                    keys.add(row.key)
            count = _ranges(len(slots))
            ranges = np.array(slots, np.uint64) * np.uint64(count) >> np.uint64(32)
            index = np.array(offsets, "<u8")[np.searchsorted(ranges, np.arange(count + 1))]
            file.write(index.tobytes())
        size, crc = checksum(temporary)
    trucks = None if "" in keys or len(keys) > MOST_NAMED_TRUCKS else packed_hashes(keys)
    return DataFile(path, size, crc, rows=len(slots), trucks=trucks)


def read_rows(folder: Folder, files: Sequence[DataFile]) -> Iterator[Row]:
    """The rows that stand, in order, in bounded memory. All files are verified before the first.

    Raises FileNotFoundError, or DamagedFile.
    """
    with ExitStack() as stack:
        streams = []
        for file in files:
            source = stack.enter_context(stack.enter_context(verified(folder, file)).open("rb"))
            source.seek(len(_MAGIC))
            streams.append(_frames(folder, file, source, _index_at(file)))
        yield from _standing(heapq.merge(*streams))


def find_rows(folder: Folder, files: Sequence[DataFile], vins: Iterable[str]) -> list[Row]:
    """The rows that stand for these trucks, in order. Reads little else.

    Raises FileNotFoundError, or DamagedFile. A damaged index can hide rows.
    """
    slots = {vin: vin_hash(vin) for vin in vins}
    found: list[Row] = []
    for file in files:
        held = file.hashes()
        wanted = {slot for slot in slots.values() if held is None or slot in held}
        if len(wanted) > 4 + file.rows * (_WHOLE_SHARE_REMOTE if folder.remote else _WHOLE_SHARE):
            found += (row for row in read_rows(folder, [file]) if row.key in slots)
        elif wanted:
            found += (row for row in _fetch(folder, file, wanted) if row.key in slots)
    return list(_standing(sorted(found)))


def _fetch(folder: Folder, file: DataFile, slots: Iterable[int]) -> Iterator[Row]:
    index_at = _index_at(file)
    with folder.open(file.path) as source:
        if source.size() != file.size:
            raise DamagedFile(folder, file, f"has {source.size():,} bytes, not {file.size:,}")
        for number in sorted({slot * _ranges(file.rows) >> 32 for slot in slots}):
            begin, end = _RANGE.unpack(source.read_at(_RANGE.size, index_at + 8 * number))
            if not begin <= end <= index_at:
                raise DamagedFile(folder, file, "has changed since it was written")
            if begin < end:
                part = io.BytesIO(source.read_at(end - begin, begin))
                yield from _frames(folder, file, part, end - begin)


def _frames(folder: Folder, file: DataFile, source: BinaryIO, end: int) -> Iterator[Row]:
    while (left := end - source.tell() - _FRAME.size) > 0:
        length, crc = _FRAME.unpack(source.read(_FRAME.size))
        body = source.read(min(length, left))
        if not body or crc32c(body) != crc:
            raise DamagedFile(folder, file, "has changed since it was written")
        yield _DECODER.decode(body)


def _standing(rows: Iterable[Row]) -> Iterator[Row]:
    for _, own in groupby(rows, lambda row: (row.slot, row.key)):
        kept: list[Row] = []
        for row in own:
            while kept and kept[-1].since >= row.since:
                kept.pop()
            kept.append(row)
        yield from kept


def _ranges(rows: int) -> int:
    return rows // 2 + 1


def _index_at(file: DataFile) -> int:
    return file.size - 8 * (_ranges(file.rows) + 1)
