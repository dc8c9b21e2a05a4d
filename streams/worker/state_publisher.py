"""Shows a partition's present state to readers: its tables and its gauges."""

from collections import Counter
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from decision.calendar import DAY
from schemas.doubts import DOUBTS
from streams import metrics
from streams.engine.engine import Engine
from streams.store.transaction import Transaction
from streams.worker.context import WorkerContext
from streams.worker.timer import Timer

_REFRESH_S, _DRAINING_S = 30.0, 300.0
_IDLE_REMOTE_S = 3600.0  # with nothing new but the time, where each file costs requests
_REST = 10  # times as long as a refresh took
_CREDIT_S = 10.0
_MOST_AT_HANDOVER = 50_000  # trucks in a partition


class TableBudget:
    """Keeps the tables of all a worker's partitions to a tenth of its time, in short turns."""

    def __init__(self, timer: Timer) -> None:
        self._timer, self._free_at = timer, timer.monotonic()

    @property
    def is_spent(self) -> bool:
        return self._free_at - self._timer.monotonic() > _CREDIT_S

    def spend(self, seconds: float) -> None:
        self._free_at = max(self._free_at, self._timer.monotonic()) + _REST * seconds


class Occasion(NamedTuple):
    budget: TableBudget
    quiet: bool  # the feed has paused
    draining: bool  # it is far ahead
    last: bool  # the partition is about to go


class StatePublisher:
    """Writes into a checkpoint's transaction, so that the tables show only what is durable."""

    def __init__(self, context: WorkerContext, number: int, engine: Engine, epoch: int) -> None:
        self._number, self._engine, self._timer = number, engine, context.timer
        self._event_clock = context.settings.clock == "event"
        self._idle_s = _IDLE_REMOTE_S if context.store.folder.remote else _REFRESH_S
        self.published_at = self._timer.monotonic()
        self._shown: int | None = None
        self.epoch = epoch  # of the last rebuild that the tables show
        self.outdated = True

    def write(self, work: Transaction, clock: int | None, occasion: Occasion, needed: bool) -> None:
        """Refresh the tables if `needed`, when it is quiet, for the last time, and now and then.

        Raises OSError, and can then be run again.
        """
        engine, since = self._engine, self._timer.monotonic() - self.published_at
        if clock != self._shown and (self._event_clock or self._shown is None or occasion.last):
            self.outdated = True
        if not self.outdated:
            wanted = since > self._idle_s
        else:
            wanted = occasion.quiet or since > (_DRAINING_S if occasion.draining else _REFRESH_S)
        # A rebuild is not done before its decisions are.
        epoch = self.epoch if engine.awaits_tables else engine.settings.epoch
        wanted |= epoch != self.epoch
        if needed:
            wanted = True
        elif occasion.last:  # a large fleet must not hold up the handover
            wanted = self.outdated and len(engine) <= _MOST_AT_HANDOVER
        elif occasion.budget.is_spent:
            return
        # Stale trucks would be missing from the tables, so the old ones stay until they are done.
        if not engine.stale_count and wanted:
            started = self._timer.monotonic()
            self._refresh(work, clock or engine.newest)
            self.published_at, self.outdated = self._timer.monotonic(), False
            occasion.budget.spend(self.published_at - started)
            self._shown, self.epoch = clock, epoch

    def set_gauges(self, clock: int | None) -> None:
        metrics.TRUCKS.labels(self._number).set(len(self._engine))
        metrics.STALE.labels(self._number).set(self._engine.stale_count)
        metrics.HELD.labels(self._number).set(self._engine.held_count)
        if clock is not None:
            metrics.CLOCK.labels(self._number).set(clock)

    def _refresh(self, work: Transaction, now: int | None) -> None:
        if now is not None:
            trucks, _, doubts = current = self._engine.current(now)
            work.replace_current(current, self._number)
            counts = Counter(doubts["code"].to_pylist())
            for code in DOUBTS:
                metrics.DOUBTS.labels(code, self._number).set(counts[code])
            since_us = (now - self._engine.settings.silent_after_days * DAY) * 1_000_000
            silent = pc.sum(pc.less(trucks["last_seen"].cast(pa.int64()), since_us))
            metrics.SILENT.labels(self._number).set(silent.as_py() or 0)
