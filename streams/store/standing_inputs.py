"""The views of the contracts, stops and replacements that stand after all corrections.

The rules are the engine's own, in `decision.paperwork`, and are not written again in SQL. SQL only
sets aside the trucks whose inputs need no rule, which are most. The others' are worked out in
Python, as `{view}_worked_out`.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple, get_args

import msgspec
import pyarrow as pa

from decision.calendar import DAY, date_of
from decision.cover import standing
from decision.paperwork import ONE_JOB, Paperwork, paperwork_by_vin
from schemas.inputs import Contract, LedgerInput, Replacement, Stop, kind_name
from streams.store.rows import table_of

_DECODERS = {kind_name(kind): msgspec.json.Decoder(kind) for kind in get_args(LedgerInput)}
_BODIES = pa.schema({"body": pa.string()})


class Standing(NamedTuple):
    kind: str
    sql: str  # the view
    tangled: str  # the bodies that Python must work out, in their order of arrival
    work_out: Callable[[str, Paperwork], Iterable[object]]


def decode_input(kind: str, body: str) -> LedgerInput:
    item: LedgerInput = _DECODERS[kind].decode(body)
    return item


def standing_bodies(view: str, tangled: Iterable[tuple[str]]) -> pa.Table:
    kind, _, _, work_out = STANDING[view]
    papers = paperwork_by_vin(decode_input(kind, body) for (body,) in tangled)
    items = (item for vin, own in papers.items() for item in work_out(vin, own))
    return table_of([{"body": msgspec.json.encode(item).decode()} for item in items], _BODIES)


def _standing(
    kind: type[msgspec.Struct],
    columns: dict[str, str],
    clash: str,
    work_out: Callable[[str, Paperwork], Iterable[object]],
) -> Standing:
    """`clash` is true of a row that a rule may apply to. It is asked once of each distinct row."""
    name = kind_name(kind)
    own = f"FROM inputs_files WHERE kind = '{name}'"
    tangled = f"""SELECT vin FROM (SELECT DISTINCT vin, body {own})
        QUALIFY {clash} OR contains(body, '"cancelled":true') OR ends_with(vin, '*')"""
    defaults = {
        field.name: f"coalesce({field.name}, {field.default!r}) AS {field.name}"
        for field in msgspec.structs.fields(kind)
        if field.name in columns and isinstance(field.default, str | int | float)
    }
    types = msgspec.json.encode(columns).decode()
    sql = f"""SELECT * {f"REPLACE ({', '.join(defaults.values())})" if defaults else ""} FROM (
        SELECT unnest(json_transform(body, '{types}')) FROM (
            SELECT DISTINCT body {own} AND vin NOT IN ({tangled})
            UNION ALL FROM {name}s_worked_out))"""
    bodies = f"SELECT body {own} AND vin IN ({tangled}) ORDER BY written, sequence"
    return Standing(name, sql, bodies, work_out)


def _planned(vin: str, paperwork: Paperwork) -> list[Stop]:
    days = {stop.day: stop.id for stop in paperwork.planned if not stop.cancelled}
    return [Stop(vin=vin, date=date_of(day), id=name) for day, name in sorted(days.items())]


_ANOTHER = "count(*) OVER (PARTITION BY vin) > 1"
_TIME = "epoch((body->>'time')::TIMESTAMPTZ)"
_SAME_JOB = f"""{_TIME} - lag({_TIME}) OVER (PARTITION BY vin, body->>'component' ORDER BY {_TIME})
    <= {ONE_JOB.total_seconds() + DAY}
    OR ((body->>'id') IS NOT NULL AND count(*) OVER (PARTITION BY vin, body->>'id') > 1)"""

STANDING = {
    "contracts": _standing(
        Contract,
        {
            "vin": "VARCHAR",
            "start": "DATE",
            "end": "DATE",
            "dealer": "VARCHAR",
            "application": "VARCHAR",
            "km_per_year": "DOUBLE",
            "operation": "VARCHAR",
            "body": "VARCHAR",
            "adr": "BOOLEAN",
            "area": "VARCHAR",
            "mix_wet": "DOUBLE",
            "mix_average": "DOUBLE",
            "mix_dry": "DOUBLE",
            "mix": "MAP(VARCHAR, DOUBLE)",
            "availability_share": "DOUBLE",
            "service_interval_months": "INTEGER",
            "end_km": "DOUBLE",
            "id": "VARCHAR",
        },
        _ANOTHER,
        lambda _, paperwork: standing(paperwork.contracts),
    ),
    "stops": _standing(
        Stop,
        {"vin": "VARCHAR", "date": "DATE", "id": "VARCHAR"},
        f"""{_ANOTHER} AND regexp_matches(body, '"(moved_from|id)":')""",
        _planned,
    ),
    "replacements": _standing(
        Replacement,
        {
            "vin": "VARCHAR",
            "component": "VARCHAR",
            "time": "TIMESTAMPTZ",
            "kind": "VARCHAR",
            "mode": "VARCHAR",
            "odometer_km": "DOUBLE",
            "id": "VARCHAR",
        },
        _SAME_JOB,
        lambda _, paperwork: paperwork.jobs(),
    ),
}
