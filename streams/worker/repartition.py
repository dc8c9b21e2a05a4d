"""Spreading a store's state over another number of partitions: a replay's one, or an earlier count.

Only the state and the current tables are written anew. The other files say how many partitions
there were, which is enough to find a truck in them.
"""

import logging
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import pyarrow as pa
from msgspec.structs import replace

from schemas.inputs import LedgerInput
from schemas.outputs import Reject
from streams.engine.engine import Engine
from streams.saved_state import SavedState
from streams.store.catalog import Catalog, Change, Deployment, Position, Progress
from streams.store.checksums import read_whole
from streams.store.keyed import Row
from streams.store.layout import CURRENT, SCHEMAS, Replaced
from streams.store.log import new_id
from streams.store.losses import despite_damage, homes_of
from streams.store.transaction import Superseded, Transaction
from streams.worker.context import WorkerContext
from streams.worker.history import HistoryWriter
from streams.worker.intake import decode_paperwork

_log = logging.getLogger(__name__)


def same_topics(one: Deployment | None, other: Deployment) -> bool:
    """Whether offsets of the one hold for the other. A store of format 1 names no deployment."""
    return one is None or (one.cluster, one.prefix) == (other.cluster, other.prefix)


def repartition(context: WorkerContext, catalog: Catalog, replayed: bool) -> None:
    """In one commit, which also gives the store to the deployment. Raises Superseded.

    `replayed` says that no dealer has heard of its decisions.
    """
    store, count = context.store, context.partition_count
    _log.info("spreading the trucks of %s over %d partitions", store.location, count)

    def attempt(latest: Catalog) -> None:
        if (latest.deployment, latest.partitions) != (catalog.deployment, catalog.partitions):
            raise Superseded
        _Move(context, latest).run(replayed)

    despite_damage(store.log, lambda: store.log.reading(attempt))


class _Move:
    def __init__(self, context: WorkerContext, catalog: Catalog) -> None:
        self._context, self._old, self._count = context, catalog, context.partition_count
        self._olds = range(catalog.partitions)
        claims = {number: catalog.of(number).claim for number in self._olds}
        self._work = Transaction(context.store.log, catalog, claims)
        self._blocks = [0] * self._count
        self._positions: dict[int, dict[str, Position]] = defaultdict(dict)
        self._awaited: dict[int, dict[str, Position]] = defaultdict(dict)

    def run(self, replayed: bool) -> None:
        with self._work as work:
            unread = {} if replayed else self._read_paperwork()
            for number in self._olds:
                engine = self._load(number, unread.get(number, []))
                if replayed:
                    engine.mark_unsent()
                self._spread(engine)
            work.partitions = self._count
            for table in CURRENT:
                self._spread_table(table)
            for name in ("ledgers", "windows", *CURRENT):
                work.clear(name)
            work.commit(self._amend)

    def _read_paperwork(self) -> dict[int, list[LedgerInput]]:
        """The paperwork that waits in the old partitions, by each truck's old one.

        Passed on in the usual way, it could come after a correction sent to the truck's new one.
        """
        context, old = self._context, self._old
        if not same_topics(old.deployment, context.deployment):
            return {}
        found: list[tuple[int, LedgerInput]] = []
        rejects: list[Reject] = []
        for number in self._olds[: self._count]:
            for topic, label in context.labels.items():
                topic_id, known = (
                    context.layout.topics[topic].id,
                    old.of(number).positions.get(label),
                )
                if known and known.topic_id != topic_id:
                    self._positions[number][label] = known  # its worker will say so
                    continue
                start = known.offset if known else 0
                paperwork = topic != context.settings.topics.status
                span, fetch = context.kafka.read((topic, number), start if paperwork else None)
                self._awaited[number][label] = end = Position(topic_id, span.stop, span.stop)
                if paperwork and (span.start <= start or not known):
                    self._positions[number][label] = end
                    items, bad = decode_paperwork(context, fetch)
                    found += [(number, item) for item, _ in items]
                    rejects += bad
                elif known:
                    self._positions[number][label] = known
        self._work.append_rejects(rejects)
        vins = [item.vin for _, item in found]
        unread = defaultdict(list)
        pairs = zip(found, homes_of(vins, old.partitions), strict=True)
        # What is not in its old partition was sent after the change, and so comes last.
        for (_, item), home in sorted(pairs, key=lambda pair: pair[0][0] != pair[1]):
            unread[home].append(item)
        return unread

    def _load(self, number: int, unread: Sequence[LedgerInput]) -> Engine:
        work, engine = self._work, self._context.new_engine()
        work.partitions = self._old.partitions
        write_history = engine.on_full = partial(HistoryWriter(engine, number).write, work)
        saved = SavedState(self._context.store, number, engine)
        saved.load(self._old)
        engine.add_stored(unread)
        work.append_inputs(unread, number)
        write_history()
        saved.save_folded(work)
        return engine

    def _spread(self, engine: Engine) -> None:
        work, shares = self._work, defaultdict(list)
        work.partitions = self._count
        for vin, home in zip(vins := engine.vins, homes_of(vins, self._count), strict=True):
            shares[home].append(vin)
        for number, own in shares.items():
            ledgers: list[Row] = []
            work.append_rows("windows", self._export(engine, own, number, ledgers), number)
            work.append_rows("ledgers", ledgers, number)

    def _export(
        self, engine: Engine, vins: Sequence[str], number: int, ledgers: list[Row]
    ) -> Iterator[Row]:
        """The blocks of ages, as they are made. The far smaller ones of ledgers are gathered."""
        stamp_us = self._work.next_stamp()
        for ledger_block, ages_block in engine.export(vins):
            ledgers.append(Row(self._blocks[number], "", stamp_us, 0, ledger_block))
            yield Row(self._blocks[number], "", stamp_us, 0, ages_block)
            self._blocks[number] += 1

    def _spread_table(self, table: Replaced) -> None:
        folder, schema = self._context.store.folder, SCHEMAS[table]
        parts = [read_whole(folder, file, schema) for file in self._old.files(table)]
        if parts:
            rows = pa.concat_tables(parts)
            homes = np.array(homes_of(rows["vin"].to_pylist(), self._count), np.int64)
            for number in range(self._count):
                self._work.replace(table, rows.filter(homes == number), number)

    def _amend(self, latest: Catalog, change: Change) -> None:
        olds = [latest.of(number) for number in self._olds]
        clocks = [own.clock for own in olds if own.clock is not None]
        restored = [own.restored_us for own in olds if own.restored_us is not None]
        shared = Progress(
            claim=new_id(),
            has_state=True,
            held=any(self._awaited.values()),
            ages_commit=latest.version + 1,
            stamp_us=max(own.stamp_us for own in olds),
            clock=min(clocks, default=None),
            restored_us=min(restored, default=None),
            epoch=min(own.epoch for own in olds),
        )
        change.progress = {
            number: replace(
                shared, positions=self._positions[number], awaited=self._awaited[number]
            )
            for number in range(self._count)
        }
        change.partitions, change.deployment = self._count, self._context.deployment
