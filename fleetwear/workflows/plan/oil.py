"""Forecasts and tests from laboratory results of oil samples."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from decision.arrays import Floats
from decision.planning.oil import LIMITS, OilAssessment, assess_oil
from fleetwear.workflows.plan.tables import TIME_COLUMNS, VEHICLE_COLUMNS, group_names, open_table
from fleetwear.workflows.warning_log import collect_warnings
from replay.readers.options import ReadOptions
from schemas.errors import InputError

if TYPE_CHECKING:
    from replay.readers.tables import Table

_ALIASES = {"soot": ("soot_pct", "soot_percent"), "iron": ("iron_ppm", "fe", "fe_ppm")}
_COUNTERS = ("odometer_km", "odometer", "km", "engine_hours")
_OIL_AGES = ("oil_km", "oil_hours")


@dataclass(frozen=True, kw_only=True)
class OilFinding:
    """One quantity, such as soot, in the oil that is now in one vehicle."""

    vin: str | None
    quantity: str
    limit: float
    readings: Floats  # in time order, with NaN for "not measured"
    assessment: OilAssessment
    verdict: str  # the gravest finding, in words


@dataclass(frozen=True, kw_only=True)
class OilFindings:
    findings: list[OilFinding]  # by vehicle and quantity; with no file, just one
    alpha: float
    warnings: list[str]


class _Series(NamedTuple):
    vehicle: str | None
    quantity: str
    readings: Floats


def assess_oil_samples(
    file: str | Path | None = None,
    *,
    readings: Sequence[float] | None = None,
    limit: Mapping[str, float] | None = None,
    alpha: float = 0.5,
    confidence: float = 0.95,
    options: ReadOptions | None = None,
) -> OilFindings:
    """`fleetwear plan oil`: forecast each vehicle's next result, and test it against the limit.

    Give a file of samples, or one filling's `readings`. Only samples since the last oil change
    count. `limit` maps columns to limits, beside the built-in ones for soot and iron. Raises
    InputError for an unusable cell or an impossible value.
    """
    given = {name.lower(): value for name, value in (limit or {}).items()}
    limits = LIMITS | given
    with collect_warnings(options) as (options, warnings):
        if file and readings is None:
            series = _read(file, options, limits, list(given))
        elif readings is not None and not file and len(given) <= 1:
            series = [_Series(None, next(iter(given), "soot"), np.array(readings, float))]
        else:
            raise InputError(
                "give either a FILE of samples, or --readings with at most one --limit"
            )
    findings = []
    for vehicle, quantity, values in series:
        found = assess_oil(values, limits[quantity], alpha, confidence)
        findings.append(
            OilFinding(
                vin=vehicle,
                quantity=quantity,
                limit=limits[quantity],
                readings=values,
                assessment=found,
                verdict=_verdict(found),
            )
        )
    return OilFindings(findings=findings, alpha=alpha, warnings=warnings)


def _read(
    file: str | Path, options: ReadOptions, limits: dict[str, float], asked: list[str]
) -> list[_Series]:
    """The results since each vehicle's last oil change. Quantities in `asked` must be there."""
    table = open_table(file, options, [*VEHICLE_COLUMNS, *TIME_COLUMNS, *limits])
    columns = {q: table.first_column((q, *_ALIASES.get(q, ()))) for q in limits}
    wanted = {q: name or q for q, name in columns.items() if name or q in asked}
    if not wanted:
        raise InputError(f"{file} has no column soot or iron; name others with --limit NAME=X")
    values = {q: table.amounts(name, False, percent=True) for q, name in wanted.items()}
    vehicle = table.first_column(VEHICLE_COLUMNS)
    if not vehicle:
        options.warn(f"{file} has no column vin, so it is taken as one vehicle's")
    vehicles = group_names(table, vehicle) if vehicle else [None] * len(table)
    moments = _moments(table, options)
    # Overlapping exports repeat a sample, which must not count twice in the test.
    rows: dict[str | None, dict[tuple[float, bytes], int]] = {}
    for row in np.argsort(moments, kind="stable").tolist():
        sample = moments[row], np.array([column[row] for column in values.values()]).tobytes()
        rows.setdefault(vehicles[row], {}).setdefault(sample, row)
    before, after = (
        table.flags(name) if table.has(name) else np.zeros(len(table), bool)
        for name in ("new_oil", "oil_changed")
    )
    ages = [table.amounts(name, False) for name in _OIL_AGES if table.has(name)]
    if not (ages or table.has("new_oil") or table.has("oil_changed")):
        options.warn(
            f"{file} has no column oil_changed, new_oil or oil_km, so no oil change is assumed"
        )
    series = []
    for name in dict.fromkeys(vehicles):
        own = np.array(list(rows[name].values()))
        starts = [0, *np.flatnonzero(before[own]), *(np.flatnonzero(after[own]) + 1)]
        for age in ages:
            known = np.flatnonzero(~np.isnan(age[own]))
            starts += known[1:][np.diff(age[own][known]) < 0].tolist()
        series += [_Series(name, q, column[own[max(starts) :]]) for q, column in values.items()]
    return series


def _moments(table: "Table", options: ReadOptions) -> Floats:
    """Numbers that put the rows in time order."""
    if name := table.first_column(TIME_COLUMNS):
        return table.times(name).astype(float)
    if name := table.first_column(_COUNTERS):
        return table.numbers(name)
    options.warn(
        f"{table.source} has no column date or odometer_km, so its rows are taken to be in order"
    )
    return np.arange(len(table), dtype=float)


def _verdict(found: OilAssessment) -> str:
    findings = {
        "no sample of this oil": not found.samples,
        "mean above the limit": found.mean_above_limit,
        "forecast above the limit": found.forecast_above_limit,
        "latest above the limit": found.latest_above_limit,
    }
    return next((words for words, holds in findings.items() if holds), "within the limit")
