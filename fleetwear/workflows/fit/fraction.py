"""Fit a Weibull scale to the share of parts that failed."""

from dataclasses import dataclass

from decision import checks
from decision.fitting import fraction
from decision.fitting.results import Estimate
from fleetwear.workflows.arguments import refuse
from schemas.errors import InputError


@dataclass(frozen=True, kw_only=True)
class FittedScale:
    """A Weibull of known shape. The estimates have intervals only if they come from counts."""

    shape: float
    failed_fraction: Estimate
    scale: Estimate
    factor: Estimate | None  # how many times as fast these parts age as at the reference scale
    confidence: float


def fit_failed_fraction(
    *,
    age: float,
    shape: float,
    failed_fraction: float | None = None,
    failed: int | None = None,
    population: int | None = None,
    failed_otherwise: int | None = None,
    reference_scale: float | None = None,
    confidence: float = 0.95,
) -> FittedScale:
    """`fleetwear fit --failed-fraction`: the scale at which that share has failed by `age`.

    Give either `failed_fraction`, or `failed` and `population`. Raises InputError otherwise, and
    for an impossible value.
    """
    checks.open_share("--confidence", confidence)
    if failed_fraction is not None:
        counts = {"failed": failed, "population": population, "failed-otherwise": failed_otherwise}
        refuse(counts, "--failed-fraction")
        share = Estimate(failed_fraction)
    elif failed is None or population is None:
        raise InputError("give --failed-fraction, or --failed and --population")
    else:
        share = fraction.failed_fraction(failed, population, failed_otherwise or 0, confidence)
    fit = fraction.fit_fraction(share, age, shape)
    return FittedScale(
        shape=shape,
        failed_fraction=fit.fraction,
        scale=fit.scale,
        factor=None if reference_scale is None else fit.factor_against(reference_scale),
        confidence=confidence,
    )
