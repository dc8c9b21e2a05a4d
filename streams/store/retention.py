"""Erasing old positions, which are personal data."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from schemas.tables import TIME
from streams.store.folder import Folder

# For each table: the column that dates a row, and one that is null once the row is erased.
_DATED_BY = {"records": ("time", "lat"), "rejects": ("written", "raw")}
TABLES = tuple(_DATED_BY)

# A reason can quote the row: whatever is in quotes, and any number with a fraction.
_QUOTED = r""""[^"]*"?|'[^']*'|-?\d+[.,]\d+"""


@lru_cache(maxsize=1 << 16)
def has_expired_rows(folder: Folder, table: str, path: str, cutoff_us: int) -> bool:
    """Whether the file has anything to erase. Appended files never change, hence the cache."""
    dated_by, personal = _DATED_BY[table]
    with folder.open(path) as source:
        file = pq.ParquetFile(source)
        leaves = [column.path for column in file.schema]
        for index in range(file.num_row_groups):
            group = file.metadata.row_group(index)
            times, values = (group.column(leaves.index(n)).statistics for n in (dated_by, personal))
            if times is not None and times.has_min_max and times.min_raw >= cutoff_us:
                continue
            if values is not None and values.null_count == group.num_rows:
                continue
            rows = file.read_row_group(index, [dated_by, personal], use_threads=False)
            if pc.any(_expired(rows, table, cutoff_us)).as_py():
                return True
    return False


def erase(batch: pa.RecordBatch, table: str, cutoff_us: int) -> pa.RecordBatch:
    """The batch without the positions from before the cutoff."""
    expired = _expired(batch, table, cutoff_us)
    if not pc.any(expired).as_py():
        return batch
    for name, erased in _ERASERS[table](batch).items():
        index = batch.schema.get_field_index(name)
        field = batch.schema.field(index)
        column = pc.if_else(
            expired, pa.scalar(None, field.type) if erased is None else erased, batch[name]
        )
        batch = batch.set_column(index, field, column)
    return batch


def _expired(rows: pa.RecordBatch | pa.Table, table: str, cutoff_us: int) -> pa.Array:
    dated_by, personal = _DATED_BY[table]
    return pc.and_(pc.less(rows[dated_by], pa.scalar(cutoff_us, TIME)), rows[personal].is_valid())


def _erased_records(batch: pa.RecordBatch) -> dict[str, pa.Array | None]:
    from decision.geo.countries import COUNTRIES, country_indexes

    lat, lon = (batch[name].to_numpy(zero_copy_only=False) for name in ("lat", "lon"))
    countries = pa.array([code or None for code in COUNTRIES]).take(country_indexes(lat, lon))
    return {"lat": None, "lon": None, "country": countries, "southern": pa.array(np.less(lat, 0))}


def _erased_rejects(batch: pa.RecordBatch) -> dict[str, pa.Array | None]:
    # The original did not parse, so there is no telling where in it a position is.
    reason = pc.replace_substring_regex(batch["reason"], _QUOTED, "(erased)")
    return {"raw": None, "raw_base64": None, "reason": reason}


_ERASERS: dict[str, Callable[[pa.RecordBatch], dict[str, pa.Array | None]]] = {
    "records": _erased_records,
    "rejects": _erased_rejects,
}
