"""One policy against NumPy, and a fleet's decisions against exact solves.

Both peers are strong: the NumPy version is tuned and serves only new parts and whole periods, and
the exact solves are the product's own. In the product's favour, its kernels multiply where the
Weibull shape is 2 or 3, and the fleet has four classes of contract, whose tables fit in memory.
"""

from collections.abc import Callable
from datetime import date, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

import numpy as np

from benchmarks.harness import Figure, best_of
from decision.advice.cases import Cases
from decision.advice.optimal import OptimalRule
from decision.arrays import Floats
from decision.calendar import add_months, day_of
from decision.policy.exact import Answer, Solution, solve_exactly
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

    This is the product's method on the product's lattice, for whole periods. It builds each
    period's weights once, by FFT, and does both recursions in one matrix product for each stop.
    """
    _, shape, scale, _, _ = problem.modes[0]
    step, ages, size = scale / 75, 192, 96
    variance, used = problem.monthly_cv**2, problem.mix[0] > 0
    z = 1 - np.exp(-2j * np.pi * np.arange(65) / 128)
    theta = problem.factors[:, used, None] * variance / step
    months = problem.mix[0, used] @ (1 + theta * (z + z**2 / 2 + z**3 / 3)) ** (-1 / variance)
    weights = np.fft.irfft(months.reshape(-1, problem.interval_months, 65).prod(axis=1))[:, :size]
    weights[:, -1] += 1 - weights.sum(axis=1)
    survival = np.exp(-((step * np.arange(ages + size) / scale) ** shape))
    padded = np.zeros((len(weights), 2 * ages + size))
    padded[:, ages : ages + size] = weights
    windows = np.lib.stride_tricks.sliding_window_view(padded, ages, axis=1)
    # moves[period, y, x]: the chance that a part of age x lives through the period, to age y.
    moves = np.ascontiguousarray(windows[:, 1 : ages + size, ::-1][:, :ages])
    stops = round(problem.months / problem.interval_months)
    value, waits = np.zeros((2, ages)), np.empty((stops, ages))
    alive, inverse = survival[:ages], 1 / survival[:ages]
    for stop in range(stops - 1, -1, -1):
        failed = problem.corrective_cost + value[:, :1]
        value = ((value - failed) * alive) @ moves[stop % len(moves)] * inverse + failed
        waits[stop] = value[0]
        np.minimum(value[0], problem.preventive_cost + value[0, 0], out=value[0])
    margins = waits - waits[:, :1] - problem.preventive_cost
    rows, first = np.arange(stops), (margins > 0).argmax(axis=1)
    above, below = margins[rows, first], margins[rows, first - 1]
    return value[0, 0], value[1, 0], step * (first - above / (above - below))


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
    return [_one_policy(model, 5 if quick else 200), *_decisions(model, quick)]


def _in_turns(rounds: int, *works: Callable[[], object]) -> list[float]:
    """The least time of each. They take turns, so that a busy spell hits all alike."""
    times = [[best_of(3, work) for work in works] for _ in range(rounds)]
    return [min(each) for each in zip(*times, strict=True)]


def _one_policy(model: Model, repeats: int) -> Figure:
    problem = make_problem(model, 72, {"wet": 0.5, "average": 0.5})
    ours, (cost, run_to_failure, thresholds) = solve(problem), numpy_policy(problem)
    np.testing.assert_allclose(
        [ours.expected_cost, ours.run_to_failure_cost], [1211.7, 1477.8], 5e-4
    )
    np.testing.assert_allclose([cost, run_to_failure], [1211.7, 1477.8], 5e-4)
    np.testing.assert_allclose(thresholds, ours.thresholds, atol=0.05)
    product, peer = _in_turns(repeats, lambda: solve(problem), lambda: numpy_policy(problem))
    detail = f"{product * 1e6:.0f} us against {peer * 1e6:.0f} us"
    return Figure("One 72-month policy, against NumPy", peer / product, at_least=10, detail=detail)


def _decisions(model: Model, quick: bool) -> list[Figure]:
    count, sampled = (300, 100) if quick else (100_000, 2_000)
    cases = fleet(model, count)
    sample = cases.take(np.arange(sampled))

    def solve_sample() -> list[Answer]:
        """What the pipeline would do with no table: the figures of a decision, and no more."""
        return [solve_exactly(each.terms())[0] for each in problems_of(model, _PART, sample)]

    def solve_sample_generally() -> list[Answer]:
        return [Solution(each.terms()).answer()[0] for each in problems_of(model, _PART, sample)]

    with TemporaryDirectory() as folder:
        OptimalRule(model, _PART).advise(cases.take(np.arange(1)))
        times = {}
        for state in ("to be built", "on disk"):
            rule, start = OptimalRule(model, _PART, SliceCache(Path(folder))), perf_counter()
            advice = rule.advise(cases)
            times[state] = perf_counter() - start

    def again() -> None:
        rule.forget_solves()  # or the cases that the table leaves open would cost nothing
        rule.advise(cases)

    _, wait, replace, *_ = np.array(solve_sample()).T
    np.testing.assert_allclose(advice.cost_wait[:sampled], wait, rtol=0.005)
    np.testing.assert_allclose(advice.cost_replace[:sampled], replace, rtol=0.005)
    margin = advice.cost_wait - advice.cost_replace
    np.testing.assert_allclose(margin[:sampled], wait - replace, atol=3)
    works = again, solve_sample, solve_sample_generally
    times["in memory"], exact, general = _in_turns(1 if quick else 4, *works)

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
        figure("the general solver, without its one-call path", general, "in memory"),
    ]
