"""Files of contracts, planned stops and replacements."""

from collections.abc import Iterator, Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import pyarrow as pa

from replay.readers.aliases import INPUTS
from replay.readers.formats import EmptyFileError
from replay.readers.matched import MatchedFile
from replay.readers.options import ReadOptions
from replay.readers.paths import find_files
from schemas.errors import InputError
from schemas.inputs import Contract, clean_label
from schemas.limits import MAX_TABLE_ROWS
from schemas.model import Model
from schemas.outputs import Reject
from streams.intake.cells import CellError, parse_vin
from streams.intake.columns import to_text
from streams.intake.fleet_inputs import FieldError, Input, build_input, flatten_input
from streams.intake.parsed import make_reject


def read_inputs(
    kind: type[Input], path: str | Path, options: ReadOptions | None = None, *, model: Model
) -> tuple[list[Input], list[Reject]]:
    """The inputs in a file, folder or glob pattern, in their order, and the rows that are none.

    Raises InputError if a file cannot be read, is ambiguous, or is mostly unusable.
    """
    items: list[Input] = []
    rejects: list[Reject] = []
    for found in find_files([path]):
        try:
            file = MatchedFile(found.path, INPUTS[kind], options or ReadOptions())
        except EmptyFileError as error:
            (options or ReadOptions()).warn(str(error))
            continue
        good, bad = _read_file(kind, file, model)
        if len(bad) > len(good):
            raise InputError(
                f"{bad[0].source} {file.source.counted_in} {bad[0].position}, {bad[0].reason} "
                f"({len(bad):,} of {len(bad) + len(good):,} rows are unusable)"
            )
        for hint in _misspelt_applications(good, model):
            file.options.warn(f"{file.source.name}: {hint}")
        items += good
        rejects += bad
    return items, rejects


def _misspelt_applications(items: Sequence[object], model: Model) -> Iterator[str]:
    """Any application is allowed, so a slip would quietly lose its hazard ratio."""
    known = {clean_label(name) for part in model.components.values() for name in part.hazard_ratios}
    for name in sorted({item.application for item in items if isinstance(item, Contract)} - known):
        for meant in get_close_matches(name, known, 1, 0.8):
            yield f'the application "{name}" has no hazard ratio in the model; is "{meant}" meant?'


def _read_file(
    kind: type[Input], file: MatchedFile, model: Model
) -> tuple[list[Input], list[Reject]]:
    file.require(*file.fields.required)
    items: list[Input] = []
    rejects: list[Reject] = []
    for block, names in file.blocks():
        rejects += block.rejects
        if len(items) + len(rejects) + block.rows > MAX_TABLE_ROWS:
            raise InputError(f"{file.source.name}: more rows than the limit of {MAX_TABLE_ROWS:,}")
        locales = {
            field: file.locale(field, name, serial_days=True) for field, name in names.items()
        }
        columns = {field: _values(block.columns[name]) for field, name in names.items()}
        for row in range(block.rows):
            cells = {"vin": file.options.vin} | {field: c[row] for field, c in columns.items()}
            try:
                items.append(build_input(kind, flatten_input(cells), locales, model=model))
            except FieldError as error:
                column = names.get(error.field, error.field)
                reason = f"column {column}: {error.problem}" if column else error.problem
                if error.code.startswith("ambiguous") or error.code == "dst_fold":
                    raise InputError(f"{block.origin.place(row)}, {reason}") from None
                ((position, raw),) = block.origin.locate([row])
                source, vin = file.source.name, _vin(cells["vin"])
                rejects.append(make_reject(source, position, error.code, reason, raw, vin))
    return items, rejects


def _values(column: pa.Array) -> list[Any]:
    if pa.types.is_map(column.type):
        return [dict(entries) if entries else None for entries in column.to_pylist()]
    return list((column if pa.types.is_struct(column.type) else to_text(column)).to_pylist())


def _vin(cell: object) -> str | None:
    try:
        return parse_vin(cell) if isinstance(cell, str) else None
    except CellError:
        return None
