"""Excel workbooks: one sheet, read row by row."""

import re
import warnings
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import msgspec
import openpyxl
import pyarrow as pa

from replay.readers.header import HEAD_ROWS, find_header, with_units
from replay.readers.options import ReadOptions
from replay.readers.source import Block, Recognise, unique_names
from replay.readers.text import ALWAYS_UNPACKED_BYTES
from schemas.errors import InputError
from schemas.limits import MAX_COLUMNS, MAX_EXPANSION
from streams.intake.cells import NOT_TEXT, as_text, trim
from streams.intake.columns import column_of
from streams.intake.parsed import Origin

_FIRST_BLOCK_ROWS = 1_000
_BLOCK_ROWS = 20_000
_SHEET_ROWS = 1_048_576
_PERCENT = re.compile(r'[^"\\]*%')

Row = tuple[int, Sequence[object]]


class XlsxFile:
    separator = ""
    counted_in = "row"

    def __init__(self, path: Path, options: ReadOptions, recognise: Recognise) -> None:
        self.name, self._path = str(path), path
        with self._open() as book:
            titles = [sheet.title for sheet in book.worksheets if sheet.sheet_state == "visible"]
            if options.sheet is not None:
                every = [sheet.title for sheet in book.worksheets]
                titles = [title for title in every if title.lower() == options.sheet.lower()]
                if not titles:
                    raise InputError(
                        f'{path}: no sheet "{options.sheet}"; it has: {", ".join(every)}'
                    )
            heads = {
                title: [_texts(row) for _, row in islice(_rows(book[title]), HEAD_ROWS)]
                for title in titles
            }
        found = {t: h for t, head in heads.items() if (h := find_header(head, recognise))}
        if not found:
            raise InputError(f"{path}: no row of column names in the first {HEAD_ROWS} rows")
        self._sheet = max(found, key=lambda title: (found[title].known, found[title].words > 1))
        best = found.pop(self._sheet)
        self._above, self._header = best.row + 1, heads[self._sheet][best.row]
        if len(self._header) > MAX_COLUMNS:
            raise InputError(f"{path}: more columns than the limit of {MAX_COLUMNS:,}")
        below = heads[self._sheet][self._above : self._above + 1]
        named = with_units(self._header, below[0]) if below else None
        self._above += named is not None
        self.names = unique_names(named or self._header)
        if rivals := [t for t, h in found.items() if h.known == best.known and h.words > 1]:
            options.warn(
                f'{path}: only the sheet "{self._sheet}" is read, not "{rivals[0]}"; see --sheet'
            )

    def blocks(self, wanted: Mapping[str, pa.DataType | None], mark: str = ".") -> Iterator[Block]:
        places = {name: self.names.index(name) for name in wanted}
        with self._open() as book:
            below = islice(_rows(book[self._sheet]), self._above, None)
            filled = (r for r in below if any(cells := _texts(r[1])) and cells != self._header)
            size = _FIRST_BLOCK_ROWS
            while rows := list(islice(filled, size)):
                size = _BLOCK_ROWS
                columns = {
                    name: column_of([row[at] if at < len(row) else None for _, row in rows])
                    for name, at in places.items()
                }
                origin = Origin(self.name, partial(_locate, rows), self.counted_in)
                yield Block(columns, len(rows), origin, [])

    @contextmanager
    def _open(self) -> Iterator[Any]:
        try:
            with self._path.open("rb") as file:
                members = zipfile.ZipFile(file).infolist()
                unpacked = sum(member.file_size for member in members)
                if unpacked > max(ALWAYS_UNPACKED_BYTES, MAX_EXPANSION * self._path.stat().st_size):
                    raise InputError(
                        f"{self.name}: unpacks to over {MAX_EXPANSION} times its size, "
                        "which is the limit"
                    )
                if not any(member.filename.startswith("xl/") for member in members):
                    raise InputError(f"{self.name}: a zip file, but no xlsx workbook; unpack it")
                # It warns of styles and extensions, none of which bear on the values.
                warnings.filterwarnings("ignore", module="openpyxl")
                yield openpyxl.load_workbook(file, read_only=True, data_only=True)
        except InputError:
            raise
        except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
            raise InputError(f"{self.name}: not a readable xlsx workbook ({error})") from None


def _rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # the size that a sheet declares is often wrong
    rows = ([_shown(cell) for cell in row] for row in sheet.iter_rows())
    return islice(enumerate(rows, 1), _SHEET_ROWS)


def _shown(cell: Any) -> object:
    """Excel keeps 1.5% as 0.015. It is passed on as it was typed, like a CSV's."""
    value = cell.value
    # A quoted or escaped sign is only a label, and does not scale the number.
    if type(value) in (int, float) and cell.has_style and _PERCENT.match(cell.number_format):
        return f"{as_text(round(100.0 * value, 12))}%"
    return value


def _texts(row: Sequence[object]) -> list[str]:
    cells = ["" if value is None else trim(as_text(value) or "") for value in row]
    while cells and not cells[-1]:
        cells.pop()
    return [cell.removeprefix(NOT_TEXT) for cell in cells]


def _locate(block: Sequence[Row], rows: Sequence[int]) -> list[tuple[int, bytes]]:
    return [(block[row][0], msgspec.json.encode(_texts(block[row][1]))) for row in rows]
