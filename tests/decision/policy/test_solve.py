"""Reference values are from a separate, slow implementation; published ones from the DAF thesis."""

import math

import numpy as np
import pytest
from scipy import stats

from decision.policy.problem import make_problem
from decision.policy.solve import solve
from decision.policy.trucks import problems_of
from schemas.errors import InputError
from schemas.model import Mode
from schemas.model_file import load_model
from tests.decision.policy.support import (
    CORROSION,
    ELECTRICAL,
    HALF_WET,
    PART,
    changed_model,
    random_cases,
)

MODEL = load_model()
WET, AVERAGE, DRY = {"wet": 1}, {"average": 1}, {"dry": 1}


def thesis(problem):
    return solve(problem, method="thesis")


def costs(policy):
    return policy.expected_cost, policy.run_to_failure_cost


@pytest.mark.parametrize(
    ("mix", "terms", "reference", "published"),
    [
        (HALF_WET, {}, (1211.7, 1477.8), (1214, 1493)),
        ([WET] * 36 + [AVERAGE], {}, (1205.4, 1475.8), (1219, 1483)),
        ([AVERAGE] * 36 + [WET], {}, (1214.5, 1475.6), (1204, 1504)),
        ({"wet": 0.5, "dry": 0.5}, {}, (720.3, 760.3), (731, 771)),
        ([WET] * 36 + [DRY], {}, (714.9, 754.5), (740, 760)),
        ([DRY] * 36 + [WET], {}, (722.9, 754.4), (727, 760)),
        (WET, {}, (1513.0, 1854.1), None),
        (HALF_WET, {"application": "construction"}, (1649.8, 2007.2), None),
        (HALF_WET, {"application": "Sea container"}, (1649.8, 2007.2), None),
        (HALF_WET, {"availability_share": 0.5}, (986.5, 1063.4), None),
        (HALF_WET, {"availability_share": 0}, (648.1, 648.2), None),
    ],
)
def test_a_72_month_contract_costs_what_the_reference_says(mix, terms, reference, published):
    found = costs(thesis(make_problem(MODEL, 72, mix, **terms)))
    assert found == pytest.approx(reference, rel=0.001)
    if published:
        assert published == pytest.approx(found, rel=0.036)


def test_a_dry_contract_costs_about_the_chance_of_one_failure():
    found = costs(thesis(make_problem(MODEL, 72, DRY)))
    assert found == pytest.approx((27.3, 27.3), rel=0.005)
    # The reference is almost 0.5% high here, as this closed form shows.
    factors = 0.25 + 0.2 * np.cos(2 * np.pi * np.arange(72) / 12)
    mean, variance = factors.sum(), np.sum((1.5 * factors) ** 2)
    final_age = stats.gamma(mean**2 / variance, scale=variance / mean)
    chance = final_age.expect(lambda age: 1 - math.exp(-((age / 74.4) ** 3)))
    assert found[1] == pytest.approx(1719 * chance, rel=0.002)


def test_the_published_savings():
    def saving(mix, **terms):
        policy = thesis(make_problem(MODEL, 72, mix, **terms))
        return policy.saving / policy.run_to_failure_cost

    assert 0.18 < saving(WET) < 0.20
    assert saving(DRY) < 0.001
    assert saving(HALF_WET, availability_share=0) < 0.001


def test_the_reference_thresholds():
    policy = thesis(make_problem(MODEL, 72, HALF_WET))
    reference = [43.5, 43.4, 45.1, 48.4, 50.1, 48.7, 43.7, 37.1, 37.0, 45.1, 59.0, 93.6]
    assert policy.stop_months.tolist() == list(range(0, 72, 6))
    assert policy.thresholds == pytest.approx(reference, abs=0.1)


def test_the_reference_decision_at_age_50():
    policy = thesis(make_problem(MODEL, 36, HALF_WET, ages=50))
    assert (policy.cost_wait, policy.cost_replace) == pytest.approx((1001.2, 968.9), rel=0.001)
    assert (policy.action, policy.expected_cost) == ("replace", policy.cost_replace)


@pytest.mark.parametrize(("share", "published"), [(0, 754), (0.5, 1237), (1, 1719)])
def test_the_published_costs_of_a_failure(share, published):
    problem = make_problem(MODEL, 72, availability_share=share)
    assert problem.corrective_cost == pytest.approx(published, abs=0.5)
    assert problem.preventive_cost == 611


@pytest.mark.parametrize(
    ("model", "terms"),
    [
        (MODEL, {}),
        (MODEL, {"observed_cv": 1, "months_in_service": 30}),
        (changed_model(modes={"corrosion": CORROSION, "electrical": ELECTRICAL}), {}),
        (changed_model(modes={"electrical": ELECTRICAL}), {}),
    ],
)
def test_the_action_turns_at_the_threshold(model, terms):
    def at(age):
        lead, *others = model.components[PART].modes
        hazards = [name for name in others if model.components[PART].modes[name].has_hazard]
        ages = {lead: age} | dict.fromkeys(hazards, 5000)
        return solve(make_problem(model, 40.5, HALF_WET, start_month=3.3, ages=ages, **terms))

    threshold = at(0).thresholds[0]
    assert (at(0.998 * threshold).action, at(1.002 * threshold).action) == ("wait", "replace")


@pytest.mark.parametrize("shape", [1.5, 2, 3, 3.7, 6])
@pytest.mark.parametrize("monthly_cv", [0, 1.5])
def test_a_finer_lattice_changes_nothing(shape, monthly_cv):
    wear = {"corrosion": Mode(age="climate", shape=shape, scale=74.4)}
    model = changed_model({"monthly_cv": monthly_cv}, modes=wear)
    cases = random_cases(model, 6, seed=1, service_interval_months=[1, 6, 12])
    for problem in problems_of(model, PART, cases):
        usual, fine = solve(problem), solve(problem, fineness=3)
        assert usual[1:4] == pytest.approx(fine[1:4], rel=0.002, abs=0.01)


def test_south_of_the_equator_the_seasons_are_six_months_on():
    south = solve(make_problem(MODEL, 15, WET, ages=60, southern=True))
    assert south[:5] == solve(make_problem(MODEL, 15, WET, ages=60, start_month=7))[:5]
    assert south.cost_wait != solve(make_problem(MODEL, 15, WET, ages=60)).cost_wait


def test_a_part_that_does_not_age_is_never_replaced():
    model = changed_model(modes={"wear": Mode(age="calendar", shape=1, scale=50)})
    policy = solve(make_problem(model, 72, ages=400))
    failures = 72 / 50 * model.components[PART].failure_cost()
    assert costs(policy) == pytest.approx((failures, failures), rel=1e-4)
    assert np.isnan(policy.thresholds).all()


@pytest.mark.parametrize("age", [300, 1e4, 1e15])
def test_a_part_far_past_its_life_is_replaced(age):
    policy = solve(make_problem(MODEL, 36, HALF_WET, ages=age))
    new = solve(make_problem(MODEL, 36, HALF_WET))
    assert policy.action == "replace"
    assert policy.failure_probability > 0.7
    assert policy.expected_cost == pytest.approx(611 + new.cost_wait)


@pytest.mark.parametrize("factor", [1e-3, 1e6])
def test_the_unit_of_an_age_does_not_matter(factor):
    def policy(unit):
        modes = {"wear": Mode(age="distance", shape=2.5, scale=60 * unit)}
        model = changed_model(modes=modes)
        return solve(make_problem(model, 72, ages=20 * unit, rates={"wear": 1.2 * unit}))

    assert policy(factor)[:5] == pytest.approx(policy(1)[:5])
    np.testing.assert_allclose(policy(factor).thresholds, factor * policy(1).thresholds, 1e-4)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"months": math.nan}, "months"),
        ({"ages": {"electrical": 5}}, "electrical"),
        ({"ages": math.inf}, "age of corrosion"),
        ({"rates": {"corrosion": 1}}, "follows the mix"),
        ({"mix": [WET, {"wet": 0.5}]}, "add up to 1"),
        ({"interval_months": 1.5}, "interval"),
    ],
)
def test_an_impossible_problem_names_the_field(terms, message):
    with pytest.raises(InputError, match=message):
        make_problem(MODEL, **{"months": 72, **terms})
