"""Proportional hazards: screen, select, test, mend, and fit a baseline."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtrc

from decision import checks
from decision.arrays import Floats
from decision.fitting.baseline import Baseline, fit_baselines
from decision.fitting.cox import CoxFit, fit_cox
from decision.fitting.data import LifeData
from decision.fitting.episodes import Episodes
from decision.fitting.results import Estimate
from decision.fitting.risk_sets import Schoenfeld, schoenfeld
from schemas.errors import InputError

Mend = Literal["auto", "step", "strata", "none"]

SIGNIFICANCE = 0.05
SCREENING_LEVEL = 0.25
OUTLYING_DEVIANCE = 3.0
MAX_COVARIATES = 40
_PLAINLY_CHANGING = 0.01
_FAILURES_A_COVARIATE = 10
_MOST_STRATA_VALUES = 6
_LARGE_GAP = 0.1
_STEP_QUANTILES = np.linspace(0.2, 0.8, 121)


class Effect(NamedTuple):
    """`p_value` tests for no effect; `proportional_p_value` for one that is the same at any age.

    `per` is a round difference in the covariate, such as 100,000 km, for showing the ratio.
    """

    coefficient: Estimate
    p_value: float
    proportional_p_value: float
    per: float

    def hazard_ratio(self, difference: float = 1.0) -> Estimate:
        return Estimate(*(difference * end for end in self.coefficient)).exp()


class CoxModel(NamedTuple):
    effects: dict[str, Effect]
    log_likelihood: float  # partial
    aic: float
    residuals: Schoenfeld | None


class Step(NamedTuple):
    """After `age`, the coefficient of the effect `name` is added to the covariate's own."""

    name: str
    covariate: str
    age: float


@dataclass(frozen=True)
class HazardsFit:
    """`full` has every covariate given, `selected` those that matter, and `final` is mended.

    The baselines and deviance residuals are the final model's. A baseline holds at `reference`.
    """

    full: CoxModel
    screening: dict[str, float]  # the p-value of each covariate alone
    selected: CoxModel
    steps: list[Step]
    stratified: list[str]
    final: CoxModel
    reference: dict[str, float]
    baselines: list[Baseline]
    deviance_residuals: Floats
    warnings: list[str]

    @property
    def outliers(self) -> int:
        return int((np.abs(self.deviance_residuals) > OUTLYING_DEVIANCE).sum())


def fit_hazards(
    data: LifeData,
    covariates: Mapping[str, ArrayLike],
    strata: Sequence[str] | None = None,
    mend: Mend = "auto",
    confidence: float = 0.95,
) -> HazardsFit:
    """The whole procedure; it needs lifelines. Raises InputError if the full model has no fit."""
    checks.one_of("mend", mend, ("auto", "step", "strata", "none"))
    checks.between("the number of covariates", len(covariates), 1, MAX_COVARIATES)
    data.require_failures(2, "proportional hazards")
    everything = Episodes.of(data, covariates, strata)
    names = tuple(covariates)

    @cache
    def fit(chosen: tuple[str, ...]) -> CoxFit:
        return fit_cox(everything.only(chosen))

    full = _describe(everything, fit(names), confidence)
    gains = {name: fit((name,)).log_likelihood - fit(()).log_likelihood for name in names}
    screening = {name: float(chdtrc(1, max(2 * gain, 0))) for name, gain in gains.items()}
    chosen = _select(fit, names, tuple(n for n in names if screening[n] < SCREENING_LEVEL))
    # An effect that changes sign with age can average to nothing.
    changing = [n for n in names if full.effects[n].proportional_p_value < _PLAINLY_CHANGING]
    chosen = tuple(name for name in names if name in chosen or name in changing)
    episodes = everything.only(chosen)
    selected = final = _describe(episodes, fit(chosen), confidence)

    steps: list[Step] = []
    stratified: list[str] = []
    tried: list[str] = []
    while mend != "none" and (name := _worst_violation(final, set(chosen) - set(tried))):
        tried.append(name)
        if mended := _mend(episodes, final, name, mend, confidence):
            episodes, final, step = mended
            if step:
                steps.append(step)
            else:
                stratified.append(name)

    sources = {step.name: step.covariate for step in steps}
    reference = {
        name: _reference(everything.covariates[sources.get(name, name)]) for name in final.effects
    }
    # A step's reference is its covariate's, but only from the step's age on.
    levels = np.tile(list(reference.values()), (len(episodes.stratum), 1))
    for step in steps:
        levels[episodes.data.entry < step.age, list(reference).index(step.name)] = 0
    baselines, deviance = fit_baselines(episodes.less(levels), _coefficients(final), confidence)
    warnings = _warnings(data, len(names), final, baselines)
    return HazardsFit(
        full,
        screening,
        selected,
        steps,
        stratified,
        final,
        reference,
        baselines,
        deviance,
        warnings,
    )


def _describe(episodes: Episodes, fit: CoxFit, confidence: float) -> CoxModel:
    residuals = schoenfeld(episodes, fit.coefficients) if episodes.covariates else None
    tests = residuals.p_values().tolist() if residuals else []
    columns = (episodes.covariates, fit.coefficients, fit.errors, fit.p_values.tolist(), tests)
    pers = [float(10 ** np.floor(np.log10(np.ptp(x)))) for x in episodes.covariates.values()]
    effects = {
        name: Effect(Estimate.normal(value, error, confidence), p_value, proportional, per)
        for name, value, error, p_value, proportional, per in zip(*columns, pers, strict=True)
    }
    return CoxModel(effects, fit.log_likelihood, fit.aic, residuals)


def _select(
    fit: Callable[[tuple[str, ...]], CoxFit], names: tuple[str, ...], chosen: tuple[str, ...]
) -> tuple[str, ...]:
    """Drop what is not significant, or add what is, for as long as that lowers the AIC."""
    while True:
        moves = []
        for name in names:
            other = tuple(n for n in names if (n in chosen) != (n == name))
            holder = chosen if name in chosen else other
            significant = fit(holder).p_values[holder.index(name)] < SIGNIFICANCE
            if significant != (name in chosen) and fit(other).aic < fit(chosen).aic:
                moves.append(other)
        if not moves:
            return chosen
        chosen = min(moves, key=lambda move: fit(move).aic)


def _worst_violation(model: CoxModel, names: set[str], level: float = SIGNIFICANCE) -> str | None:
    tests = [(model.effects[name].proportional_p_value, name) for name in names]
    return min(tests)[1] if tests and min(tests)[0] < level else None


def _mend(
    episodes: Episodes, model: CoxModel, name: str, how: Mend, confidence: float
) -> tuple[Episodes, CoxModel, Step | None] | None:
    """A step unless it plainly fails the test, or else strata if the covariate has few values."""
    few_values = len(np.unique(episodes.covariates[name])) <= _MOST_STRATA_VALUES
    stepped = None
    if how != "strata" and (residuals := model.residuals):
        index = list(model.effects).index(name)
        ages = np.unique(np.quantile(residuals.ages, _STEP_QUANTILES, method="inverted_cdf"))
        age = max(
            ages.tolist(), key=lambda a: residuals.statistics(1.0 * (residuals.ages > a))[index]
        )
        step = Step(f"{name} after {age:g}", name, age)
        split = episodes.with_step(name, age, step.name)
        with suppress(InputError):
            stepped = split, _describe(split, fit_cox(split), confidence), step
        # Two tests at the usual level would throw away one right step in ten.
        if stepped and not _worst_violation(stepped[1], {name, step.name}, _PLAINLY_CHANGING):
            return stepped
    if how != "step" and few_values:
        split = episodes.stratified_by(name)
        with suppress(InputError):
            return split, _describe(split, fit_cox(split), confidence), None
    return stepped


def _reference(column: Floats) -> float:
    return 0.0 if np.isin(column, (0, 1)).all() else float(column.mean())


def _coefficients(model: CoxModel) -> Floats:
    return np.array([effect.coefficient.value for effect in model.effects.values()])


def _warnings(data: LifeData, size: int, final: CoxModel, baselines: list[Baseline]) -> list[str]:
    warnings = [
        f'the effect of "{name}" changes with age, so its hazard ratio is only an average'
        for name, effect in final.effects.items()
        if effect.proportional_p_value < SIGNIFICANCE
    ]
    if data.failures < _FAILURES_A_COVARIATE * size:
        warnings.append(
            f"{data.failures:g} failures are few for {size} covariates: about "
            f"{_FAILURES_A_COVARIATE} each are needed for the estimates and the selection to hold"
        )
    for baseline in baselines:
        where = f" in the stratum {baseline.stratum}" if baseline.stratum else ""
        if baseline.weibull is None:
            warnings.append(f"the data cannot support a Weibull baseline{where}")
        elif baseline.largest_gap > _LARGE_GAP:
            warnings.append(
                f"the Weibull baseline's survival is up to {baseline.largest_gap:.2f} from the "
                f"non-parametric one{where}"
            )
    return warnings
