"""Competing risks and mixtures, by maximum likelihood."""

from collections.abc import Iterator

import numpy as np
from scipy.special import expit, logit

from decision.arrays import Floats
from decision.fitting.compound import NAMES, Compound, CompoundFamily
from decision.fitting.data import UNKNOWN_CAUSE, LifeData
from decision.fitting.optimum import Optimum, climb, polish
from decision.fitting.results import Estimate, LifeFit
from decision.fitting.weibull import solve_weibull
from schemas.errors import InputError

_SEARCH_ROWS = 500
_LEAST_FAILURES_A_PART = 3
_LARGEST_ERROR = 2.0  # of a logarithm: a 95% interval of 50 times either way


def fit_compound(data: LifeData, family: CompoundFamily, confidence: float = 0.95) -> LifeFit:
    """The highest proper maximum found from several starts. Causes are used where they are known.

    The likelihood has no upper limit, since one part can become a spike on a single failure. Such
    maxima are passed over; if there is no other, the fit is marked as not supported.
    """
    model = Compound(family, data)
    for index, name in enumerate(data.causes):
        if len(np.unique(data.time[data.cause == index])) < 2:
            raise InputError(
                f'the data cannot support {NAMES[family]}: cause "{name}" needs failures at 2 '
                "different ages or more"
            )
    rough = Compound(family, data.merged().thinned(_SEARCH_ROWS), model.unit)
    found = [climb(rough.likelihood, start, model.bounds) for start in _starts(rough)]
    best = max(found, key=lambda optimum: (_is_proper(rough, optimum), optimum.value))
    best = climb(model.likelihood, model.ordered(best.point), model.bounds)
    best, covariance = polish(model.likelihood, best)
    errors = np.sqrt(np.diag(covariance))
    supported = _is_proper(model, best) and bool(errors.max() < _LARGEST_ERROR)
    if not supported:
        covariance, errors = covariance * np.nan, errors * np.nan
    logs = [Estimate.normal(*pair, confidence) for pair in zip(best.point, errors, strict=True)]
    warning = (
        f"the data cannot support {NAMES[family]} by maximum likelihood: they do not tell the "
        "parts apart, or one part rests on too few failures"
    )
    return LifeFit(
        family,
        model.parts(logs, _shares(model, best.point, covariance, confidence)),
        model.in_user_units(best.value),
        supported=supported,
        warnings=() if supported else (warning,),
    )


def _is_proper(model: Compound, optimum: Optimum) -> bool:
    failures = model.blame(optimum.point) @ (model.data.count * model.data.failed)
    enough = bool(model.data.causes) or failures.min() >= _LEAST_FAILURES_A_PART
    return bool(enough and not optimum.at_bound.any())


def _starts(model: Compound) -> Iterator[Floats]:
    """Share the failures out over the parts in several ways, and fit each part to its own."""
    data = model.data
    failures = data.count * data.failed
    for blame in _allotments(data, model.size):
        weights = blame @ failures / data.failures
        exposures = [np.broadcast_to(data.count, blame.shape)]
        if model.is_mixture:
            # The survivors may belong to every part, or nearly all to the last.
            last = np.where(np.arange(model.size) == model.size - 1, 1.0, 0.02)
            exposures = [
                data.count * np.where(data.failed, blame, shares[:, None])
                for shares in (weights, last)
            ]
        for exposed in exposures:
            log_shapes, log_scales = solve_weibull(
                model.log_time, model.log_entry, blame * failures, exposed, halvings=16
            )
            yield model.join(np.clip(log_shapes, -1.5, 3), log_scales, np.log(exposed.sum(axis=1)))


def _allotments(data: LifeData, size: int) -> Iterator[Floats]:
    if data.causes:
        named = data.cause == np.arange(size)[:, None]
        yield np.where(data.cause == UNKNOWN_CAUSE, 1 / size, named)
        return
    failures = data.count * data.failed
    rank = (np.cumsum(failures) - failures / 2) / data.failures
    for low, high in ((0, 0.1), (0, 0.3), (0, 0.5), (0, 0.7), (0, 0.9), (0.3, 0.7), (0.6, 0.9)):
        first = np.where((rank >= low) & (rank <= high), 0.99, 0.01)
        yield np.array([first, 1 - first])


def _shares(
    model: Compound, point: Floats, covariance: Floats, confidence: float
) -> list[Estimate]:
    """Intervals that are normal in the log odds, by the delta method."""
    steps = 1e-5 * np.eye(len(point))
    slopes = (logit(model.shares(point + steps)) - logit(model.shares(point - steps))) / 2e-5
    errors = np.sqrt(np.diag(slopes.T @ covariance @ slopes))
    return [
        Estimate(*expit(np.array(Estimate.normal(odds, error, confidence))).tolist())
        for odds, error in zip(logit(model.shares(point)), errors, strict=True)
    ]
