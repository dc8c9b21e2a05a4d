"""Reading the state that a worker of format 1 left in the changelog, to move it into the store.

A manifest names the entry that holds each of the engine's blocks, and the offsets that they
reflect. Each owner of the partition had keys of its own, and the highest-ranking manifest counts.
"""

import zlib
from collections.abc import Mapping
from typing import NamedTuple

import msgspec

from streams.worker.changelog import DamagedState, unpacked

_MANIFEST = b"/manifest"


class _Manifest(msgspec.Struct):
    rank: tuple[int, int]
    offsets: list[int]
    clock: int | None
    blocks: dict[int, tuple[bytes, int]]  # key and CRC-32


class ReleasedState(NamedTuple):
    offsets: list[int]  # the next of each input topic, in the order of `Topics.inputs`
    clock: int | None
    blocks: list[tuple[int, bytes]]


def released_state(entries: Mapping[bytes, bytes]) -> ReleasedState | None:
    """Raises DamagedState, or InputError for the state of a newer release."""
    found = [
        unpacked(value, _Manifest) for key, value in entries.items() if key.endswith(_MANIFEST)
    ]
    latest = max(found, key=lambda manifest: manifest.rank, default=None)
    if latest is None:
        return None
    for key, checksum in latest.blocks.values():
        if key not in entries or zlib.crc32(entries[key]) != checksum:
            raise DamagedState(f"block {key.decode()} is missing or has changed")
    blocks = [(number, entries[key]) for number, (key, _) in sorted(latest.blocks.items())]
    return ReleasedState(latest.offsets, latest.clock, blocks)
