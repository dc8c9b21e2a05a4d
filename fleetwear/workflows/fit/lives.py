"""Fit a Weibull, competing risks or a mixture to a table of lives."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from decision import checks
from decision.fitting.data import LifeData
from decision.fitting.families import Method, compare_families, fit_life
from decision.fitting.restoration import Prior
from decision.fitting.results import Family, LifeFit
from fleetwear.workflows.arguments import as_names
from fleetwear.workflows.fit.lives_table import Columns, read_lives
from fleetwear.workflows.warning_log import collect_warnings
from replay.readers.options import ReadOptions

# Smaller gaps often arise by chance, since a mixture can bend to fit a few failures.
_CLEAR_AIC_GAP = 6.0


@dataclass(frozen=True, kw_only=True)
class FittedLife:
    """A life fitted to a table. Ages are in the unit of the table's time column."""

    fit: LifeFit
    b10_life: float
    median_life: float
    mean_life: float
    comparison: list[LifeFit]  # every family by maximum likelihood, without causes; the best first
    data: LifeData
    unit: str  # the name of the time column
    confidence: float
    warnings: list[str]


def default_family(cause: str | None) -> Family:
    return "competing" if cause else "weibull"


def fit_life_from_table(
    file: str | Path,
    *,
    time: str | None = None,
    event: str | None = None,
    failure: str | Sequence[str] = (),
    count: str | None = None,
    entry: str | None = None,
    cause: str | None = None,
    family: Family | None = None,
    method: Method = "auto",
    prior_shape: tuple[float, float] | None = None,
    prior_scale: tuple[float, float] | None = None,
    seed: int = 0,
    confidence: float = 0.95,
    options: ReadOptions | None = None,
) -> FittedLife:
    """`fleetwear fit FILE`: fit one family of lives, and compare it with the others.

    `time`, `event`, `count`, `entry` and `cause` name columns, and the first two must be given.
    `failure` lists the event values that are failures. The family is by default weibull, or
    competing with a `cause`. Raises InputError for an unusable cell, or if the data allow no fit.
    """
    checks.open_share("--confidence", confidence)
    checks.whole("--seed", seed)
    family = family or default_family(cause)
    ranges = {"shape": prior_shape, "scale": prior_scale}
    given = {name: ends for name, ends in ranges.items() if ends is not None}
    prior = Prior(**given) if given else None
    with collect_warnings(options) as (options, warnings):
        columns = Columns(time, event, count, entry, cause, as_names(failure), [], [])
        data, unit, _, _ = read_lives(Path(file), columns, options)
        fit = fit_life(data, family, method, confidence, prior, seed)
        rivals = compare_families(data, confidence)
        for warning in fit.warnings:
            options.warn(warning)
        if fit.method == "bayes" and method == "auto" and prior is None:
            options.warn(
                f"with {data.censored_share:.0%} censored this is Bayesian restoration, under the "
                "default prior; --method ml gives maximum likelihood"
            )
        for own in (rival for rival in rivals if rival.family == family):
            if (gap := own.aic - rivals[0].aic) > _CLEAR_AIC_GAP:
                options.warn(f"--family {rivals[0].family} fits better, by {gap:.1f} in AIC")
    b10, median = fit.life.quantile([0.1, 0.5]).tolist()
    return FittedLife(
        fit=fit,
        b10_life=b10,
        median_life=median,
        mean_life=fit.life.mean(),
        comparison=rivals,
        data=data,
        unit=unit,
        confidence=confidence,
        warnings=warnings,
    )
