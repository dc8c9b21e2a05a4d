from pathlib import Path

import pytest
from msgspec.structs import replace

from replay.backtest.comparison import backtest
from replay.backtest.settings import BacktestSettings
from schemas.model import Mode
from schemas.model_file import dump_model, load_model

FOUR_COMPONENTS = Path(__file__).parents[3] / "examples" / "four_components.toml"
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
def test_half_wet_trucks_cost_what_an_independent_simulation_found(weather, reference):
    settings = BacktestSettings(trucks=2000, mix=HALF_WET, weather=weather)
    result = backtest(starter_motor_with(contract_model=None), settings)
    assert result.fixed_interval_months == 36
    names = ("live_policy", "fixed_interval", "run_to_failure")
    for name, expected in zip(names, reference, strict=True):
        cost = result.policies[name].cost
        assert cost.mean == pytest.approx(expected, abs=0.02 * expected + margin(cost)), name
    live, never = result.policies["live_policy"], result.policies["run_to_failure"]
    assert live.predicted_cost == pytest.approx(1211.7, rel=0.005)
    assert never.predicted_cost == pytest.approx(1477.8, rel=0.005)
    assert live.breakdowns.high < never.breakdowns.low
    assert result.live_saving_on_fixed_interval.low > 0
    # Common random numbers: a difference is known better than it would be from two fleets.
    fixed = result.policies["fixed_interval"]
    independent = (margin(live.cost) ** 2 + margin(fixed.cost) ** 2) ** 0.5
    assert margin(result.live_saving_on_fixed_interval) < 0.6 * independent


def test_the_policies_do_not_see_the_true_world():
    settings = BacktestSettings(trucks=40, mix=HALF_WET, km_per_year=340_000, bias=0)
    policies = backtest(load_model(), settings).policies
    assert [result.breakdowns.high for result in policies.values()] == [0, 0, 0, 0]
    assert policies["live_policy"].cost.mean == pytest.approx(611, rel=0.1)
    assert policies["contract_plan"].preventive_replacements == 2


def test_another_model_file_decides_how_parts_fail_and_what_that_costs(cli, tmp_path):
    wear = {"wear": Mode(age="calendar", shape=10_000, scale=5)}
    world = starter_motor_with(modes=wear, outcomes=(), corrective_cost=1000)
    (tmp_path / "world.toml").write_text(dump_model(world))
    options = ["--trucks", 10, "--months", 12, "--world", tmp_path / "world.toml"]
    never = cli("backtest", *options, "--json").json["policies"]["run_to_failure"]
    assert never["cost"] == {"mean": 2000, "low": 2000, "high": 2000}
    assert never["predicted_cost"] < 100
    assert "Run to failure" in cli("backtest", *options).out


def test_a_control_limit_is_followed_from_the_readings():
    settings = BacktestSettings(trucks=60, months=48, component="air_compressor")
    policies = backtest(load_model(FOUR_COMPONENTS), settings).policies
    assert "contract_plan" not in policies
    assert policies["run_to_failure"].breakdowns.low > 0.3
    live = policies["live_policy"]
    assert live.breakdowns.mean < 0.05
    assert live.cost.mean == pytest.approx(live.predicted_cost, abs=2 * margin(live.cost))


def test_a_contract_with_no_stop_has_no_fixed_interval(cli):
    result = cli("backtest", "--trucks", 2, "--months", 3, "--json").json
    assert result["fixed_interval_months"] is None
    assert result["policies"]["live_policy"]["saving"]["mean"] == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--trucks", 1], "trucks must be"),
        (["--months", 121], "months must be"),
        (["--bias", "inf"], "bias must be"),
        (["--mix", "wet"], "--mix"),
        (["--mix", "wet=0.2"], "add up to 1"),
        (["--mix", "damp=1"], '"damp" is not in the model'),
        (["--component", "wiper"], '"wiper" is not in the model'),
    ],
)
def test_impossible_settings_name_the_field(cli, arguments, message):
    run = cli("backtest", *arguments)
    assert run.status == 2
    assert message in run.err
