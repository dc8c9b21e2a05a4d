"""Files of trucks, contracts, planned stops and replacements."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import pyarrow as pa

from replay.readers.aliases import INPUTS
from replay.readers.formats import EmptyFileError
from replay.readers.matched import MatchedFile
from replay.readers.names import key_of, list_names
from replay.readers.options import ReadOptions
from replay.readers.paths import find_files
from schemas.errors import InputError
from schemas.inputs import Contract, FleetInput, Refusal, Replacement, Terms, Truck, clean_label
from schemas.limits import MAX_TABLE_ROWS
from schemas.model import Model
from schemas.outputs import Reject
from streams.intake.cells import quoted
from streams.intake.columns import to_text
from streams.intake.fleet_inputs import (
    MIX,
    NOT_OURS,
    OPEN_ORDER,
    OTHER_PART,
    OTHER_WORK,
    FieldError,
    build_input,
    flatten_input,
    refusal_of,
    vin_in,
)
from streams.intake.parsed import make_reject
from streams.wording import counted

_SHOWN = 5
_OWN_TO_TRUCKS = ("in_service", "retired", "powertrain")
_ENDINGS = ("end", "duration_months", "end_km", "cancelled", "status", "terminated")
_TELLING = re.compile("sold|scrap|retire|dispos|terminat|cancel|void|revers|status|quantity|qty")


@dataclass
class ReadInputs:
    """What some files held. `skipped` counts the sound rows that are not ours, by code."""

    items: list[FleetInput] = field(default_factory=list)  # in their order
    rejects: list[Reject] = field(default_factory=list)
    refusals: list[Refusal] = field(default_factory=list)
    skipped: Counter[str] = field(default_factory=Counter)

    def extend(self, more: "ReadInputs") -> None:
        self.items += more.items
        self.rejects += more.rejects
        self.refusals += more.refusals
        self.skipped += more.skipped


def read_inputs(
    kind: type[FleetInput], path: str | Path, options: ReadOptions | None = None, *, model: Model
) -> ReadInputs:
    """The inputs in a file, folder or glob pattern.

    Raises InputError if a file cannot be read, is ambiguous, or is mostly unusable.
    """
    everything = ReadInputs()
    for found in find_files([path]):
        try:
            file = MatchedFile(found.path, INPUTS[kind], options or ReadOptions())
        except EmptyFileError as error:
            (options or ReadOptions()).warn(str(error))
            continue
        read, remarks = _read_file(kind, file, model)
        bad, good = read.rejects, len(read.items) + read.skipped.total()
        if len(bad) > good:
            raise InputError(
                f"{bad[0].source} {file.source.counted_in} {bad[0].position}, {bad[0].reason} "
                f"({len(bad):,} of {len(bad) + good:,} rows are unusable)"
            )
        remarks += [*_misspelt_applications(read.items, model), *_odd_replacements(read.items)]
        for remark in [*remarks, *_unread_columns(kind, file)]:
            file.options.warn(f"{file.source.name}: {remark}")
        everything.extend(read)
    return everything


def _odd_replacements(items: Sequence[FleetInput]) -> Iterator[str]:
    rows = [item for item in items if isinstance(item, Replacement) and not item.cancelled]
    parts: dict[tuple[str, str], set[str]] = defaultdict(set)
    for row in rows:
        if row.id:
            parts[row.vin, row.id].add(row.component)
    if found := [key for key, names in parts.items() if len(names) > 1]:
        yield (
            f"an id names several parts of one truck, such as {quoted(found[0][1])} of "
            f"{found[0][0]}, and only its last row counts; give each part an id of its own"
        )
    tomorrow = datetime.now(UTC) + timedelta(days=1)
    if ahead := [row for row in rows if row.time > tomorrow]:
        yield (
            f"{counted(len(ahead), 'replacement')} dated in the future, such as {ahead[0].time:%F} "
            f"for {ahead[0].vin}; one counts only from its own time"
        )


def _unread(file: MatchedFile) -> list[str]:
    return [name for name in file.source.names if name and name not in file.columns.values()]


def _unread_columns(kind: type, file: MatchedFile) -> Iterator[str]:
    """Those that may bear on the advice: by their names, or because a truck needs none."""
    if kind is Truck and (unread := _unread(file)):
        yield f"not read: {list_names(unread)}; if one is a field of ours, say so with --column"
        return
    for name in _unread(file):
        own = INPUTS[Truck].match([name], {}, file.source.name).keys() & _OWN_TO_TRUCKS
        if own and kind is Contract:
            yield f"column {name} is not read; give the file as --trucks too, for {min(own)}"
        elif _TELLING.search(key_of(name)):
            yield f"column {name} is not read; if it is one of our fields, say so with --column"


def _misspelt_applications(items: Sequence[object], model: Model) -> Iterator[str]:
    """Any application is allowed, so a slip would quietly lose its hazard ratio."""
    known = {clean_label(name) for part in model.components.values() for name in part.hazard_ratios}
    for name in sorted({item.application for item in items if isinstance(item, Terms)} - known):
        for meant in get_close_matches(name, known, 1, 0.8):
            yield f'the application "{name}" has no hazard ratio in the model; is "{meant}" meant?'


def _read_file(
    kind: type[FleetInput], file: MatchedFile, model: Model
) -> tuple[ReadInputs, list[str]]:
    """Also gives remarks on the rows that were skipped, or used only in part."""
    _match_duration(file)
    by_id = "id" in file.columns and file.columns.keys() & {"cancelled", "status"}
    file.require(*(["vin"] if by_id else file.fields.required))
    if kind is Contract and not file.columns.keys() & _ENDINGS and _unread(file):
        file.require("end")  # one of those may be it, and the contracts would pass for open-ended
    read, rows = ReadInputs(), 0
    other_parts, doubtful = Counter[str](), Counter[str]()
    for block, names in file.blocks():
        read.rejects += block.rejects
        if (rows := rows + block.rows) > MAX_TABLE_ROWS:
            raise InputError(f"{file.source.name}: more rows than the limit of {MAX_TABLE_ROWS:,}")
        locales = {ours: file.locale(ours, name, serial_days=True) for ours, name in names.items()}
        columns = {ours: _values(block.columns[name]) for ours, name in names.items()}
        given = {"mix" if ours.startswith(MIX) else ours for ours in names} - {"status"}
        updates = {"updates": " ".join(sorted(given))} if kind is Truck else {}
        for row in range(block.rows):
            cells = flatten_input(
                {"vin": file.options.vin} | {f: c[row] for f, c in columns.items()}
            )
            faults: list[FieldError] = []
            try:
                item = build_input(  # type: ignore[type-var]
                    kind, cells | updates, locales, model=model, on_doubtful=faults.append
                )
                read.items.append(item)
                doubtful.update(map(str, faults))
                read.refusals += filter(None, (refusal_of(kind, cells, f, model) for f in faults))
            except FieldError as error:
                column = names.get(error.field, error.field)
                reason = f"column {column}: {error.problem}" if column else error.problem
                if error.code.startswith("ambiguous") or error.code == "dst_fold":
                    raise InputError(f"{block.origin.place(row)}, {reason}") from None
                read.refusals += filter(None, [refusal_of(kind, cells, error, model)])
                if error.code in NOT_OURS:
                    read.skipped[error.code] += 1
                    other_parts[cells.get("component") or ""] += error.code == OTHER_PART
                else:
                    ((position, raw),) = block.origin.locate([row])
                    source, vin = file.source.name, vin_in(cells)
                    read.rejects.append(make_reject(source, position, error.code, reason, raw, vin))
    return read, list(_remarks(read, +other_parts, doubtful, model))


def _match_duration(file: MatchedFile) -> None:
    """A column of months that the user has named as the end says just that."""
    end = file.columns.get("end")
    if end and "duration_months" in file.fields.match([end], {}, file.source.name):
        file.columns["duration_months"] = file.columns.pop("end")


def _remarks(
    read: ReadInputs, other_parts: Counter[str], doubtful: Counter[str], model: Model
) -> Iterator[str]:
    if other_parts:
        names = ", ".join(quoted(name) for name, _ in other_parts.most_common(_SHOWN))
        yield (
            f"skipped {counted(other_parts.total(), 'row')} of other parts, such as {names}; "
            f"the model has: {', '.join(model.components)}"
        )
    for code, noun in ((OPEN_ORDER, "open order"), (OTHER_WORK, "inspection")):
        if read.skipped[code]:
            yield f"skipped {counted(read.skipped[code], noun)}"
    for text, count in doubtful.most_common(_SHOWN):
        yield f"{text}; used all the same in {counted(count, 'row')}"


def _values(column: pa.Array) -> list[Any]:
    if pa.types.is_map(column.type):
        return [dict(entries) if entries else None for entries in column.to_pylist()]
    return list((column if pa.types.is_struct(column.type) else to_text(column)).to_pylist())
