"""The thread that does all the engines' work, so that nothing stalls Faust's event loop."""

import logging
import queue
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from typing import NamedTuple

from schemas.errors import ServiceError
from streams import metrics
from streams.store.store import Store
from streams.worker.checkpoint import Disowned
from streams.worker.fetch import Fetch
from streams.worker.link import KafkaFailure, Link
from streams.worker.settings import WorkerSettings
from streams.worker.shift import Shift, Workplace
from streams.worker.steering import Steering

_TICK_S = 0.05
_RETRY_S = 1.0
_ROUND = 64  # fetches
_log = logging.getLogger(__name__)


class _Assignment(NamedTuple):
    partitions: Sequence[int]
    generation: int


class _GivenUp(Exception):
    """A step still fails, and the partitions must go. The last checkpoint stands."""


class Runner:
    """All methods but `run` are for other threads, and return at once."""

    def __init__(
        self, settings: WorkerSettings, count: int, store: Store, link: Link, steering: Steering
    ) -> None:
        self.partitions: Sequence[int] = ()
        self.trouble: str | None = "joining the group"  # why it is not ready
        self.ended: Future[None] = Future()  # only ever with an error
        self._place = Workplace(settings, count, store, link, steering, self._persist)
        self._inbox: queue.SimpleQueue[Fetch | _Assignment | Future[bool]] = queue.SimpleQueue()
        self._releasing = threading.Event()
        self._shift: Shift | None = None
        self._clean, self._leaving = True, False
        self._idle_since = time.monotonic()
        metrics.READY.set_function(lambda: self.trouble is None)
        metrics.PARTITIONS.set_function(lambda: len(self.partitions))
        metrics.CHECKPOINT_AGE.set_function(self._checkpoint_age)

    @property
    def backlog(self) -> int:
        return self._inbox.qsize()

    def offer(self, fetch: Fetch) -> None:
        self._inbox.put(fetch)

    def assign(self, partitions: Sequence[int], generation: int) -> None:
        if not self._leaving:
            self._inbox.put(_Assignment(partitions, generation))

    def release(self, for_good: bool = False) -> Future[bool]:
        """Checkpoint and let go of all partitions. The result is false if work was dropped."""
        released: Future[bool] = Future()
        self._leaving |= for_good
        self._releasing.set()
        self._inbox.put(released)
        return released

    def run(self) -> None:
        try:
            while True:
                try:
                    self._round()
                except Disowned:
                    self._drop("the partitions have been given to another worker", clean=False)
                except _GivenUp as error:
                    self._drop(str(error), clean=False)
        except BaseException as error:
            self.trouble = "failed"
            self.ended.set_exception(error)

    def _round(self) -> None:
        for taken in range(_ROUND):
            try:
                item = self._inbox.get(block=not taken, timeout=_TICK_S)
            except queue.Empty:
                break
            if isinstance(item, Fetch):
                if self._shift:
                    self._shift.offer(item)
            elif isinstance(item, _Assignment):
                self._take_up(item)
            else:
                self._release(item)
        if self._shift:
            self._shift.work()

    def _take_up(self, assignment: _Assignment) -> None:
        self.trouble = "loading state"
        if assignment.partitions:
            self._shift = Shift(self._place, *assignment)
        self.partitions, self.trouble, self._clean = assignment.partitions, None, True
        metrics.REBALANCES.inc()
        _log.info("ready, with partitions %s", list(assignment.partitions))

    def _release(self, released: Future[bool]) -> None:
        try:
            if self._shift:
                self._shift.finish(self._leaving)
        except (Disowned, _GivenUp) as error:
            self._drop(str(error) or "another worker has the partitions", clean=False)
        self._drop("joining the group", self._clean)
        self._releasing.clear()
        released.set_result(self._clean)

    def _drop(self, reason: str, clean: bool) -> None:
        if self._shift:
            if not clean:
                _log.warning("work since the last checkpoint is left to be redone: %s", reason)
            self._idle_since = self._shift.durable_at
        elif self.trouble is None:
            self._idle_since = time.monotonic()
        self._shift, self.partitions, self.trouble, self._clean = None, (), reason, clean
        for gauge in (metrics.LAG, metrics.TRUCKS, metrics.SILENT, metrics.STALE, metrics.CLOCK):
            gauge.clear()

    def _persist(self, step: Callable[[], None]) -> None:
        """Repeat a step until it succeeds. Meanwhile nothing is applied, and nothing committed."""
        before = self.trouble
        while True:
            try:
                step()
            except (OSError, ServiceError) as error:
                kafka = isinstance(error, KafkaFailure)
                metrics.FAILURES.labels("kafka" if kafka else "store").inc()
                self.trouble = str(error) if kafka else f"{self._place.store.location}: {error}"
                if self._releasing.is_set():
                    raise _GivenUp(self.trouble) from error
                _log.warning("%s; trying again", self.trouble)
                self._releasing.wait(_RETRY_S)
            else:
                if self.trouble != before:
                    _log.info("working again")
                self.trouble = before
                return

    def _checkpoint_age(self) -> float:
        if shift := self._shift:
            return time.monotonic() - shift.durable_at
        return 0.0 if self.trouble is None else time.monotonic() - self._idle_since
