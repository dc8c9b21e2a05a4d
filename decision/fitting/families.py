"""Fit a life of any family, and compare the families."""

from contextlib import suppress
from dataclasses import replace
from typing import Literal

from decision import checks
from decision.fitting.compound_fit import fit_compound
from decision.fitting.data import UNKNOWN_CAUSE, LifeData
from decision.fitting.restoration import Prior, fit_by_restoration
from decision.fitting.results import Family, LifeFit
from decision.fitting.weibull import fit_weibull
from schemas.errors import InputError

Method = Literal["auto", "ml", "bayes"]

FAMILIES: tuple[Family, ...] = ("weibull", "competing", "mixture")
HEAVY_CENSORING = 0.7
# With this many failures the prior no longer matters, and restoration only takes longer.
_MANY_FAILURES = 1000


def fit_life(
    data: LifeData,
    family: Family = "weibull",
    method: Method = "auto",
    confidence: float = 0.95,
    prior: Prior | None = None,
    seed: int = 0,
) -> LifeFit:
    """Raises InputError if the data allow no fit at all; see also the result's `supported`.

    `auto` is maximum likelihood, but Bayesian restoration for a compound family when a prior is
    given, or when censoring is heavy and causes are unknown.
    """
    checks.one_of("family", family, FAMILIES)
    checks.one_of("method", method, ("auto", "ml", "bayes"))
    if prior is not None and method == "ml":
        raise InputError("maximum likelihood takes no prior")
    bayes = method == "bayes" or prior is not None
    if family == "weibull":
        if bayes:
            raise InputError("Bayesian restoration is for the families competing and mixture")
        return fit_weibull(data, confidence)
    hard = (
        0 < data.failures < _MANY_FAILURES
        and data.censored_share > HEAVY_CENSORING
        and (data.cause[data.failed] == UNKNOWN_CAUSE).any()
    )
    if bayes or (hard and method == "auto"):
        return fit_by_restoration(data, family, confidence, prior, seed)
    fit = fit_compound(data, family, confidence)
    if hard:
        warning = f"with {data.censored_share:.0%} censored, maximum likelihood is unreliable here"
        return replace(fit, warnings=(*fit.warnings, warning))
    return fit


def compare_families(data: LifeData, confidence: float = 0.95) -> list[LifeFit]:
    """The maximum-likelihood fit of each family that allows one: supported first, then by AIC.

    Causes are left out, since AICs compare only between models of the same observations.
    """
    fits = []
    for family in FAMILIES:
        with suppress(InputError):
            fits.append(fit_life(data.without_causes(), family, "ml", confidence))
    return sorted(fits, key=lambda fit: (not fit.supported, fit.aic))
