"""Named readings, from columns, maps or structs into one map column of a fixed form."""

from collections.abc import Callable, Sequence
from itertools import chain
from typing import Any, NamedTuple

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from decision.arrays import Ints
from schemas.tables import NUMBERS_BY_NAME
from streams.intake.cells import is_missing
from streams.intake.columns import column_of, is_set, join_columns, to_names, to_text

READINGS = "readings"

Entries = tuple[Ints, pa.Array, pa.Array]  # row, name and value of each reading


class MapParts(NamedTuple):
    """How many readings each row has, and all their names and values in a row."""

    counts: Ints
    names: pa.Array
    values: pa.Array


def map_parts(values: Sequence[Any]) -> MapParts:
    """The entries of JSON objects. Any other value becomes one entry with no name."""
    maps = [v if type(v) is dict else {} if v is None else {"": 1} for v in values]
    names = column_of(list(chain.from_iterable(maps)))
    numbers = column_of(list(chain.from_iterable(map(dict.values, maps))))
    return MapParts(np.fromiter(map(len, maps), np.int64, len(maps)), names, numbers)


def map_column(*parts: MapParts) -> pa.Array:
    counts, names, values = zip(*parts, strict=True)
    offsets = np.cumsum(np.concatenate([[0], *counts]), dtype=np.int32)
    if not offsets[-1]:
        return pa.nulls(len(offsets) - 1)
    return pa.MapArray.from_arrays(offsets, to_text(join_columns(names)), join_columns(values))


def unpack_readings(field: str, column: pa.Array) -> list[Entries]:
    """The entries of a `readings` or `readings.NAME` column."""
    every_row = np.arange(len(column))
    if column.null_count == len(column):
        return []
    if field != READINGS:
        return [(every_row, pa.repeat(field.partition(".")[2], len(column)), column)]
    if pa.types.is_struct(column.type):
        named = zip(column.type.names, column.flatten(), strict=True)
        return [(every_row, pa.repeat(name, len(column)), values) for name, values in named]
    if not pa.types.is_map(column.type):
        objects = [_json_object(cell) for cell in to_text(column).to_pylist()]
        return unpack_readings(field, map_column(map_parts(objects)))
    entry = pa.struct([column.type.key_field, column.type.item_field])
    lists = column.cast(pa.list_(entry))
    names, values = lists.flatten().flatten()
    rows = np.repeat(every_row, pc.list_value_length(lists).fill_null(0).to_numpy())
    return [(rows, names, values)]


def pack_readings(
    parts: Sequence[Entries], size: int, parse: Callable[[str], str | None]
) -> tuple[pa.Array, int]:
    """A map column, and how many readings had no usable name.

    Names are sorted and unique, and a row with no reading is null, so that a record is equal to
    itself whatever format it came in.
    """
    rows = np.concatenate([part[0] for part in parts])
    names = to_names(pa.concat_arrays([to_text(part[1]) for part in parts]), parse).values
    values = pa.concat_arrays([part[2] for part in parts])
    named, filled = is_set(names), is_set(values)
    usable = np.flatnonzero(named & filled)
    ranks = pc.rank(names.dictionary).to_numpy().astype(np.int64)
    keys = rows[usable] * (len(ranks) + 1) + ranks[names.indices.take(usable).to_numpy()]
    order = usable[np.unique(keys, return_index=True)[1]]
    counts = np.bincount(rows[order], minlength=size)
    packed = pa.MapArray.from_arrays(
        np.concatenate([[0], np.cumsum(counts)]).astype(np.int32),
        names.take(order).dictionary_decode(),
        values.take(order),
        type=NUMBERS_BY_NAME,
        mask=pa.array(counts == 0),
    )
    return packed, int(np.count_nonzero(filled & ~named))


def _json_object(cell: str | None) -> object:
    if cell is None or is_missing(cell):
        return None
    try:
        return msgspec.json.decode(cell)
    except (msgspec.DecodeError, RecursionError):
        return cell
