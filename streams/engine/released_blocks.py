"""Reads the blocks of formats 1 and 2, which the changelog held.

Their ledgers carry over. Their ages have no folded entries, and are recomputed from the archive.
"""

from collections.abc import Iterable

import msgspec
import numpy as np

from decision.ages import layout
from decision.calendar import seconds_of
from streams.engine.blocks import read_block
from streams.engine.clock import FleetClock, RecordDay
from streams.engine.history import PendingHistory
from streams.engine.ledger import TruckLedger
from streams.engine.trucks import Trucks

_NEWEST, _FIRST = range(2)  # the columns of `heads` in both formats


class _Block(msgspec.Struct):
    vins: list[str | None]
    books: list[TruckLedger | None]  # the ledgers, under their stored name
    heads: bytes  # all first bytes of its 64-bit numbers, then all second bytes, and so on
    days: list[RecordDay] = msgspec.field(default_factory=list)
    similar: dict[int, str] = msgspec.field(default_factory=dict)


_decode = msgspec.msgpack.Decoder(_Block).decode


def load_released(
    trucks: Trucks, clock: FleetClock, history: PendingHistory, blocks: Iterable[tuple[int, bytes]]
) -> bool:
    """Into empty trucks and an empty clock. True if any block was of format 1."""
    versions: set[int] = set()
    newest: dict[str, int] = {}
    for number, data in blocks:
        version, block = read_block(f"state block {number}", data, b"FWS", [1, 2], _decode)
        versions.add(version)
        clock.merge(block.days)
        planes = np.frombuffer(block.heads, np.uint8).reshape(8, -1)
        heads = np.ascontiguousarray(planes.T).view("<i8").reshape(len(block.vins), -1)
        for place, (vin, ledger) in enumerate(zip(block.vins, block.books, strict=True)):
            # A torn write can leave a truck in two blocks. The fresher one counts.
            if vin is None or heads[place, _NEWEST] <= newest.get(vin, layout.ALWAYS - 1):
                continue
            newest[vin] = int(heads[place, _NEWEST])
            [truck] = trucks.number([vin])
            # So that the recompute can tell whether the archive still reaches back that far.
            trucks.ages.heads[truck, layout.FIRST] = heads[place, _FIRST]
            if other := block.similar.get(place):
                trucks.similar[truck] = other
            if ledger is not None:
                _restore(trucks, history, truck, ledger, version)
    trucks.mark_for_archive(np.arange(len(trucks)))
    return 1 in versions


def _restore(
    trucks: Trucks, history: PendingHistory, truck: int, ledger: TruckLedger, version: int
) -> None:
    jobs = {(job.time, job.component) for job in trucks.amend(truck, ledger).jobs}
    trucks.wake(truck)
    if version == 1:  # two rows may be one job now
        rows = (row for row in ledger.replacements if row.component in trucks.rules.components)
        history.take_back(truck, {(seconds_of(row.time), row.component) for row in rows} - jobs)
