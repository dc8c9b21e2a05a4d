"""Between Arrow tables and plain Python values."""

from collections.abc import Iterator, Sequence
from datetime import UTC
from typing import Any

import msgspec
import pyarrow as pa
import pyarrow.json

from schemas.errors import InputError

_ROWS_AT_A_TIME = 10_000
_JSON_BLOCK_BYTES = 1 << 26


def table_of(rows: Sequence[object], schema: pa.Schema) -> pa.Table:
    """Structs or dicts as a table. It goes through JSON, because `pa.array` imports pandas."""
    if not rows:
        return pa.Table.from_batches([], schema)
    # The JSON reader does not parse dates.
    parsed = pa.schema(f.with_type(pa.string()) if f.type == pa.date32() else f for f in schema)
    return pyarrow.json.read_json(
        pa.BufferReader(msgspec.json.Encoder().encode_lines(rows)),
        pyarrow.json.ReadOptions(use_threads=False, block_size=_JSON_BLOCK_BYTES),
        pyarrow.json.ParseOptions(explicit_schema=parsed, unexpected_field_behavior="ignore"),
    ).cast(schema)


def plain_rows(table: pa.Table) -> Iterator[tuple[Any, ...]]:
    """Rows in which maps are dicts, whole decimals are ints, and times with a zone are in UTC."""
    for batch in table.to_batches(_ROWS_AT_A_TIME):
        yield from zip(*map(_values, batch.schema.names, batch.columns), strict=True)


def plain_objects(table: pa.Table) -> list[dict[str, Any]]:
    """Rows by column name. A name that comes again gets a suffix: vin, vin_1."""
    names: list[str] = []
    for name in table.column_names:
        unique, count = name, 0
        while unique in names or (count and unique in table.column_names):
            count += 1
            unique = f"{name}_{count}"
        names.append(unique)
    return [dict(zip(names, row, strict=True)) for row in plain_rows(table)]


def _values(name: str, column: pa.Array) -> list[Any]:
    kind = column.type
    try:
        if pa.types.is_timestamp(kind):
            # Arrow would need a time zone database for a zone, and pandas for nanoseconds.
            times = column.cast(pa.timestamp("us"), safe=False).to_pylist()
            return [time and time.replace(tzinfo=UTC if kind.tz else None) for time in times]
        values: list[Any] = column.to_pylist(maps_as_pydicts="lossy")
    except (OverflowError, ValueError, TypeError) as error:
        raise InputError(f"column {name}: {error}; cast it to VARCHAR") from error
    if pa.types.is_decimal(kind) and kind.scale == 0:
        return [None if value is None else int(value) for value in values]
    if pa.types.is_interval(kind):
        return [v and f"P{v.months}M{v.days}DT{v.nanoseconds / 1e9:.15g}S" for v in values]
    return values
