"""A partition's state as entries of the Faust table, safe from torn writes and from zombies.

A manifest names the entry that holds each of the engine's blocks, and the offsets that they
reflect. Writing the manifest is what makes a checkpoint count. Until then the previous one stays
whole, because an owner writes each block to two entries in turn. Every owner has keys of its own,
so one that has lost the partition overwrites nothing, and its manifest ranks below its successor's.
"""

import secrets
import zlib
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import msgspec

from schemas.errors import InputError

FORMAT_VERSION = 2  # format 1 has no offset for the topic of the trucks
_MANIFEST = b"/manifest"

Entries = dict[bytes, bytes | None]  # None deletes the key


class DamagedState(Exception):
    """The table cannot be read, or lacks a block that its manifest names."""


class _Version(msgspec.Struct):
    format_version: int


class Manifest(_Version):
    rank: tuple[int, int]  # one above the manifest that the owner found; its group generation
    offsets: list[int]  # the next of each input topic
    clock: int | None
    blocks: dict[int, tuple[bytes, int]]  # key and CRC-32


class Write(NamedTuple):
    """`manifest` may only be sent once all of `blocks` is acknowledged."""

    blocks: Entries
    manifest: Entries


class SavedState:
    """One owner's view of one partition of the table."""

    def __init__(
        self, partition: int, generation: int, entries: Mapping[bytes, bytes], topics: int
    ) -> None:
        """`topics` counts the input topics. Raises InputError for the state of a newer release."""
        self._prefix = f"{partition}/{secrets.token_hex(4)}".encode()
        found = [_decode(value) for key, value in entries.items() if key.endswith(_MANIFEST)]
        latest = max(found, key=lambda manifest: manifest.rank, default=None)
        self._rank = (latest.rank[0] + 1 if latest else 1, generation)
        self._blocks = latest.blocks if latest else {}
        self.offsets = (latest.offsets + [0] * topics)[:topics] if latest else None
        self.clock = latest.clock if latest else None
        self._superseded = set(entries) - {key for key, _ in self._blocks.values()}
        self._garbage: set[bytes] = set()

    def blocks(self, entries: Mapping[bytes, bytes]) -> Iterator[tuple[int, bytes]]:
        """The engine's blocks. Raises DamagedState."""
        for number, (key, checksum) in sorted(self._blocks.items()):
            if key not in entries or zlib.crc32(entries[key]) != checksum:
                raise DamagedState(f"block {key.decode()} is missing or has changed")
            yield number, entries[key]

    def next_write(
        self, changed: Mapping[int, bytes], offsets: list[int], clock: int | None
    ) -> Write:
        """The entries of the next checkpoint.

        The previous write must have been acknowledged, and the partition must still have been
        owned after that. Only then will no later owner need what this one overwrites or deletes.
        """
        entries: Entries = dict.fromkeys(self._garbage)
        for number, block in changed.items():
            old = self._blocks[number][0] if number in self._blocks else None
            first, second = (b"%s/%d%s" % (self._prefix, number, turn) for turn in (b"a", b"b"))
            if old not in (None, first, second):
                self._superseded.add(old)
            key = second if old == first else first
            entries[key] = block
            self._blocks[number] = key, zlib.crc32(block)
        self._garbage, self._superseded = self._superseded, set()
        self.offsets = offsets
        manifest = Manifest(FORMAT_VERSION, self._rank, offsets, clock, self._blocks)
        packed = zlib.compress(msgspec.msgpack.encode(manifest), 1)
        return Write(entries, {self._prefix + _MANIFEST: packed})


def _decode(value: bytes) -> Manifest:
    try:
        packed = zlib.decompress(value)
        version = msgspec.msgpack.decode(packed, type=_Version).format_version
        if 1 <= version <= FORMAT_VERSION:
            return msgspec.msgpack.decode(packed, type=Manifest)
    except (zlib.error, msgspec.DecodeError) as error:
        raise DamagedState(f"a manifest cannot be read: {error}") from error
    raise InputError(
        f"the state in Kafka has format {version}, and this release reads 1 to {FORMAT_VERSION}"
    )
