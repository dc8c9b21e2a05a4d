"""Fit proportional hazards to a table of lives."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from decision import checks
from decision.fitting.data import LifeData
from decision.fitting.hazards import HazardsFit, Mend, fit_hazards
from fleetwear.workflows.arguments import as_names
from fleetwear.workflows.fit.lives_table import Columns, read_lives
from fleetwear.workflows.warning_log import collect_warnings
from replay.readers.options import ReadOptions
from schemas.errors import InputError


@dataclass(frozen=True, kw_only=True)
class FittedHazards:
    """Proportional hazards fitted to a table. Ages are in the unit of the table's time column."""

    fit: HazardsFit
    data: LifeData
    unit: str  # the name of the time column
    confidence: float
    warnings: list[str]


def fit_hazards_from_table(
    file: str | Path,
    *,
    time: str | None = None,
    event: str | None = None,
    failure: str | Sequence[str] = (),
    count: str | None = None,
    entry: str | None = None,
    covariates: str | Sequence[str] = (),
    strata: str | Sequence[str] = (),
    mend: Mend = "auto",
    confidence: float = 0.95,
    options: ReadOptions | None = None,
) -> FittedHazards:
    """`fleetwear fit FILE --family ph`: find which covariates change the hazard, and by how much.

    `time`, `event` and `covariates` must be given. A column of categories becomes the covariates
    `COLUMN=VALUE`, for each value but the commonest. It needs lifelines. Raises InputError for an
    unusable cell, or if the data allow no fit.
    """
    checks.open_share("--confidence", confidence)
    if not covariates:
        raise InputError("--family ph needs --covariates")
    lists = as_names(failure), as_names(covariates), as_names(strata)
    with collect_warnings(options) as (options, warnings):
        lives = read_lives(Path(file), Columns(time, event, count, entry, None, *lists), options)
        fit = fit_hazards(lives.data, lives.covariates, lives.strata, mend, confidence)
        for warning in fit.warnings:
            options.warn(warning)
    return FittedHazards(
        fit=fit, data=lives.data, unit=lives.unit, confidence=confidence, warnings=warnings
    )
