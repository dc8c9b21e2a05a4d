"""The engine that the worker, the replay and the backtest share.

It keeps the trucks' ages and makes their decisions, all in memory. It does no I/O and reads no
clock: the caller gives it records, inputs and the time, and stores what it gives back.
"""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from decision.advice.advisor import Advisor
from decision.ages import layout
from decision.ages.rules import AgeRules
from decision.arrays import Floats
from decision.calendar import DAY, seconds_of
from decision.schedule import plan, with_contract
from schemas.inputs import Contract, FleetInput, Replacement, Stop
from schemas.limits import MAX_RECORDS_PER_DAY
from schemas.model import Model
from schemas.model_file import fingerprint
from streams.engine.blocks import BLOCK_TRUCKS, dump_block, load_blocks
from streams.engine.columns import ColumnReader
from streams.engine.ledger import OutboxEntry, TruckLedger
from streams.engine.review import review
from streams.engine.settings import EngineSettings
from streams.engine.tables import Current, History, current_tables, lives_table, snapshots_table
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
        self.newest: int | None = None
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

    def add_input(self, item: FleetInput) -> None:
        """Take a contract, stop or replacement. Repeating a sequence of them is harmless.

        Raises InputError, and changes nothing, if it names what the model does not have.
        """
        self._check(item)
        [truck] = self._trucks.number([item.vin])
        ledger = self._trucks.ledgers.setdefault(truck, TruckLedger())
        changed_from = layout.NEVER
        if isinstance(item, Contract):
            ledger.contracts = with_contract(ledger.contracts, item)
        elif isinstance(item, Stop):
            plan(ledger.planned, item)
        elif item not in ledger.replacements:
            changed_from = seconds_of(item.time)
            ledger.replacements = [
                known
                for known in ledger.replacements
                if (known.component, seconds_of(known.time)) != (item.component, changed_from)
            ] + [item]
        if self._trucks.apply_ledger(truck):
            changed_from = layout.ALWAYS
        head = self._trucks.ages.heads[truck]
        head[layout.CHANGED] = 1
        self._trucks.schedule.wake_now(truck)
        head[layout.OUTDATED] = min(head[layout.OUTDATED], changed_from)
        if changed_from < head[layout.HORIZON]:
            self._trucks.stale.add(truck)

    def add_records(self, batch: pa.RecordBatch) -> NDArray[np.uint8]:
        """Merge a clean batch of status records. Returns APPLIED, LATE or OVER_LIMIT for each."""
        return self._merge(batch, MAX_RECORDS_PER_DAY)

    def advance(self, now: int) -> None:
        """Make the decisions and snapshots due by now. Blocks while a policy table is built."""
        looked_at = review(self._trucks, self._advisor, now)
        self._unsent.update(truck for truck in looked_at if self._trucks.ledgers[truck].outbox)
        self._trucks.ages.update_history(now)
        self._collect_rows()

    def take_history(self) -> History:
        """The snapshots and finished lives since the last call."""
        lives = np.concatenate([self._trucks.ages.take_rows(), *self._lives])
        snapshots = self._trucks.ages.take_snapshots()
        if self._recomputed:  # rows come twice then, and the store cannot rank those of one write
            snapshots, lives = _last_rows(snapshots, 2), _last_rows(lives, layout.ROW_HEAD)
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
        """Every truck and its ages at `now`, apart from the stale ones."""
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
        blocks = {
            i: dump_block(self._trucks, i, self._review_version, self.newest) for i in indexes
        }
        changed[:] = 0
        return blocks

    def mark_all_changed(self) -> None:
        self._trucks.ages.heads[:, layout.CHANGED] = 1

    def load(self, blocks: Iterable[tuple[int, bytes]]) -> None:
        """Restore a new engine from its blocks. Raises InputError if one cannot be read."""
        if len(self):
            raise ValueError("state can only be loaded into an engine that has no trucks")
        self.newest = load_blocks(self._trucks, blocks, self._review_version)
        self._unsent = {truck for truck, ledger in self._trucks.ledgers.items() if ledger.outbox}

    def _check(self, item: FleetInput) -> None:
        if isinstance(item, Contract):
            self.model.mix_shares(item.declared_mix())
        elif isinstance(item, Replacement):
            # The mode is not checked: parts fail in ways that no model lists.
            self.model.component(item.component)

    def _merge(self, batch: pa.RecordBatch, daily_limit: int) -> NDArray[np.uint8]:
        if not batch.num_rows:
            return np.empty(0, np.uint8)
        records = self._columns.read(batch, self._trucks.number_column(batch["vin"]))
        verdicts = self._trucks.ages.merge(records, daily_limit)
        times = records.time[verdicts == layout.APPLIED] if verdicts.any() else records.time
        if len(times):
            self.newest = max(self.newest or layout.ALWAYS, int(times.max()))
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
    _, last = np.unique(rows[::-1, :key_columns], axis=0, return_index=True)
    return rows[::-1][last]
