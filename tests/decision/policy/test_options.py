import math

import numpy as np
import pytest
from scipy import stats

from decision.policy.bias import bias, weigh_scenarios
from decision.policy.life_cycle import life_cycle
from decision.policy.problem import make_problem
from decision.policy.sensitivity import parameter_names, sensitivity
from decision.policy.solve import solve
from schemas.model import Mode, Onset, Signal
from schemas.model_file import load_model
from tests.decision.policy.support import CORROSION, ELECTRICAL, HALF_WET, changed_model
from tests.decision.policy.world import Truck, simulate

MODEL = load_model()
TWO_MODES = changed_model(modes={"corrosion": CORROSION, "electrical": ELECTRICAL})


def problem(months=72, mix=HALF_WET, model=MODEL, **terms):
    return make_problem(model, months, mix, **terms)


def corroding(shape=3, scale=74.4):
    return changed_model(modes={"corrosion": Mode(age="climate", shape=shape, scale=scale)})


def test_an_uncertain_age_averages_the_cost_over_the_true_age():
    found = solve(problem(36, ages=25, observed_cv=1, months_in_service=36))
    deviation = 1 * math.sqrt(2) * 25 / math.sqrt(36)
    sigma = math.sqrt(math.log(1 + (deviation / 25) ** 2))
    true_age = stats.lognorm(sigma, scale=25 * math.exp(-(sigma**2) / 2))
    assert (true_age.mean(), true_age.std()) == pytest.approx((25, deviation))
    each = [solve(problem(36, ages=age)) for age in true_age.ppf((np.arange(300) + 0.5) / 300)]
    assert found.cost_wait == pytest.approx(np.mean([p.cost_wait for p in each]), rel=0.001)
    assert found.cost_replace == pytest.approx(each[0].cost_replace)
    assert found.cost_wait != pytest.approx(solve(problem(36, ages=25)).cost_wait, rel=0.002)


@pytest.mark.parametrize("months_in_service", [6, 18, 30, 42])
def test_a_modest_uncertainty_moves_costs_by_less_than_the_published_bound(months_in_service):
    terms = {"ages": 1.22 * months_in_service, "months_in_service": months_in_service}
    certain = solve(problem(72 - months_in_service, **terms))
    uncertain = solve(problem(72 - months_in_service, observed_cv=0.25, **terms))
    assert uncertain.expected_cost == pytest.approx(certain.expected_cost, rel=0.003)
    assert uncertain.cost_wait != certain.cost_wait


@pytest.mark.parametrize("model", [MODEL, TWO_MODES])
@pytest.mark.parametrize("terms", [{}, {"ages": 60}, {"ages": 30, "observed_cv": 0.5}])
def test_no_bias_costs_what_the_policy_predicts(model, terms):
    asked = problem(model=model, **terms)
    assert bias(asked, 1).true_cost == pytest.approx(solve(asked).expected_cost, rel=2e-4)


@pytest.mark.parametrize("factor", [0.5, 2])
def test_a_bias_costs_more_than_knowing_it(factor):
    found, known = bias(problem(), factor), solve(problem(model=corroding(scale=74.4 / factor)))
    assert found.best_cost == pytest.approx(known.expected_cost)
    assert found.regret == found.true_cost - found.best_cost > 50


def test_scenarios_are_weighed_by_their_chances():
    asked = problem(36, ages=38)
    assert solve(asked).action == "wait"
    assert weigh_scenarios(asked, {1: 0.1, 1.5: 0.9})[0].action == "replace"
    choices = weigh_scenarios(asked, {0.7: 0.8, 1.5: 0.2})
    assert choices[0].action == "wait"
    own = next(choice for choice in choices if choice.factor == 1)
    slow, fast = bias(asked, 0.7), bias(asked, 1.5)
    assert own.cost_wait == pytest.approx(0.8 * slow.true_cost + 0.2 * fast.true_cost)
    foresight = 0.8 * slow.best_cost + 0.2 * fast.best_cost
    assert foresight < choices[0].expected_cost <= own.expected_cost


def test_the_reference_life_cycle():
    found = life_cycle(problem())
    assert found.age == pytest.approx(49.0, abs=0.1)
    assert found.years == pytest.approx(3.35, abs=0.01)
    assert found.cost_per_year == pytest.approx(283.5, abs=0.1)
    assert found.cost_per_year == pytest.approx(282, rel=0.01)  # published
    mean_life_years = 74.4 * math.gamma(1 + 1 / 3) / 1.22 / 12
    assert found.run_to_failure_per_year == pytest.approx(1719 / mean_life_years, rel=0.001)


def test_the_policy_s_long_run_cost_is_what_simulated_trucks_pay_in_later_years():
    model = changed_model(modes={"wear": Mode(age="calendar", shape=2.5, scale=15)})
    asked = problem(120, model=model, interval_months=4)
    thresholds = solve(asked).thresholds

    def paid(months):
        truck = Truck(months, interval=4)
        return simulate(model, truck, 3000, lambda seen: seen.ages[:, 0] >= thresholds[0]).mean

    found = life_cycle(asked)
    assert found.policy_per_year == pytest.approx((paid(108) - paid(36)) / 6, rel=0.005)
    assert found.policy_per_year > 1.005 * found.cost_per_year


def test_the_life_cycle_counts_a_constant_hazard_and_the_signals():
    lamp = Signal(edges=(0,), moves=((0, 0.05), (0, 0)))
    mode = Mode(age="calendar", shape=1, scale=1e9, constant_hazard=0.01)
    warned = Mode(age="calendar", shape=1, scale=10, signal_ratios={"lamp": (0, 1)})
    model = changed_model(modes={"a": mode, "b": warned}, signals={"lamp": lamp})
    found = life_cycle(problem(model=model, application="construction"))
    mean_life = (1 + 0.05 / 0.22) / 0.07
    assert found.run_to_failure_per_year == pytest.approx(12 * 1719 / mean_life, rel=0.001)
    assert found.policy_per_year < 0.9 * found.run_to_failure_per_year


def test_a_bias_brings_a_warning_forward_too():
    def warning(factor):
        onset = Onset(shape=3, scale=40 / factor)
        lamp = Signal(edges=(0,), moves=((0, 0), (0, 0)), onset=onset)
        mode = Mode(age="calendar", shape=2, scale=90 / factor, signal_ratios={"lamp": (1, 20)})
        return changed_model(modes={"wear": mode}, signals={"lamp": lamp})

    asked = [problem(48, model=warning(1), bands={"lamp": band}) for band in (0, 1)]
    thresholds = np.array([solve(each).thresholds for each in asked])

    def advice(seen):
        return seen.ages[:, 0] >= thresholds[seen.bands[:, 0], round(seen.months[0] / 6)]

    paid = simulate(warning(1.5), Truck(48), 6000, advice)
    assert bias(asked[0], 1.5).true_cost == pytest.approx(paid.mean, abs=1.5 * paid.margin)


def test_the_life_cycle_takes_the_mix_that_goes_on_for_ever():
    assert life_cycle(problem(mix=[{"dry": 1}] * 12 + [HALF_WET])) == life_cycle(problem())


def test_a_part_that_does_not_age_has_no_best_age():
    found = life_cycle(problem(model=corroding(shape=1)))
    assert math.isnan(found.age)
    assert found.cost_per_year == pytest.approx(1719 * 12 * 1.22 / 74.4, rel=0.001)


@pytest.mark.parametrize(
    ("parameter", "value", "same"),
    [
        ("beta", 2.5, {"model": corroding(shape=2.5)}),
        ("eta", 60, {"model": corroding(scale=60)}),
        ("duration", 48, {"months": 48}),
        ("mix.dry", 0.2, {"mix": {"wet": 0.4, "average": 0.4, "dry": 0.2}}),
        ("start-month", 4, {"start_month": 4}),
        ("HR", 2, {"application": "construction"}),
        ("availability_share", 0.5, {"availability_share": 0.5}),
    ],
)
def test_sensitivity_changes_the_one_parameter(parameter, value, same):
    policy = solve(problem(**same))
    [point] = sensitivity(MODEL, problem(), parameter, [value])
    expected = value, policy.expected_cost, policy.run_to_failure_cost, policy.saving
    assert point == pytest.approx(expected)


def test_every_parameter_has_a_usual_range():
    for name in parameter_names(MODEL, "all"):
        points = sensitivity(MODEL, problem(mix={"wet": 1}), name)
        assert len({point.expected_cost for point in points}) >= 10, name
        assert all(p.expected_cost <= p.run_to_failure_cost + 1e-6 for p in points), name
