"""Severity, equivalent use and adapted intervals, from a table of use."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from decision import checks
from decision.arrays import Floats
from decision.planning.usage import (
    Usage,
    adapted_interval,
    profile_severity,
    summarise_groups,
    summarise_use,
)
from fleetwear.workflows.arguments import first_of
from fleetwear.workflows.plan.tables import VEHICLE_COLUMNS, group_names, open_table
from fleetwear.workflows.sources import as_model
from fleetwear.workflows.warning_log import collect_warnings
from replay.readers.options import ReadOptions
from replay.readers.tables import Table
from schemas.errors import InputError
from schemas.inputs import clean_label
from schemas.model import Model

_AMOUNTS = ("amount", "km", "distance", "hours", "days")

_Factors = dict[str, dict[str, float]]  # the severity of each level of each factor


@dataclass(frozen=True, kw_only=True)
class GroupUse:
    """The use of one vehicle or group."""

    name: str
    amount: float
    equivalent_use: float  # the amount at a severity of 1 that wears as much
    mean_severity: float  # NaN if there was no use
    interval: float | None  # the life, adapted to that severity; None with no life or no use


@dataclass(frozen=True, kw_only=True)
class WeighedUsage:
    by: str | None  # the column that the groups are of
    groups: list[GroupUse]
    fleet: GroupUse  # all rows together
    life_at_severity_1: float | None
    warnings: list[str]


def weigh_usage(
    file: str | Path,
    *,
    severities: str | Path | None = None,
    by: str | None = None,
    total: float | None = None,
    life: float | None = None,
    life_severity: float | Literal["fleet"] | None = None,
    max_interval: float | None = None,
    model: Model | str | Path | None = None,
    component: str | None = None,
    options: ReadOptions | None = None,
) -> WeighedUsage:
    """`fleetwear plan usage`: weigh each vehicle's or group's use, and adapt an interval to it.

    Severities come from the table `severities`, or else the file's own column, or else the model's
    profiles. `life` is known at `life_severity`: 1 by default, or "fleet" for the file's mean.
    Raises InputError for an unusable cell, an unknown profile or an impossible value.
    """
    with collect_warnings(options) as (options, warnings):
        factors, model_life = _from_model(as_model(model), component)
        factors = _read_factors(severities, options) if severities else factors
        life = first_of(life, model_life)
        if life is None and (max_interval is not None or life_severity is not None):
            raise InputError("--life is missing, which --life-severity and --max-interval go with")
        expect = [*VEHICLE_COLUMNS, *_AMOUNTS, "group", "share", "severity", *factors]
        table = open_table(file, options, expect)
        owner = table.first_column((*VEHICLE_COLUMNS, "group"))
        by = by or owner
        groups = group_names(table, by) if by else ["all"] * len(table)
        # Each vehicle's shares add up, however the vehicles are then grouped.
        owners = group_names(table, owner) if owner else groups
        total = None if total is None else checks.positive("--total", total)
        amounts = _amounts(table, owners, total)
        weights = _severities(table, factors, prefer_column=severities is None)
    fleet = summarise_use(amounts, weights)
    if not fleet.amount:
        raise InputError(f"{file}: every amount is 0")
    given = 1.0 if life_severity is None else life_severity
    known_at = fleet.mean_severity if given == "fleet" else given

    def adapted(name: str, usage: Usage) -> GroupUse:
        interval = None
        if life is not None and usage.amount:
            interval = adapted_interval(life, usage.mean_severity, known_at, max_interval)
        return GroupUse(name=name, **usage._asdict(), interval=interval)

    usages = summarise_groups(groups, amounts, weights)
    return WeighedUsage(
        by=by,
        groups=[adapted(name, usage) for name, usage in usages.items()],
        fleet=adapted("all", fleet),
        life_at_severity_1=None if life is None else adapted_interval(life, 1, known_at),
        warnings=warnings,
    )


def _from_model(model: Model, name: str | None) -> tuple[_Factors, float | None]:
    """The model's profiles and, for a named component, its own severities and interval."""
    profiles, life = model.profiles, None
    if name is not None:
        _, part = model.component(name)
        mode = next((mode for mode in part.modes.values() if mode.age == "usage"), None)
        if mode is None:
            raise InputError(f'component "{name}" has no mode with age = "usage"')
        profiles = profiles | mode.severities
        life = part.replace_at if mode is part.modes[part.lead_mode] else None
    return {"profile": profiles} if profiles else {}, life


def _read_factors(path: str | Path, options: ReadOptions) -> _Factors:
    table = open_table(path, options, ["factor", "level", "profile", "severity"])
    column = table.first_column(("level", "profile")) or "level"
    names = table.labels("factor") if table.has("factor") else ["profile"] * len(table)
    rows = zip(names, table.labels(column), table.amounts("severity"), strict=True)
    factors: _Factors = {}
    for row, (factor, level, severity) in enumerate(rows):
        if factors.setdefault(factor, {}).setdefault(clean_label(level), severity) != severity:
            raise table.error(row, column, f'"{level}" already has another severity')
    return factors


def _amounts(table: Table, groups: list[str], total: float | None) -> Floats:
    column = table.first_column(_AMOUNTS)
    if not table.has("share") or (column and total is None):
        if total is not None:
            raise InputError(f"--total goes with a column share, which {table.source} lacks")
        return table.amounts(column or "amount")
    shares = table.amounts("share", percent=True)
    sums: dict[str, float] = {}
    for group, share in zip(groups, shares.tolist(), strict=True):
        sums[group] = sums.get(group, 0) + share
    for group, added in sums.items():
        try:
            checks.share_total(f'the shares of "{group}"', added)
        except InputError as error:
            raise table.error(groups.index(group), "share", str(error)) from None
    return shares / [sums[group] for group in groups] * (total or 1)


def _severities(table: Table, factors: _Factors, prefer_column: bool) -> Floats:
    if prefer_column and table.has("severity"):
        return table.amounts("severity")
    if not factors:
        raise InputError(
            f"{table.source} has no column severity; give --severities, or a --model with profiles"
        )
    profiles = list(zip(*(group_names(table, factor) for factor in factors), strict=True))
    known = {}
    for profile in dict.fromkeys(profiles):
        try:
            known[profile] = profile_severity(dict(zip(factors, profile, strict=True)), factors)
        except InputError as error:
            raise InputError(f"{table.place(profiles.index(profile))}, column {error}") from None
    return np.array([known[profile] for profile in profiles])
