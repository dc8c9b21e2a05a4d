"""The product's two root finders, against SciPy's in their place.

A ratio above 1 means that the product's own is faster. The threshold's is also timed as a whole
process, since nothing else makes `fleetwear policy` or a replay import `scipy.optimize`. A fit
imports it anyway. SciPy is asked for no more precision than the product's own code gives.
"""

import math
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from unittest.mock import patch

import numpy as np

from benchmarks.harness import Figure, cpu_time
from decision.arrays import Floats, Ints
from decision.policy.exact import Solution
from decision.policy.problem import Problem, make_problem
from decision.policy.solve import solve
from schemas.model_file import load_model

_LIVES = 300
_ONE_POLICY = "from benchmarks.root_finding import threshold; threshold(with_scipy={})"


def run(quick: bool = False) -> list[Figure]:
    # A Bayesian restoration fits 400 samples roughly, and a plain Weibull fit one precisely.
    return [*_thresholds(quick), *_weibull(400, 10, quick), *_weibull(1, 52, quick)]


def threshold(with_scipy: bool) -> float:
    """The present threshold for an uncertain age, which takes a search."""
    with patch.object(Solution, "_search", _brent_search if with_scipy else Solution._search):
        return float(solve(_uncertain_age()).thresholds[0])


def _uncertain_age() -> Problem:
    return make_problem(load_model(), 36, {"wet": 1}, ages=30, observed_cv=0.5)


def _brent_search(solution: Solution, high: float) -> float:
    from scipy.optimize import brentq

    try:
        return brentq(solution._margin, 0.0, high, rtol=1e-6)
    except ValueError:
        return 0.0 if solution._margin(0.0) > 0 else math.nan


def _thresholds(quick: bool) -> list[Figure]:
    np.testing.assert_allclose(threshold(False), threshold(True), rtol=1e-5)
    problem = _uncertain_age()
    solution = Solution(problem.terms(), problem.age_cv)
    searches = (partial(search, solution, 150.0) for search in (Solution._search, _brent_search))
    commands = ([sys.executable, "-c", _ONE_POLICY.format(choice)] for choice in (False, True))
    processes = (partial(subprocess.run, command, check=True) for command in commands)
    return [
        _compare("One threshold, against brentq", 3 if quick else 100, *searches),
        _compare("A process that solves one policy, likewise", 1 if quick else 7, *processes),
    ]


def _weibull(samples: int, halvings: int, quick: bool) -> list[Figure]:
    # Here, so that the processes that solve one policy do not import them.
    from scipy.optimize import brentq
    from scipy.optimize.elementwise import find_root

    from decision.fitting.weibull import LOG_SHAPES, solve_weibull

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
