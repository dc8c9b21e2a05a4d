"""Bayesian restoration: competing risks and mixtures when most lives are censored.

1. Draw parameters from the prior.
2. Under each draw, restore what was not seen: the causes, and the ends of the censored lives.
3. Fit each completed sample by maximum likelihood.
4. Sample around those fits, and weight by prior times likelihood over the sampling density.

Step 4 repeats around the heavier points until enough of them carry weight.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from decision import checks
from decision.arrays import Floats
from decision.fitting.compound import Compound, CompoundFamily
from decision.fitting.data import LifeData
from decision.fitting.optimum import SHAPE_RANGE
from decision.fitting.results import Estimate, LifeFit
from decision.fitting.weibull import log_ages, solve_weibull
from schemas.errors import InputError

_RESTORATIONS = 200
_RESTORED_LIVES = 300
_DRAWS = 2000
_ROUNDS = 25
_ENOUGH_DRAWS = 400
_TAIL_DEGREES = 5
_FAR = 3.5  # standard deviations of the prior
_Z_95 = 1.959964


@dataclass(frozen=True)
class Prior:
    """Ranges that hold each part's shape and scale with 95% belief; both are log-normal.

    By default a scale lies between a tenth of the oldest age seen and ten times that age.
    A mixture's weight has log odds with a standard deviation of 1.5, so it is nearly uniform.
    """

    shape: tuple[float, float] = (0.5, 8.0)
    scale: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        for name, ends in (("shape", self.shape), ("scale", self.scale)):
            if ends is not None:
                low, high = checks.positive(f"the prior {name}", ends)
                if not high >= 1.001 * low:
                    raise InputError(
                        f"the prior {name} must rise by 0.1% or more, not from {low:g} to {high:g}"
                    )
        checks.between("the prior shape", self.shape, *SHAPE_RANGE)


def fit_by_restoration(
    data: LifeData,
    family: CompoundFamily,
    confidence: float = 0.95,
    prior: Prior | None = None,
    seed: int = 0,
) -> LifeFit:
    """Posterior means, with credible intervals. Shapes and scales are averaged as logarithms.

    A competing mode's scale is instead the one that gives its posterior mean number of failures.
    """
    tail = (1 - checks.open_share("confidence", confidence)) / 2
    model, rng = Compound(family, data), np.random.default_rng(seed)
    mean, spread = _normal_prior(model, prior or Prior())
    drawn = mean + spread * rng.standard_normal((_RESTORATIONS, len(mean)))
    fits = _restored_fits(model, drawn, rng)
    # The fits know nothing of the prior, and a narrow one would rule out every point near them.
    centres = model.ordered(np.where(np.abs(fits - mean) < _FAR * spread, fits, drawn))
    covariance = np.cov(centres.T)
    kept: list[tuple[Floats, Floats]] = []
    for _ in range(_ROUNDS):
        points, log_density = _sample_around(centres, covariance, rng)
        # Each fit has a twin with the parts' labels swapped; only the ordered one counts.
        ordered = np.isclose(model.ordered(points), points).all(axis=1)
        inside = ordered & (np.abs(points - mean) < 12 * spread).all(axis=1)
        points, log_density = points[inside], log_density[inside]
        log_prior = -0.5 * (((points - mean) / spread) ** 2).sum(axis=1)
        log_weights = model.values(points) + log_prior - log_density
        weights = _normalised(log_weights)
        kept.append((points, weights * _effective(weights)))
        if sum(part.sum() for _, part in kept) >= _ENOUGH_DRAWS:
            break
        weights = _tempered(log_weights)
        centres = points[rng.choice(len(points), _RESTORATIONS, p=weights)]
        covariance = np.cov(points.T, aweights=weights)
    # A round whose weight sits on a few points only showed the way.
    best = max(part.sum() for _, part in kept)
    kept = [(points, part) for points, part in kept if part.sum() >= best / 4]
    points, weights = (np.concatenate(column) for column in zip(*kept, strict=True))
    heavy = weights > 1e-9
    return _summary(model, points[heavy], weights[heavy], tail, mean, spread)


def _normal_prior(model: Compound, prior: Prior) -> tuple[Floats, Floats]:
    oldest = model.data.time.max() * model.unit
    scale = np.array(prior.scale or (oldest / 10, oldest * 10)) / model.unit
    odds = [np.array([-1.5, 1.5]) * _Z_95] * (model.size - 1) * model.is_mixture
    ends = np.array([np.log(prior.shape)] * model.size + [np.log(scale)] * model.size + odds)
    return ends.mean(axis=1), (ends[:, 1] - ends[:, 0]) / (2 * _Z_95)


def _restored_fits(model: Compound, points: Floats, rng: np.random.Generator) -> Floats:
    """Steps 2 and 3, for all the draws at once. Arrays are (draws, parts, lives)."""
    # These fits only steer the sampling, so a large data set can be thinned for them.
    data = model.data.thinned(_RESTORED_LIVES)
    sample = Compound(model.family, data, unit=1.0)
    rows = np.repeat(np.arange(len(data.time)), np.clip(data.count, 1, 5).astype(int))
    count = (data.count / np.bincount(rows))[rows]
    log_time, log_entry = log_ages(data.take(rows))
    chances = np.cumsum(sample.blame(points)[..., rows], axis=1)
    picked = (rng.random((len(points), 1, len(rows))) > chances[:, :-1]).sum(axis=1, keepdims=True)
    own = picked == np.arange(model.size)[:, None]
    log_shapes, log_scales, _ = (block[..., None] for block in model.split(points))
    shapes = np.exp(log_shapes)
    reached = shapes * (log_time - log_scales)
    beyond = np.logaddexp(reached, np.log(rng.standard_exponential(reached.shape)))
    lives = np.where(own & data.failed[rows], log_time, log_scales + beyond / shapes)
    # A trace of every life keeps a part defined when a draw leaves it empty.
    members = count * (own + 1e-3 if model.is_mixture else np.ones(own.shape))
    fitted = solve_weibull(lives, log_entry, members, members, halvings=10)
    fits = model.join(*fitted, np.log(members.sum(axis=-1)))
    return np.asarray(np.clip(fits, *model.bounds.T))


def _sample_around(
    centres: Floats, covariance: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Draws from Student-t kernels on the centres, and their log density up to a constant."""
    size = centres.shape[1]
    root = np.linalg.cholesky(0.25 * covariance + 1e-12 * np.eye(size))
    noise = rng.standard_normal((_DRAWS, size))
    noise /= np.sqrt(rng.chisquare(_TAIL_DEGREES, (_DRAWS, 1)) / _TAIL_DEGREES)
    white = np.linalg.solve(root, centres.T).T
    drawn = white[np.arange(_DRAWS) % len(white)] + noise
    distances = cdist(drawn, white, "sqeuclidean")
    kernels = (1 + distances / _TAIL_DEGREES) ** (-(_TAIL_DEGREES + size) / 2)
    return drawn @ root.T, np.log(kernels.sum(axis=1))


def _normalised(log_weights: Floats) -> Floats:
    weights = np.exp(log_weights - log_weights.max())
    return np.asarray(weights / weights.sum())


def _effective(weights: Floats) -> float:
    return float(1 / (weights @ weights))


def _tempered(log_weights: Floats) -> Floats:
    """The weights, flattened until enough points remain to show the posterior's spread."""
    while _effective(weights := _normalised(log_weights)) < len(log_weights) / 25:
        log_weights = log_weights * 0.7
    return weights


def _summary(
    model: Compound,
    points: Floats,
    weights: Floats,
    tail: float,
    prior_mean: Floats,
    prior_spread: Floats,
) -> LifeFit:
    def estimate(values: Floats) -> Estimate:
        ends = np.quantile(values, [tail, 1 - tail], weights=weights, method="inverted_cdf")
        return Estimate(float(np.average(values, weights=weights)), *ends.tolist())

    logs = [estimate(column) for column in points.T]
    shares = [estimate(column) for column in model.shares(points).T]
    centre = np.array([log.value for log in logs])
    spread = np.sqrt(np.average((points - centre) ** 2, axis=0, weights=weights))
    conflict = bool((np.abs(centre - prior_mean) > _FAR * prior_spread).any())
    if not model.is_mixture:
        # Where either mode could explain the failures, the mean of each scale is too long for
        # both. The mean number of failures that each mode causes has no such fault.
        wanted = np.average(_expected_failures(model, points), axis=0, weights=weights)
        excess = np.log(_expected_failures(model, centre) / wanted)
        centre[model.size :] += excess / np.exp(centre[: model.size])
        logs = [log._replace(value=value) for log, value in zip(logs, centre.tolist(), strict=True)]
    warnings = []
    if not (settled := bool(weights.sum() >= _ENOUGH_DRAWS / 4)):
        warnings.append(
            f"the sampling did not settle: it is worth only {weights.sum():.0f} independent draws"
        )
    if conflict:
        warnings.append("the data contradict the prior; check its ranges, and the scale's unit")
    elif (spread > 0.6 * prior_spread).any():
        warnings.append("the data say little about some parameters, which rest on the prior")
    likelihood = model.in_user_units(model.likelihood(centre)[0])
    parts = model.parts(logs, shares)
    return LifeFit(
        model.family, parts, likelihood, "bayes", settled and not conflict, tuple(warnings)
    )


def _expected_failures(model: Compound, points: Floats) -> Floats:
    """Each mode's hazard, summed over all the time that parts were watched."""
    data = model.data.thinned(_RESTORED_LIVES)
    log_shapes, log_scales, _ = (block[..., None] for block in model.split(points))
    end, entry = (np.exp(np.exp(log_shapes) * (ages - log_scales)) for ages in log_ages(data))
    return np.asarray((end - entry) @ data.count)
