import pytest

from schemas.model import Mode
from schemas.model_file import dump_model
from tests.decision.policy.support import changed_model

SMALL = ("backtest", "--trucks", 10, "--months", 12)


def test_four_policies_are_compared_and_the_seed_fixes_the_result(cli):
    result = cli(*SMALL, "--bias", 5, "--json").json
    assert result["simulated"] is True
    names = ["run_to_failure", "fixed_interval", "contract_plan", "live_policy"]
    assert list(result["policies"]) == names
    for name, policy in result["policies"].items():
        assert policy["cost"]["low"] < policy["cost"]["mean"] < policy["cost"]["high"]
        spent = 1719 * policy["breakdowns"]["mean"] + 611 * policy["preventive_replacements"]
        assert policy["cost"]["mean"] == pytest.approx(spent, rel=1e-4)
        assert (policy["predicted_cost"] is None) == (name == "fixed_interval")
    assert cli(*SMALL, "--bias", 5, "--json").json == result
    assert cli(*SMALL, "--bias", 5, "--seed", 1, "--json").json != result


def test_the_table_and_the_plot_say_that_the_fleet_is_simulated(cli, tmp_path):
    run = cli(*SMALL, "--application", "tanker", "--plot", tmp_path / "costs.svg")
    for text in (run.out, (tmp_path / "costs.svg").read_text()):
        for words in ("simulated", "Run to failure", "Every 6 months", "Live policy"):
            assert words in text
    assert '"tanker" counts as general' in run.err


def test_another_model_file_decides_how_parts_fail_and_what_that_costs(cli, tmp_path):
    wear = {"wear": Mode(age="calendar", shape=10_000, scale=5)}
    world = changed_model(modes=wear, outcomes=(), corrective_cost=1000)
    (tmp_path / "world.toml").write_text(dump_model(world))
    result = cli(*SMALL, "--world", tmp_path / "world.toml", "--json").json
    never = result["policies"]["run_to_failure"]
    assert never["cost"] == {"mean": 2000, "low": 2000, "high": 2000}
    assert never["predicted_cost"] < 100


def test_a_contract_with_no_stop_has_no_fixed_interval(cli):
    result = cli("backtest", "--trucks", 2, "--months", 3, "--json").json
    assert result["fixed_interval_months"] is None
    assert result["policies"]["live_policy"]["saving"]["mean"] == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--trucks", 1], "trucks must be"),
        (["--months", 241], "months must be"),
        (["--bias", "inf"], "bias must be"),
        (["--mix", "wet"], "--mix"),
        (["--mix", "wet=0.5,wet=1"], "twice"),
        (["--mix", "wet=0.2"], "add up to 1"),
        (["--mix", "damp=1"], '"damp" is not in the model'),
        (["--component", "wiper"], '"wiper" is not in the model'),
        (["--world", "missing.toml"], "missing.toml"),
    ],
)
def test_impossible_settings_name_the_field(cli, arguments, message):
    run = cli("backtest", *arguments)
    assert run.status == 2
    assert message in run.err


def test_learning_is_shown_between_the_fixed_model_and_the_truth(cli):
    out = cli(*SMALL, "--learn", "--start-months", 2, "--life-factor", 0.1).out
    assert out.index("Fixed model") < out.index("Learning") < out.index("Knowing the truth")
    assert "Learning's saving on the fixed model" in out
