"""The engine's trucks: each one's number, ledger, ages and review times, kept in step."""

from collections.abc import Iterable, Mapping
from typing import ClassVar

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from decision.ages import layout
from decision.ages.fleet import FleetAges
from decision.ages.origin import origins
from decision.ages.rules import AgeRules
from decision.arrays import Bools, Floats, Ints
from streams.engine.catch_up import Arrivals
from streams.engine.facts import changed_from, facts_of, marks_of
from streams.engine.ledger import Facts, TruckLedger
from streams.engine.packed_ledgers import BLOCK_TRUCKS, PackedLedgers
from streams.engine.per_truck import PerTruck
from streams.engine.review_schedule import AT_ONCE, URGENT, ReviewSchedule
from streams.engine.settings import EngineSettings
from streams.engine.staleness import Staleness
from streams.engine.truck_numbers import TruckNumbers

# Ages that were saved more changes ago than this are worked out anew from the beginning.
_KEPT_AMENDMENTS = 4


class Flags(PerTruck):
    """What can be known of a truck without unpacking its ledger."""

    BLANK: ClassVar[dict[str, np.generic]] = {
        **dict.fromkeys(("has_ledger", "has_outbox", "odd", "kept", "revised"), np.False_),
        **dict.fromkeys(("latest_job", "warned"), np.int64(layout.ALWAYS)),
    }
    has_ledger: Bools
    has_outbox: Bools
    odd: Bools  # as in `Facts`, like the next two
    kept: Bools
    latest_job: Ints
    revised: Bools  # something but a record has changed that its decisions rest on
    warned: Ints  # its latest warning, as of its last review


class Trucks:
    """Only trucks with some paperwork have a ledger, and only those are reviewed."""

    def __init__(self, rules: AgeRules, settings: EngineSettings) -> None:
        self.rules = rules
        self.settings = settings
        self.numbers = TruckNumbers()
        self.ages = FleetAges(rules, settings.lateness_days)
        self.ledgers = PackedLedgers()
        self.schedule = ReviewSchedule()
        self.staleness = Staleness()
        self.arrivals = Arrivals()
        self.flags = Flags()
        # The totals at decision moments that have left the window, until their stops have passed.
        self.reported: dict[int, dict[int, bytes]] = {}
        self.similar: dict[int, str] = {}  # the id that a truck may also go by
        self.losses: dict[int, str] = {}  # what is lost of its data
        self.unsaved: set[int] = set()  # the blocks of ledgers that may have changed
        self.touched = False  # whether any truck's TOUCHED may be set
        self.no_facts = facts_of(TruckLedger(), rules.model, settings.lead_days)
        self._arrays = (self.schedule, self.staleness, self.arrivals, self.flags)

    def __len__(self) -> int:
        """With the holes."""
        return len(self.ages)

    def vin(self, truck: int) -> str:
        return self.numbers.vins[truck] or ""

    def vins(self, chosen: Bools) -> list[str]:
        return [self.vin(truck) for truck in np.flatnonzero(chosen).tolist()]

    def number(self, vins: Iterable[str]) -> list[int]:
        """The trucks' numbers, adding those that are new."""
        numbers = self.numbers.of(vins)
        self._make_room()
        return numbers

    def number_column(self, column: pa.Array) -> NDArray[np.int32]:
        numbers = self.numbers.of_column(column)
        self._make_room()
        return numbers

    def grow_to(self, size: int) -> None:
        """Add holes until there are `size` places."""
        if size > len(self):
            self.numbers.vins.extend([None] * (size - len(self.numbers.vins)))
            self.ages.grow_to(size)
            for arrays in self._arrays:
                arrays.grow_to(size)

    def remove(self, vin: str) -> None:
        """Leave a hole in the truck's place."""
        truck = self.numbers.by_vin[vin]
        self.numbers.remove(vin)
        self.ledgers.put(truck, None)
        for arrays in self._arrays:
            arrays.clear(truck)
        self.similar.pop(truck, None)
        self.losses.pop(truck, None)
        self.blank_ages(truck)
        self.unsaved.add(truck // BLOCK_TRUCKS)

    def blank_ages(self, truck: int) -> None:
        """Drop all that the ages know of a truck, its facts too."""
        self.reported.pop(truck, None)
        self.ages.clear(truck)
        self.ages.heads[truck, layout.CHANGED] = 1

    def put(self, truck: int, ledger: TruckLedger) -> None:
        self.ledgers.put(truck, ledger)
        self.flags.has_ledger[truck], self.flags.has_outbox[truck] = True, bool(ledger.outbox)
        self.unsaved.add(truck // BLOCK_TRUCKS)

    def wake(self, truck: int, urgent: bool = False) -> None:
        """Have the truck reviewed at the next advance."""
        if self.flags.has_ledger[truck]:
            self.schedule.wake[truck] = min(
                self.schedule.wake[truck], URGENT if urgent else AT_ONCE
            )
            self.unsaved.add(truck // BLOCK_TRUCKS)

    def set_doubt(self, details: dict[int, str], new: Mapping[str, str]) -> bool:
        """Make `details`, which is `similar` or `losses`, what `new` says. True if it changes."""
        by_vin = self.numbers.by_vin
        own = {by_vin[vin]: detail for vin, detail in new.items() if vin in by_vin}
        changed = [t for t in own.keys() | details.keys() if own.get(t) != details.get(t)]
        for truck in changed:
            self.wake(truck)
            self.unsaved.add(truck // BLOCK_TRUCKS)
        self.flags.revised[changed] = True
        details.clear()
        details.update(own)
        return bool(changed)

    def undated(self) -> dict[str, int]:
        heads = self.ages.heads
        chosen = (heads[:, [layout.CONTRACTED, layout.IN_SERVICE]] == layout.NEVER).all(axis=1)
        chosen &= heads[:, layout.FIRST] != layout.NEVER
        return dict(zip(self.vins(chosen), origins(heads[chosen])[1].tolist(), strict=True))

    def components(self, truck: int) -> list[str]:
        """The components that the truck has."""
        lacks = int(self.ages.heads[truck, layout.LACKS])
        return [name for bit, name in enumerate(self.rules.components) if not lacks >> bit & 1]

    def lacks(self, truck: int) -> list[str]:
        fitted = self.components(truck)
        return [name for name in self.rules.components if name not in fitted]

    def fitted(self, numbers: Ints) -> Bools:
        """For each of these trucks and each mode, whether the truck has that component."""
        lacks = self.ages.heads[numbers, layout.LACKS]
        fitted: Bools = lacks[:, None] >> self.rules.arrays.component & 1 == 0
        return fitted

    def component_counts(self, numbers: Ints) -> Ints:
        lacks, bits = self.ages.heads[numbers, layout.LACKS], np.arange(len(self.rules.components))
        counts: Ints = (lacks[:, None] >> bits & 1 == 0).sum(axis=1)
        return counts

    def amend(self, truck: int, ledger: TruckLedger) -> Facts:
        """Put a ledger whose paperwork has changed, and pass its new facts on to the ages."""
        facts = facts_of(ledger, self.rules.model, self.settings.lead_days)
        owed = self.apply_facts(truck, facts)
        since = min(changed_from(ledger.facts or self.no_facts, facts), owed)
        ledger.facts = facts
        if since != layout.NEVER:
            # A walk takes the replacements from before the origin at its very beginning.
            if layout.ALWAYS < since < origins(self.ages.heads[truck : truck + 1])[0][0]:
                since = layout.ALWAYS
            ledger.amended = (*ledger.amended, since)[-_KEPT_AMENDMENTS:]
            self.staleness.amendments[truck] += 1
            self.outdate(truck, since)
        self.put(truck, ledger)
        return facts

    def apply_facts(self, truck: int, facts: Facts) -> int:
        """Returns the time from which it is owed snapshots that were left out, or NEVER."""
        self.ages.heads[truck, layout.LACKS : layout.RETIRED + 1] = facts.head
        self.ages.declared[truck] = facts.declared
        self.flags.odd[truck], self.flags.kept[truck] = facts.odd, facts.kept
        self.flags.latest_job[truck] = facts.jobs[-1].time if facts.jobs else layout.ALWAYS
        return self.ages.set_marks(truck, marks_of(facts, self.rules.components))

    def outdate(self, truck: int, since: int) -> None:
        """The truck's ages change from this time. If that has left the window, it turns stale."""
        head = self.ages.heads[truck]
        head[layout.OUTDATED], head[layout.CHANGED] = min(head[layout.OUTDATED], since), 1
        if since < head[layout.HORIZON]:
            self.mark_stale(truck)

    def mark_stale(self, truck: int) -> None:
        head = self.ages.heads[truck]
        head[layout.CHANGED] = 1
        self.staleness.mark(truck, min(head[layout.OUTDATED], head[layout.HORIZON]))

    def mark_for_archive(self, trucks: Ints) -> None:
        """The ledgers say so too, so that it holds whichever ages are loaded with them."""
        self.staleness.mark_for_archive(trucks)
        self.staleness.recomputes[trucks] += 1
        self.ages.heads[trucks, layout.CHANGED] = 1
        self.unsaved.update((trucks // BLOCK_TRUCKS).tolist())

    def lacks_totals(self, truck: int, times: Iterable[int]) -> bool:
        """Whether any of these moments has left the window with its totals not kept."""
        horizon, kept = int(self.ages.heads[truck, layout.HORIZON]), self.reported.get(truck, ())
        return any(time < horizon and time not in kept for time in times)

    def totals_before(self, numbers: Ints, times: Ints) -> Floats:
        """Each truck's totals from the records before its time, which it must not lack."""
        totals = self.ages.totals_at(numbers, times, inclusive=False)
        for row in np.flatnonzero(times < self.ages.heads[numbers, layout.HORIZON]).tolist():
            totals[row] = np.frombuffer(self.reported[numbers[row]][times[row]], "<f8")
        return totals

    def _make_room(self) -> None:
        if added := self.numbers.added:
            self.grow_to(len(self.numbers.vins))
            self.unsaved.update(truck // BLOCK_TRUCKS for truck in added)
            added.clear()
