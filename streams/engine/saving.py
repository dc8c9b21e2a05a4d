"""Makes blocks of the engine's state, and knows which have changed."""

import hashlib
from collections.abc import Collection, Iterator, Sequence
from typing import TypeVar

import numpy as np

from decision.ages import layout
from decision.arrays import Ints
from schemas.model_file import fingerprint
from streams.engine.blocks import BLOCK_TRUCKS, AgesBlock, LedgerBlock, compressed
from streams.engine.clock import FleetClock, RecordDay
from streams.engine.mentions import SIGNS, remove_mentions
from streams.engine.trucks import Trucks

_Value = TypeVar("_Value")


class SavedBlocks:
    """What was last taken or loaded of these trucks and this clock."""

    def __init__(self, trucks: Trucks, clock: FleetClock) -> None:
        self.trucks, self.clock = trucks, clock
        self.facts_version = fingerprint(trucks.rules.model, trucks.settings.lead_days)
        self.review_version = fingerprint(trucks.rules.model, trucks.settings)
        self._digests: dict[int, bytes] = {}
        self._in_clock: dict[int, set[str]] = {}  # the trucks that a block's clock days name

    def note_ledgers(self, number: int, data: bytes) -> bool:
        """This is the block's saved form now. True if it was another."""
        digest = hashlib.sha256(data).digest()[:16]
        changed, self._digests[number] = self._digests.get(number) != digest, digest
        return changed

    def note_days(self, number: int, days: list[RecordDay]) -> None:
        """These are the clock's days that the saved block of ages has."""
        self._in_clock.pop(number, None)
        if days:
            self._in_clock[number] = {vin for day in days for vin in day.vins}

    def take_ledgers(self) -> Iterator[tuple[int, bytes]]:
        for number in sorted(self.trucks.unsaved):
            data = self._ledgers(self._places(number))
            self.trucks.unsaved.discard(number)
            if self.note_ledgers(number, data):
                yield number, data

    def take_ages(self) -> Iterator[tuple[int, bytes]]:
        for rank, number in enumerate(self._changed_ages().tolist()):
            # The clock is small, but not beside one block's other contents.
            places, days = self._places(number), [] if rank else self.clock.days
            data = self._ages(places, days)
            self.trucks.ages.heads[places, layout.CHANGED] = 0
            self.note_days(number, days)
            yield number, data

    def changed_ages_bytes(self) -> int:
        places = (self._changed_ages()[:, None] * BLOCK_TRUCKS + np.arange(BLOCK_TRUCKS)).ravel()
        return (
            self.trucks.ages.packed_bytes(places[places < len(self.trucks)]) if len(places) else 0
        )

    def mark_all_changed(self) -> None:
        self.trucks.ages.heads[:, layout.CHANGED] = 1
        self.trucks.unsaved.update(range(-(-len(self.trucks) // BLOCK_TRUCKS)))
        self._digests.clear()

    def export(self, vins: Sequence[str]) -> Iterator[tuple[bytes, bytes]]:
        by_vin = self.trucks.numbers.by_vin
        for first in range(0, len(vins), BLOCK_TRUCKS):
            places = np.array([by_vin[vin] for vin in vins[first : first + BLOCK_TRUCKS]])
            yield self._ledgers(places), self._ages(places, self.clock.days)

    def erase(self, vins: Collection[str]) -> None:
        """Drop these trucks and all mention of them. The blocks that had any count as changed."""
        trucks, gone = self.trucks, set(vins)
        for vin in gone & trucks.numbers.by_vin.keys():
            trucks.remove(vin)
        kept = {trucks.vin(t): other for t, other in trucks.similar.items() if other not in gone}
        trucks.set_doubt(trucks.similar, kept)
        for truck in trucks.ledgers.containing(SIGNS, len(trucks)):
            ledger = trucks.ledgers[truck]
            if remove_mentions(ledger, gone):
                trucks.put(truck, ledger)
        self.clock.remove(gone)
        for number, named in self._in_clock.items():
            if named & gone:
                trucks.ages.heads[number * BLOCK_TRUCKS, layout.CHANGED] = 1

    def _changed_ages(self) -> Ints:
        changed = self.trucks.ages.heads[:, layout.CHANGED]
        if not len(changed):
            return changed
        return np.flatnonzero(np.add.reduceat(changed, np.arange(0, len(changed), BLOCK_TRUCKS)))

    def _places(self, number: int) -> Ints:
        return np.arange(number * BLOCK_TRUCKS, min((number + 1) * BLOCK_TRUCKS, len(self.trucks)))

    def _ledgers(self, places: Ints) -> bytes:
        trucks, numbers = self.trucks, places.tolist()
        block = LedgerBlock(
            facts_version=self.facts_version,
            review_version=self.review_version,
            vins=[trucks.numbers.vins[truck] for truck in numbers],
            ledgers=[trucks.ledgers.packed(truck) for truck in numbers],
            schedule=[column[places].tolist() for column in trucks.schedule.columns],
            amendments=trucks.staleness.amendments[places].tolist(),
            recomputes=trucks.staleness.recomputes[places].tolist(),
            similar=_by_place(trucks.similar, numbers),
            losses=_by_place(trucks.losses, numbers),
        )
        return compressed(block)

    def _ages(self, places: Ints, days: list[RecordDay]) -> bytes:
        trucks, staleness, numbers = self.trucks, self.trucks.staleness, places.tolist()
        block = AgesBlock(
            ages_version=trucks.rules.version,
            epoch=trucks.settings.epoch,
            vins=[trucks.numbers.vins[truck] for truck in numbers],
            erased=[],
            ages=trucks.ages.pack(places),
            amendments=staleness.amendments[places].tolist(),
            recomputes=staleness.recomputes[places].tolist(),
            stale_since=staleness.since[places].tolist(),
            needs_archive=staleness.needs_archive[places].tolist(),
            reported=_by_place(trucks.reported, numbers),
            days=days,
        )
        return compressed(block)


def _by_place(values: dict[int, _Value], numbers: list[int]) -> dict[int, _Value]:
    return {place: values[truck] for place, truck in enumerate(numbers) if truck in values}
