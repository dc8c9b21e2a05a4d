"""Maximising a log-likelihood, and the errors of the estimates."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from decision.arrays import Bools, Floats

# Takes the parameters; gives the log-likelihood and its gradient.
Likelihood = Callable[[Floats], tuple[float, Floats]]

# Shapes outside this range come from a spike on one failure, or from no trend at all.
SHAPE_RANGE = (0.05, 50.0)
_STEP = 1e-5
_FLAT = 1e-8


class Optimum(NamedTuple):
    point: Floats
    value: float
    at_bound: Bools


def climb(likelihood: Likelihood, start: Floats, bounds: Floats) -> Optimum:
    """The nearest maximum inside `bounds`, an array of (low, high) rows."""
    start = np.clip(start, bounds[:, 0], bounds[:, 1])
    # The search's first step is as long as the gradient, which must not grow with the data.
    size = max(1.0, float(np.linalg.norm(likelihood(start)[1])))

    def loss(point: Floats) -> tuple[float, Floats]:
        value, gradient = likelihood(point)
        return -value / size, -gradient / size

    found = minimize(
        loss,
        start,
        jac=True,
        method="L-BFGS-B",
        bounds=[(low, high) for low, high in bounds.tolist()],
        options={"ftol": 1e-13, "gtol": 1e-7 / size, "maxiter": 400, "maxcor": 20},
    )
    point = np.asarray(found.x, float)
    return Optimum(point, -found.fun * size, np.abs(bounds - point[:, None]).min(axis=1) < 1e-6)


def polish(likelihood: Likelihood, optimum: Optimum) -> tuple[Optimum, Floats]:
    """The maximum to full precision, by Newton's method, and the estimates' covariance.

    A direction in which the likelihood is flat gets a huge variance, not an error.
    """
    covariance = _covariance(likelihood, optimum.point)
    point = optimum.point
    for _ in range(0 if optimum.at_bound.any() else 3):
        step = covariance @ likelihood(point)[1]
        if np.abs(step).max() < 0.01:
            point = point + step
    optimum = optimum._replace(point=point, value=likelihood(point)[0])
    return optimum, _covariance(likelihood, point)


def _covariance(likelihood: Likelihood, point: Floats) -> Floats:
    steps = _STEP * np.eye(len(point))
    slopes = np.array([likelihood(point - step)[1] - likelihood(point + step)[1] for step in steps])
    curvatures, directions = np.linalg.eigh((slopes + slopes.T) / (4 * _STEP))
    return np.asarray(directions / np.maximum(curvatures, _FLAT) @ directions.T)
