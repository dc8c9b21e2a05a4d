"""The thread that does all the engines' work, so that nothing stalls Faust's event loop."""

import gc
import logging
import queue
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from typing import NamedTuple

from schemas.errors import Restart, ServiceError
from streams import metrics
from streams.store.transaction import Superseded
from streams.worker.assignment import Assignment, Reload
from streams.worker.context import WorkerContext
from streams.worker.fetch import Fetch
from streams.worker.kafka_io import Fenced, KafkaFailure

_TICK_S = 0.05
_RETRY_S = 1.0
_ROUND = 64  # fetches
_log = logging.getLogger(__name__)


class _Assigned(NamedTuple):
    partitions: Sequence[int]
    generation: int


class _GivenUp(Exception):
    """A step still fails, and the partitions must go. The last checkpoint stands."""


class Runner:
    """The `Listener` that acts on fetches and assignments, one at a time.

    All methods but `run` and `run_once` are for other threads, and return at once.
    """

    def __init__(self, context: WorkerContext) -> None:
        self.partitions: Sequence[int] = ()
        self.trouble: str | None = "joining the group"  # why it is not ready
        self.ended: Future[None] = Future()  # only ever with an error
        self._context, self._timer = context, context.timer
        self._inbox: queue.SimpleQueue[Fetch | _Assigned | Future[bool]] = queue.SimpleQueue()
        self._releasing = threading.Event()
        self._assignment: Assignment | None = None
        self._assigned: _Assigned | None = None  # still to be loaded
        self._owned: _Assigned | None = None
        self._clean, self._leaving = True, False
        self._idle_since = self._timer.monotonic()
        metrics.READY.set_function(lambda: self.trouble is None)
        metrics.PARTITIONS.set_function(lambda: len(self.partitions))
        metrics.CHECKPOINT_AGE.set_function(self._checkpoint_age)

    @property
    def backlog(self) -> int:
        return self._inbox.qsize()

    @property
    def awaits_tables(self) -> bool:
        """Whether decisions are due that wait for policy tables."""
        assignment = self._assignment
        return assignment is not None and assignment.awaits_tables

    @property
    def is_draining(self) -> bool:
        assignment = self._assignment
        return assignment is not None and assignment.is_draining

    def offer(self, fetch: Fetch) -> None:
        self._inbox.put(fetch)

    def assign(self, partitions: Sequence[int], generation: int) -> None:
        if not self._leaving:
            self._inbox.put(_Assigned(partitions, generation))

    def release(self, for_good: bool = False) -> Future[bool]:
        """Checkpoint and let go of all partitions. The result is false if work was dropped."""
        released: Future[bool] = Future()
        self._leaving |= for_good
        self._releasing.set()
        self._inbox.put(released)
        return released

    def run(self) -> None:
        """Never returns, unless with an error in `ended`."""
        try:
            while True:
                self.run_once(_TICK_S)
        except BaseException as error:
            self.trouble = "failed"
            self.ended.set_exception(error)

    def run_once(self, wait_s: float = 0.0) -> None:
        """Act on what has come, or comes within `wait_s`, and checkpoint if one is due.

        Raises only what no retry can mend, such as DamagedState, InputError or Restart.
        """
        try:
            self._round(wait_s)
        except Fenced:
            self._drop("the partitions have been given to another worker", clean=False)
        except _GivenUp as error:
            self._drop(str(error), clean=False)
        except (Superseded, Reload) as error:
            # Kafka may well say that they are still this worker's, as after an erasure.
            owned = self._owned
            self._drop(str(error), clean=isinstance(error, Reload))
            self._assigned = owned

    def _round(self, wait_s: float) -> None:
        for taken in range(_ROUND):
            try:
                item = self._inbox.get(block=not taken, timeout=wait_s)
            except queue.Empty:
                break
            if isinstance(item, Fetch):
                if self._assignment:
                    self._assignment.offer(item)
            elif isinstance(item, _Assigned):
                self._assigned = item
                self._take_up()
            else:
                self._release(item)
        self._take_up()
        if self._assignment:
            self._assignment.work()

    def _take_up(self) -> None:
        if (assigned := self._assigned) is None:
            return
        self._owned, self._assigned, self.trouble = assigned, None, "loading state"
        if assigned.partitions:
            self._assignment = Assignment(self._context, *assigned, self._retry)
        self.partitions, self.trouble, self._clean = assigned.partitions, None, True
        metrics.REBALANCES.inc()
        _log.info("ready, with partitions %s", list(assigned.partitions))

    def _release(self, released: Future[bool]) -> None:
        try:
            if self._assignment:
                self._assignment.finish(self._leaving)
        except (Fenced, _GivenUp, Superseded, Restart) as error:
            self._drop(str(error) or "another worker has the partitions", clean=False)
        self._drop("joining the group", self._clean)
        self._releasing.clear()
        released.set_result(self._clean)

    def _drop(self, reason: str, clean: bool) -> None:
        if self._assignment:
            if not clean:
                _log.warning("work since the last checkpoint is left to be redone: %s", reason)
            self._assignment.abandon()
            self._idle_since = self._assignment.durable_at
        elif self.trouble is None:
            self._idle_since = self._timer.monotonic()
        self._assignment, self.partitions, self.trouble, self._clean = None, (), reason, clean
        self._assigned = self._owned = None
        gc.collect()  # an engine's callbacks point back to it, and two may not fit in memory
        for gauge in metrics.BY_PARTITION:
            gauge.clear()

    def _retry(self, step: Callable[[], None]) -> None:
        """Repeat a step until it succeeds. Meanwhile nothing is applied, and nothing committed."""
        before = self.trouble
        while True:
            try:
                step()
            except Superseded:
                raise
            except (OSError, ServiceError) as error:
                kafka = isinstance(error, KafkaFailure)
                metrics.FAILURES.labels("kafka" if kafka else "store").inc()
                self.trouble = str(error) if kafka else f"{self._context.store.location}: {error}"
                if self._releasing.is_set():
                    raise _GivenUp(self.trouble) from error
                _log.warning("%s; trying again", self.trouble)
                again_at = self._timer.monotonic() + _RETRY_S
                while self._timer.monotonic() < again_at and not self._releasing.is_set():
                    self._timer.sleep(_TICK_S)
            else:
                if self.trouble != before:
                    _log.info("working again")
                self.trouble = before
                return

    def _checkpoint_age(self) -> float:
        if assignment := self._assignment:
            return self._timer.monotonic() - assignment.durable_at
        return 0.0 if self.trouble is None else self._timer.monotonic() - self._idle_since
