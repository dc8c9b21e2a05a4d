"""The work on one assignment of partitions, from taking it up to handing it over."""

import dataclasses
import time
from collections.abc import Callable, Iterable, Sequence
from functools import partial

from decision.advice.advisor import Advisor
from streams import metrics
from streams.engine.engine import Engine
from streams.policy_cache import cached_advisor
from streams.store.store import Store
from streams.worker import cadence
from streams.worker.checkpoint import Checkpoint
from streams.worker.fetch import Fetch
from streams.worker.link import Link
from streams.worker.pace import Pace
from streams.worker.partition import Partition
from streams.worker.saved import SavedState
from streams.worker.settings import WorkerSettings
from streams.worker.showing import Showing
from streams.worker.steering import Steering

Persist = Callable[[Callable[[], None]], None]  # runs a step until it succeeds

_MOST_PENDING = 2_000_000  # records in memory between checkpoints
_QUIET_S = 0.15
_PROBE_S = 0.5
_NOTES_S = 1.0


@dataclasses.dataclass
class Workplace:
    """What outlasts an assignment."""

    settings: WorkerSettings
    partition_count: int
    store: Store
    link: Link
    steering: Steering
    persist: Persist
    advisor: Advisor | None = None

    def new_engine(self, blocks: Iterable[tuple[int, bytes]]) -> Engine:
        model, epoch = self.steering.course
        if self.advisor is None or self.advisor.model != model:
            self.advisor = cached_advisor(model)
            metrics.POLICY.clear()
            metrics.POLICY.labels(self.advisor.version).set(1)
        wall = self.settings.clock == "wall"
        settings = dataclasses.replace(self.settings.engine, epoch=epoch, skip_past_stops=wall)
        engine = Engine(model, settings, self.advisor)
        engine.load(blocks)
        return engine


class Shift:
    """Every method blocks, and raises what `persist` raises when it gives up."""

    def __init__(self, place: Workplace, numbers: Sequence[int], generation: int) -> None:
        self._place, self._generation = place, generation
        self._event_clock = place.settings.clock == "event"
        self._paces: dict[int, Pace] = {}
        self._showings: dict[int, Showing] = {}
        self._partitions: list[Partition] = []
        place.persist(self._read_notes)
        for number in numbers:
            place.persist(partial(self._take_up, number))
        self.durable_at = self._fetched_at = self._noted_at = time.monotonic()
        self._stepped_at, self._cost = 0.0, cadence.Cost()
        self._clocks = [partition.clock for partition in self._partitions]
        self._unfinished = True  # an outbox, a refold or the tables may be waiting

    def offer(self, fetch: Fetch) -> None:
        if pace := self._paces.get(fetch.partition):
            pace.offer(fetch)
            self._fetched_at = time.monotonic()

    def work(self) -> None:
        """Apply what has been offered, and do what is due."""
        if time.monotonic() - self._noted_at > _NOTES_S:
            self._place.persist(self._read_notes)
        if self._fetched_at > self._stepped_at or time.monotonic() - self._stepped_at > _PROBE_S:
            self._stepped_at = time.monotonic()
            self._place.persist(self._step)
        if self._checkpoint_is_due():
            self.checkpoint()

    def checkpoint(self, last: bool = False) -> None:
        place, started, quiet = self._place, time.monotonic(), self._is_quiet()
        checkpoint = Checkpoint(
            self._partitions, self._generation, place.settings.topics, place.link, place.store
        )
        for step in checkpoint.steps:
            place.persist(step)
        self.durable_at = time.monotonic()
        self._cost = cadence.Cost(self.durable_at - started, checkpoint.state_bytes)
        metrics.CHECKPOINT_TIME.observe(self._cost.seconds)
        for partition, clock in zip(self._partitions, self._clocks, strict=True):
            showing = self._showings[partition.number]
            moved = partition.clock != clock and (self._event_clock or clock is None or last)
            showing.outdated |= moved or partition.number in checkpoint.changed
            place.persist(partial(showing.update, quiet, last))
        self._clocks = [partition.clock for partition in self._partitions]
        outdated = any(showing.outdated for showing in self._showings.values())
        self._unfinished = bool(checkpoint.changed) or outdated

    def finish(self, for_good: bool) -> None:
        """Make everything durable, down to the fact that the outbox has been sent."""
        self._place.persist(self._step)
        self.checkpoint(last=True)
        self.checkpoint(last=True)
        for showing in self._showings.values() if for_good else ():
            self._place.persist(showing.sign_off)

    def _take_up(self, number: int) -> None:
        place, topics = self._place, self._place.settings.topics
        entries = place.link.read_state(number)
        saved = SavedState(number, self._generation, entries)
        engine = place.new_engine(saved.blocks(entries))
        partition = Partition(number, place.partition_count, topics, engine, saved)
        self._showings[number] = Showing(partition, place.store)
        self._paces[number] = Pace(partition, topics, place.link, self._event_clock)
        self._partitions.append(partition)

    def _read_notes(self) -> None:
        self._noted_at = time.monotonic()
        if self._place.steering.poll() and self._partitions:
            self.checkpoint()  # for the history that the old engines hold
            for partition in self._partitions:
                partition.engine.mark_all_changed()
                partition.engine = self._place.new_engine(partition.engine.take_changed().items())
            self._unfinished = True
        if self._event_clock:
            self._place.steering.poll_newest()
        for showing in self._showings.values():
            showing.keep_alive()

    def _step(self) -> None:
        now = self._place.steering.fleet_newest if self._event_clock else int(time.time())
        topics = self._place.settings.topics.inputs
        ends = self._place.link.ends((topic, number) for number in self._paces for topic in topics)
        for number, pace in self._paces.items():
            pace.step([ends[topic, number] for topic in topics], now)

    def _is_quiet(self) -> bool:
        caught_up = not any(pace.lag for pace in self._paces.values())
        return caught_up and time.monotonic() - self._fetched_at > _QUIET_S

    def _checkpoint_is_due(self) -> bool:
        if sum(partition.pending.size for partition in self._partitions) > _MOST_PENDING:
            return True
        lag = sum(pace.lag for pace in self._paces.values())
        paused = self._is_quiet() and self._has_news()
        wait_s = cadence.wait_s(self._place.settings.checkpoint_s, self._cost, lag, paused)
        return time.monotonic() - self.durable_at >= wait_s

    def _has_news(self) -> bool:
        return self._unfinished or any(
            partition.offsets != partition.saved.offsets
            or (partition.clock != clock and (self._event_clock or clock is None))
            for partition, clock in zip(self._partitions, self._clocks, strict=True)
        )
