"""Taking a run's logs into the archive and the engine."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from decision.ages.layout import LATE, NEVER, OVER_LIMIT
from replay.summary import Summary
from schemas.limits import MAX_RECORDS_PER_DAY, MAX_STARTS_PER_DAY
from schemas.outputs import Reject
from schemas.tables import REJECTS
from streams.engine.engine import Engine
from streams.intake.parsed import Parsed, reject_rows
from streams.store.catalog import Catalog
from streams.store.erased import is_erased, kept_rejects
from streams.store.rows import table_of
from streams.store.transaction import Transaction

_LIMIT = (
    f"the truck has more than {MAX_RECORDS_PER_DAY:,} records "
    f"or {MAX_STARTS_PER_DAY:,} starts on this day"
)


def archive_logs(
    batches: Iterable[Parsed],
    input_rejects: Sequence[Reject],
    engine: Engine,
    work: Transaction,
    catalog: Catalog,
    summary: Summary,
    after_batch: Callable[[int], None],
) -> dict[str, int]:
    """Archive, merge and count the logs.

    Returns the trucks with records behind their windows, each with the time of the earliest.
    """
    late: dict[str, int] = {}
    repaired: Counter[str] = Counter()
    with work.writer("records") as archive, work.writer("rejects") as rejected:

        def reject(rejects: Sequence[Reject]) -> int:
            kept = kept_rejects(catalog, rejects)
            rejected.write(table_of(kept, REJECTS))
            summary.count_rejects(kept)
            summary.erased += len(rejects) - len(kept)
            return len(kept)

        summary.inputs_rejected = reject(input_rejects)
        for records, rejects, repairs, read in batches:
            due, later = split_at(unless_erased(catalog, records), summary.until)
            summary.erased += len(records) - len(due) - len(later)
            verdicts = engine.add_records(due)
            if verdicts.any():
                for vin, time in _earliest(due.select(["vin", "time"]).filter(verdicts == LATE)):
                    late[vin] = min(time, late.get(vin, time))
                refused = verdicts == OVER_LIMIT
                rejects = [*rejects, *reject_rows(due, refused, "replay", "over_limit", _LIMIT)]
                due = due.filter(~refused)
            archive.write(due)
            archive.write(later)
            summary.rejected += reject(rejects)
            summary.read += read
            repaired += repairs
            after_batch(read)
        summary.accepted = archive.rows
    summary.repaired, summary.repaired_by_code = repaired.total(), dict(repaired)
    return late


def unless_erased(catalog: Catalog, records: pa.RecordBatch) -> pa.RecordBatch:
    if not catalog.erased:
        return records
    return records.filter(~is_erased(catalog, records["vin"].cast(pa.string())))


def split_at(records: pa.RecordBatch, until: int | None) -> tuple[pa.RecordBatch, pa.RecordBatch]:
    """The records up to `until`, and those after it."""
    if until is not None:
        later = records["time"].to_numpy().view(np.int64) // 1_000_000 > until
        if later.any():
            return records.filter(~later), records.filter(later)
    return records, records.slice(0, 0)


def _earliest(records: pa.RecordBatch) -> Iterable[tuple[str, int]]:
    coded = pc.dictionary_encode(records["vin"].cast(pa.string()))
    times = np.full(len(coded.dictionary), NEVER)
    np.minimum.at(
        times, coded.indices.to_numpy(), records["time"].to_numpy().view(np.int64) // 10**6
    )
    return zip(coded.dictionary.to_pylist(), times.tolist(), strict=True)
