"""The stored form of the engine's state: compressed blocks of trucks.

A block is `FWS`, a format version byte, its unpacked length, and zstd-compressed MessagePack.

The ledgers are what must carry over, so a new field of theirs needs a default. The ages are a cache
of the archive: those of format 1, like any of another `ages_version`, are recomputed.
"""

import struct
from collections.abc import Iterable
from typing import Any

import msgspec
import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from decision.ages import layout
from decision.ages.fleet import Windows
from schemas.errors import InputError
from streams.engine import review_schedule
from streams.engine.clock import FleetClock, RecordDay
from streams.engine.ledger import TruckLedger
from streams.engine.trucks import Trucks

FORMAT_VERSION = 2
BLOCK_TRUCKS = 32

_HEADER = struct.Struct("<3sBI")
_MAGIC = b"FWS"
_FIRST_IN_FORMAT_1 = 1
_CODEC = pa.Codec("zstd", compression_level=1)


class _Block(msgspec.Struct):
    ages_version: str
    review_version: str
    epoch: int
    vins: list[str | None]
    books: list[TruckLedger | None]  # the ledgers, under their stored name
    stale: list[int]
    heads: bytes  # the ages' saved columns, and then the review schedule's
    totals: bytes
    counts: bytes
    key_steps: bytes
    values: bytes
    days: list[RecordDay] = msgspec.field(default_factory=list)  # of the fleet's clock
    similar: dict[int, str] = msgspec.field(default_factory=dict)


_ENCODER = msgspec.msgpack.Encoder()
_DECODER = msgspec.msgpack.Decoder(_Block)


def dump_block(trucks: Trucks, index: int, review_version: str, days: list[RecordDay]) -> bytes:
    numbers = range(index * BLOCK_TRUCKS, min((index + 1) * BLOCK_TRUCKS, len(trucks.vins)))
    span = slice(numbers.start, numbers.stop)
    windows = trucks.ages.pack(span)
    steps = windows.keys.copy()
    steps[1:] -= windows.keys[:-1]
    block = _Block(
        ages_version=trucks.rules.version,
        review_version=review_version,
        epoch=trucks.settings.epoch,
        vins=trucks.vins[span],
        books=[trucks.ledgers.get(truck) for truck in numbers],
        stale=[truck - numbers.start for truck in trucks.stale.intersection(numbers)],
        heads=_by_byte(np.hstack([windows.heads, trucks.schedule.times[span]]), "<i8"),
        totals=_by_byte(windows.totals, "<f8"),
        counts=_by_byte(windows.counts, "<i8"),
        key_steps=_by_byte(steps, "<u4"),
        values=_by_byte(windows.values[_by_kind(windows.keys)], "<i8"),
        days=days,
        similar={n - numbers.start: trucks.similar[n] for n in numbers if n in trucks.similar},
    )
    packed = _ENCODER.encode(block)
    compressed: bytes = _CODEC.compress(packed, asbytes=True)
    return _HEADER.pack(_MAGIC, FORMAT_VERSION, len(packed)) + compressed


def load_blocks(
    trucks: Trucks, blocks: Iterable[tuple[int, bytes]], review_version: str, clock: FleetClock
) -> set[int]:
    """Restore blocks into empty `trucks` and `clock`. Returns the trucks that were in format 1.

    Ledgers always carry over. Ages saved under other age variables, or another epoch, turn stale.
    """
    migrated: set[int] = set()
    for index, data in blocks:
        version, block = _decode(index, data)
        first = index * BLOCK_TRUCKS
        _restore(trucks, first, block, review_version)
        clock.merge(block.days)
        if version == 1:
            span = slice(first, first + len(block.vins))
            heads = _from_bytes(block.heads, "<i8").reshape(len(block.vins), -1)
            # So that the recompute can tell whether the archive still reaches back that far.
            trucks.ages.heads[span, layout.FIRST] = heads[:, _FIRST_IN_FORMAT_1]
            trucks.ages.heads[span, layout.CHANGED] = 1
            migrated.update(range(span.start, span.stop))
    trucks.holes = [truck for truck, vin in enumerate(trucks.vins) if vin is None]
    return migrated


def _decode(index: int, data: bytes) -> tuple[int, _Block]:
    try:
        magic, version, length = _HEADER.unpack_from(data)
        if magic == _MAGIC and 1 <= version <= FORMAT_VERSION:
            packed = _CODEC.decompress(data[_HEADER.size :], length, asbytes=True)
            return version, _DECODER.decode(packed)
    except (struct.error, OSError, msgspec.DecodeError) as error:
        raise InputError(f"state block {index} is damaged: {error}") from error
    found = f"has format version {version}" if magic == _MAGIC else "is not fleetwear's"
    raise InputError(f"state block {index} {found}, and this release reads 1 to {FORMAT_VERSION}")


def _restore(trucks: Trucks, first: int, block: _Block, review_version: str) -> None:
    count = len(block.vins)
    trucks.grow_to(first + count)
    same_ages = block.ages_version == trucks.rules.version
    if same_ages:
        keys = np.cumsum(_from_bytes(block.key_steps, "<u4"), dtype=np.uint32)
        values = np.empty(len(keys), np.int64)
        values[_by_kind(keys)] = _from_bytes(block.values, "<i8")
        columns = _from_bytes(block.heads, "<i8").reshape(count, -1)
        heads, review_times = np.hsplit(columns, [-review_schedule.COLUMNS])
        trucks.schedule.times[first : first + count] = review_times
        windows = Windows(
            heads=heads,
            totals=_from_bytes(block.totals, "<f8").reshape(count, -1),
            counts=_from_bytes(block.counts, "<i8"),
            keys=keys,
            values=values,
        )
        trucks.ages.unpack(first, windows)
    recompute = not same_ages or block.epoch != trucks.settings.epoch
    for truck, (vin, ledger) in enumerate(zip(block.vins, block.books, strict=True), first):
        if vin is None:
            continue
        if vin in trucks.numbers and not _take_over(trucks, vin, truck):
            continue
        trucks.place(vin, truck)
        if other := block.similar.get(truck - first):
            trucks.similar[truck] = other
        if recompute or truck - first in block.stale:
            trucks.stale.add(truck)
        if ledger is not None:
            trucks.ledgers[truck] = ledger
            trucks.apply_ledger(truck)
            if not same_ages:
                ledger.totals.clear()
            if recompute or block.review_version != review_version:
                trucks.schedule.wake_now(truck)


def _take_over(trucks: Trucks, vin: str, truck: int) -> bool:
    """A torn write can leave a truck in two blocks. Keep the fresher; True if that is `truck`."""
    heads, twin = trucks.ages.heads, trucks.numbers[vin]
    kept, dropped = sorted((twin, truck), key=lambda number: -heads[number, layout.NEWEST])
    trucks.vins[dropped] = None
    trucks.ledgers.pop(dropped, None)
    trucks.similar.pop(dropped, None)
    trucks.stale.discard(dropped)
    trucks.stale.add(kept)
    trucks.ages.clear(dropped)
    trucks.schedule.set(dropped)
    return kept == truck


def _by_kind(keys: NDArray[np.uint32]) -> NDArray[np.intp]:
    """The order that puts like values side by side. All starts are of one kind."""
    kinds = np.maximum(keys & layout.CODE_MASK, layout.SLOT - 1).astype(np.uint16)
    order: NDArray[np.intp] = kinds.argsort(kind="stable")
    return order


def _by_byte(array: NDArray[Any], dtype: str) -> bytes:
    """All first bytes, then all second bytes, and so on, which compresses far better."""
    flat = np.ascontiguousarray(array, dtype).reshape(-1)
    return flat.view(np.uint8).reshape(-1, flat.itemsize).T.tobytes()


def _from_bytes(data: bytes, dtype: str) -> NDArray[Any]:
    planes = np.frombuffer(data, np.uint8).reshape(np.dtype(dtype).itemsize, -1)
    return np.ascontiguousarray(planes.T).reshape(-1).view(dtype)
