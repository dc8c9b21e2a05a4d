"""Merges records into the ages: new ones, and all of a stale truck's again."""

from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from decision.ages import layout
from schemas.limits import MAX_RECORDS_PER_DAY
from streams.engine.clock import FleetClock
from streams.engine.columns import ColumnReader
from streams.engine.history import PendingHistory
from streams.engine.trucks import Trucks


class Merger:
    """The contracts of its methods are in `Engine`."""

    def __init__(self, trucks: Trucks, clock: FleetClock, history: PendingHistory) -> None:
        self._trucks, self._clock, self._history = trucks, clock, history
        self._columns = ColumnReader(trucks.rules)

    def add(self, batch: pa.RecordBatch, archived: bool = False) -> NDArray[np.uint8]:
        if not batch.num_rows:
            return np.empty(0, np.uint8)
        trucks = self._trucks
        records = self._columns.read(batch, trucks.number_column(batch["vin"]))
        if not archived:
            trucks.arrivals.note_records(records.truck, records.time)
        self._history.note_change()
        trucks.touched = True
        # The archive holds only what was once within the limit, but may hold it twice.
        verdicts = trucks.ages.merge(records, layout.NEVER if archived else MAX_RECORDS_PER_DAY)
        applied = verdicts == layout.APPLIED if verdicts.any() else slice(None)
        self._clock.add(records.time[applied], records.truck[applied], trucks.vin)
        self._history.collect()
        return verdicts

    def refold(self, chunks: Mapping[str, Sequence[bytes]]) -> None:
        trucks, staleness = self._trucks, self._trucks.staleness
        self._history.drop_wrong()
        for vin, own in chunks.items():
            truck = trucks.numbers.by_vin.get(vin)
            if truck is None or not staleness.stale[truck] or staleness.needs_archive[truck]:
                continue
            self._history.note_change()
            head = trucks.ages.heads[truck]
            touched = head[layout.TOUCHED]
            head[layout.OUTDATED] = min(head[layout.OUTDATED], staleness.since[truck])
            trucks.reported.pop(truck, None)
            staleness.recomputing[truck], whole = True, False
            try:
                whole = trucks.ages.refold(truck, own)
            finally:
                staleness.recomputing[truck] = False
                (staleness.mark_fresh if whole else staleness.mark_for_archive)(truck)
            # Whatever made it stale has also seen to its review.
            trucks.ages.heads[truck, [layout.TOUCHED, layout.CHANGED]] = touched, 1
            self._history.collect()

    def recompute(
        self,
        vins: Sequence[str],
        batches: Iterable[pa.RecordBatch],
        after_batch: Callable[[int], None],
    ) -> list[str]:
        trucks, staleness = self._trucks, self._trucks.staleness
        numbers = np.array(trucks.number(vins), np.int64)
        first = trucks.ages.heads[numbers, layout.FIRST]
        trucks.mark_for_archive(numbers)
        self._history.drop_wrong()
        self._history.note_change()
        trucks.ages.forget_records(numbers)
        trucks.flags.revised[numbers] = trucks.touched = True
        for truck in numbers.tolist():
            trucks.reported.pop(truck, None)
            trucks.wake(truck)
        staleness.recomputing[numbers] = True
        try:
            for batch in batches:
                self.add(batch, archived=True)
                after_batch(batch.num_rows)
        finally:
            staleness.recomputing[numbers] = False
        staleness.mark_fresh(numbers)
        trucks.ages.heads[numbers, layout.CHANGED] = 1
        return [trucks.vin(t) for t in numbers[trucks.ages.heads[numbers, layout.FIRST] > first]]
