"""One Weibull, by maximum likelihood."""

import numpy as np

from decision.arrays import Floats
from decision.fitting.data import LifeData
from decision.fitting.results import Estimate, LifeFit, Part
from schemas.errors import InputError

FEW_FAILURES = 10
LOG_SHAPES = (np.log(0.01), np.log(1e4))


def fit_weibull(
    data: LifeData, confidence: float = 0.95, log_hazard_ratios: Floats | None = None
) -> LifeFit:
    """Raises InputError if the data have no maximum. Intervals are normal in the logarithms.

    With each row's `log_hazard_ratios` known, the result is the baseline.
    """
    data.require_failures(2, "a Weibull fit")
    unit = data.typical_age
    offset = np.zeros(len(data.time)) if log_hazard_ratios is None else log_hazard_ratios
    failures, exposed = data.count * data.failed, data.count * np.exp(offset)
    log_time, log_entry = log_ages(data.in_units_of(unit))
    log_shape, log_scale = map(float, solve_weibull(log_time, log_entry, failures, exposed))
    if np.abs(log_shape - np.array(LOG_SHAPES)).min() < 1e-6 or abs(log_scale) > 200:
        raise InputError(
            "the data cannot support a Weibull fit: the likelihood keeps rising as the shape "
            + ("grows" if log_shape > 0 else "falls to 0")
        )
    shape = np.exp(log_shape)
    at_end, at_entry = shape * (log_time - log_scale), shape * (log_entry - log_scale)
    # Observed information in log shape and log scale; a life watched from new has no entry term.
    late = data.entry > 0
    z = np.concatenate([at_end, at_entry[late]])
    hazard = np.concatenate([exposed, -exposed[late]]) * np.exp(z)
    cross = -shape * (hazard @ z)
    information = [[data.failures + hazard @ z**2, cross], [cross, shape**2 * data.failures]]
    errors = np.sqrt(np.abs(np.diag(np.linalg.inv(information))))
    part = Part(
        Estimate(1.0, 1.0, 1.0),
        Estimate.normal(log_shape, errors[0], confidence).exp(),
        Estimate.normal(log_scale, errors[1], confidence).exp(unit),
    )
    likelihood = failures @ (log_shape + at_end + offset - np.log(data.time)) - hazard.sum()
    warnings = []
    if data.failures < FEW_FAILURES:
        warnings.append(
            f"with only {data.failures:g} failures the shape tends to come out too high, and the "
            "intervals too narrow"
        )
    if vague := bool(errors[0] > 1 or errors[1] > 2):
        warnings.append("the data cannot support this fit: they hardly limit its shape or scale")
    return LifeFit("weibull", (part,), float(likelihood), "ml", not vague, tuple(warnings))


def log_ages(data: LifeData) -> tuple[Floats, Floats]:
    """The logarithms of the end and the entry; minus infinity for an entry at 0."""
    with np.errstate(divide="ignore"):
        return np.log(data.time), np.log(data.entry)


def solve_weibull(
    log_time: Floats, log_entry: Floats, failures: Floats, exposed: Floats, halvings: int = 52
) -> tuple[Floats, Floats]:
    """Log shape and log scale of many samples at once; the last axis runs over the lives.

    Given the shape the scale has a closed form, which leaves one root to find by bisection. For
    many samples that is faster than SciPy's root finders; see `benchmarks/root_finding.py`.
    """
    top = log_time.max(axis=-1, keepdims=True)
    ends, entries = log_time - top, log_entry - top
    late = np.isfinite(log_entry)
    total = failures.sum(axis=-1)
    mean_failure = (failures * ends).sum(axis=-1) / total
    low, high = (np.full(np.shape(mean_failure), bound) for bound in LOG_SHAPES)
    for _ in range(halvings):
        log_shape = (low + high) / 2
        shape = np.exp(log_shape)
        powers = exposed * np.exp(shape[..., None] * ends)
        mass, moment = powers.sum(axis=-1), (powers * ends).sum(axis=-1)
        if late.any():
            powers = exposed * np.exp(shape[..., None] * entries)
            mass = mass - powers.sum(axis=-1)
            moment = moment - (powers * np.where(late, entries, 0)).sum(axis=-1)
        mass = np.maximum(mass, 1e-300)
        rising = 1 / shape + mean_failure > moment / mass
        low, high = np.where(rising, log_shape, low), np.where(rising, high, log_shape)
    return log_shape, top[..., 0] + np.log(mass / total) / shape
