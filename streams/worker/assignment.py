"""The partitions that a worker owns in one generation of its group, and the work on them."""

import threading
from collections.abc import Callable, Sequence
from functools import partial

from schemas.errors import Restart
from streams import metrics
from streams.store.catalog import Catalog, Change
from streams.store.transaction import Superseded, claim
from streams.worker import cadence
from streams.worker.adoption import belongs
from streams.worker.checkpoint import Checkpoint, confirm_owner
from streams.worker.context import WorkerContext
from streams.worker.fetch import Fetch
from streams.worker.fleet_watermark import FleetWatermark
from streams.worker.loading import load_partition, stored_offsets
from streams.worker.partition import Partition
from streams.worker.similar_id_watcher import SimilarIdWatcher
from streams.worker.state_publisher import Occasion, TableBudget
from streams.worker.version_watcher import VersionWatcher
from streams.worker.watermark import Watermark

Retry = Callable[[Callable[[], None]], None]  # runs a step until it succeeds

_MOST_PENDING = 2_000_000  # records in memory between checkpoints
_PROBE_S = 0.5
_TABLES_S = 10.0
_POLL_S = 1.0
_IDLE_REMOTE_POLL_S = 8.0


class Reload(Exception):
    """The partitions must be loaded again, under another model or epoch."""


class Assignment:
    """Loads the partitions' state, applies their fetches, and checkpoints when that is due.

    Every method blocks. Any may raise Fenced, Superseded, Reload, Restart, or what `retry` raises
    when it gives up. Then call `abandon` and drop the object; the last checkpoint stands.
    """

    def __init__(
        self, context: WorkerContext, numbers: Sequence[int], generation: int, retry: Retry
    ) -> None:
        """Raises DamagedState, or InputError if the state does not suit this release or store."""
        self._context, self._generation, self._retry = context, generation, retry
        self._timer, self._store = context.timer, context.store
        self._fleet, self._similar = FleetWatermark(self._timer), SimilarIdWatcher(context)
        self._event_clock = context.settings.clock == "event"
        self._budget = TableBudget(self._timer)
        self._spilling = threading.Lock()
        self._had_backlog = False  # at the last checkpoint
        self._watermarks: dict[int, Watermark] = {}
        self._partitions: list[Partition] = []
        self._retry(partial(self._claim, numbers))
        self._versions = VersionWatcher(context)
        self._work = self._store.begin(self._claims)
        for number in numbers:
            self._retry(partial(self._load, number))
        self._retry(self._poll)
        self.durable_at = self._fetched_at = self._timer.monotonic()
        self._applied_at = self._took_s = 0.0
        self._fetched = 0  # messages since the last checkpoint
        self._unfinished = True  # an outbox, a recompute or the tables may be waiting

    @property
    def lag(self) -> int:
        return sum(watermark.lag for watermark in self._watermarks.values())

    @property
    def awaits_tables(self) -> bool:
        return any(partition.engine.awaits_tables for partition in self._partitions)

    @property
    def is_draining(self) -> bool:
        """Whether it is far behind, or has yet to make durable the end of a backlog."""
        return self._had_backlog or self.lag > cadence.BACKLOG

    def offer(self, fetch: Fetch) -> None:
        if watermark := self._watermarks.get(fetch.partition):
            watermark.offer(fetch)
            self._fetched_at = self._timer.monotonic()
            self._fetched += len(fetch.messages)

    def work(self) -> None:
        """Apply what has been offered, and checkpoint if one is due."""
        now = self._timer.monotonic()
        idle = self._store.folder.remote and now - self._fetched_at > _IDLE_REMOTE_POLL_S
        if now - self._polled_at > (_IDLE_REMOTE_POLL_S if idle else _POLL_S):
            self._retry(self._poll)
        if self._fetched_at > self._applied_at or now - self._applied_at > _PROBE_S:
            self._applied_at = self._timer.monotonic()
            self._retry(self._apply)
        for partition in self._partitions:
            if partition.recompute.step(partition.pending.records):
                self._unfinished = partition.publisher.outdated = True
        if self._checkpoint_is_due():
            self.checkpoint()
        elif any(partition.is_overdue for partition in self._partitions):
            self._retry(self._say_alive)

    def checkpoint(self, last: bool = False) -> None:
        """On return, all that has been applied is durable, and its decisions have been sent."""
        started, occasion = (
            self._timer.monotonic(),
            Occasion(self._budget, self._is_quiet(), self.lag > cadence.BACKLOG, last),
        )
        partitions = self._partitions
        checkpoint = Checkpoint(self._context, partitions, self._generation, self._work, occasion)
        for step in checkpoint.steps:
            self._retry(step)
        self._work = self._store.begin(self._claims)
        self.durable_at = self._timer.monotonic()
        self._took_s, self._fetched = self.durable_at - started, 0
        self._had_backlog = occasion.draining
        metrics.CHECKPOINT_TIME.observe(self._took_s)
        for partition in partitions:
            partition.publisher.set_gauges(partition.clock)
        clocks = [p.clock for p in partitions if p.clock is not None and not p.engine.waiting]
        if len(clocks) == len(partitions) and self._versions.move_on(min(clocks), max(clocks)):
            for partition in partitions:
                self._versions.apply(partition.engine)
        self._unfinished = bool(checkpoint.changed) or any(p.publisher.outdated for p in partitions)

    def finish(self, for_good: bool) -> None:
        """Make everything durable, down to the fact that the outbox has been sent.

        A worker that stops waits a little for policy tables. What is then still due stays so.
        """
        self._retry(self._apply)
        self.checkpoint(last=True)
        deadline = self._timer.monotonic() + _TABLES_S
        while for_good and self.awaits_tables and self._timer.monotonic() < deadline:
            self._timer.sleep(0.05)
            if not any(partition.engine.is_building for partition in self._partitions):
                self.checkpoint(last=True)
        for partition in self._partitions:
            partition.leaving = for_good
        self.checkpoint(last=True)
        if for_good:
            self._retry(self._store.log.note_version)

    def abandon(self) -> None:
        self._work.abandon()

    def _claim(self, numbers: Sequence[int]) -> None:
        """Kafka says who the owner is. The claim then keeps every earlier one from the store."""
        catalog = self._store.log.read()
        self._check_store(catalog)
        progress = {number: catalog.of(number) for number in numbers}
        confirm_owner(self._context, self._generation, stored_offsets(self._context, progress))
        self._claims = claim(self._store.log, numbers, lambda latest, _: self._check_store(latest))
        self._context.models.poll(self._store.log.last_read, self._timer.monotonic())

    def _check_store(self, catalog: Catalog) -> None:
        if not belongs(catalog, self._context):
            raise Restart(f"{self._store.location} has another deployment or partition count")

    def _load(self, number: int) -> None:
        partition = load_partition(self._context, number, self._work)
        partition.engine.on_full = partial(self._spill, partition)
        self._watermarks[number] = Watermark(partition, self._context)
        self._partitions.append(partition)

    def _spill(self, partition: Partition) -> None:
        with self._spilling:  # a checkpoint's threads come here too, and `retry` is not for two
            self._retry(partial(partition.history.write, self._work))

    def _poll(self) -> None:
        """Hear, through the store, what other workers and commands have done."""
        self._polled_at, catalog = self._timer.monotonic(), self._store.log.read()
        self._check_claims(catalog)
        if self._context.models.poll(catalog, self._polled_at):
            raise Reload("the model has changed, or a rebuild was asked for")
        if (similar := self._similar.poll(catalog)) is not None:
            for partition in self._partitions:
                if partition.engine.set_similar_ids(similar):
                    self._unfinished = partition.publisher.outdated = True
        if self._versions.poll(catalog):
            for partition in self._partitions:
                self._versions.apply(partition.engine)
                partition.readiness.follow(self._versions.line, self._versions.made)
            self._unfinished = True
        if self._event_clock:
            self._fleet.poll(catalog)
        metrics.LOSSES.set(len(catalog.losses))

    def _check_claims(self, catalog: Catalog) -> None:
        if any(catalog.of(number).claim != own for number, own in self._claims.items()):
            raise Superseded(f"another writer has taken over {self._store.location}")
        for partition in self._partitions:
            partition.check_stored(catalog)

    def _say_alive(self) -> None:
        def plan(catalog: Catalog) -> Change:
            self._check_claims(catalog)
            return Change(progress={p.number: p.heartbeat(catalog) for p in self._partitions})

        catalog = self._store.log.commit(plan)
        for partition in self._partitions:
            partition.progress = catalog.of(partition.number)

    def _apply(self) -> None:
        now = self._fleet.newest if self._event_clock else int(self._timer.time())
        # Taken before the ends: what others have forwarded by then lies before those.
        progress = self._store.log.last_read.progress.values()
        held = any(own.awaited or own.restored_us is not None for own in progress)
        topics = self._context.settings.topics.inputs
        ends = self._context.kafka.ends(
            (topic, number) for number in self._watermarks for topic in topics
        )
        for number, watermark in self._watermarks.items():
            watermark.step([ends[topic, number] for topic in topics], now, held)

    def _is_quiet(self) -> bool:
        silent_s = self._timer.monotonic() - self._fetched_at
        return not self.lag and cadence.has_paused(silent_s, self._fetched)

    def _checkpoint_is_due(self) -> bool:
        if sum(partition.pending.size for partition in self._partitions) > _MOST_PENDING:
            return True
        paused = self._is_quiet() and (
            self._unfinished
            or any(p.engine.awaits_tables and not p.engine.is_building for p in self._partitions)
            or any(p.has_news or p.next_ready() != p.ready for p in self._partitions)
        )
        wait_s = cadence.wait_s(self._context.settings.checkpoint_s, self._took_s, self.lag, paused)
        return self._timer.monotonic() - self.durable_at >= wait_s
