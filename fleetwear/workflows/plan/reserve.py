"""Availability and the reserve fleet, for one group of vehicles or a table of them."""

from dataclasses import dataclass
from pathlib import Path

from decision.planning.reserve import Reserve, plan_reserve
from fleetwear.workflows.arguments import required
from fleetwear.workflows.plan.tables import Row, errors_at, parameter_rows
from fleetwear.workflows.warning_log import collect_warnings
from replay.readers.options import ReadOptions


@dataclass(frozen=True, kw_only=True)
class GroupReserve:
    group: str | None
    vehicles: int
    mttr_days: float
    mtbf_days: float
    service_level: float
    plan: Reserve


@dataclass(frozen=True, kw_only=True)
class SizedReserves:
    groups: list[GroupReserve]  # one for each row; with no file, just one
    warnings: list[str]


def size_reserves(
    file: str | Path | None = None,
    *,
    vehicles: int | None = None,
    mttr_days: float | None = None,
    mtbf_days: float = 365,
    service_level: float = 0.95,
    options: ReadOptions | None = None,
) -> SizedReserves:
    """`fleetwear plan reserve`: each group's availability, and the vehicles to keep in reserve.

    A value comes from the file's column of that name, or else from the argument. Raises
    InputError, naming the row, for one that is missing or impossible.
    """
    arguments = {
        "vehicles": vehicles,
        "mttr_days": mttr_days,
        "mtbf_days": mtbf_days,
        "service_level": service_level,
    }
    with collect_warnings(options) as (options, warnings):
        rows = parameter_rows(file, options, "group", arguments)
        return SizedReserves(groups=[_size(row) for row in rows], warnings=warnings)


def _size(row: Row) -> GroupReserve:
    with errors_at(row):
        vehicles = required("--vehicles", row.values.get("vehicles"), otherwise="a table")
        mttr_days = required("--mttr-days", row.values.get("mttr_days"), otherwise="a table")
        plan = plan_reserve(**row.values)
    return GroupReserve(
        group=row.name,
        vehicles=int(vehicles),
        mttr_days=mttr_days,
        mtbf_days=row.values["mtbf_days"],
        service_level=row.values["service_level"],
        plan=plan,
    )
