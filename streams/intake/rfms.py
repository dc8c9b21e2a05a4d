"""rFMS pages of any dialect to clean batches. Driver identity goes no further than this module."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from functools import lru_cache
from hashlib import blake2b
from typing import Any, NamedTuple

import msgspec

from schemas import rfms
from schemas.errors import InputError
from schemas.limits import MAX_DOCUMENT_BYTES
from schemas.model import Model
from streams.intake.cells import CellError, Locale, as_text, parse_flag
from streams.intake.clean import Cells, clean_statuses
from streams.intake.columns import column_of
from streams.intake.json_values import decode_json
from streams.intake.numbers import parse_number
from streams.intake.parsed import NO_RECORDS, Origin, Parsed, valid_text
from streams.intake.times import parse_time

_IDENTITY = re.compile(rfms.DRIVER_IDENTITY)
_WRAP = 2**16
_ODOMETER_ERRORS = range(0xFB000000, 2**32)  # J1939 keeps the top of a counter for error codes
_NAMES = {"vin": "vin", "time": "createdDateTime"}


class Page(NamedTuple):
    """One response. `received` has a time for each item in order, rejected ones included."""

    parsed: Parsed
    more: bool
    link: str | None
    server_time: datetime | None
    received: list[datetime | None]
    last_vin: str | None


def parse_page(body: bytes, source: str, *, model: Model, latest: int) -> Page:
    """Raises InputError if the body is no rFMS response. A bad item only becomes a reject."""
    try:
        document = decode_json(body, MAX_DOCUMENT_BYTES)
    except CellError as error:
        raise InputError(f"{source}: {error}") from None
    items = items_of(document)
    if items is None:
        raise InputError(f"{source}: not an rFMS response; it has no list of statuses or positions")
    top = _unwrap(document)
    try:
        more = bool(parse_flag(as_text(top.get(rfms.MORE)) or ""))
    except CellError as error:
        raise InputError(f"{source}: moreDataAvailable: {error}") from None
    link, vin = top.get(rfms.LINK), _lower(items[-1]).get("vin") if items else None
    return Page(
        parsed=parse_items(items, source, model=model, latest=latest),
        more=more,
        link=valid_text(link) if link and isinstance(link, str) else None,
        server_time=_time(top.get(rfms.SERVER_TIME)),
        received=[_time(_lower(item).get(rfms.RECEIVED)) for item in items],
        last_vin=valid_text(vin) if isinstance(vin, str) else None,
    )


def items_of(document: object) -> list[Any] | None:
    """The statuses and positions of a decoded response; None if it is not one."""
    top = _unwrap(document)
    lists = [top[name] for name in rfms.LISTS if top.get(name) is not None]
    if not lists:
        return [] if top.keys() & {rfms.MORE, *rfms.LISTS, *rfms.ENVELOPES} else None
    if not all(isinstance(found, list | dict) for found in lists):
        return None
    return [item for found in lists for item in (found if isinstance(found, list) else [found])]


def parse_items(
    items: Sequence[Any], source: str, *, model: Model, latest: int, first: int = 1
) -> Parsed:
    """Clean statuses or positions. A reject's position is its item's number, from `first`."""
    if not items:
        return Parsed(NO_RECORDS, [], Counter(), 0)
    rows, repairs = zip(*(_row(_lower(_anonymous(i, lower=True))) for i in items), strict=True)
    fields = {
        name: Cells(column_of([row[name] for row in rows]), _NAMES.get(name, name))
        for name in rows[0]
    }

    def locate(rows: Sequence[int]) -> list[tuple[int, bytes]]:
        encode = msgspec.json.encode
        return [(first + row, encode(_anonymous(items[row], lower=False))) for row in rows]

    origin = Origin(source, locate, "item")
    parsed, kept = clean_statuses(fields, origin, model=model, latest=latest)
    parsed.repaired.update(code for row in kept.tolist() for code in repairs[row])
    return parsed


def _row(item: dict[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """Our fields, and the codes of the repairs made to them."""
    row = {field: _find(item, paths) for field, paths in rfms.FIELDS.items()}
    for field in ("coolant_temp_c", "ambient_temp_c", "odometer_km", "engine_hours"):
        if isinstance(row[field], str):
            with suppress(CellError):
                row[field] = parse_number(row[field], Locale(), None)
    repairs = _drop_placeholders(row)
    if type(metres := row["odometer_km"]) in (int, float) and abs(metres) < 1e18:
        row["odometer_km"] = metres / 1000
    if type(ambient := row["ambient_temp_c"]) in (int, float) and _WRAP - 100 < ambient < _WRAP:
        row["ambient_temp_c"] = ambient - _WRAP
        repairs.append("ambient_temp_c_unwrapped")
    # Items can differ only in fields that are not kept. The same item, sent again, is the same.
    content = {name: value for name, value in item.items() if name != rfms.RECEIVED}
    digest = blake2b(msgspec.json.encode(content, order="sorted"), digest_size=8)
    return {**row, "record_id": digest.hexdigest()}, repairs


def _drop_placeholders(row: dict[str, Any]) -> list[str]:
    """Servers send 0 or -1 for what they do not know."""
    unknown = [field for field in ("odometer_km", "engine_hours") if row[field] in (0, -1)]
    if type(row["odometer_km"]) is int and row["odometer_km"] in _ODOMETER_ERRORS:
        unknown.append("odometer_km")
    # ENGINE_ON carries a true reading, and a start at 0 C is common in winter.
    if row["coolant_temp_c"] == 0 and (as_text(row["trigger"]) or "").lower() != "engine_on":
        unknown.append("coolant_temp_c")
        if row["ambient_temp_c"] == 0:
            unknown.append("ambient_temp_c")
    row.update(dict.fromkeys(unknown))
    return [f"{field}_placeholder" for field in unknown]


def _find(item: dict[str, Any], paths: Sequence[rfms.Path]) -> Any:
    for path in paths:
        value: Any = item
        for name in path:
            value = value.get(name) if isinstance(value, dict) else None
        if value is not None:
            return value
    return None


def _anonymous(value: Any, *, lower: bool) -> Any:
    if isinstance(value, dict):
        return {
            key: _anonymous(inner, lower=lower)
            for name, inner in value.items()
            if (key := _public_name(name, lower)) is not None
        }
    if isinstance(value, list):
        return [_anonymous(inner, lower=lower) for inner in value]
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return int(value)  # 12.0 and 12 give the same record id
    return valid_text(value) if isinstance(value, str) and not value.isascii() else value


@lru_cache(maxsize=1024)
def _public_name(name: str, lower: bool) -> str | None:
    if _IDENTITY.search(name.lower()):
        return None
    return valid_text(name.lower() if lower else name)


def _unwrap(document: object) -> dict[str, Any]:
    top = _lower(document)
    for name in rfms.ENVELOPES:
        top = {**_lower(top.get(name)), **top}
    return top


def _lower(value: object) -> dict[str, Any]:
    return {k.lower(): inner for k, inner in value.items()} if isinstance(value, dict) else {}


def _time(value: object) -> datetime | None:
    try:
        return parse_time(as_text(value) or "", Locale())
    except CellError:
        return None
