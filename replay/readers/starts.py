"""Engine starts from an ignition flag or an engine speed, for logs that have no trigger."""

from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import pyarrow as pa
import pyarrow.compute as pc

from replay.readers.aliases import RUNNING
from schemas.errors import InputError
from schemas.tables import STATUS
from streams.intake.cells import CellError, Locale, parse_flag, trim
from streams.intake.columns import to_names
from streams.intake.numbers import parse_number
from streams.intake.parsed import NO_RECORDS, Parsed

_TOP_SPEED_RPM = 8031.875  # J1939 keeps the values above for error codes
_WORDS = {"running": True, "run": True, "started": True, "stopped": False, "stop": False}
_SPOOL = STATUS.append(pa.field(RUNNING, pa.bool_()))
_BATCH_ROWS = 256 * 1024

# Rows that share a moment count as one, so that neither their order nor a repeat matters.
_MARKED = """
    WITH moments AS (
        SELECT vin, time, bool_or(running) AS running, NOT bool_and(running) AS also_off
        FROM read_parquet($spool) WHERE running IS NOT NULL GROUP BY vin, time
    ), starts AS (
        SELECT vin, time, true AS started FROM moments
        QUALIFY running
            AND coalesce(NOT lag(running) OVER (PARTITION BY vin ORDER BY time), also_off)
    )
    SELECT log.* EXCLUDE (running)
        REPLACE (CASE WHEN started AND running THEN 'engine_on' ELSE trigger END AS trigger)
    FROM read_parquet($spool) AS log LEFT JOIN starts USING (vin, time)
    ORDER BY time
"""


def to_running(column: pa.Array) -> tuple[pa.Array, int]:
    """Whether the engine runs, null where that is unknown; and the count of unreadable cells."""
    states, faults = to_names(column, _state)
    return pc.equal(states.dictionary_decode(), "on"), len(faults)


def mark_starts(batches: Iterable[Parsed], column: str) -> Iterator[Parsed]:
    """Give the trigger `engine_on` to each truck's first running record after one that is not.

    The rows may come in any order, so they are sorted on disk first. Rejects and repairs come out
    before the records do.
    """
    import duckdb
    import pyarrow.parquet as pq

    with TemporaryDirectory(prefix="fleetwear-") as folder:
        spool, found = Path(folder, "log.parquet"), False
        with pq.ParquetWriter(spool, _SPOOL) as writer:
            for records, rejects, repaired, _ in batches:
                found |= RUNNING in records.schema.names
                if records.num_rows:
                    writer.write_batch(_with_every_column(records))
                yield Parsed(NO_RECORDS, rejects, repaired, len(rejects))
        if not found:
            raise InputError(f'--starts-from: no log has records with a column "{column}"')
        with duckdb.connect(config={"temp_directory": folder, "memory_limit": "1GB"}) as database:
            result = database.sql(_MARKED, params={"spool": str(spool)})
            for batch in result.to_arrow_reader(_BATCH_ROWS):
                records = batch.cast(STATUS)
                yield Parsed(records, [], Counter(), records.num_rows)


def _state(cell: str) -> str | None:
    running = _WORDS.get(trim(cell).lower())
    if running is None:
        try:
            running = parse_flag(cell)
        except CellError:
            # 1,200 and 1.200 are both running, so either reading of the mark will do.
            speed = parse_number(cell, Locale(decimal_mark=lambda: "."), None)
            if speed is not None and not 0 <= speed <= _TOP_SPEED_RPM:
                raise
            running = None if speed is None else speed > 0
    return None if running is None else "on" if running else "off"


def _with_every_column(records: pa.RecordBatch) -> pa.RecordBatch:
    columns = [
        records[field.name].cast(field.type)
        if field.name in records.schema.names
        else pa.nulls(records.num_rows, field.type)
        for field in _SPOOL
    ]
    return pa.record_batch(columns, schema=_SPOOL)
