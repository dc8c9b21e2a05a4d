"""Batches, inputs and a time go in; ages, history, decisions and state come out."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from decision.advice.advisor import Advisor
from decision.ages import layout as at
from decision.ages.rules import AgeRules
from decision.arrays import Floats
from decision.calendar import DAY, seconds_of
from decision.schedule import plan, with_contract
from schemas.inputs import Contract, FleetInput, Replacement, Stop
from schemas.limits import MAX_RECORDS_PER_DAY
from schemas.model import Model
from schemas.model_file import fingerprint
from streams.engine.blocks import BLOCK_TRUCKS, dump_block, load_blocks
from streams.engine.book import Book, Notice
from streams.engine.columns import ColumnReader
from streams.engine.review import review
from streams.engine.settings import EngineSettings
from streams.engine.tables import Current, History, current_tables, lives_table, snapshots_table
from streams.engine.trucks import Trucks
from streams.policy_cache import cached_advisor


class Engine:
    """The trucks of one partition, or of one replay. Times are whole seconds since the epoch.

    Not thread-safe. To lose nothing, make durable in this order: the archive, `take_history()`,
    `take_changed()`, and then the `outbox()`.
    """

    def __init__(
        self, model: Model, settings: EngineSettings | None = None, advisor: Advisor | None = None
    ) -> None:
        self.model = model
        self.settings = settings or EngineSettings()
        self.newest: int | None = None
        self._advisor = advisor or cached_advisor(model)
        self._trucks = Trucks(AgeRules(model), self.settings)
        self._columns = ColumnReader(self._trucks.rules)
        self._review_version = fingerprint(model, self.settings)
        self._lives: list[Floats] = []
        self._refolded = False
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
        book = self._trucks.books.setdefault(truck, Book())
        changed_from = at.NEVER
        if isinstance(item, Contract):
            book.contracts = with_contract(book.contracts, item)
        elif isinstance(item, Stop):
            plan(book.planned, item)
        elif item not in book.replacements:
            changed_from = seconds_of(item.time)
            book.replacements = [
                known
                for known in book.replacements
                if (known.component, seconds_of(known.time)) != (item.component, changed_from)
            ] + [item]
        if self._trucks.apply_book(truck):
            changed_from = at.ALWAYS
        head = self._trucks.ages.heads[truck]
        head[at.CHANGED], head[at.WAKE] = 1, at.ALWAYS
        head[at.OUTDATED] = min(head[at.OUTDATED], changed_from)
        if changed_from < head[at.HORIZON]:
            self._trucks.stale.add(truck)

    def add_records(self, batch: pa.RecordBatch) -> NDArray[np.uint8]:
        """Merge a clean batch of status records. Returns APPLIED, LATE or OVER_LIMIT for each."""
        return self._merge(batch, MAX_RECORDS_PER_DAY)

    def advance(self, now: int) -> None:
        """Make the decisions and snapshots due by now. Blocks while a policy table is built."""
        looked_at = review(self._trucks, self._advisor, now)
        self._unsent.update(truck for truck in looked_at if self._trucks.books[truck].outbox)
        self._trucks.ages.update_history(now)
        self._collect_rows()

    def take_history(self) -> History:
        """The snapshots and finished lives since the last call."""
        lives = np.concatenate([self._trucks.ages.take_rows(), *self._lives])
        snapshots = self._trucks.ages.take_snapshots()
        if self._refolded:  # rows come twice then, and the store cannot rank those of one write
            snapshots, lives = _last_rows(snapshots, 2), _last_rows(lives, at.ROW_HEAD)
        self._lives, self._refolded = [], False
        return History(snapshots_table(self._trucks, snapshots), lives_table(self._trucks, lives))

    def outbox(self) -> list[Notice]:
        """The decisions not yet marked as sent, each truck's in order. They are saved state."""
        books = self._trucks.books
        return [notice for truck in sorted(self._unsent) for notice in books[truck].outbox]

    def mark_sent(self) -> None:
        for truck in self._unsent:
            self._trucks.books[truck].outbox = []
            self._trucks.ages.heads[truck, at.CHANGED] = 1
        self._unsent.clear()

    def current(self, now: int) -> Current:
        """Every truck and its ages at `now`, apart from the stale ones."""
        return current_tables(self._trucks, now)

    def stale(self) -> list[str]:
        """The trucks that get no decisions until they are refolded.

        An input reached back before their window, or the model or the epoch has changed.
        """
        return [self._trucks.vin(truck) for truck in sorted(self._trucks.stale)]

    def refold(
        self,
        vins: Sequence[str],
        batches: Iterable[pa.RecordBatch],
        after_batch: Callable[[int], None] = lambda _: None,
    ) -> list[str]:
        """Work out these trucks' ages anew from all their records, each truck's in time order.

        Returns the trucks whose first record the batches no longer hold.
        """
        trucks = np.array(self._trucks.number(vins), np.int64)
        first = self._trucks.ages.heads[trucks, at.FIRST]
        self._trucks.forget_records(trucks)
        self._refolded = True
        for batch in batches:
            # The archive holds only what was once within the limit, but may hold it twice.
            self._merge(batch, at.NEVER)
            after_batch(batch.num_rows)
        heads = self._trucks.ages.heads
        self._trucks.stale.difference_update(trucks.tolist())
        heads[[truck for truck in trucks.tolist() if truck in self._trucks.books], at.WAKE] = (
            at.ALWAYS
        )
        return [self._trucks.vin(truck) for truck in trucks[heads[trucks, at.FIRST] > first]]

    def take_changed(self) -> dict[int, bytes]:
        """The blocks of state that have changed since the last call, by number."""
        changed = self._trucks.ages.heads[:, at.CHANGED]
        indexes = np.unique(np.flatnonzero(changed) // BLOCK_TRUCKS).tolist()
        blocks = {
            i: dump_block(self._trucks, i, self._review_version, self.newest) for i in indexes
        }
        changed[:] = 0
        return blocks

    def mark_all_changed(self) -> None:
        self._trucks.ages.heads[:, at.CHANGED] = 1

    def load(self, blocks: Iterable[tuple[int, bytes]]) -> None:
        """Restore a new engine from its blocks. Raises InputError if one cannot be read."""
        if len(self):
            raise ValueError("state can only be loaded into an engine that has no trucks")
        self.newest = load_blocks(self._trucks, blocks, self._review_version)
        self._unsent = {truck for truck, book in self._trucks.books.items() if book.outbox}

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
        times = records.time[verdicts == at.APPLIED] if verdicts.any() else records.time
        if len(times):
            self.newest = max(self.newest or at.ALWAYS, int(times.max()))
        self._collect_rows()
        return verdicts

    def _collect_rows(self) -> None:
        """Keep the totals that a walk reported: for decisions to come, and as finished lives."""
        rows = self._trucks.ages.take_rows()
        if not len(rows):
            return
        reported = rows[:, 2] == at.REPORT
        self._lives.append(rows[~reported])
        for row in rows[reported]:
            book, time = self._trucks.books[int(row[0])], int(row[1])
            if time // DAY + self.settings.lead_days > book.settled_day:
                book.totals[time] = row[at.ROW_HEAD :].astype("<f8").tobytes()


def _last_rows(rows: Floats, key_columns: int) -> Floats:
    _, last = np.unique(rows[::-1, :key_columns], axis=0, return_index=True)
    return rows[::-1][last]
