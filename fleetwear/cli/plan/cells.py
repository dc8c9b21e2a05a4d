"""Checked numbers and names, from a planner's table or from flags."""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from replay.readers.options import ReadOptions
from schemas.errors import InputError

if TYPE_CHECKING:
    from decision.arrays import Floats
    from replay.readers.tables import Table

VEHICLE_COLUMNS = ("vin", "vehicle", "vehicle_id", "truck", "bus", "unit")


def open_table(path: Path, options: ReadOptions, expect: Iterable[str]) -> "Table":
    """Raises InputError if the file has no rows."""
    from replay.readers.tables import read_table

    table = read_table(path, options=options, expect=expect)
    if not len(table):
        raise InputError(f"{path} has no rows")
    return table


def first_column(table: "Table", names: Iterable[str]) -> str | None:
    return next(filter(table.has, names), None)


def amounts(
    table: "Table", name: str, required: bool = True, most: float = math.inf, percent: bool = False
) -> "Floats":
    """Numbers from 0 to `most`. With `percent`, the cell `1.5%` is 1.5, like the cell `1.5`."""
    import numpy as np

    values = table.numbers(name, required)
    if percent:
        values[["%" in (text or "") for text in table.texts(name)]] *= 100
    for row in np.flatnonzero((values < 0) | (values > most)):
        wanted = "0 or more" if most == math.inf else f"from 0 to {most:g}"
        raise table.error(row, name, f"{values[row]:g} is not {wanted}")
    return values


def labels(table: "Table", name: str) -> list[str]:
    """Names that differ only in letter case are one, spelt as it first was."""
    first: dict[str, str] = {}
    texts = (text or "" for text in table.texts(name, required=True))
    return [first.setdefault(text.casefold(), text) for text in texts]


def number_list(flag: str, text: str) -> list[float]:
    """`1.3,1.5` from the command line."""
    return [_number(flag, part) for part in text.split(",")]


def named_numbers(flag: str, pairs: Sequence[str]) -> dict[str, float]:
    """`NAME=NUMBER` from the command line, repeated or with commas."""
    found: dict[str, float] = {}
    for pair in (part for given in pairs for part in given.split(",")):
        name, _, number = (part.strip() for part in pair.rpartition("="))
        if not name:
            raise InputError(f'{flag} "{pair}" is not of the form NAME=NUMBER')
        if name in found:
            raise InputError(f"{flag}: {name} is given twice")
        found[name] = _number(f"{flag} {name}", number)
    return found


def _number(flag: str, text: str) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not 0 <= number < math.inf:
        raise InputError(f'{flag}: "{text}" is not a number of 0 or more')
    return number
