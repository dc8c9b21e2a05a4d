"""Working out a partition's stale trucks anew, beside the feed.

Another thread reads the store. The engine's own thread only applies what has been read, a little
at a time.
"""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future
from functools import partial
from itertools import chain

import pyarrow as pa
import pyarrow.compute as pc

from schemas.errors import ServiceError
from schemas.tables import RECORDS
from streams import metrics
from streams.engine.engine import Engine
from streams.saved_state import SavedState
from streams.store.losses import despite_damage
from streams.worker.cadence import RECORD_BYTES
from streams.worker.context import WorkerContext

_REFOLD_TRUCKS = 2_000
# For one pass over the archive. What they send meanwhile is held in memory.
_ARCHIVE_TRUCKS = 50_000
_SLICE_ROWS = 1 << 17
_TURN_S = 0.1
_RETRY_S = 2.0
_log = logging.getLogger(__name__)

_Apply = Callable[[], None]


class Recompute:
    """For the engine's thread. A read that fails is logged, counted, and tried again."""

    def __init__(
        self, context: WorkerContext, number: int, engine: Engine, saved: SavedState
    ) -> None:
        self._context, self._number, self._engine, self._saved = context, number, engine, saved
        self._reading: Future[_Apply] | None = None
        self._waiting: set[str] = set()  # the trucks of the pass over the archive
        self._wanted = pa.array([], pa.string())
        self._arrived: list[pa.Table] = []
        self._due = 0.0
        self.is_refolding = False  # saving the ages now would put what it has read out of date
        self.bytes_applied = 0

    def note(self, records: pa.RecordBatch) -> None:
        """Take records that the archive may not have had when the pass began."""
        if self._waiting:
            self._arrived.append(_of(_plain(records), self._wanted))

    def step(self, unarchived: Sequence[pa.RecordBatch]) -> bool:
        """Start a read, and apply those that are done. True if the engine has changed."""
        timer, changed = self._context.timer, False
        started = timer.monotonic()
        while self._due <= timer.monotonic() <= started + _TURN_S:
            if self._reading is None and self._engine.stale_count:
                self._start(unarchived)
            if self._reading is None or not self._reading.done():
                break
            reading, self._reading, self.is_refolding = self._reading, None, False
            try:
                apply = reading.result()
            except (OSError, ServiceError) as error:
                metrics.FAILURES.labels("store").inc()
                _log.warning("a recompute failed, and will be tried again: %s", error)
                self._waiting, self._arrived, self._due = set(), [], timer.monotonic() + _RETRY_S
            else:
                apply()
                changed = True
        return changed

    def _start(self, unarchived: Sequence[pa.RecordBatch]) -> None:
        archived = self._engine.needs_archive()
        skipped = set(archived)
        if vins := [vin for vin in self._engine.stale() if vin not in skipped][:_REFOLD_TRUCKS]:
            self.is_refolding = True
            self._read(lambda: partial(self._refold, self._saved.read_folded(vins)))
            return
        vins = archived[:_ARCHIVE_TRUCKS]
        self._waiting, self._wanted, self._arrived = set(vins), pa.array(vins, pa.string()), []
        for records in unarchived:
            self.note(records)

        def begin() -> _Apply:
            slices = _whole_trucks(self._context.store.read_records(vins, self._number))
            return partial(self._recompute, slices, next(slices, None))

        self._read(begin)

    def _read(self, work: Callable[[], _Apply]) -> None:
        self._reading = self._context.reader.submit(despite_damage, self._context.store.log, work)

    def _refold(self, chunks: dict[str, list[bytes]]) -> None:
        for vin in chunks.keys() & set(self._engine.needs_archive()):
            del chunks[vin]
        self._engine.refold(chunks)
        self.bytes_applied += sum(map(len, chain.from_iterable(chunks.values())))

    def _recompute(self, slices: Iterator[pa.Table], rows: pa.Table | None) -> None:
        """With no rows: the trucks that the archive does not have."""
        vins = sorted(self._waiting) if rows is None else pc.unique(rows["vin"]).to_pylist()
        parts = [] if rows is None else [rows]
        if self._arrived:
            self._arrived = [pa.concat_tables(self._arrived, promote_options="default")]
            parts += filter(len, [_of(self._arrived[0], pa.array(vins, pa.string()))])
        batches = []
        if parts:
            whole = pa.concat_tables(parts, promote_options="default")
            if whole.num_rows != (0 if rows is None else rows.num_rows):
                whole = whole.sort_by([("vin", "ascending"), ("time", "ascending")])
            batches = whole.to_batches()
        if shortened := self._engine.recompute(vins, batches):
            _log.warning(
                "the archive in %s lacks the oldest records of %d trucks, such as %r; "
                "their ages now rest on the contract for that time",
                self._context.store.location,
                len(shortened),
                shortened[0],
            )
        self.bytes_applied += RECORD_BYTES * sum(map(len, batches))
        self._waiting.difference_update(vins)
        if self._waiting:
            self._read(lambda: partial(self._recompute, slices, next(slices, None)))
        else:
            self._arrived = []


def _whole_trucks(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.Table]:
    """Records sorted by vin, in slices that split no truck."""
    held: list[pa.RecordBatch] = []
    for batch in filter(len, batches):
        # The rows before the last truck's first.
        before = pc.index(batch["vin"], batch["vin"][-1]).as_py()
        if before and sum(map(len, held)) + before >= _SLICE_ROWS:
            yield pa.Table.from_batches([*held, batch.slice(0, before)])
            held = [batch.slice(before)]
        else:
            held.append(batch)
    if held:
        yield pa.Table.from_batches(held)


def _plain(records: pa.RecordBatch) -> pa.Table:
    return pa.table(records).cast(pa.schema(map(RECORDS.field, records.schema.names)))


def _of(rows: pa.Table, vins: pa.Array) -> pa.Table:
    return rows.filter(pc.is_in(rows["vin"], vins))
