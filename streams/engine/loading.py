"""Restores the engine's state from its blocks, whose ledgers may be newer than their ages."""

import sys
from collections.abc import Iterable

import msgspec
import numpy as np

from decision.ages import layout
from decision.arrays import Ints
from schemas.errors import InputError
from streams.engine.blocks import BLOCK_TRUCKS, AgesBlock, read_ages, read_ledgers
from streams.engine.ledger import Facts
from streams.engine.packed_ledgers import NO_LEDGER
from streams.engine.saving import SavedBlocks

Blocks = Iterable[tuple[int, bytes]]


class _Glance(msgspec.Struct):
    """All that a load needs of a ledger."""

    facts: Facts
    outbox: list[msgspec.Raw] = msgspec.field(default_factory=list)


_glance = msgspec.msgpack.Decoder(_Glance).decode


def load(saved: SavedBlocks, ledgers: Blocks, ages: Blocks) -> None:
    """Into empty trucks and an empty clock. Raises InputError if a block cannot be read."""
    loader = _Loader(saved)
    for number, data in ledgers:
        loader.add_ledgers(number, data)
    for number, data in ages:
        loader.add_ages(number, read_ages(f"block {number} of ages", data))
    loader.finish()


class _Loader:
    def __init__(self, saved: SavedBlocks) -> None:
        self._saved, self._trucks = saved, saved.trucks
        self._with_ledgers: set[int] = set()
        self._with_ages: list[slice] = []
        self._erased: set[str] = set()
        self._not_free: set[int] = set()  # holes that a saved block still says something of

    def add_ledgers(self, number: int, data: bytes) -> None:
        saved, trucks, name = self._saved, self._trucks, f"block {number} of ledgers"
        block, first = read_ledgers(name, data), number * BLOCK_TRUCKS
        places = slice(first, first + len(block.vins))
        trucks.grow_to(places.stop)
        trucks.ledgers.put_block(number, block.ledgers)
        for column, values in zip(trucks.schedule.columns, block.schedule, strict=True):
            column[places] = values
        trucks.staleness.amendments[places] = block.amendments
        trucks.staleness.recomputes[places] = block.recomputes
        trucks.similar.update({first + place: vin for place, vin in block.similar.items()})
        trucks.losses.update({first + p: sys.intern(text) for p, text in block.losses.items()})
        trucks.flags.has_ledger[places] = [packed != NO_LEDGER for packed in block.ledgers]
        for truck, (vin, packed) in enumerate(zip(block.vins, block.ledgers, strict=True), first):
            if vin is None:
                continue
            if vin in trucks.numbers.by_vin:
                other = trucks.numbers.by_vin[vin] // BLOCK_TRUCKS
                raise InputError(f"{name} has the truck {vin}, and so has block {other}")
            trucks.numbers.place(vin, truck)
            if packed == NO_LEDGER:
                continue
            if block.facts_version == saved.facts_version:
                ledger = _glance(packed)
                trucks.apply_facts(truck, ledger.facts)
                trucks.flags.has_outbox[truck] = bool(ledger.outbox)
            else:
                trucks.amend(truck, trucks.ledgers[truck])
            if block.review_version != saved.review_version:
                trucks.flags.revised[truck] = True
                trucks.wake(truck)
        saved.note_ledgers(number, data)
        self._with_ledgers.add(number)

    def add_ages(self, number: int, block: AgesBlock) -> None:
        trucks, first = self._trucks, number * BLOCK_TRUCKS
        places, staleness = slice(first, first + len(block.vins)), trucks.staleness
        trucks.grow_to(places.stop)
        if number not in self._with_ledgers:
            self._take_trucks(first, block)
        self._saved.clock.merge(block.days)
        self._saved.note_days(number, block.days)
        self._with_ages.append(places)
        if block.ages_version == trucks.rules.version:
            trucks.ages.unpack(first, block.ages)
            trucks.ages.heads[places, layout.CHANGED] = 0
            trucks.reported.update({first + place: own for place, own in block.reported.items()})
        staleness.since[places] = block.stale_since
        staleness.stale[places] = staleness.since[places] != layout.NEVER
        same = (block.ages_version, block.epoch) == (trucks.rules.version, trucks.settings.epoch)
        archive = (staleness.recomputes[places] != block.recomputes) | block.needs_archive
        present = [vin is not None for vin in block.vins]
        staleness.mark_for_archive(first + np.flatnonzero((archive | (not same)) & present))
        missed = staleness.amendments[places] - block.amendments
        for place in np.flatnonzero(missed).tolist():
            self._catch_up(first + place, int(missed[place]))
        if block.erased or block.vins != trucks.numbers.vins[places]:
            self._match_trucks(first, block)

    def finish(self) -> None:
        trucks = self._trucks
        blank = np.ones(len(trucks), np.bool_)
        for places in self._with_ages:
            blank[places] = False
        self._start_blank(np.flatnonzero(blank))
        if self._erased:
            self._not_free.update(trucks.numbers.by_vin.get(vin, -1) for vin in self._erased)
            self._saved.erase(self._erased)
        holes = (truck for truck, vin in enumerate(trucks.numbers.vins) if vin is None)
        trucks.numbers.free = [truck for truck in holes if truck not in self._not_free]

    def _catch_up(self, truck: int, missed: int) -> None:
        """The truck's facts have changed that often since its ages were saved."""
        trucks, ledger = self._trucks, self._trucks.ledgers[truck]
        known = 0 < missed <= len(ledger.amended)
        owed = trucks.apply_facts(truck, ledger.facts or trucks.no_facts)
        trucks.outdate(truck, min(owed, *ledger.amended[-missed:]) if known else layout.ALWAYS)

    def _start_blank(self, numbers: Ints) -> None:
        """These trucks have no saved ages, so all their records are still to be merged."""
        trucks, staleness = self._trucks, self._trucks.staleness
        trucks.ages.heads[numbers[staleness.amendments[numbers] > 0], layout.OUTDATED] = (
            layout.ALWAYS
        )
        staleness.mark_for_archive(numbers[staleness.recomputes[numbers] > 0])

    def _take_trucks(self, first: int, block: AgesBlock) -> None:
        """The block's ledgers are missing, so its trucks have no paperwork now."""
        trucks = self._trucks
        for place, vin in enumerate(block.vins):
            if vin is not None and vin not in trucks.numbers.by_vin:
                trucks.numbers.place(vin, first + place)
                trucks.staleness.recomputes[first + place] = block.recomputes[place]
                if count := block.amendments[place]:
                    trucks.staleness.amendments[first + place] = count + 1
        trucks.unsaved.add(first // BLOCK_TRUCKS)

    def _match_trucks(self, first: int, block: AgesBlock) -> None:
        """Deal with the places at which the ages and the ledgers name different trucks."""
        trucks = self._trucks
        for truck, theirs in enumerate(block.vins, first):
            own, erased = trucks.numbers.vins[truck], truck - first in block.erased
            if own == theirs and not erased:
                continue
            trucks.blank_ages(truck)
            trucks.staleness.mark_fresh(truck)
            self._not_free.add(truck)
            if own is None:
                if theirs is not None and theirs not in trucks.numbers.by_vin:
                    self._erased.add(theirs)
            elif erased:
                self._erased.add(own)
            else:  # it has filled a hole since
                trucks.apply_facts(truck, trucks.ledgers[truck].facts or trucks.no_facts)
                self._start_blank(np.array([truck]))
