"""Any small table, such as failure times or yearly costs, with typed access to its columns."""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import date
from functools import partial
from itertools import accumulate
from pathlib import Path
from typing import TypeVar

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from decision.arrays import Bools, Floats
from replay.readers.formats import open_source
from replay.readers.names import find_column, key_of, list_names, split_unit
from replay.readers.options import ReadOptions
from replay.readers.sniffer import FormatSniffer
from replay.readers.source import Source
from schemas.errors import InputError
from schemas.limits import MAX_TABLE_ROWS
from streams.intake.cells import (
    NOT_TEXT,
    CellError,
    check_decoded,
    is_missing,
    parse_flag,
    plain_text,
    trim,
)
from streams.intake.columns import to_text, to_times
from streams.intake.numbers import Unit, find_unit, split_number
from streams.intake.times import parse_date

_Value = TypeVar("_Value")


class Table:
    """A file's rows. Names match in any letter case and spelling: `KM per year` is `km_per_year`.

    Every method raises InputError, naming the file, line and column, for a column that is not there
    or a cell that is not of its type. With `required`, that includes an empty cell.
    """

    def __init__(self, source: Source, options: ReadOptions) -> None:
        self.source, self._mapping = source.name, options.columns
        self._blocks, rows = [], 0
        for block in source.blocks(dict.fromkeys(source.names)):
            for reject in block.rejects:
                place = f"{self.source} {source.counted_in} {reject.position}"
                raise InputError(f"{place}: {reject.reason}")
            if (rows := rows + block.rows) > MAX_TABLE_ROWS:
                raise InputError(f"{self.source}: more rows than the limit of {MAX_TABLE_ROWS:,}")
            self._blocks.append(block)
        self._starts = [0, *accumulate(block.rows for block in self._blocks)]
        every = dict.fromkeys([*source.names, *(n for b in self._blocks for n in b.columns)])
        self._columns = {name: self._gather(name) for name in every}
        self._sniffer = FormatSniffer(
            options, source.separator, lambda: [self._columns], lambda: [self._columns]
        )
        # Spreadsheets leave columns with no name and nothing in them.
        self.names = [n for n in every if not (n.startswith("column ") and not any(self._raw(n)))]

    def __len__(self) -> int:
        return self._starts[-1]

    def has(self, name: str) -> bool:
        return self._find(name) is not None

    def first_column(self, names: Iterable[str]) -> str | None:
        """The first of these names that the file has a column for."""
        return next(filter(self.has, names), None)

    def column_name(self, name: str) -> str:
        """The file's own name for a column."""
        if (found := self._find(name)) is None:
            raise InputError(
                f'{self.source}: no column "{self._mapping.get(name, name)}"; '
                f"its columns are: {list_names(self.names)}"
            )
        return found

    def place(self, row: int, name: str | None = None) -> str:
        """`costs.csv line 14, column year`, to start a message about a row, counted from 0."""
        index = bisect_right(self._starts, row) - 1
        place = self._blocks[index].origin.place(int(row) - self._starts[index])
        return place if name is None else f"{place}, column {self.column_name(name)}"

    def error(self, row: int, name: str | None, problem: str) -> InputError:
        return InputError(f"{self.place(row, name)}: {problem}")

    def texts(self, name: str, required: bool = False) -> list[str | None]:
        """Trimmed text; None where a cell is empty."""
        return self._parsed(name, _text, required)

    def labels(
        self,
        name: str,
        required: bool = True,
        *,
        key: Callable[[str], str] = str.casefold,
        unique: bool = False,
    ) -> list[str]:
        """Categories or names, and "" where a cell is empty.

        Texts with the same `key` are one, as first spelt. With `unique`, a repeat is an error.
        """
        cells = [text or "" for text in self.texts(name, required)]
        keys = {cell: key(cell) for cell in set(cells)}
        first: dict[str, str] = {}
        for row, cell in enumerate(cells):
            if unique and keys[cell] in first:
                raise self.error(row, name, f'"{cell}" is listed twice')
            first.setdefault(keys[cell], cell)
        return [first[keys[cell]] for cell in cells]

    def numbers(self, name: str, required: bool = True) -> Floats:
        """Finite numbers, and NaN where a cell is empty. 35% is 0.35; other units must agree."""
        locale = self._sniffer.locale(self.column_name(name))
        units: dict[Unit, str] = {}

        def parse(cell: str) -> float | None:
            if (found := split_number(cell, locale)) is None:
                return None
            number, written = found
            if not written or written == "%":
                return number / 100 if written else number
            if written == "k" or (unit := find_unit(written)) is None:
                raise CellError("bad_number", cell, "is not a number")
            units.setdefault(unit, written)
            if len(units) > 1:
                first = next(iter(units.values()))
                raise CellError("bad_number", cell, f"is not in {first}, as the cells above are")
            return number

        return np.array(self._parsed(name, parse, required), dtype=np.float64)

    def amounts(
        self,
        name: str,
        required: bool = True,
        *,
        most: float = math.inf,
        percent: bool = False,
        problem: str | None = None,
    ) -> Floats:
        """Numbers from 0 to `most`. With `percent`, the cell `1.5%` is 1.5, like the cell `1.5`.

        `problem` is what the error says of a number out of range, in place of naming the range.
        """
        values = self.numbers(name, required)
        if percent:
            marked = ["%" in (text or "") for text in self.texts(name)]
            values[marked] = (100 * values[marked]).round(12)
        for row in np.flatnonzero((values < 0) | (values > most)).tolist():
            wanted = "0 or more" if most == math.inf else f"from 0 to {most:g}"
            raise self.error(row, name, f"{values[row]:g} {problem or f'is not {wanted}'}")
        return values

    def flags(self, name: str) -> Bools:
        """Yes or no; an empty cell is no."""
        return np.array([bool(flag) for flag in self._parsed(name, parse_flag, False)], dtype=bool)

    def dates(self, name: str, required: bool = True) -> list[date | None]:
        locale = self._sniffer.locale(name, name=self.column_name(name), serial_days=True)
        return self._parsed(name, partial(parse_date, locale=locale), required)

    def times(self, name: str, required: bool = True) -> NDArray[np.datetime64]:
        """Microseconds in UTC, and NaT where a cell is empty."""
        locale = self._sniffer.locale(name, name=self.column_name(name), serial_days=True)
        moments, faults = to_times(self._columns[self.column_name(name)], locale)
        for row, fault in faults.items():
            raise self.error(row, name, str(fault))
        stamps = moments.cast(pa.int64()).to_pylist()
        if required and None in stamps:
            raise self.error(stamps.index(None), name, "missing")
        return np.array(stamps, dtype="datetime64[us]")

    def _find(self, name: str) -> str | None:
        return find_column(self._mapping.get(name, name), self.names, self.source)

    def _gather(self, name: str) -> pa.Array:
        parts = [to_text(block.columns.get(name, pa.nulls(block.rows))) for block in self._blocks]
        return pa.concat_arrays([pa.nulls(0, pa.string()), *parts])

    def _raw(self, column: str) -> list[str | None]:
        return list(self._columns[column].to_pylist())

    def _parsed(
        self, name: str, parse: Callable[[str], _Value | None], required: bool
    ) -> list[_Value | None]:
        cells = self._raw(self.column_name(name))
        parsed: dict[str | None, _Value | None] = {}
        for cell in dict.fromkeys(cells):
            try:
                parsed[cell] = None if cell is None else parse(cell)
            except CellError as error:
                raise self.error(cells.index(cell), name, str(error)) from None
            if required and parsed[cell] is None:
                problem = f'"{trim(cell)}" is no value' if cell and trim(cell) else "missing"
                raise self.error(cells.index(cell), name, problem)
        return [parsed[cell] for cell in cells]


def read_table(
    path: str | Path,
    columns: Mapping[str, str] | None = None,
    timezone: str | None = None,
    *,
    options: ReadOptions | None = None,
    expect: Iterable[str] = (),
) -> Table:
    """Read a CSV, xlsx, Parquet or JSON file whole. Raises InputError if any row is broken.

    `columns` maps the caller's names to the file's. `expect` lists names that the file is likely to
    have, which helps to tell its header from a title.
    """
    options = options or ReadOptions()
    mapping = {**options.columns, **(columns or {})}
    options = replace(options, columns=mapping, timezone=timezone or options.timezone)
    keys = {key_of(name) for name in (*mapping.values(), *expect)} - {""}

    def recognise(cells: Sequence[str]) -> int:
        return len(keys & {key_of(name) for cell in cells for name in (cell, split_unit(cell)[0])})

    return Table(open_source(Path(path), options, recognise), options)


def _text(cell: str) -> str | None:
    return None if is_missing(cell) else check_decoded(plain_text(cell.removeprefix(NOT_TEXT)))
