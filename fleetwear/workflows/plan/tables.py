"""The planners' tables: their usual columns, and rows of parameters."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from replay.readers.options import ReadOptions
from schemas.errors import InputError

if TYPE_CHECKING:
    from replay.readers.tables import Table

VEHICLE_COLUMNS = ("vin", "vehicle_id", "vehicle", "truck_id", "truck", "chassis", "bus")
TIME_COLUMNS = ("time", "date", "timestamp", "datetime", "sample_date", "sampled")

_TOTALS = re.compile(r"(grand |sub-?)?totals?:?|sum:?", re.IGNORECASE)


class Row(NamedTuple):
    """One set of parameters: a table's row, or the arguments alone."""

    name: str | None
    values: dict[str, float]
    place: str = ""  # starts a message about it


def open_table(path: str | Path, options: ReadOptions, expect: Iterable[str]) -> "Table":
    """Raises InputError if the file has no rows, or one of totals, which would pass for data."""
    from replay.readers.tables import read_table

    table = read_table(path, options=options, expect=expect)
    if not len(table):
        raise InputError(f"{path} has no rows")
    for row, text in enumerate(table.texts(table.names[0])):
        if text and _TOTALS.fullmatch(text):
            raise table.error(row, None, f'"{text}" is a row of totals; remove it')
    return table


def parameter_rows(
    path: str | Path | None,
    options: ReadOptions,
    key: str,
    arguments: Mapping[str, float | None],
    name: str | None = None,
) -> list[Row]:
    """The rows of a table with a column `key` for names, and columns named as the arguments.

    The arguments fill in what a row leaves empty. With no table they are the one row, `name`.
    """
    given = {field: value for field, value in arguments.items() if value is not None}
    if path is None:
        return [Row(name, given)]
    table = open_table(path, options, [key, *arguments])
    names = table.texts(key) if table.has(key) else [None] * len(table)
    columns = {f: table.numbers(f, required=False).tolist() for f in arguments if table.has(f)}
    warn_of_other_columns(table, [key, *arguments], options)
    return [
        Row(
            label or f"row {row + 1}",
            given | {f: own[row] for f, own in columns.items() if not math.isnan(own[row])},
            f"{table.place(row)}: ",
        )
        for row, label in enumerate(names)
    ]


@contextmanager
def errors_at(row: Row) -> Iterator[None]:
    """Start the message of any InputError with the row's file and line."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{row.place}{error}") from error


def warn_of_other_columns(table: "Table", known: Iterable[str], options: ReadOptions) -> None:
    """A misspelt column would otherwise give way to a default unseen."""
    used = {table.column_name(name) for name in (*known, "note") if table.has(name)}
    if others := [name for name in table.names if name not in used]:
        options.warn(f"{table.source}: these columns are not used: {', '.join(others)}")


def group_names(table: "Table", column: str) -> list[str]:
    """The column's labels; in upper case if it names vehicles, as VINs are everywhere else."""
    names = table.labels(column)
    return [name.upper() for name in names] if column in VEHICLE_COLUMNS else names
