"""The partitions that a worker owns in one generation of its group, and the work on them."""

from collections.abc import Callable, Sequence
from functools import partial

from streams import metrics
from streams.worker import cadence
from streams.worker.checkpoint import Checkpoint
from streams.worker.context import WorkerContext
from streams.worker.fetch import Fetch
from streams.worker.fleet_watermark import FleetWatermark
from streams.worker.partition import Partition
from streams.worker.saved_state import SavedState
from streams.worker.similar_id_watcher import SimilarIdWatcher
from streams.worker.state_publisher import StatePublisher
from streams.worker.watermark import Watermark

Retry = Callable[[Callable[[], None]], None]  # runs a step until it succeeds

_MOST_PENDING = 2_000_000  # records in memory between checkpoints
_QUIET_S = 0.15
_PROBE_S = 0.5
_NOTES_S = 1.0


class Assignment:
    """Loads the partitions' state, applies their fetches, and checkpoints when that is due.

    Every method blocks. Any may raise Fenced, or what `retry` raises when it gives up; the object
    must then be dropped, and the last checkpoint stands.
    """

    def __init__(
        self, context: WorkerContext, numbers: Sequence[int], generation: int, retry: Retry
    ) -> None:
        """Raises DamagedState, or InputError if the state does not suit this release or store."""
        self._context, self._generation, self._retry = context, generation, retry
        self._timer, self._fleet = context.timer, FleetWatermark(context.store, context.timer)
        self._event_clock = context.settings.clock == "event"
        self._watermarks: dict[int, Watermark] = {}
        self._publishers: dict[int, StatePublisher] = {}
        self._partitions: list[Partition] = []
        self._similar = SimilarIdWatcher(context.store, context.timer)
        self._retry(self._upgrade)
        self._retry(self._read_notes)
        for number in numbers:
            self._retry(partial(self._load, number))
        self.durable_at = self._fetched_at = self._noted_at = self._timer.monotonic()
        self._applied_at, self._cost = 0.0, cadence.Cost()
        self._clocks = [partition.clock for partition in self._partitions]
        self._unfinished = True  # an outbox, a recompute or the tables may be waiting

    def offer(self, fetch: Fetch) -> None:
        if watermark := self._watermarks.get(fetch.partition):
            watermark.offer(fetch)
            self._fetched_at = self._timer.monotonic()

    def work(self) -> None:
        """Apply what has been offered, and checkpoint if one is due."""
        if self._timer.monotonic() - self._noted_at > _NOTES_S:
            self._retry(self._read_notes)
        if (
            self._fetched_at > self._applied_at
            or self._timer.monotonic() - self._applied_at > _PROBE_S
        ):
            self._applied_at = self._timer.monotonic()
            self._retry(self._apply)
        if self._checkpoint_is_due():
            self.checkpoint()

    def checkpoint(self, last: bool = False) -> None:
        """On return, all that has been applied is durable, and its decisions have been sent."""
        started, quiet = self._timer.monotonic(), self._is_quiet()
        checkpoint = Checkpoint(self._context, self._partitions, self._generation)
        for step in checkpoint.steps:
            self._retry(step)
        self.durable_at = self._timer.monotonic()
        self._cost = cadence.Cost(self.durable_at - started, checkpoint.state_bytes)
        metrics.CHECKPOINT_TIME.observe(self._cost.seconds)
        for partition, clock in zip(self._partitions, self._clocks, strict=True):
            publisher = self._publishers[partition.number]
            moved = partition.clock != clock and (self._event_clock or clock is None or last)
            publisher.outdated |= moved or partition.number in checkpoint.changed
            self._retry(partial(publisher.update, quiet, last))
        self._clocks = [partition.clock for partition in self._partitions]
        outdated = any(publisher.outdated for publisher in self._publishers.values())
        self._unfinished = bool(checkpoint.changed) or outdated

    def finish(self, for_good: bool) -> None:
        """Make everything durable, down to the fact that the outbox has been sent."""
        self._retry(self._apply)
        self.checkpoint(last=True)
        self.checkpoint(last=True)
        for publisher in self._publishers.values() if for_good else ():
            self._retry(publisher.sign_off)

    def _upgrade(self) -> None:
        self._context.store.upgrade()

    def _load(self, number: int) -> None:
        context, topics = self._context, self._context.settings.topics
        entries = context.kafka.read_state(number)
        saved = SavedState(number, self._generation, entries, len(topics.inputs))
        engine = context.new_engine(saved.blocks(entries), number)
        partition = Partition(number, context.partition_count, topics, engine, saved, self._timer)
        self._publishers[number] = StatePublisher(partition, context.store, self._timer)
        self._watermarks[number] = Watermark(partition, context)
        self._partitions.append(partition)

    def _read_notes(self) -> None:
        self._noted_at = self._timer.monotonic()
        if self._context.models.poll() and self._partitions:
            self.checkpoint()  # for the history that the old engines hold
            for partition in self._partitions:
                partition.engine.mark_all_changed()
                blocks = partition.engine.take_changed().items()
                partition.engine = self._context.new_engine(blocks, partition.number)
            self._unfinished = True
        if self._partitions and (similar := self._similar.poll()) is not None:
            for partition in self._partitions:
                self._unfinished |= partition.engine.set_similar_ids(similar)
        if self._event_clock:
            self._fleet.poll()
        for publisher in self._publishers.values():
            publisher.keep_alive()

    def _apply(self) -> None:
        now = self._fleet.newest if self._event_clock else int(self._timer.time())
        topics = self._context.settings.topics.inputs
        ends = self._context.kafka.ends(
            (topic, number) for number in self._watermarks for topic in topics
        )
        for number, watermark in self._watermarks.items():
            watermark.step([ends[topic, number] for topic in topics], now)

    def _is_quiet(self) -> bool:
        caught_up = not any(watermark.lag for watermark in self._watermarks.values())
        return caught_up and self._timer.monotonic() - self._fetched_at > _QUIET_S

    def _checkpoint_is_due(self) -> bool:
        if sum(partition.pending.size for partition in self._partitions) > _MOST_PENDING:
            return True
        lag = sum(watermark.lag for watermark in self._watermarks.values())
        paused = self._is_quiet() and self._has_news()
        wait_s = cadence.wait_s(self._context.settings.checkpoint_s, self._cost, lag, paused)
        return self._timer.monotonic() - self.durable_at >= wait_s

    def _has_news(self) -> bool:
        return self._unfinished or any(
            partition.offsets != partition.saved.offsets
            or (partition.clock != clock and (self._event_clock or clock is None))
            for partition, clock in zip(self._partitions, self._clocks, strict=True)
        )
