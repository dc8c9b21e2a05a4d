"""Trucks, contracts, stops and replacements from cells of text, for files and messages alike.

Unlike a status record, one of these is refused whole for any bad field: a contract that has
quietly lost its application or its mix would give wrong advice. Only a workshop's own words
are let through, since a replacement resets the age whatever it is called.
"""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from datetime import UTC, date, datetime
from difflib import get_close_matches
from functools import lru_cache
from typing import Any, TypeVar

import msgspec

from schemas.errors import InputError
from schemas.inputs import (
    OPEN_END,
    Contract,
    Refusal,
    Replacement,
    Stop,
    Terms,
    Truck,
    clean_label,
    kind_name,
)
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
from streams.intake.words import CHOICES

Input = TypeVar("Input", Truck, Contract, Stop, Replacement)

KINDS = (Truck, Contract, Stop, Replacement)
MIX = "mix_"
_ENDS = ("end", "terminated", "retired", "keep_until")
DATE_FIELDS = ("start", "date", "moved_from", "time", "in_service", *_ENDS)
# Cells that are no field of the input, but say something of one.
EXTRA_CELLS: dict[type, tuple[str, ...]] = {
    Truck: ("status",),
    Contract: ("status", "terminated"),
    Stop: ("status",),
    Replacement: ("status",),
}
# The codes of a FieldError for a row that is sound, but no input of ours.
OTHER_PART, OTHER_WORK, OPEN_ORDER = NOT_OURS = "other_part", "other_work", "open_order"

_NUMBERS = {  # measure, lowest, highest
    "km_per_year": ("distance", 0, 1_000_000),
    "end_km": ("distance", 0, 20_000_000),
    "odometer_km": ("distance", 0, 20_000_000),
    "availability_share": ("share", 0, 1),
    "service_interval_months": ("months", 1, MAX_CONTRACT_MONTHS),
    "duration_months": ("months", 1, MAX_CONTRACT_MONTHS),
    MIX: ("share", 0, 1),
}
_OPEN_END = re.compile(
    r".*(?<![\d.,])9999(?![\d]).*|.*[./-]9999\b.*|99991231|2958465|open|open.ended"
)
_AN_END = re.compile("^end|end$|expir|until|valid|duration", re.IGNORECASE)
_A_DATE = re.compile(r"\d+[-./]\d+[-./]\d+")
# What a cancellation by id may leave out, and what stands in for it.
_NOT_NEEDED = {
    "start": date(1990, 1, 1),
    "date": date(1990, 1, 1),
    "time": datetime(1990, 1, 1, tzinfo=UTC),
    "component": "",
}
# A replacement resets the age whatever these hold.
_HARMLESS = ("kind", "mode", "odometer_km")
_OPEN_FROM_YEAR = 2099
_LONGEST_REMEMBERED = 64
_JSON = Locale()
REQUIRED: dict[type[msgspec.Struct], tuple[str, ...]] = {
    kind: tuple(field.name for field in msgspec.structs.fields(kind) if field.required)
    for kind in KINDS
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
    if isinstance(names := message.get("updates"), list):
        cells["updates"] = " ".join(map(str, names))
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
    on_doubtful: Callable[[FieldError], None] = lambda _: None,
) -> Input:
    """Raises FieldError. Cells that are no field of `kind` are ignored.

    `on_doubtful` is told of each cell that could not be used, and was not worth the whole row.
    """
    values: dict[str, Any] = {}
    faults: list[FieldError] = []
    for field, cell in cells.items():
        wanted = field in kind.__struct_fields__ or field in EXTRA_CELLS[kind]
        if cell is None or not (wanted or (issubclass(kind, Terms) and field.startswith(MIX))):
            continue
        try:
            if locales or field == "vin" or len(cell) > _LONGEST_REMEMBERED:
                value = _parse(field, cell, (locales or {}).get(field, _JSON))
            else:
                value = _parse_json(field, cell)
        except CellError as error:
            faults.append(FieldError(field, error.code, str(error)))
        else:
            if value is not None:
                values[field] = value
    _apply_status(kind, values, faults)
    if kind is Replacement and model is not None:
        _match_part(values, model, on_doubtful)
    by_id = values.get("cancelled") and "id" in values
    for fault in () if by_id else faults:
        if fault.field not in ("kind", "status", "odometer_km") or "ambiguous" in fault.code:
            raise fault
        on_doubtful(fault)
    for field in REQUIRED[kind]:
        if field not in values:
            if field == "vin" or not by_id:
                raise FieldError(field, "missing_field", "missing")
            values[field] = _NOT_NEEDED[field]
    if kind is Contract and not values.keys() & {"end", "duration_months", "cancelled"}:
        others = (name for name in cells if cells[name] and name not in kind.__struct_fields__)
        if other := next(filter(_AN_END.search, others), None):
            raise FieldError("end", "missing_field", f"missing, though there is {quoted(other)}")
    if issubclass(kind, Terms):
        _gather_mix(values, model)
    try:
        return kind(**values)
    except InputError as error:
        raise FieldError("", "bad_input", str(error)) from None


def refusal_of(
    kind: type, cells: Mapping[str, str | None], error: FieldError, model: Model | None
) -> Refusal | None:
    """What puts a truck in doubt, if these cells name one and may well have been an input."""
    vin, reason = vin_in(cells), str(error)
    if error.code == OTHER_PART and model:
        part = cells.get("component") or ""
        meant = _like_part(part, model)
        reason = f'{quoted(part)} is not in the model, and may be its "{meant}"' if meant else ""
    if (
        vin
        and reason
        and error.code not in (OTHER_WORK, OPEN_ORDER)
        and error.field not in _HARMLESS
    ):
        return Refusal(vin=vin, kind=kind_name(kind), reason=reason)
    return None


def vin_in(cells: Mapping[str, str | None]) -> str | None:
    try:
        return parse_vin(cells.get("vin") or "")
    except CellError:
        return None


def _like_part(name: str, model: Model) -> str | None:
    """The component that another part's name is so close to that it may be meant."""
    labels = {clean_label(component): component for component in model.components}
    label = clean_label(name)
    # A starter motor relay is another part, but a replacement of the starter motor is not.
    label = re.sub(r"_?(replace(ment|d)?|renew(al|ed)?|new|exchange|assy|assembly)_?", "", label)
    words = set(label.split("_"))
    near = [own for own in labels if words in ({own.partition("_")[0]}, set(own.split("_")))]
    return next((labels[own] for own in near + get_close_matches(label, labels, 1, 0.85)), None)


def _apply_status(kind: type, values: dict[str, Any], faults: list[FieldError]) -> None:
    status, terminated = values.pop("status", None), values.pop("terminated", OPEN_END)
    if terminated != OPEN_END or values.get("retired"):  # the day says all that a status could
        faults[:] = [fault for fault in faults if fault.field != "status"]
    if terminated != OPEN_END:
        values["end"] = min(values.get("end", OPEN_END), terminated)
    elif values.get("kind") == "inspection":
        raise FieldError("kind", OTHER_WORK, "an inspection replaces nothing")
    elif status == "cancelled" and kind is not Truck:
        values["cancelled"] = True
    elif status == "open" and kind is Replacement and not values.get("cancelled"):
        raise FieldError("status", OPEN_ORDER, "the order is still open")


def _match_part(
    values: dict[str, Any], model: Model, on_doubtful: Callable[[FieldError], None]
) -> None:
    if "component" not in values:
        return
    try:
        values["component"] = _known("component", values["component"], model.components)
    except FieldError as error:
        raise FieldError(error.field, OTHER_PART, error.problem) from None
    if "mode" in values:
        modes = model.components[values["component"]].modes
        try:
            values["mode"] = _known("mode", values["mode"], modes)
        except FieldError as error:
            on_doubtful(error)


@lru_cache(maxsize=16_384)
def _parse_json(field: str, cell: str) -> object:
    """A fleet's paperwork has few different days, dealers and terms."""
    return _parse(field, cell, _JSON)


def _parse(field: str, cell: str, locale: Locale) -> object:
    if field in _ENDS and _OPEN_END.fullmatch(folded(cell)):
        return OPEN_END
    if field in DATE_FIELDS:
        when = (parse_time if field == "time" else parse_date)(cell, locale)
        return OPEN_END if field in _ENDS and when and when.year >= _OPEN_FROM_YEAR else when
    if field == "end_km" and folded(cell) in ("unlimited", "none", "no limit"):
        return None
    if field == "updates":
        return tuple(cell.split())
    if measure_of(field):
        return _number(field, cell, locale)
    if field == "cancelled" and (
        CHOICES["status"].get(folded(cell)) == "cancelled" or _A_DATE.match(folded(cell))
    ):
        return True
    if field in ("adr", "cancelled"):
        return parse_flag(cell)
    if field == "vin":
        return parse_vin(cell)
    name = parse_name(cell)
    if name and field == "mix":
        raise CellError("bad_input", cell, "is not a map from region to share")
    if name and field in CHOICES:
        label = CHOICES[field].get(clean_label(folded(name).removesuffix(".")))
        if label is None:
            ours = ", ".join(dict.fromkeys(CHOICES[field].values()))
            raise CellError("bad_input", cell, f"is not one of: {ours}")
        return label
    return clean_label(name) if name and field == "area" else name


def _number(field: str, cell: str, locale: Locale) -> float | None:
    measure, low, high = _NUMBERS[MIX if field.startswith(MIX) else field]
    number = parse_number(cell, locale, measure)
    if number is None:
        return None
    if not low <= number <= high:
        raise CellError("bad_input", cell, f"is not between {low} and {high:,}")
    if field == "end_km" and not number:  # exports write 0 for "no limit"
        return None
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
