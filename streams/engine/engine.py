"""The engine that the worker, the replay and the backtest share.

It keeps the trucks' ages and makes their decisions, all in memory. It does no I/O and reads no
clock: the caller gives it records, inputs and the time, and stores what it gives back.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from decision.advice.advisor import Advisor
from decision.ages import layout
from decision.ages.rules import AgeRules
from decision.arrays import Floats
from decision.calendar import DAY, seconds_of
from decision.paperwork import Idle
from schemas.errors import InputError
from schemas.inputs import LedgerInput, Replacement, Stop, Terms
from schemas.limits import MAX_RECORDS_PER_DAY
from schemas.model import Model
from schemas.model_file import fingerprint
from streams.engine.blocks import BLOCK_TRUCKS, dump_block, load_blocks
from streams.engine.clock import FleetClock
from streams.engine.columns import ColumnReader
from streams.engine.due_decisions import Moment
from streams.engine.ledger import OutboxEntry, TruckLedger
from streams.engine.review import review
from streams.engine.settings import EngineSettings
from streams.engine.tables import (
    Current,
    History,
    current_tables,
    lives_table,
    roster_table,
    snapshots_table,
)
from streams.engine.trucks import Trucks


class Engine:
    """The trucks of one partition, or of one replay. Times are whole seconds since the epoch.

    Not thread-safe. To lose nothing, make durable in this order: the archive, `take_history()`,
    `take_changed()`, and then the `outbox()`. Without an `advisor`, policy tables are built anew
    in memory.
    """

    def __init__(
        self, model: Model, settings: EngineSettings | None = None, advisor: Advisor | None = None
    ) -> None:
        self.model = model
        self.settings = settings or EngineSettings()
        self.clock = FleetClock()
        self._advisor = advisor or Advisor(model)
        self._trucks = Trucks(AgeRules(model), self.settings)
        self._columns = ColumnReader(self._trucks.rules)
        self._review_version = fingerprint(model, self.settings)
        self._lives: list[Floats] = []
        self._recomputed = False
        self._unsent: set[int] = set()

    def __len__(self) -> int:
        return len(self._trucks.numbers)

    @property
    def vins(self) -> list[str]:
        return list(self._trucks.numbers)

    @property
    def newest(self) -> int | None:
        """The time of the newest believable record."""
        return self.clock.newest

    def add_input(self, item: LedgerInput) -> Idle:
        """Take a truck, contract, stop or replacement. Repeating a sequence of them is harmless.

        Returns why it has no effect, if it has none. Raises InputError, and changes nothing, if it
        names what the model does not have.
        """
        self._check(item)
        trucks = self._trucks
        [truck] = trucks.number([item.vin])
        ledger = trucks.ledgers.setdefault(truck, TruckLedger())
        before = trucks.jobs(truck)
        idle = ledger.add(item)
        changed_from = trucks.apply_ledger(truck)
        after = trucks.jobs(truck)
        changed = [key[0] for key in before.keys() | after if before.get(key) != after.get(key)]
        changed_from = min([changed_from, *changed])
        self._take_back_lives(truck, before.keys() - after)
        head = trucks.ages.heads[truck]
        head[layout.CHANGED] = 1
        trucks.schedule.wake_now(truck)
        head[layout.OUTDATED] = min(head[layout.OUTDATED], changed_from)
        if changed_from < head[layout.HORIZON]:
            trucks.stale.add(truck)
        return idle

    def set_similar_ids(self, similar: Mapping[str, str]) -> bool:
        """Take the result of `similar_ids` for the whole fleet. True if it changes anything."""
        trucks = self._trucks
        own = {
            trucks.numbers[vin]: other for vin, other in similar.items() if vin in trucks.numbers
        }
        for truck in {truck for truck, _ in own.items() ^ trucks.similar.items()}:
            trucks.ages.heads[truck, layout.CHANGED] = 1
            if truck in trucks.ledgers:
                trucks.schedule.wake_now(truck)
        changed, trucks.similar = trucks.similar != own, own
        return changed

    def roster(self) -> pa.Table:
        """What `similar_ids` needs to know of these trucks."""
        return roster_table(self._trucks)

    def add_records(self, batch: pa.RecordBatch) -> NDArray[np.uint8]:
        """Merge a clean batch of status records. Returns APPLIED, LATE or OVER_LIMIT for each."""
        return self._merge(batch, MAX_RECORDS_PER_DAY)

    def advance(self, now: int, replaced_by: int | None = None) -> None:
        """Make the decisions and snapshots due by now. Blocks while a policy table is built.

        Where the clock follows the records, the workshop can be ahead of it. Replacements up to
        `replaced_by` then bear on the decisions too.
        """
        looked_at = review(self._trucks, self._advisor, Moment(now, max(now, replaced_by or now)))
        self._unsent.update(truck for truck in looked_at if self._trucks.ledgers[truck].outbox)
        self._trucks.ages.update_history(now)
        self._collect_rows()

    def take_history(self) -> History:
        """The snapshots and finished lives since the last call."""
        # The store cannot rank the rows of one write, so no key may come twice.
        lives = np.concatenate([*self._lives, self._trucks.ages.take_rows()])
        lives, snapshots = _last_rows(lives, layout.ROW_HEAD), self._trucks.ages.take_snapshots()
        if self._recomputed:
            snapshots = _last_rows(snapshots, 2)
        self._lives, self._recomputed = [], False
        return History(snapshots_table(self._trucks, snapshots), lives_table(self._trucks, lives))

    def outbox(self) -> list[OutboxEntry]:
        """The decisions not yet marked as sent, each truck's in order. They are saved state."""
        ledgers = self._trucks.ledgers
        return [entry for truck in sorted(self._unsent) for entry in ledgers[truck].outbox]

    def mark_sent(self) -> None:
        for truck in self._unsent:
            self._trucks.ledgers[truck].outbox = []
            self._trucks.ages.heads[truck, layout.CHANGED] = 1
        self._unsent.clear()

    def current(self, now: int) -> Current:
        """Every truck, its ages and its doubts at `now`, apart from the stale ones."""
        return current_tables(self._trucks, now)

    def stale(self) -> list[str]:
        """The trucks that get no decisions until they are recomputed.

        An input reached back before their window, or the model or the epoch has changed.
        """
        return [self._trucks.vin(truck) for truck in sorted(self._trucks.stale)]

    def recompute(
        self,
        vins: Sequence[str],
        batches: Iterable[pa.RecordBatch],
        after_batch: Callable[[int], None] = lambda _: None,
    ) -> list[str]:
        """Work out these trucks' ages anew from all their records, each truck's in time order.

        Returns the trucks whose first record the batches no longer hold.
        """
        trucks = np.array(self._trucks.number(vins), np.int64)
        first = self._trucks.ages.heads[trucks, layout.FIRST]
        self._trucks.forget_records(trucks)
        self._recomputed = True
        for batch in batches:
            # The archive holds only what was once within the limit, but may hold it twice.
            self._merge(batch, layout.NEVER)
            after_batch(batch.num_rows)
        heads = self._trucks.ages.heads
        self._trucks.stale.difference_update(trucks.tolist())
        self._trucks.schedule.wake_now([t for t in trucks.tolist() if t in self._trucks.ledgers])
        return [self._trucks.vin(truck) for truck in trucks[heads[trucks, layout.FIRST] > first]]

    def take_changed(self) -> dict[int, bytes]:
        """The blocks of state that have changed since the last call, by number."""
        changed = self._trucks.ages.heads[:, layout.CHANGED]
        indexes = np.unique(np.flatnonzero(changed) // BLOCK_TRUCKS).tolist()
        # The clock is small, but not beside one block's other contents.
        blocks = {
            index: dump_block(
                self._trucks, index, self._review_version, [] if rank else self.clock.days
            )
            for rank, index in enumerate(indexes)
        }
        changed[:] = 0
        return blocks

    def mark_all_changed(self) -> None:
        self._trucks.ages.heads[:, layout.CHANGED] = 1

    def load(
        self,
        blocks: Iterable[tuple[int, bytes]],
        stored_inputs: Callable[[], Iterable[LedgerInput]] = tuple,
    ) -> None:
        """Restore a new engine from its blocks. Raises InputError if one cannot be read.

        Blocks of format 1 lack the contracts that others overlapped, so `stored_inputs` is then
        asked for all the inputs in their order of arrival.
        """
        if len(self):
            raise ValueError("state can only be loaded into an engine that has no trucks")
        trucks = self._trucks
        migrated = load_blocks(trucks, blocks, self._review_version, self.clock)
        self._unsent = {truck for truck, ledger in trucks.ledgers.items() if ledger.outbox}
        for truck in migrated & trucks.ledgers.keys():  # two rows may be one job now
            names = trucks.rules.components
            rows = (r for r in trucks.ledgers[truck].replacements if r.component in names)
            booked = {(seconds_of(row.time), names.index(row.component)) for row in rows}
            self._take_back_lives(truck, booked - trucks.jobs(truck).keys())
        if migrated:
            self.add_stored(item for item in stored_inputs() if not isinstance(item, Stop))

    def add_stored(self, inputs: Iterable[LedgerInput]) -> None:
        """Take a store's inputs, less those that name a component or region of an earlier model."""
        for item in inputs:
            with suppress(InputError):
                self.add_input(item)

    def _check(self, item: LedgerInput) -> None:
        if isinstance(item, Terms):
            self.model.mix_shares(item.declared_mix())
        elif isinstance(item, Replacement) and not item.cancelled:
            # The mode is not checked: parts fail in ways that no model lists.
            self.model.component(item.component)

    def _take_back_lives(self, truck: int, jobs: Iterable[tuple[int, int]]) -> None:
        for time, component in jobs:
            row = np.full((1, layout.ROW_HEAD + self._trucks.rules.width), np.nan)
            row[0, : layout.ROW_HEAD] = truck, time, component
            self._lives.append(row)

    def _merge(self, batch: pa.RecordBatch, daily_limit: int) -> NDArray[np.uint8]:
        if not batch.num_rows:
            return np.empty(0, np.uint8)
        records = self._columns.read(batch, self._trucks.number_column(batch["vin"]))
        verdicts = self._trucks.ages.merge(records, daily_limit)
        applied = verdicts == layout.APPLIED if verdicts.any() else slice(None)
        self.clock.add(records.time[applied], records.truck[applied], self._trucks.vin)
        self._collect_rows()
        return verdicts

    def _collect_rows(self) -> None:
        """Keep the totals that a walk reported: for decisions to come, and as finished lives."""
        rows = self._trucks.ages.take_rows()
        if not len(rows):
            return
        reported = rows[:, 2] == layout.REPORT
        self._lives.append(rows[~reported])
        for row in rows[reported]:
            ledger, time = self._trucks.ledgers[int(row[0])], int(row[1])
            if time // DAY + self.settings.lead_days > ledger.settled_day:
                ledger.totals[time] = row[layout.ROW_HEAD :].astype("<f8").tobytes()


def _last_rows(rows: Floats, key_columns: int) -> Floats:
    if len(rows) < 2:
        return rows
    _, last = np.unique(rows[::-1, :key_columns], axis=0, return_index=True)
    return rows[::-1][last]
