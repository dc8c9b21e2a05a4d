"""Reference values from a separate, slow implementation. Only the starter motor's life is real."""

import math
from functools import partial
from itertools import product

import numpy as np
import pytest
from msgspec.structs import replace
from scipy import stats

from decision.advice.cases import Advice
from decision.advice.grouping import group
from decision.policy.exact import Solution
from decision.policy.problem import make_problem
from decision.policy.solve import solve
from schemas.model import Component, Mode, Onset, Signal
from schemas.model_file import load_model
from tests.decision.policy.support import HALF_WET

MODEL = load_model()
PREVENTIVE, CORRECTIVE = 611, 1719


def model_of(modes, preventive=PREVENTIVE, corrective=CORRECTIVE, **fields):
    part = Component(preventive_cost=preventive, corrective_cost=corrective, modes=modes, **fields)
    return replace(MODEL, components={"part": part})


def calendar(shape, scale, **ratios):
    return Mode(age="calendar", shape=shape, scale=scale, signal_ratios=ratios)


def in_whole_months(model, months=72, **terms):
    return solve(make_problem(model, months, whole_months=True, **terms))


def test_the_half_wet_truck():
    policy = solve(make_problem(MODEL, 72, HALF_WET))
    costs = policy.expected_cost, policy.run_to_failure_cost
    assert costs == pytest.approx((1267.6, 1528.3), rel=0.001)
    thresholds = [44.3, 39.5, 43.7, 55.7, 53.4, 49.5, 43.2, 36.5, 36.8, 47.0, 63.8, 112.8]
    assert policy.thresholds == pytest.approx(thresholds, rel=0.01)


@pytest.mark.parametrize("interval", [1, 6, 12])
def test_a_short_life_fails_several_times_between_stops(interval):
    model = model_of({"wear": calendar(2.5, 15)}, 300, 1200)
    policy = solve(make_problem(model, 60, interval_months=interval))
    assert policy.run_to_failure_cost == pytest.approx(4917, rel=0.001)


@pytest.mark.parametrize(("call_in", "reference"), [(None, 1113.0), (300, 1035.2), (800, 1109.9)])
def test_a_sudden_warning(call_in, reference):
    # 40% of the defects fail at once. The others show, and then fail with a chance of 0.3 a month.
    sudden, shown = (60 * share ** (-1 / 2.7) for share in (0.4, 0.6))
    modes = {
        "sudden": calendar(2.7, sudden, lamp=(1, 0)),
        "warned": calendar(1, -1 / math.log(0.7), lamp=(0, 1)),
    }
    lamp = Signal(edges=(0,), moves=((0, 0), (0, 0)), onset=Onset(shape=2.7, scale=shown))
    policy = in_whole_months(model_of(modes, signals={"lamp": lamp}, call_in_cost=call_in))
    costs = policy.expected_cost, policy.run_to_failure_cost
    assert costs == pytest.approx((reference, 1509.1), rel=0.003)


def test_the_best_age_policy_when_the_warning_is_not_seen():
    lasts, warned, survival = np.exp(-((np.arange(73) / 60) ** 2.7)), 0.0, [1.0]
    for month in range(72):
        warned = 0.7 * warned + 0.6 * (lasts[month] - lasts[month + 1])
        survival.append(lasts[month + 1] + warned)
    assert best_age_policy(np.array(survival)) == pytest.approx(1219.0, abs=0.1)


def best_age_policy(survival):
    """The least cost of 72 months with stops every 6, from the survival at each month of age."""
    kept, value = survival[1:] / survival[:-1], np.zeros(73)
    for month in range(71, -1, -1):
        value = kept[: month + 1] * value[1 : month + 2] + (1 - kept[: month + 1]) * (
            CORRECTIVE + value[0]
        )
        if month % 6 == 0:
            value = np.minimum(value, PREVENTIVE + value[0])
    return value[0]


class DriftingReading:
    """Simulated readings of parts by month of age, each with its chance to have lasted so long."""

    def __init__(self, count=3000):
        noise = np.random.default_rng(0).normal(0, 1.5, (count // 2, 1, 71)) * [[1], [-1]]
        rates = stats.norm(1, 0.35).ppf((np.arange(count) + 0.5) / count)[:, None]
        self.readings = np.pad((rates + noise.reshape(count, 71)).cumsum(axis=1), [(0, 0), (1, 0)])
        hazards = np.diff((np.arange(73) / 186) ** 1.5) * np.exp(0.04 * self.readings)
        self.survival = np.exp(-np.pad(hazards.cumsum(axis=1), [(0, 0), (1, 0)]))
        self.failing = -np.diff(self.survival)

    def cost(self, due):
        """Of following due(stop, age, readings), by the month in which a part is new."""
        new = np.zeros(73)
        for born in range(71, -1, -1):
            cost, running, age = 0.0, np.ones(len(self.readings)), 0
            for month in range(born + 6 - born % 6, 73, 6):
                failed = running @ self.failing[:, age : month - born]
                cost += failed @ (CORRECTIVE + new[born + age + 1 : month + 1])
                age = month - born
                if month < 72:
                    replaced = running * due(month // 6, age, self.readings[:, age])
                    cost += replaced @ self.survival[:, age] * (PREVENTIVE + new[month])
                    running = running - replaced
            new[born] = cost / len(running)
        return new[0]

    def as_signal(self, edges):
        """The chain and the hazard ratios that these parts show, in bands."""
        bands, alive = np.searchsorted(edges, self.readings), self.survival[:, 1:]
        moves = np.zeros((len(edges) + 1,) * 2)
        np.add.at(moves, (bands[:, :-1], bands[:, 1:]), alive[:, :-1])
        moves /= moves.sum(axis=1, keepdims=True)
        np.fill_diagonal(moves, 0)
        total = partial(np.bincount, bands.ravel())
        ratios = total((alive * np.exp(0.04 * self.readings)).ravel()) / total(alive.ravel())
        signal = Signal(edges=tuple(edges), moves=tuple(map(tuple, moves.tolist())))
        return signal, tuple(ratios.tolist())


@pytest.fixture(scope="module")
def drifting():
    return DriftingReading()


def test_the_simulated_reading_has_the_reference_costs(drifting):
    never = drifting.cost(lambda *_: False)
    by_age = best_age_policy(drifting.survival.mean(axis=0))
    by_limit = min(drifting.cost(lambda _, __, x, at=at: x > at) for at in range(30, 43, 4))
    assert (never, by_age, by_limit) == pytest.approx((1527.1, 1267.2, 1237.2), rel=0.004)


def test_a_drifting_reading_in_bands_gives_nearly_all_that_there_is_to_gain(drifting):
    edges = list(range(2, 80, 4))
    signal, ratios = drifting.as_signal(edges)
    model = model_of({"wear": calendar(1.5, 186, x=ratios)}, signals={"x": signal})
    policies = [in_whole_months(model, bands={"x": band}) for band in range(signal.bands)]
    thresholds = np.array([policy.thresholds for policy in policies])
    paid = drifting.cost(lambda stop, age, x: age >= thresholds[np.searchsorted(edges, x), stop])
    assert paid == pytest.approx(1186.7, rel=0.004)
    predicted = policies[0].expected_cost, policies[0].run_to_failure_cost
    assert predicted == pytest.approx((1186.7, 1527.1), rel=0.02)


SETUP = 200
PARTS = {"a": (2.7, 62, 611, 1719), "b": (2.5, 64, 450, 1500), "c": (2.5, 77, 1284, 4284)}
TOGETHER = replace(
    MODEL,
    setup_cost=SETUP,
    components={
        name: model_of({"wear": calendar(shape, scale)}, *costs).components["part"]
        for name, (shape, scale, *costs) in PARTS.items()
    },
)


def cost_together(choose):
    """The exact cost of three new parts, over all their ages in months.

    choose(month, costs) gives the cost at a stop, from those of replacing each set of parts.
    """
    value = np.zeros((73, 73, 73))
    for month in range(71, -1, -1):
        for shape, scale, _, corrective in PARTS.values():
            kept = np.exp(-np.diff((np.arange(month + 2) / scale) ** shape))[:, None, None]
            value = np.moveaxis(kept * value[1:] + (1 - kept) * (corrective + value[0]), 0, 2)
        if month % 6 == 0:
            costs = []
            for chosen in product((False, True), repeat=3):
                price = np.dot(chosen, [part[2] - SETUP for part in PARTS.values()])
                left = value[tuple(slice(1 if new else None) for new in chosen)]
                costs.append(np.broadcast_to(price + SETUP * any(chosen) + left, value.shape))
            value = choose(month, costs)
    return value.item()


def advice_at(month, name, parts):
    """For the part at each age that it can have, spread over the ages of all three."""
    problem = make_problem(TOGETHER, 72 - month, component=name, parts=parts, whole_months=True)
    solution, waits = Solution(problem), []
    for age in range(month + 1):
        solution.ages = np.array([float(age)])  # the parts to come are solved once
        waits.append(solution.cost_wait())
    ages = np.indices((month + 1,) * 3)[list(PARTS).index(name)].ravel()
    wait, renew = np.array(waits)[ages], np.full(len(ages), solution.cost_replace())
    return Advice(wait > renew, ages, ages, wait, renew, wait, np.zeros(len(ages), bool))


def follow(due, costs):
    return np.choose((4 * due[0] + 2 * due[1] + due[2]).reshape(costs[0].shape), costs)


def test_parts_that_share_a_stop():
    def grouped(month, costs):
        advice = {name: advice_at(month, name, 3) for name in PARTS}
        stops = dict.fromkeys(PARTS, np.arange(costs[0].size))
        return follow([own.replace for own in group(TOGETHER, advice, stops).values()], costs)

    optimum = cost_together(lambda _, costs: np.min(costs, axis=0))
    assert optimum == pytest.approx(4361.3, abs=0.1)
    assert cost_together(grouped) == pytest.approx(4378.7, abs=0.5)


def test_the_same_parts_each_alone():
    policies = [in_whole_months(TOGETHER, component=name, parts=1) for name in PARTS]

    def alone(month, costs):
        ages = zip(np.indices(costs[0].shape), policies, strict=True)
        return follow([age >= policy.thresholds[month // 6] for age, policy in ages], costs)

    assert sum(policy.run_to_failure_cost for policy in policies) == pytest.approx(5460.9, abs=0.5)
    assert cost_together(alone) == pytest.approx(4548.6, abs=0.5)
