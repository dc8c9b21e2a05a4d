"""The stored form of the engine's state: compressed blocks of trucks.

A block is three letters, a format version byte, its unpacked length, and zstd-compressed
MessagePack. Each list in it has one item for each place, and dictionaries go by place.

The ledgers are what must carry over, so a new field of theirs needs a default. The ages are a cache
of the archive: those of another `ages_version` or epoch are recomputed.
"""

import struct
from collections.abc import Callable, Collection
from typing import TypeVar

import msgspec
import pyarrow as pa

from decision.ages.fleet import blanked
from decision.ages.layout import NEVER
from schemas.errors import InputError
from streams.engine.clock import RecordDay, days_without
from streams.engine.ledger import TruckLedger
from streams.engine.mentions import remove_mentions
from streams.engine.packed_ledgers import BLOCK_TRUCKS, NO_LEDGER
from streams.engine.review_schedule import AT_ONCE, ReviewSchedule

__all__ = [
    "BLOCK_TRUCKS",
    "AgesBlock",
    "LedgerBlock",
    "compressed",
    "read_ages",
    "read_block",
    "read_ledgers",
    "without",
]

FORMAT_VERSION = 3

_HEADER = struct.Struct("<3sBI")
_LEDGERS, _AGES = b"FWL", b"FWA"
_CODEC = pa.Codec("zstd", compression_level=1)
_Block = TypeVar("_Block")


class LedgerBlock(msgspec.Struct):
    facts_version: str
    review_version: str
    vins: list[str | None]
    ledgers: list[bytes]  # each a `TruckLedger` or nil, as MessagePack
    schedule: list[list[int]]  # the columns of the `ReviewSchedule`
    amendments: list[int]  # as in `Staleness`, like the next
    recomputes: list[int]
    similar: dict[int, str]
    losses: dict[int, str]


class AgesBlock(msgspec.Struct):
    ages_version: str
    epoch: int
    vins: list[str | None]
    erased: list[int]  # holes whose truck the ledgers may still have
    ages: bytes  # as `FleetAges.pack` gives them
    amendments: list[int]  # as in `Staleness`, like the next three
    recomputes: list[int]
    stale_since: list[int]
    needs_archive: list[bool]
    reported: dict[int, dict[int, bytes]]
    days: list[RecordDay]  # of the fleet's clock


_decode_ledgers = msgspec.msgpack.Decoder(LedgerBlock).decode
_decode_ages = msgspec.msgpack.Decoder(AgesBlock).decode


def compressed(block: LedgerBlock | AgesBlock) -> bytes:
    packed = msgspec.msgpack.encode(block)
    magic = _LEDGERS if isinstance(block, LedgerBlock) else _AGES
    data: bytes = _CODEC.compress(packed, asbytes=True)
    return _HEADER.pack(magic, FORMAT_VERSION, len(packed)) + data


def read_ledgers(name: str, data: bytes) -> LedgerBlock:
    return read_block(name, data, _LEDGERS, [FORMAT_VERSION], _decode_ledgers)[1]


def read_ages(name: str, data: bytes) -> AgesBlock:
    return read_block(name, data, _AGES, [FORMAT_VERSION], _decode_ages)[1]


def read_block(
    name: str,
    data: bytes,
    kind: bytes,
    versions: Collection[int],
    decode: Callable[[bytes], _Block],
) -> tuple[int, _Block]:
    """A block's format version and contents. Raises InputError, with `name`, if unreadable."""
    try:
        magic, version, length = _HEADER.unpack_from(data)
        if magic == kind and version in versions:
            return version, decode(_CODEC.decompress(data[_HEADER.size :], length, asbytes=True))
    except (struct.error, OSError, msgspec.DecodeError) as error:
        raise InputError(f"{name} is damaged: {error}") from error
    if magic != kind:
        found = "is of another kind" if magic.startswith(b"FW") else "is not fleetwear's"
        raise InputError(f"{name} {found}")
    known = " and ".join(map(str, versions))
    raise InputError(f"{name} has format version {version}, and this release reads {known}")


def without(block: bytes, vin: str) -> bytes | None:
    """A block of either kind with no trace of that VIN; None if it has none."""
    if block.startswith(_AGES):
        ages = read_ages("a block of ages", block)
        return compressed(ages) if _remove_ages(ages, vin) else None
    ledgers = read_ledgers("a block of ledgers", block)
    return compressed(ledgers) if _remove_ledger(ledgers, vin) else None


def _remove_ages(block: AgesBlock, vin: str) -> bool:
    found = vin in block.vins or any(vin in day.vins for day in block.days)
    block.days = days_without(block.days, {vin})
    if vin in block.vins:
        place = block.vins.index(vin)
        block.vins[place] = None
        try:
            block.ages = blanked(block.ages, place)
        except InputError:  # of another layout, so no load would use them either
            block.ages_version, block.ages = "", b""
        block.erased.append(place)
        block.amendments[place] = block.recomputes[place] = 0
        block.stale_since[place], block.needs_archive[place] = NEVER, False
        block.reported.pop(place, None)
    return found


def _remove_ledger(block: LedgerBlock, vin: str) -> bool:
    found = False
    for place, packed in enumerate(block.ledgers):
        if block.vins[place] == vin:
            block.vins[place], block.ledgers[place], found = None, NO_LEDGER, True
            for column, blank in zip(block.schedule, ReviewSchedule.BLANK.values(), strict=True):
                column[place] = blank.item()
            block.amendments[place] = block.recomputes[place] = 0
            block.similar.pop(place, None)
            block.losses.pop(place, None)
            continue
        if block.similar.get(place) == vin:
            del block.similar[place]
            found, wake = True, block.schedule[0]
            wake[place] = NEVER if packed == NO_LEDGER else min(wake[place], AT_ONCE)
        if packed != NO_LEDGER and vin.encode() in packed:
            ledger = msgspec.msgpack.decode(packed, type=TruckLedger)
            if remove_mentions(ledger, [vin]):
                block.ledgers[place], found = msgspec.msgpack.encode(ledger), True
    return found
