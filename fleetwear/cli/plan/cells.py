"""The planners' tables: their usual columns, and checked numbers and names from them."""

import math
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from fleetwear.cli.output import warn
from replay.readers.options import ReadOptions
from schemas.errors import InputError

if TYPE_CHECKING:
    from decision.arrays import Floats
    from replay.readers.tables import Table

VEHICLE_COLUMNS = ("vin", "vehicle_id", "vehicle", "truck_id", "truck", "chassis", "bus")
TIME_COLUMNS = ("time", "date", "timestamp", "datetime", "sample_date", "sampled")

_TOTALS = re.compile(r"(grand |sub-?)?totals?:?|sum:?", re.IGNORECASE)


class Row(NamedTuple):
    """One set of parameters: a table's row, or the flags alone."""

    name: str | None
    values: dict[str, float]
    place: str = ""  # starts a message about it


def open_table(path: Path, options: ReadOptions, expect: Iterable[str]) -> "Table":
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
    path: Path, options: ReadOptions, key: str, fields: Sequence[str], given: dict[str, float]
) -> list[Row]:
    """A table with columns named as the flags. `given` fills in what a row leaves empty."""
    table = open_table(path, options, [key, *fields])
    names = table.texts(key) if table.has(key) else [None] * len(table)
    columns = {f: table.numbers(f, required=False).tolist() for f in fields if table.has(f)}
    warn_of_other_columns(table, [key, *fields])
    return [
        Row(
            name or f"row {row + 1}",
            given | {f: own[row] for f, own in columns.items() if not math.isnan(own[row])},
            f"{table.place(row)}: ",
        )
        for row, name in enumerate(names)
    ]


def warn_of_other_columns(table: "Table", known: Iterable[str]) -> None:
    """A misspelt column would otherwise give way to a default unseen."""
    used = {table.column_name(name) for name in (*known, "note") if table.has(name)}
    if others := [name for name in table.names if name not in used]:
        warn(f"{table.source}: these columns are not used: {', '.join(others)}")


def first_column(table: "Table", names: Iterable[str]) -> str | None:
    return next(filter(table.has, names), None)


def amounts(
    table: "Table", name: str, required: bool = True, most: float = math.inf, percent: bool = False
) -> "Floats":
    """Numbers from 0 to `most`. With `percent`, the cell `1.5%` is 1.5, like the cell `1.5`."""
    import numpy as np

    values = table.numbers(name, required)
    if percent:
        marked = ["%" in (text or "") for text in table.texts(name)]
        values[marked] = (100 * values[marked]).round(12)
    for row in np.flatnonzero((values < 0) | (values > most)).tolist():
        wanted = "0 or more" if most == math.inf else f"from 0 to {most:g}"
        raise table.error(row, name, f"{values[row]:g} is not {wanted}")
    return values


def labels(table: "Table", name: str, unique: bool = False) -> list[str]:
    """Names that differ only in letter case are one: upper-cased if vins, else as first spelt."""
    first: dict[str, str] = {}
    found = []
    for row, text in enumerate(text or "" for text in table.texts(name, required=True)):
        if unique and text.casefold() in first:
            raise table.error(row, name, f'"{text}" is listed twice')
        found.append(first.setdefault(text.casefold(), text))
    return [text.upper() for text in found] if name in VEHICLE_COLUMNS else found
