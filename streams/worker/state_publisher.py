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

_REFRESH_S = 30.0
_IDLE_REMOTE_S = 3600.0  # with nothing new but the time, where each file costs requests
_REST = 10  # times as long as the last refresh took


class Occasion(NamedTuple):
    quiet: bool = False  # the feed has paused
    last: bool = False  # the partition is about to go


class StatePublisher:
    """Writes into a checkpoint's transaction, so that the tables show only what is durable."""

    def __init__(self, context: WorkerContext, number: int, engine: Engine, epoch: int) -> None:
        self._number, self._engine, self._timer = number, engine, context.timer
        self._event_clock = context.settings.clock == "event"
        self._idle_s = _IDLE_REMOTE_S if context.store.folder.remote else _REFRESH_S
        self._published_at, self._cost_s = self._timer.monotonic(), 0.0
        self._shown: int | None = None
        self.epoch = epoch  # of the last rebuild that the tables show
        self.outdated = True

    def write(self, work: Transaction, clock: int | None, occasion: Occasion) -> None:
        """Refresh the tables when it is quiet or for the last time, and now and then under load.

        Raises OSError, and can then be run again.
        """
        engine, since = self._engine, self._timer.monotonic() - self._published_at
        if clock != self._shown and (self._event_clock or self._shown is None or occasion.last):
            self.outdated = True
        wanted = since > _REFRESH_S or occasion.quiet if self.outdated else since > self._idle_s
        due = (wanted and since > _REST * self._cost_s) or (occasion.last and self.outdated)
        # Stale trucks would be missing from the tables, so the old ones stay until they are done.
        if not engine.stale_count and (due or engine.settings.epoch != self.epoch):
            self._refresh(work, clock or engine.newest)
            self._shown, self.epoch = clock, engine.settings.epoch

    def set_gauges(self, clock: int | None) -> None:
        metrics.TRUCKS.labels(self._number).set(len(self._engine))
        metrics.STALE.labels(self._number).set(self._engine.stale_count)
        metrics.HELD.labels(self._number).set(self._engine.held_count)
        if clock is not None:
            metrics.CLOCK.labels(self._number).set(clock)

    def _refresh(self, work: Transaction, now: int | None) -> None:
        started = self._timer.monotonic()
        if now is not None:
            trucks, _, doubts = current = self._engine.current(now)
            work.replace_current(current, self._number)
            counts = Counter(doubts["code"].to_pylist())
            for code in DOUBTS:
                metrics.DOUBTS.labels(code, self._number).set(counts[code])
            since_us = (now - self._engine.settings.silent_after_days * DAY) * 1_000_000
            silent = pc.sum(pc.less(trucks["last_seen"].cast(pa.int64()), since_us))
            metrics.SILENT.labels(self._number).set(silent.as_py() or 0)
        self._published_at, self.outdated = self._timer.monotonic(), False
        self._cost_s = self._published_at - started
