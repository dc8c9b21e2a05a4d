"""The engine that the worker, the replay and the backtest share.

It keeps the trucks' ages and makes their decisions, all in memory. It does no I/O and reads no
clock: the caller gives it records, inputs and the time, and stores what it gives back.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from decision.advice.advisor import Advisor
from decision.advice.versions import Version
from decision.ages.layout import ALWAYS, NEVER
from decision.ages.rules import AgeRules
from decision.paperwork import Idle
from schemas.inputs import LedgerInput, Stop
from schemas.model import Model
from schemas.outputs import Decision
from streams.engine import amending, carry_over, loading
from streams.engine.advisors import Advisors
from streams.engine.clock import FleetClock
from streams.engine.current import Current, current_tables, roster_table
from streams.engine.history import PendingHistory
from streams.engine.ledger import OutboxEntry
from streams.engine.merging import Merger
from streams.engine.released_blocks import load_released
from streams.engine.review import review_due
from streams.engine.review_schedule import Moment
from streams.engine.saving import SavedBlocks
from streams.engine.settings import CatchUp, EngineSettings
from streams.engine.tables import History
from streams.engine.trucks import Trucks


class Engine:
    """The trucks of one partition, or of one replay. Times are whole seconds since the epoch.

    Not thread-safe. To lose nothing, make the archive, `take_history()` and `take_ledgers()`
    durable together, and only then send the `outbox()`. `take_ages()` and `take_folded()` go with
    them whenever the caller likes; after a `load` it merges the records since then again.
    Without an `advisor`, policy tables are built anew in memory.
    """

    def __init__(
        self, model: Model, settings: EngineSettings | None = None, advisor: Advisor | None = None
    ) -> None:
        self.model = model
        self.settings = settings or EngineSettings()
        self.clock = FleetClock()
        self.held_count = 0  # the trucks whose review was due and held back in the last advance
        self.waiting = False  # whether it left decisions for want of a version or of policy tables
        self.awaits_tables = False  # the latter
        self._advisors = Advisors(advisor or Advisor(model))
        self._trucks = Trucks(AgeRules(model), self.settings)
        self._history = PendingHistory(self._trucks)
        self._merger = Merger(self._trucks, self.clock, self._history)
        self._saved = SavedBlocks(self._trucks, self.clock)

    def __len__(self) -> int:
        return len(self._trucks.numbers.by_vin)

    @property
    def vins(self) -> list[str]:
        return list(self._trucks.numbers.by_vin)

    @property
    def newest(self) -> int | None:
        """The time of the newest believable record."""
        return self.clock.newest

    # Paperwork and records

    def add_input(self, item: LedgerInput) -> Idle:
        """Take a truck, contract, stop or replacement. Repeating a sequence of them is harmless.

        Returns why it has no effect, if it has none. Raises InputError, and changes nothing, if it
        names what the model does not have.
        """
        return amending.add_input(self._trucks, self._history, item)

    def add_stored(self, inputs: Iterable[LedgerInput]) -> None:
        """Take a store's inputs, which may name a component or region of an earlier model."""
        amending.add_stored(self._trucks, self._history, inputs)

    def restate(self, inputs: Iterable[LedgerInput]) -> None:
        """Give each truck named the paperwork that `add_stored` would make of these alone."""
        amending.restate(self._trucks, self._history, inputs)

    def add_records(self, batch: pa.RecordBatch) -> NDArray[np.uint8]:
        """Merge a clean batch of status records. Returns APPLIED, LATE or OVER_LIMIT for each."""
        return self._merger.add(batch)

    def set_similar_ids(self, similar: Mapping[str, str]) -> bool:
        """Take the result of `similar_ids` for the whole fleet. True if it changes anything."""
        return self._trucks.set_doubt(self._trucks.similar, similar)

    def set_losses(self, details: Mapping[str, str]) -> bool:
        """Give just these trucks the doubt `lost_data`, with that detail. True if it is news."""
        return self._trucks.set_doubt(self._trucks.losses, details)

    def erase(self, vins: Iterable[str]) -> None:
        """Drop these trucks, all that waits for them, and all mention of them."""
        gone, by_vin = set(vins), self._trucks.numbers.by_vin
        if gone:
            self._history.drop([by_vin[vin] for vin in gone if vin in by_vin])
            self._saved.erase(gone)

    # Decisions

    def set_versions(self, versions: Sequence[Version], known_until: int = NEVER) -> None:
        """Have each learned version decide from its time on. They are not saved state.

        The open decisions that a change bears on are reviewed. While the clock is at or past
        `known_until`, no decision is made.
        """
        changed, trucks = self._advisors.set_versions(versions), self._trucks
        self._advisors.known_until = known_until
        if changed != NEVER:
            watch = trucks.schedule.watch
            for truck in np.flatnonzero((watch >= changed) & (watch != ALWAYS)).tolist():
                trucks.wake(truck)

    def advance(
        self, now: int, replaced_by: int | None = None, catch_up: CatchUp | None = None
    ) -> None:
        """Make the decisions and snapshots due by now.

        It blocks while a policy table is built, unless the advisor builds it in the background:
        then its trucks stay due.

        Where the clock follows the records, the workshop can be ahead of it. Replacements up to
        `replaced_by` then bear on the decisions too. On the wall clock, `catch_up` holds back the
        trucks whose history is still arriving.
        """
        self.decide(now, replaced_by, catch_up)
        self.update_history()

    def decide(
        self, now: int, replaced_by: int | None = None, catch_up: CatchUp | None = None
    ) -> None:
        """The first half of `advance`, and the only one that uses the advisor."""
        moment = Moment(now, max(now, replaced_by or now))
        known = now < self._advisors.known_until
        if not known:
            self.held_count, self.awaits_tables = 0, False
        elif not self.is_building:  # or reviewing them again would only hold up the feed
            left = review_due(self._trucks, self._advisors, moment, catch_up)
            self.held_count, self.awaits_tables = left.held, left.waiting > 0
        self.waiting = self.awaits_tables or not known
        self._history.now = now

    @property
    def is_building(self) -> bool:
        """Whether it `awaits_tables`, and they are not ready yet."""
        return self.awaits_tables and self._advisors.building

    def update_history(self) -> None:
        """The second half. Without it, a day's history waits until the day leaves the window."""
        self._history.update()

    def outbox(self) -> list[OutboxEntry]:
        """The decisions not yet marked as sent, each truck's in order. They are saved state."""
        return list(self.iter_outbox())

    def iter_outbox(self) -> Iterator[OutboxEntry]:
        """The same, unpacked one truck at a time, for when a whole fleet has fallen due."""
        for truck in np.flatnonzero(self._trucks.flags.has_outbox).tolist():
            for entry in self._trucks.ledgers[truck].outbox:
                # An alert is its decision, and need not take memory of its own.
                alerts = (entry.decision if one == entry.decision else one for one in entry.alerts)
                yield OutboxEntry(entry.decision, entry.publish, tuple(alerts))

    def mark_sent(self) -> None:
        for truck in np.flatnonzero(self._trucks.flags.has_outbox).tolist():
            ledger = self._trucks.ledgers[truck]
            ledger.outbox = []
            self._trucks.put(truck, ledger)

    def add_issued(
        self, decisions: Iterable[Decision], sent: bool = True, as_of: int | None = None
    ) -> None:
        """Take up decisions made elsewhere, for trucks whose paperwork is here.

        Their ids and revisions carry on, and a higher revision that the engine knows of stays.
        Stops that had passed by `as_of` are not decided again, so no decision up to then may be
        missing. By default that is the time of the latest. It is quickest in order of VIN.
        """
        carry_over.add_issued(self._trucks, list(decisions), sent, as_of)

    def mark_unsent(self) -> None:
        """No dealer has heard of any decision so far. Each that stands goes out at its review.

        What waits in the outbox is then for the store alone.
        """
        carry_over.mark_unsent(self._trucks)

    def reopen_decisions(self) -> list[str]:
        """Forget the decisions of each truck for which one run might have made others.

        Call it just before `advance`, which makes them anew. Returns those trucks. Some turn stale.
        """
        return carry_over.reopen(self._trucks)

    # Tables

    @property
    def on_full(self) -> Callable[[], None] | None:
        """Called when much history waits, so that the caller can take it."""
        return self._trucks.ages.on_full

    @on_full.setter
    def on_full(self, callback: Callable[[], None] | None) -> None:
        self._trucks.ages.on_full = callback

    def take_history(self) -> History:
        """The snapshots and finished lives since the last call."""
        return self._history.take()

    def current(self, now: int) -> Current:
        """Every truck, its ages and its doubts at `now`, apart from the stale ones."""
        return current_tables(self._trucks, now)

    def undated(self) -> dict[str, int]:
        """The first believable record of each truck with no contract and no day in service."""
        return self._trucks.undated()

    def roster(self) -> pa.Table:
        """What `similar_ids` needs to know of these trucks."""
        return roster_table(self._trucks)

    # Stale trucks

    def stale(self) -> list[str]:
        """The trucks that get no decisions and emit no history until they are worked out anew.

        An input reached back before their window, or the model or the epoch has changed.
        """
        return self._trucks.vins(self._trucks.staleness.stale)

    @property
    def stale_count(self) -> int:
        return int(np.count_nonzero(self._trucks.staleness.stale))

    def needs_archive(self) -> list[str]:
        """The stale trucks for which `refold` will not do."""
        return self._trucks.vins(self._trucks.staleness.needs_archive)

    def mark_for_recompute(self, vins: Iterable[str]) -> None:
        """Make these trucks need the archive, adding those that are unknown."""
        self._trucks.mark_for_archive(np.array(self._trucks.number(vins), np.int64))

    def refold(self, chunks: Mapping[str, Sequence[bytes]]) -> None:
        """Work out the stale trucks named, each from the stored chunks of `take_folded` in order.

        One whose chunks are not its whole past then needs the archive.
        """
        self._merger.refold(chunks)

    def recompute(
        self,
        vins: Sequence[str],
        batches: Iterable[pa.RecordBatch],
        after_batch: Callable[[int], None] = lambda _: None,
    ) -> list[str]:
        """Work out these trucks' ages anew from all their records, each truck's in time order.

        Returns the trucks whose first record the batches no longer hold. If it raises, they still
        need the archive.
        """
        return self._merger.recompute(vins, batches, after_batch)

    # Saved state

    def take_ledgers(self) -> Iterator[tuple[int, bytes]]:
        """The blocks of all but the ages that have really changed since last taken, in order."""
        return self._saved.take_ledgers()

    def take_ages(self) -> Iterator[tuple[int, bytes]]:
        """The blocks of ages that have changed since last taken, in order, made one by one."""
        return self._saved.take_ages()

    def changed_ages_bytes(self) -> int:
        """Roughly the size of what `take_ages` would give."""
        return self._saved.changed_ages_bytes()

    def take_folded(self) -> Iterator[tuple[str, int, bytes]]:
        """The entries that have left the windows since the last call, as (vin, since, chunk).

        A chunk takes the place of that truck's earlier ones whose `since` is no less than its own.
        """
        for truck, since, chunk in self._trucks.ages.take_folded():
            yield self._trucks.vin(truck), since, chunk

    @property
    def folded_bytes(self) -> int:
        return self._trucks.ages.folded_bytes

    def mark_all_changed(self) -> None:
        self._saved.mark_all_changed()

    def export(self, vins: Sequence[str]) -> Iterator[tuple[bytes, bytes]]:
        """These known trucks as blocks of ledgers and of ages, which load under any number."""
        return self._saved.export(vins)

    def load(self, ledgers: loading.Blocks, ages: loading.Blocks) -> None:
        """Restore a new engine from its blocks. Raises InputError if one cannot be read.

        The ledgers may be newer than the ages, and a block of either may be missing.
        """
        self._begin_load()
        loading.load(self._saved, ledgers, ages)

    def load_released(
        self, blocks: loading.Blocks, stored_inputs: Callable[[], Iterable[LedgerInput]] = tuple
    ) -> None:
        """Restore a new engine from a changelog of format 1 or 2. All its trucks need the archive.

        Blocks of format 1 lack the contracts that others overlapped, so `stored_inputs` is then
        asked for all the inputs in their order of arrival.
        """
        self._begin_load()
        if load_released(self._trucks, self.clock, self._history, blocks):
            self.add_stored(item for item in stored_inputs() if not isinstance(item, Stop))

    def _begin_load(self) -> None:
        if len(self._trucks):
            raise ValueError("state can only be loaded into an engine that has no trucks")
        self._history.note_change()
        self._trucks.arrivals.note_load()
        self._trucks.touched = True
