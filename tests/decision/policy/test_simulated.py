"""The policy against Monte Carlo that shares no code with it."""

from functools import partial
from itertools import pairwise

import numpy as np
import pytest

from decision.policy.bias import bias
from decision.policy.problem import make_problem
from decision.policy.solve import solve as solve_by
from schemas.model_file import load_model
from tests.decision.policy.support import CORROSION, ELECTRICAL, HALF_WET, changed_model

TRUCKS = 60_000
PREVENTIVE, CORRECTIVE = 611, 1719
NEVER = np.full(12, np.inf)
STARTS_A_MONTH = 300

solve = partial(solve_by, method="thesis")


@pytest.fixture(scope="module")
def months():
    """72 months of half-wet trucks: each region's factor, and the corrosion that really came."""
    rng = np.random.default_rng(0)
    season = np.cos(2 * np.pi * np.arange(72) / 12)[:, None]
    factors = np.where(rng.random((72, TRUCKS)) < 0.5, 1.44 + 0.4 * season, 1 + 0.3 * season)
    return factors, factors * rng.gamma(1 / 1.5**2, 1.5**2, factors.shape)


def periods(corrosion, edges):
    return [corrosion[begin:end].sum(axis=0) for begin, end in pairwise(edges)]


def follow(growths, threshold, *, age=0.0, starts=0.0, starts_a_period=0.0):
    """Each truck's cost where, as in the recursion, a part that fails is new at the next stop."""
    rng = np.random.default_rng(1)
    age, starts, spent = np.full(TRUCKS, age), np.full(TRUCKS, starts), np.zeros(TRUCKS)

    def hazard():
        return (age / 74.4) ** 3 + (starts / ELECTRICAL.scale) ** ELECTRICAL.shape

    for stop, growth in enumerate(growths):
        replaced = age >= threshold(stop, starts)
        age[replaced] = starts[replaced] = 0
        before = hazard()
        age, starts = age + growth, starts + starts_a_period
        failed = rng.exponential(size=TRUCKS) < hazard() - before
        age[failed] = starts[failed] = 0
        spent += PREVENTIVE * replaced + CORRECTIVE * failed
    return spent


def standard_error(spent):
    return spent.std() / np.sqrt(len(spent))


def assert_costs(spent, predicted):
    assert spent.mean() == pytest.approx(predicted, abs=3.5 * standard_error(spent))


@pytest.mark.parametrize("order", [("corrosion", "electrical"), ("electrical", "corrosion")])
def test_two_modes_cost_what_is_predicted_and_no_nearby_rule_is_cheaper(months, order):
    modes = {"corrosion": CORROSION, "electrical": ELECTRICAL}
    step, growths = 6 * STARTS_A_MONTH, periods(months[1], range(0, 73, 6))

    def solved(stop, age, starts, order=tuple(modes)):
        problem = make_problem(
            changed_model(modes={name: modes[name] for name in order}),
            72 - 6 * stop,
            HALF_WET,
            start_month=1 + 6 * (stop % 2),
            ages={"corrosion": age, "electrical": starts},
            rates={"electrical": STARTS_A_MONTH},
        )
        return solve(problem)

    table = [[solved(n, 0, k * step).thresholds[0] for k in range(n + 3)] for n in range(12)]

    def cost(threshold):
        return follow(growths, threshold, age=10.0, starts=2.0 * step, starts_a_period=step)

    def scaled(factor):
        return lambda stop, starts: factor * np.array(table[stop])[(starts // step).astype(int)]

    policy, spent = solved(0, 10, 2 * step, order), cost(scaled(1))
    assert_costs(spent, policy.expected_cost)
    assert_costs(cost(lambda *_: np.inf), policy.run_to_failure_cost)
    one_mode = solve(make_problem(load_model(), 72, HALF_WET)).thresholds
    for other in (scaled(0.7), scaled(1.3), lambda stop, _: one_mode[stop]):
        extra = cost(other) - spent
        assert extra.mean() > 2 * standard_error(extra)


def test_odd_intervals_and_a_short_last_period(months):
    problem = make_problem(load_model(), 58, HALF_WET, start_month=4, interval_months=5, ages=20)
    policy, growths = solve(problem), periods(months[1], [*range(3, 61, 5), 61])
    assert_costs(follow(growths, lambda n, _: policy.thresholds[n], age=20.0), policy.expected_cost)
    assert_costs(follow(growths, lambda *_: np.inf, age=20.0), policy.run_to_failure_cost)
    assert_costs(
        follow(growths[:1], lambda *_: np.inf, age=20.0), CORRECTIVE * policy.failure_probability
    )


@pytest.mark.parametrize("factor", [0.7, 1.4])
def test_the_true_cost_under_a_bias(months, factor):
    problem = make_problem(load_model(), 72, HALF_WET)
    thresholds, found = solve_by(problem).thresholds, bias(problem, factor)
    seen, true = months[0], factor * months[1]
    assert_costs(renewed_at_once(seen, true, thresholds), found.true_cost)
    assert_costs(renewed_at_once(seen, true, NEVER), found.run_to_failure_cost)


def renewed_at_once(seen, true, thresholds):
    """Each truck's cost where a part is renewed at the moment it fails."""
    rng = np.random.default_rng(2)
    left, age, spent = 74.4 * rng.weibull(3, TRUCKS), np.zeros(TRUCKS), np.zeros(TRUCKS)
    for month in range(72):
        if month % 6 == 0:
            due = np.flatnonzero(age >= thresholds[month // 6])
            left[due], age[due] = 74.4 * rng.weibull(3, len(due)), 0
            spent[due] += PREVENTIVE
        left, age = left - true[month], age + seen[month]
        while len(failed := np.flatnonzero(left < 0)):
            age[failed] = -left[failed] / true[month, failed] * seen[month, failed]
            left[failed] += 74.4 * rng.weibull(3, len(failed))
            spent[failed] += CORRECTIVE
    return spent


@pytest.mark.parametrize(
    ("seen", "true", "reference"),
    [(1, 1, (1240, None, 1531)), (0, 1, (1268, 1335, 1528)), (0, 0, (1191, 1258, 1552))],
    ids=["weather seen", "weather unseen", "no weather"],
)
def test_the_reference_worlds(months, seen, true, reference):
    policy = solve(make_problem(load_model(), 72, HALF_WET)).thresholds
    at_month_36 = np.where(np.arange(12) == 6, 0, NEVER)
    for thresholds, expected in zip((policy, at_month_36, NEVER), reference, strict=True):
        if expected:
            assert_costs(renewed_at_once(months[seen], months[true], thresholds), expected)
