"""Finding the header below title rows, and the separator of a CSV file."""

import csv
import re
from collections.abc import Sequence
from itertools import zip_longest
from typing import NamedTuple

from replay.readers.source import Recognise
from streams.intake.cells import is_missing, trim
from streams.intake.numbers import find_unit

HEAD_ROWS = 100

_SEPARATORS = ";\t|,:~^ "  # the earlier wins a tie
_USUAL = ";\t|,"
_DECLARED = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
_VALUE = re.compile(r"[-+€$£ ]*[.,]?\d[\d\W]*(?:[eEtT][-+\d\W]+)?[a-zA-Z]{0,3}")


class Header(NamedTuple):
    row: int
    known: int
    words: int


def find_header(rows: Sequence[Sequence[str]], recognise: Recognise) -> Header | None:
    """The row with the most known names; then the most words; then the most values below it."""
    counts = [_count(row) for row in rows]
    widest = max((words + values for words, values in counts if values), default=0)
    best, best_rank, data_rows = None, (0, 0, 0), 0
    for index, (words, values) in enumerate(counts):
        if not words and not values:
            continue
        known = recognise(rows[index])
        is_data = values > 0 and 2 * (words + values) > widest
        below = next((count for count in counts[index + 1 :] if any(count)), (0, 0))
        rank = (known, words, below[1])
        if words and rank > best_rank and (known or data_rows < 3):
            best, best_rank = Header(index, known, words), rank
        data_rows += is_data and best is not None and best.row < index and words < best.words
    return best


def find_layout(
    lines: Sequence[str], recognise: Recognise, separator: str | None
) -> tuple[str, int] | None:
    """The separator and the header's index among `lines`; None if no line could be a header."""
    if lines and (declared := _DECLARED.fullmatch(lines[0])) and declared[1].isascii():
        lines, separator = ["", *lines[1:]], separator or declared[1].strip('"\0') or None
    best, best_rank = None, (0, 0.0, 0)
    for candidate in separator or _SEPARATORS:
        if not separator and not any(candidate in line for line in lines):
            continue
        rows = [split_line(line, candidate) for line in lines]
        header = find_header(rows, recognise)
        if header is None:
            continue
        if separator:
            return separator, header.row
        width = len(rows[header.row])
        below = [len(row) for row in rows[header.row + 1 :] if any(row)]
        fitting = below.count(width) / len(below) if below else 1.0
        rank = (header.known, round(fitting, 1), header.words)
        plausible = header.known > 1 or fitting > 0.9 or (candidate in _USUAL and header.words > 1)
        if width > 1 and plausible and rank > best_rank:
            best, best_rank = (candidate, header.row), rank
    if best or separator:
        return best
    header = find_header([[line.strip().strip('"')] for line in lines], recognise)
    if header is None:
        return None
    commas = any("," in line and '"' not in line for line in lines[header.row :])
    return ";" if commas else ",", header.row


def with_units(header: Sequence[str], below: Sequence[str]) -> list[str] | None:
    """The header with its units in brackets, if the row below it is a row of units."""
    units = [cell.strip("[]() ") for cell in below]
    units = ["" if is_missing(unit) else unit for unit in units]
    filled = [unit for unit in units if unit]
    known = sum(find_unit(unit) is not None for unit in filled)
    if (
        not any(below)
        or 2 * known < len(filled)
        or any(c.isdigit() for unit in filled for c in unit)
    ):
        return None
    if len(units) > len(header) or (len(filled) >= len(header) and all(map(_is_letter, filled))):
        return None
    pairs = zip_longest(header, units, fillvalue="")
    return [f"{name} ({unit})" if name and unit else name for name, unit in pairs]


def _is_letter(cell: str) -> bool:
    return len(cell) == 1 and cell.isupper()  # a row of grades or classes, not of units


def split_line(line: str, separator: str) -> list[str]:
    line = line.strip(" \r\n") if separator == " " else line.rstrip("\r\n")
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        cells = line.split(separator)
    return [trim(cell) for cell in cells]


def _count(row: Sequence[str]) -> tuple[int, int]:
    """How many cells hold words, and how many hold numbers or dates."""
    filled = [cell for cell in row if cell and not is_missing(cell)]
    values = sum(bool(_VALUE.fullmatch(cell[:60])) for cell in filled)
    return len(filled) - values, values
