"""One policy against NumPy, and a fleet's decisions against exact solves.

The NumPy version is plain, and serves only new parts, one climate mode and whole periods. The exact
solves are the product's own. The fleet has four classes of contract, whose tables fit in memory.
"""

from collections.abc import Callable
from datetime import date, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory
from time import process_time

import numpy as np
from scipy.special import gammaincinv, ndtr

from benchmarks.harness import Figure, cpu_time
from decision.advice.cases import Cases
from decision.advice.optimal import OptimalRule
from decision.arrays import Floats
from decision.calendar import add_months, day_of
from decision.policy.exact import Solution, crossings
from decision.policy.problem import Problem, make_problem
from decision.policy.solve import solve
from decision.policy.trucks import problems_of
from schemas.inputs import Contract
from schemas.model import Model
from schemas.model_file import load_model
from streams.policy_cache import SliceCache

_PART = "starter_motor"


def numpy_policy(problem: Problem) -> tuple[float, float, Floats]:
    """A new part's optimal cost, its cost if run to failure, and the thresholds.

    This is the product's method, with both recursions in one matrix product for each month.
    """
    shape, scale = problem.modes[0].shape, problem.modes[0].scale
    step, cells, used = scale / 75, np.arange(192), problem.mix[0] > 0
    mix, factors = problem.mix[0, used], problem.factors[:, used]
    spread = problem.monthly_cv**2 * (factors**2 @ mix).sum() / (factors @ mix).sum()
    ages = step * np.arange(len(cells) + 8)
    points, chances = np.polynomial.hermite_e.hermegauss(9)
    true = spread * gammaincinv(ages[:, None] / spread + 1e-9, ndtr(points))
    survival = np.exp(-((true / scale) ** shape)) @ chances / chances.sum()

    def cubic(places: Floats) -> Floats:
        """Weights on the lattice, along a new last axis."""
        first = np.clip(places.astype(np.int64) - 1, 0, len(ages) - 4)[..., None]
        t, weights = places[..., None] - first, np.zeros((*places.shape, len(ages)))
        own = np.prod(t - np.arange(4) + 1e-12, axis=-1, keepdims=True) / (t - np.arange(4) + 1e-12)
        np.put_along_axis(weights, first + np.arange(4), own / [-6, 2, -2, 6], axis=-1)
        return weights

    # moves[month, x, y]: the weight of age y, for a part of age x that lives through the month.
    moves = np.einsum("r,mrxy->mxy", mix, cubic(cells + factors[:, :, None] / step))
    moves = (moves * survival / survival[cells, None])[..., : len(cells)]
    restart = cubic((factors @ mix + spread) / 2 / step)[:, : len(cells)]
    value, waits = np.zeros((len(cells), 2)), []
    for month in range(round(problem.months) - 1, -1, -1):
        failed = problem.corrective_cost + restart[month % 12] @ value
        value = moves[month % 12] @ (value - failed) + failed
        if month % problem.interval_months == 0:
            waits.append(value[:, 0].copy())
            np.minimum(value[:, 0], problem.preventive_cost + value[0, 0], out=value[:, 0])
    margins = np.array(waits[::-1])
    margins -= margins[:, :1] + problem.preventive_cost
    return value[0, 0], value[0, 1], step * crossings(margins)


def fleet(model: Model, count: int) -> Cases:
    """Simulated trucks at a stop of a contract of 3 to 8 years, in four classes of contract."""
    rng = np.random.default_rng(0)
    contracts, stops, since = [], [], []
    for years, day, progress, work, share in zip(
        rng.integers(3, 9, count).tolist(),
        rng.integers(0, 1461, count).tolist(),
        rng.random(count).tolist(),
        rng.choice(["general", "construction", "sea_container"], count, p=[0.8, 0.1, 0.1]).tolist(),
        rng.choice([1.0, 0.5], count, p=[0.7, 0.3]).tolist(),
        strict=True,
    ):
        start = date(2020, 1, 1) + timedelta(day)
        end = add_months(start, 12 * years)
        contracts.append(
            Contract(vin="T", start=start, end=end, application=work, availability_share=share)
        )
        since.append(6 * (1 + int(progress * (2 * years - 1))))
        # Dealers see trucks within a few weeks of the regular date.
        stops.append(day_of(add_months(start, since[-1])) + day % 29 - 14)
    mix = rng.dirichlet([1.0, 2.0, 0.5], count)
    rate = mix @ [region.mean for region in model.regions.values()]
    ages = np.outer(rate * since % rng.uniform(40, 70, count), [1, 300])  # parts get replaced
    stop_day, no = np.array(stops), np.zeros(count, np.bool_)
    return Cases(contracts, stop_day, stop_day - 30 * ages[:, 0], ages, ages * 0, mix, no, ~no)


def run(quick: bool = False) -> list[Figure]:
    model = load_model()
    return [_one_policy(model, 2 if quick else 30), *_decisions(model, quick)]


def _in_turns(rounds: int, *works: Callable[[], object]) -> list[float]:
    """The least CPU time of each. They take turns, so that a busy spell hits all alike."""
    times = [[min(cpu_time(work) for _ in range(3)) for work in works] for _ in range(rounds)]
    return [min(each) for each in zip(*times, strict=True)]


def _one_policy(model: Model, repeats: int) -> Figure:
    problem = make_problem(model, 72, {"wet": 0.5, "average": 0.5})
    ours, (cost, run_to_failure, thresholds) = solve(problem), numpy_policy(problem)
    np.testing.assert_allclose(
        [ours.expected_cost, ours.run_to_failure_cost], [1267.6, 1528.3], 5e-4
    )
    np.testing.assert_allclose([cost, run_to_failure], [1267.6, 1528.3], 5e-4)
    np.testing.assert_allclose(thresholds, ours.thresholds, atol=0.3)
    product, peer = _in_turns(repeats, lambda: solve(problem), lambda: numpy_policy(problem))
    detail = f"{product * 1e6:.0f} us against {peer * 1e6:.0f} us"
    return Figure("One 72-month policy, against NumPy", peer / product, at_least=10, detail=detail)


def _decisions(model: Model, quick: bool) -> list[Figure]:
    count, sampled = (30, 10) if quick else (100_000, 300)
    cases = fleet(model, count)
    sample = cases.take(np.arange(sampled))

    def solve_sample() -> list[tuple[float, ...]]:
        """What the pipeline would do with no table: the figures of a decision, and no more."""
        return [
            (
                each.cost_wait(),
                each.cost_replace(),
                each.failure_probability(),
                each.thresholds()[0],
            )
            for each in map(Solution, problems_of(model, _PART, sample))
        ]

    with TemporaryDirectory() as folder:
        OptimalRule(model, _PART).advise(cases.take(np.arange(1)))
        times = {}
        for state in ("to be built", "on disk"):
            rule, start = OptimalRule(model, _PART, SliceCache(Path(folder))), process_time()
            advice = rule.advise(cases)
            times[state] = process_time() - start

    wait, replace, *_ = np.array(solve_sample()).T
    np.testing.assert_allclose(advice.cost_wait[:sampled], wait, rtol=0.005, atol=10)
    np.testing.assert_allclose(advice.cost_replace[:sampled], replace, rtol=0.005)
    margin = advice.cost_wait - advice.cost_replace
    np.testing.assert_allclose(margin[:sampled], wait - replace, atol=10)
    works = lambda: rule.advise(cases), solve_sample
    times["in memory"], exact = _in_turns(1 if quick else 2, *works)

    def figure(peer: str, peer_s: float, state: str) -> Figure:
        peer_s *= count / sampled
        return Figure(
            f"Decisions for {count:,} trucks, against {peer}; tables {state}",
            peer_s / times[state],
            detail=f"{times[state]:.3f} s against {peer_s:.2f} s, scaled from {sampled:,} solves",
        )

    return [
        Figure("One look-up, with the tables in memory", 1e6 * times["in memory"] / count, "us"),
        figure("exact solves", exact, "in memory"),
        figure("exact solves", exact, "on disk"),
        figure("exact solves", exact, "to be built"),
    ]
