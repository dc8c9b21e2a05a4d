"""The fixed query behind each route. A request's values only ever reach SQL as parameters."""

from collections.abc import Mapping
from contextlib import suppress
from datetime import date
from typing import NamedTuple

from schemas.errors import InputError
from schemas.inputs import clean_vin
from streams.store.views import OPEN_CALL_INS, OPEN_DECISIONS

PREFIX = "/api/v1/"
DEFAULT_LIMIT = 1000
MAX_LIMIT = 10_000

_MAX_OFFSET = 10**12


class Route(NamedTuple):
    """`order` is total, so pages never overlap. Each of `filters` is a column of the result."""

    sql: str
    order: str
    filters: tuple[str, ...] = ()
    required: tuple[str, ...] = ()
    dated_by: str | None = None  # the column that `from` and `to` apply to
    forecast: str | None = None  # the computed table that `sql` reads as `forecast`


_OPEN = f"(FROM {OPEN_DECISIONS} WHERE action = 'replace')"

ROUTES = {
    "summary": Route(
        f"""SELECT * FROM
            (SELECT max(as_of) AS as_of, count(*) AS trucks, count(DISTINCT dealer) AS dealers
                FROM trucks),
            (SELECT count(*) AS open_alerts, coalesce(sum(expected_saving), 0) AS expected_saving
                FROM {_OPEN}),
            (SELECT count(DISTINCT vin) AS trucks_in_doubt FROM doubts)""",
        "as_of",
    ),
    "dealers": Route(
        f"""SELECT dealer, sum(trucks) AS trucks, sum(alerts) AS open_alerts,
                sum(saving) AS expected_saving
            FROM (SELECT dealer, 1 AS trucks, 0 AS alerts, 0.0::DOUBLE AS saving FROM trucks
                UNION ALL SELECT dealer, 0, 1, expected_saving FROM {_OPEN})
            WHERE dealer IS NOT NULL GROUP BY dealer""",
        "dealer",
        ("dealer",),
    ),
    "work-list": Route(
        f"""SELECT stop_date, vin, dealer, count(*) AS parts,
                string_agg(component, ', ' ORDER BY component) AS components,
                sum(expected_saving) AS expected_saving, bool_or(old_data) AS old_data,
                string_agg(reason, ' ' ORDER BY component) AS reasons,
                array_to_string(list_sort(list_distinct(flatten(list(doubts)))), ', ') AS doubts
            FROM {_OPEN} GROUP BY stop_date, vin, dealer""",
        "stop_date, vin, dealer",
        ("dealer", "vin"),
        dated_by="stop_date",
    ),
    "call-ins": Route(f"FROM {OPEN_CALL_INS}", "decided_at, vin, component", ("dealer", "vin")),
    "trucks": Route("FROM trucks", "vin", ("dealer", "vin", "region")),
    "doubts": Route(
        "SELECT vin, dealer, code, detail FROM doubts LEFT JOIN trucks USING (vin)",
        "vin, code",
        ("dealer", "vin", "code"),
    ),
    "ages": Route("FROM ages", "vin, component, mode", ("vin", "component", "mode")),
    "snapshots": Route(
        "FROM snapshots",
        "as_of DESC, component, mode",
        ("vin", "component", "mode"),
        required=("vin",),
        dated_by="as_of",
    ),
    "decisions": Route(
        "FROM decisions",
        "stop_date DESC, vin, component, id",
        ("dealer", "vin", "component", "action"),
        dated_by="stop_date",
    ),
    "replacements": Route(
        "FROM replacements", "time DESC, vin, component", ("vin", "component"), dated_by="time"
    ),
    "wear": Route(
        """SELECT *, CASE WHEN threshold > 0 THEN age / threshold END AS share_of_threshold
            FROM forecast""",
        "action = 'replace' DESC, share_of_threshold DESC NULLS LAST, vin, component",
        ("dealer", "vin", "component", "action"),
        dated_by="stop_date",
        forecast="wear",
    ),
    "demand": Route(
        "FROM forecast",
        "month, dealer, component",
        ("dealer", "component"),
        dated_by="month",
        forecast="demand",
    ),
    # Stocks do not add up: the fleet as a whole would need fewer than its dealers do apart.
    "fleet-demand": Route(
        """SELECT month, component, sum(preventive) AS preventive, sum(corrective) AS corrective,
                sum(expected) AS expected
            FROM forecast GROUP BY month, component""",
        "month, component",
        ("component",),
        dated_by="month",
        forecast="demand",
    ),
}


class Page(NamedTuple):
    """`sql` gives one row more than `limit` if another page follows."""

    sql: str
    parameters: list[object]
    limit: int
    offset: int


def parameter_names(route: Route) -> list[str]:
    return [*route.filters, *(("from", "to") if route.dated_by else ()), "limit", "offset"]


def page_of(route: Route, asked: Mapping[str, str]) -> Page:
    """The query for a request. An empty value counts as left out. Raises InputError."""
    known = parameter_names(route)
    if unknown := asked.keys() - set(known):
        raise InputError(f'"{min(unknown)}" is not among the parameters: {", ".join(known)}')
    given = {name: value for name, value in asked.items() if value}
    if missing := set(route.required) - given.keys():
        raise InputError(f"{min(missing)} is required")
    conditions: dict[str, object] = {
        f"{name} = ?": clean_vin(given[name]) if name == "vin" else given[name]
        for name in route.filters
        if name in given
    }
    for name, comparison in (("from", ">="), ("to", "<=")):
        if name in given:
            conditions[f"{route.dated_by}::DATE {comparison} ?"] = _date(name, given[name])
    limit = _whole("limit", given.get("limit", str(DEFAULT_LIMIT)), 1, MAX_LIMIT)
    offset = _whole("offset", given.get("offset", "0"), 0, _MAX_OFFSET)
    sql = f"""FROM ({route.sql}) WHERE {" AND ".join(conditions) or "true"}
        ORDER BY {route.order} LIMIT {limit + 1} OFFSET {offset}"""
    return Page(sql, list(conditions.values()), limit, offset)


def _date(name: str, text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise InputError(f'{name}: "{text}" is not a date such as 2027-02-28') from None


def _whole(name: str, text: str, least: int, most: int) -> int:
    with suppress(ValueError):
        if least <= (number := int(text)) <= most:
            return number
    raise InputError(f'{name}: "{text}" is not a whole number from {least} to {most}')
