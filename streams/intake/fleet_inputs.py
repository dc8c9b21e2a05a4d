"""Contracts, stops and replacements from cells of text, for files and messages alike.

Unlike a status record, one of these is refused whole for any bad field: a contract that has
quietly lost its application or its mix would give wrong advice.
"""

import math
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

import msgspec

from schemas.errors import InputError
from schemas.inputs import Contract, Replacement, Stop, clean_label
from schemas.limits import MAX_CONTRACT_MONTHS
from schemas.model import Model
from streams.intake.cells import (
    CellError,
    Locale,
    as_text,
    folded,
    parse_flag,
    parse_name,
    parse_vin,
    quoted,
)
from streams.intake.clean import match_name
from streams.intake.numbers import parse_number
from streams.intake.times import parse_date, parse_time

Input = TypeVar("Input", Contract, Stop, Replacement)

MIX = "mix_"
DATE_FIELDS = ("start", "end", "date", "moved_from", "time")
_NUMBERS = {  # measure, lowest, highest
    "km_per_year": ("distance", 0, 1_000_000),
    "availability_share": ("share", 0, 1),
    "service_interval_months": ("months", 1, MAX_CONTRACT_MONTHS),
    MIX: ("share", 0, 1),
}
_CHOICES = {
    "operation": ("long_distance", "regional", "local"),
    "body": ("tractor", "rigid"),
    "kind": ("preventive", "corrective"),
}
_SYNONYMS = {"preventative": "preventive", "long_haul": "long_distance"}
_JSON = Locale()
REQUIRED: dict[type[msgspec.Struct], tuple[str, ...]] = {
    kind: tuple(field.name for field in msgspec.structs.fields(kind) if field.required)
    for kind in (Contract, Stop, Replacement)
}


class FieldError(Exception):
    """An input is unusable. `field` is empty where the fault lies between fields."""

    def __init__(self, field: str, code: str, problem: str) -> None:
        super().__init__(f"{field}: {problem}" if field else problem)
        self.field, self.code, self.problem = field, code, problem


def measure_of(field: str) -> str | None:
    """What a field's number measures; None if it is not a number."""
    found = _NUMBERS.get(MIX if field.startswith(MIX) else field)
    return found[0] if found else None


def flatten_input(message: Mapping[str, Any]) -> dict[str, str | None]:
    """A JSON object as cells, with its `mix` spread over `mix_REGION`."""
    cells = {name: as_text(value) for name, value in message.items()}
    if isinstance(mix := message.get("mix"), dict):
        del cells["mix"]
        cells.update({f"{MIX}{as_text(region)}": as_text(share) for region, share in mix.items()})
    return cells


def build_input(
    kind: type[Input],
    cells: Mapping[str, str | None],
    locales: Mapping[str, Locale] | None = None,
    *,
    model: Model | None,
) -> Input:
    """Raises FieldError. Cells that are no field of `kind` are ignored."""
    values: dict[str, Any] = {}
    for field, cell in cells.items():
        wanted = field in kind.__struct_fields__ or (kind is Contract and field.startswith(MIX))
        if cell is None or not wanted:
            continue
        try:
            value = _parse(field, cell, (locales or {}).get(field, _JSON))
        except CellError as error:
            raise FieldError(field, error.code, str(error)) from None
        if value is not None:
            values[field] = value
    for field in REQUIRED[kind]:
        if field not in values:
            raise FieldError(field, "missing_field", "missing")
    if kind is Contract:
        _gather_mix(values, model)
    if kind is Replacement and model is not None:
        values["component"] = _known("component", values["component"], model.components)
        if "mode" in values:
            modes = model.components[values["component"]].modes
            values["mode"] = _known("mode", values["mode"], modes)
    try:
        return kind(**values)
    except InputError as error:
        raise FieldError("", "bad_input", str(error)) from None


def _parse(field: str, cell: str, locale: Locale) -> object:
    if field in DATE_FIELDS:
        return (parse_time if field == "time" else parse_date)(cell, locale)
    if measure_of(field):
        return _number(field, cell, locale)
    if field in ("adr", "cancelled"):
        return parse_flag(cell)
    if field == "vin":
        return parse_vin(cell)
    name = parse_name(cell)
    if name and field == "mix":
        raise CellError("bad_input", cell, "is not a map from region to share")
    if name and field in _CHOICES:
        label = clean_label(folded(name).removesuffix("."))
        label = _SYNONYMS.get(label, label)
        if label not in _CHOICES[field]:
            raise CellError("bad_input", cell, f"is not one of: {', '.join(_CHOICES[field])}")
        return label
    return clean_label(name) if name and field == "area" else name


def _number(field: str, cell: str, locale: Locale) -> float | None:
    measure, low, high = _NUMBERS[MIX if field.startswith(MIX) else field]
    number = parse_number(cell, locale, measure)
    if number is None:
        return None
    if not low <= number <= high:
        raise CellError("bad_input", cell, f"is not between {low} and {high:,}")
    if measure != "months":
        return round(number, 12)  # 35% is 0.35, not 0.35000000000000003
    if not math.isclose(number, round(number)):
        raise CellError("bad_input", cell, "is not a whole number of months")
    return round(number)


def _gather_mix(values: dict[str, Any], model: Model | None) -> None:
    shares = {name: values.pop(name) for name in list(values) if name.startswith(MIX)}
    for field, share in shares.items():
        region = field.removeprefix(MIX)
        if model is not None and share:
            region = _known(field, region, model.regions)
        if MIX + region in Contract.__struct_fields__:
            values[MIX + region] = share
        elif share:
            values.setdefault("mix", {})[region] = share


def _known(field: str, name: str, known: Iterable[str]) -> str:
    if (found := match_name(name, known)) is None:
        problem = f"{quoted(name)} is not in the model, which has: {', '.join(known)}"
        raise FieldError(field, "not_in_model", problem)
    return found
