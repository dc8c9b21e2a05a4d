from pathlib import Path

import pytest
from msgspec.structs import replace

from replay.backtest.comparison import Estimate, backtest
from replay.backtest.settings import BacktestSettings
from schemas.model import Mode
from schemas.model_file import load_model

EXAMPLES = Path(__file__).parents[3] / "examples"
HALF_WET = {"wet": 0.5, "average": 0.5}


def starter_motor_with(**changes):
    model = load_model()
    part = replace(model.components["starter_motor"], **changes)
    return replace(model, components={"starter_motor": part})


def margin(estimate):
    return estimate.high - estimate.mean


# Reference values from an independent simulation: the policy, one replacement at month 36, none.
@pytest.mark.parametrize(
    ("weather", "reference"), [("unseen", (1268, 1335, 1528)), ("exact", (1191, 1258, 1552))]
)
@pytest.mark.study
def test_half_wet_trucks_cost_what_an_independent_simulation_found(weather, reference):
    settings = BacktestSettings(trucks=5000, mix=HALF_WET, weather=weather)
    result = backtest(starter_motor_with(contract_model=None), settings)
    print(weather, {name: policy.cost for name, policy in result.policies.items()})
    assert result.fixed_interval_months == 36
    names = ("live_policy", "fixed_interval", "run_to_failure")
    for name, expected in zip(names, reference, strict=True):
        cost = result.policies[name].cost
        assert cost.mean == pytest.approx(expected, abs=0.02 * expected + margin(cost)), name
    assert result.live_saving_on_fixed_interval.low > 0


def test_a_few_half_wet_trucks_cost_what_was_predicted():
    settings = BacktestSettings(trucks=200, mix=HALF_WET)
    result = backtest(starter_motor_with(contract_model=None), settings)
    live, never = result.policies["live_policy"], result.policies["run_to_failure"]
    for policy, reference in ((live, 1267.6), (never, 1528.3)):
        assert policy.predicted_cost == pytest.approx(reference, rel=0.005)
        assert policy.cost.low < reference < policy.cost.high
    assert live.breakdowns.high < never.breakdowns.low
    # Common random numbers: a difference is known better than it would be from two fleets.
    fixed = result.policies["fixed_interval"]
    independent = (margin(live.cost) ** 2 + margin(fixed.cost) ** 2) ** 0.5
    assert margin(result.live_saving_on_fixed_interval) < 0.7 * independent


def test_a_short_lived_part_costs_what_was_predicted():
    modes = {"wear": Mode(age="calendar", shape=2.5, scale=15)}
    costs = {"preventive_cost": 300, "corrective_cost": 1200, "outcomes": ()}
    model = starter_motor_with(modes=modes, contract_model=None, **costs)
    settings = BacktestSettings(trucks=150, months=60, interval_months=12, mix={"average": 1})
    policies = backtest(model, settings).policies
    assert policies["run_to_failure"].predicted_cost == pytest.approx(4917, rel=0.005)
    for policy in (policies["run_to_failure"], policies["live_policy"]):
        assert policy.cost.low < policy.predicted_cost < policy.cost.high


def test_call_ins_are_followed_and_paid_for():
    model = load_model(EXAMPLES / "signals.toml")
    result = backtest(model, BacktestSettings(trucks=50, months=48, interval_months=12))
    live = result.policies["live_policy"]
    assert 0 < live.call_ins <= live.preventive_replacements
    paid = 2200 * live.breakdowns.mean + 600 * live.preventive_replacements + 250 * live.call_ins
    assert live.cost.mean == pytest.approx(paid)
    assert result.live_saving_on_fixed_interval.mean > 0


@pytest.mark.study
def test_signals_and_call_ins_cost_what_was_predicted():
    result = backtest(load_model(EXAMPLES / "signals.toml"), BacktestSettings())
    print(result)
    for policy in (result.policies["run_to_failure"], result.policies["live_policy"]):
        tolerance = 0.01 * policy.predicted_cost + margin(policy.cost)
        assert policy.cost.mean == pytest.approx(policy.predicted_cost, abs=tolerance)


def test_the_policies_do_not_see_the_true_world():
    # Mileage alone: ADR and eastern trucks, which the fleet also has, get fewer replacements.
    plan = load_model().components["starter_motor"].contract_model
    model = starter_motor_with(contract_model=replace(plan, effects=plan.effects[:1]))
    settings = BacktestSettings(trucks=40, mix=HALF_WET, km_per_year=340_000, bias=0)
    policies = backtest(model, settings).policies
    assert [result.breakdowns.high for result in policies.values()] == [0, 0, 0, 0]
    assert policies["live_policy"].cost.mean == pytest.approx(611, rel=0.1)
    assert policies["contract_plan"].preventive_replacements == 2


def test_policies_that_do_the_same_meet_the_same_failures():
    model = starter_motor_with(preventive_cost=5000)
    policies = backtest(model, BacktestSettings(trucks=60, months=36, bias=3)).policies
    assert policies["run_to_failure"].breakdowns.low > 0.5
    for name in ("contract_plan", "live_policy"):
        assert policies[name].saving == Estimate(0, 0, 0)


def test_the_live_policy_counts_starts_where_they_wear_the_part():
    modes = {"electrical": Mode(age="starts", shape=4, scale=12_000)}
    model = starter_motor_with(modes=modes, contract_model=None)
    result = backtest(model, BacktestSettings(trucks=100, months=36, interval_months=3))
    assert result.policies["live_policy"].saving.low > 0


def test_a_control_limit_is_followed_from_the_readings():
    settings = BacktestSettings(trucks=60, months=48, component="air_compressor")
    policies = backtest(load_model(EXAMPLES / "four_components.toml"), settings).policies
    assert "contract_plan" not in policies
    assert policies["run_to_failure"].breakdowns.low > 0.3
    live = policies["live_policy"]
    assert live.breakdowns.mean < 0.05
    assert live.cost.mean == pytest.approx(live.predicted_cost, abs=2 * margin(live.cost))
