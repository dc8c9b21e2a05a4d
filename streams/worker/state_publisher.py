"""Writes a partition's present state for readers: its tables, its note and its gauges."""

import logging
from collections import Counter

import msgspec
import pyarrow as pa
import pyarrow.compute as pc

from decision.calendar import DAY
from schemas.doubts import DOUBTS
from schemas.errors import InputError
from streams import metrics
from streams.store.store import Store
from streams.worker.partition import Partition
from streams.worker.timer import Timer

_REFRESH_S = 30.0
_ALIVE_S = 10.0
_REST = 10  # times as long as the last refresh took
_log = logging.getLogger(__name__)


class StatePublisher:
    """Call `update` straight after a checkpoint, so that the tables show only what is durable.

    What a method writes is durable on return. Each raises OSError, and can then be run again.
    """

    def __init__(self, partition: Partition, store: Store, timer: Timer) -> None:
        """Raises InputError if the partition's state and the store do not belong together."""
        self._partition, self._store, self._timer = partition, store, timer
        self._name = f"partition-{partition.number}"
        self._note = store.read_note(self._name)
        self._check()
        self._epoch = self._note["epoch"] if self._note else 0
        self._published_at = self._noted_at = self._timer.monotonic()
        self._cost_s = 0.0
        self.outdated = True
        self._write_note()

    def update(self, quiet: bool, last: bool = False) -> None:
        """Refresh the tables when it is quiet or for the last time, and now and then under load."""
        engine = self._partition.engine
        stale = len(engine.stale())
        since = self._timer.monotonic() - self._published_at
        due = since > _REST * self._cost_s and (since > _REFRESH_S or (quiet and self.outdated))
        rebuilt = engine.settings.epoch != self._epoch
        # Stale trucks would be missing from the tables, so the old ones stay until they are done.
        if not stale and (due or rebuilt or (last and self.outdated)):
            self._refresh()
            self._epoch = engine.settings.epoch
        self._write_note()
        metrics.TRUCKS.labels(self._partition.number).set(len(engine))
        metrics.STALE.labels(self._partition.number).set(stale)
        if self._partition.clock is not None:
            metrics.CLOCK.labels(self._partition.number).set(self._partition.clock)

    def keep_alive(self) -> None:
        if self._is_overdue():
            self._write_note()

    def sign_off(self) -> None:
        self._write_note(alive=False)

    def _is_overdue(self) -> bool:
        return self._timer.monotonic() - self._noted_at > _ALIVE_S

    def _refresh(self) -> None:
        started, partition = self._timer.monotonic(), self._partition
        now = partition.clock or partition.engine.newest
        if now is not None:
            trucks, _, doubts = current = partition.engine.current(now)
            self._store.replace_current(current, partition.number)
            counts = Counter(doubts["code"].to_pylist())
            for code in DOUBTS:
                metrics.DOUBTS.labels(code, partition.number).set(counts[code])
            since_us = (now - partition.engine.settings.silent_after_days * DAY) * 1_000_000
            silent = pc.sum(pc.less(trucks["last_seen"].cast(pa.int64()), since_us))
            metrics.SILENT.labels(partition.number).set(silent.as_py() or 0)
        self._published_at, self.outdated = self._timer.monotonic(), False
        self._cost_s = self._published_at - started
        self._note = None  # so that it is written again, with this clock

    def _write_note(self, alive: bool = True) -> None:
        partition = self._partition
        newest = partition.engine.newest
        note = {"epoch": self._epoch, "newest": newest, "partitions": partition.count}
        note |= {"days": msgspec.to_builtins(partition.engine.clock.days)}
        if note != self._note or self._is_overdue() or not alive:
            # By these, `rebuild` knows whether to wait for a worker, and else as of when to work.
            extras = {
                "alive_at": int(self._timer.time()) if alive else 0,
                "clock": partition.clock or newest,
            }
            self._store.write_note(self._name, note | extras)
            self._note, self._noted_at = note, self._timer.monotonic()

    def _check(self) -> None:
        partition, note, place = self._partition, self._note, self._store.location
        if note is None:
            if len(partition.engine):
                raise InputError(
                    f"the group's state in Kafka belongs to another store than {place}: give "
                    "every worker the same --out, or start over with a new --group"
                )
        elif note["partitions"] != partition.count:
            raise InputError(
                f"{place} was written from {note['partitions']} partitions, and the topics "
                f"have {partition.count}: choose another --out and --group"
            )
        elif note["newest"] and partition.saved.offsets is None:
            _log.warning(
                "partition %d has an archive but no state in Kafka. Once it has caught up, "
                "run `fleetwear rebuild` to count what the topics no longer hold",
                partition.number,
            )
