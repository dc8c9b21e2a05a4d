"""The product's root finder for Weibull shapes, against SciPy's in its place.

A ratio above 1 means that the product's own is faster. SciPy is asked for no more precision than
the product's own code gives.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq
from scipy.optimize.elementwise import find_root

from benchmarks.harness import Figure, cpu_time
from decision.arrays import Floats, Ints
from decision.fitting.weibull import LOG_SHAPES, solve_weibull

_LIVES = 300


def run(quick: bool = False) -> list[Figure]:
    # A Bayesian restoration fits 400 samples roughly, and a plain Weibull fit one precisely.
    return [*_weibull(400, 10, quick), *_weibull(1, 52, quick)]


def _weibull(samples: int, halvings: int, quick: bool) -> list[Figure]:
    log_time = np.log(np.random.default_rng(0).weibull(2.5, (samples, _LIVES)))
    ones, from_new = np.ones_like(log_time), np.full(_LIVES, -np.inf)
    ends = log_time - log_time.max(axis=1, keepdims=True)
    means, tolerance = ends.mean(axis=1), max(np.ptp(LOG_SHAPES) / 2**halvings, 1e-12)

    def score(log_shape: Floats, rows: Ints) -> Floats:
        shape = np.exp(log_shape)
        powers = ones[rows] * np.exp(shape[..., None] * ends[rows])
        return 1 / shape + means[rows] - (powers * ends[rows]).sum(axis=-1) / powers.sum(axis=-1)

    def own() -> Floats:
        return solve_weibull(log_time, from_new, ones, ones, halvings)[0]

    def one_by_one() -> Floats:
        return np.array([brentq(score, *LOG_SHAPES, (row,), tolerance) for row in range(samples)])

    def all_at_once() -> Floats:
        return find_root(
            score, LOG_SHAPES, args=(np.arange(samples),), tolerances={"xatol": tolerance}
        ).x

    figures = []
    for name, peer in (("brentq", one_by_one), ("find_root", all_at_once)):
        np.testing.assert_allclose(own(), peer(), atol=2 * tolerance)
        title = f"Weibull shapes, {samples} at a time, against {name}"
        figures.append(_compare(title, 2 if quick else 30, own, peer))
    return figures


def _compare(name: str, rounds: int, *works: Callable[[], object]) -> Figure:
    """The least CPU time of the product's work and of SciPy's, taking turns."""
    own, scipys = np.min([[cpu_time(work) for work in works] for _ in range(rounds)], axis=0)
    return Figure(name, scipys / own, detail=f"{own * 1e3:,.2f} ms against {scipys * 1e3:,.2f} ms")
