"""What the changelog keeps of a partition: its last checkpoint, and its recent decisions.

The store has both. This copy tells a worker that the store has been restored from an older backup,
and what the dealers have heard since. A digest of its truck's VIN leads each decision's key.
"""

import re
import zlib
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, TypeVar

import msgspec
from msgspec.structs import replace

from decision.calendar import DAY
from schemas.errors import InputError
from streams.engine.ledger import OutboxEntry
from streams.store.catalog import Catalog, Position, Progress
from streams.store.erased import digest_of

FORMAT_VERSION = 2
KEPT_DAYS = 35
_CHECKPOINT = b"checkpoint"
_DECISION = re.compile(rb"([0-9a-f]{24})/(\d+)/(\d+)")  # the digest, the stamp and a number

Entries = dict[bytes, bytes | None]  # None deletes the key
_Value = TypeVar("_Value")


class DamagedState(Exception):
    """The changelog, or its local copy, cannot be read."""


class _Version(msgspec.Struct):
    format_version: int


class LastCheckpoint(_Version):
    store_id: str
    stamp_us: int
    positions: dict[str, Position]
    clock: int | None
    partitions: int
    since_us: int = 0  # the changelog has all later decisions of the partition's present trucks


class _Decided(_Version):
    entry: OutboxEntry


class Missed(NamedTuple):
    """What an outbox held after a certain checkpoint, in order."""

    entries: list[OutboxEntry]
    unsent: list[OutboxEntry]  # the last ones, which may not have gone out


class Changelog:
    """One owner's view of one partition of the changelog."""

    def __init__(self, catalog: Catalog, number: int, entries: Mapping[bytes, bytes]) -> None:
        """Raises DamagedState, or InputError for the entries of a newer release."""
        self._catalog = catalog
        last = unpacked(entries[_CHECKPOINT], LastCheckpoint) if _CHECKPOINT in entries else None
        self.is_foreign = last is not None and last.store_id != catalog.store_id
        self.last = None if self.is_foreign else last
        erased = {erasure.digest.encode() for erasure in catalog.erased}
        matches = (_DECISION.fullmatch(key) for key in entries if not self.is_foreign)
        kept = sorted((int(m[2]), int(m[3]), m[0]) for m in matches if m and m[1] not in erased)
        self._kept = deque((stamp_us, key) for stamp_us, _, key in kept)
        self._garbage = entries.keys() - {key for _, key in self._kept} - {_CHECKPOINT}
        self.stamp_us = max(self.last.stamp_us if self.last else 0, kept[-1][0] if kept else 0)
        self._held: list[tuple[int, bytes, bytes]] = []
        self.since_us = catalog.of(number).stamp_us
        if self.last:
            same = self.last.partitions == catalog.partitions
            self.since_us = self.last.since_us if same else max(self.since_us, self.stamp_us)

    @property
    def has_garbage(self) -> bool:
        return bool(self._garbage)

    def hold(self, entries: Mapping[bytes, bytes], after_us: int) -> None:
        """Keep the decisions after a stamp in memory, for `take_missed`."""
        self._held = [(stamp, key, entries[key]) for stamp, key in self._kept if stamp > after_us]

    def take_missed(self, vins: Iterable[str]) -> Missed:
        """Those of the held decisions that are of these trucks."""
        by_digest = {digest_of(self._catalog, vin).encode(): vin for vin in vins if self._held}
        missed, confirmed_us = Missed([], []), self.last.stamp_us if self.last else 0
        for stamp_us, key, value in self._held:
            if vin := by_digest.get(key.partition(b"/")[0]):
                missed.entries.append(_with_vin(unpacked(value, _Decided).entry, vin))
                if stamp_us >= confirmed_us:
                    missed.unsent.append(missed.entries[-1])
        self._held = []
        return missed

    def next_entries(
        self, checkpoint: LastCheckpoint | None, outbox: Sequence[OutboxEntry], now: float
    ) -> Entries:
        """What to send, in order, after a commit to the store."""
        while self._kept and self._kept[0][0] < (now - KEPT_DAYS * DAY) * 1e6 and not self._held:
            stamp_us, key = self._kept.popleft()
            self._garbage.add(key)
            self.since_us = max(self.since_us, stamp_us)
        entries: Entries = dict.fromkeys(sorted(self._garbage))
        self._garbage = set()
        if checkpoint:
            for number, entry in enumerate(outbox):
                digest = digest_of(self._catalog, entry.decision.vin)
                key = f"{digest}/{checkpoint.stamp_us}/{number}".encode()
                entries[key] = _packed(_Decided(FORMAT_VERSION, _with_vin(entry, "")))
                self._kept.append((checkpoint.stamp_us, key))
            entries[_CHECKPOINT] = _packed(replace(checkpoint, since_us=self.since_us))
        return entries


def last_checkpoint(catalog: Catalog, own: Progress) -> LastCheckpoint:
    return LastCheckpoint(
        FORMAT_VERSION, catalog.store_id, own.stamp_us, own.positions, own.clock, catalog.partitions
    )


def unpacked(value: bytes, kind: type[_Value]) -> _Value:
    try:
        packed = zlib.decompress(value)
        version = msgspec.msgpack.decode(packed, type=_Version).format_version
        if 1 <= version <= FORMAT_VERSION:
            return msgspec.msgpack.decode(packed, type=kind)
    except (zlib.error, msgspec.DecodeError) as error:
        raise DamagedState(f"an entry cannot be read: {error}") from error
    raise InputError(
        f"the state in Kafka has format {version}, and this release reads 1 to {FORMAT_VERSION}"
    )


def _packed(value: _Version) -> bytes:
    return zlib.compress(msgspec.msgpack.encode(value), 1)


def _with_vin(entry: OutboxEntry, vin: str) -> OutboxEntry:
    alerts = tuple(replace(alert, vin=vin) for alert in entry.alerts)
    return replace(entry, decision=replace(entry.decision, vin=vin), alerts=alerts)
