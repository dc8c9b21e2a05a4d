from pathlib import Path

import pytest

from schemas.model_file import dump_model
from tests.decision.policy.support import CORROSION, ELECTRICAL, changed_model

FOUR_COMPONENTS = Path(__file__).parents[2] / "examples" / "four_components.toml"
SIGNALS = FOUR_COMPONENTS.with_name("signals.toml")
RUST = 'modes.rust = { age = "climate", shape = 3, scale = 74.4 }'
WEAR = 'modes.wear = { age = "distance", shape = 2.5, scale = 900000 }'
LUCK = 'modes.luck = { age = "calendar", shape = 1, scale = 120 }'
HALF_WET = ("--mix", "wet=0.5,average=0.5")
STUDIES = ("--bias", "0.8,1.25", "--scenarios", "0.8=0.5,1.25=0.5", "--life-cycle")


@pytest.mark.parametrize(
    ("arguments", "reference"),
    [
        ([*HALF_WET, "--start-month", 1, "--interval", 6, "--age", 0], (1267.6, 1528.3)),
        ([*HALF_WET, "--application", "construction"], (1775.3, 2128.0)),
        ([*HALF_WET, "--availability-share", 0.5], (1037.2, 1099.7)),
        (["--mix", "wet=1@36", "--mix", "dry=1"], (767.9, 768.0)),
    ],
)
def test_the_flags_give_the_reference_costs(cli, arguments, reference):
    result = cli("policy", "--months", 72, *arguments, "--json").json
    found = result["expected_cost"], result["run_to_failure_cost"]
    assert found == pytest.approx(reference, rel=0.001)
    assert (result["action"], len(result["thresholds"])) == ("wait", 12)


@pytest.mark.parametrize(
    ("arguments", "reference"),
    [
        (HALF_WET, (1211.7, 1477.8)),
        ([*HALF_WET, "--application", "construction"], (1649.8, 2007.2)),
        ([*HALF_WET, "--availability-share", 0.5], (986.5, 1063.4)),
        (["--mix", "wet=1@36", "--mix", "dry=1"], (714.9, 754.5)),
    ],
)
def test_the_method_thesis_gives_the_costs_of_the_source_s_recursion(cli, arguments, reference):
    result = cli("policy", "--method", "thesis", *arguments, "--json").json
    found = result["expected_cost"], result["run_to_failure_cost"]
    assert (found, result["method"]) == (pytest.approx(reference, rel=0.001), "thesis")


def test_the_studies_follow_the_method_thesis(cli):
    flags = "--method", "thesis", "--sensitivity", "hr=2", "--json"
    result = cli("policy", *HALF_WET, *STUDIES, *flags).json
    assert [b["true_cost"] for b in result["bias"]] == pytest.approx([935.5, 1669.2], abs=0.3)
    assert result["scenarios"]["expected_cost"] == pytest.approx((935.5 + 1669.2) / 2, abs=0.3)
    assert result["sensitivity"]["hazard_ratio"][0]["expected_cost"] == pytest.approx(1649.8, 0.001)
    assert result["life_cycle"]["age"] == pytest.approx(49.0, abs=0.1)
    assert result["life_cycle"]["policy_per_year"] is None


@pytest.fixture
def policy_of(cli, tmp_path):
    def run(modes, *arguments, costs=(611, 1719)):
        head = "[components.p]\npreventive_cost = {}\ncorrective_cost = {}".format(*costs)
        (tmp_path / "model.toml").write_text("\n".join([head, *modes]))
        return cli("policy", "--model", tmp_path / "model.toml", *arguments, "--json").json

    return run


def test_a_short_life_costs_what_is_paid(policy_of):
    pads = ['modes.wear = { age = "calendar", shape = 2.5, scale = 15 }']
    result = policy_of(pads, "--months", 60, "--interval", 12, "--bias", 1, costs=(300, 1200))
    assert result["run_to_failure_cost"] == pytest.approx(4917, rel=0.001)
    assert result["bias"][0]["true_cost"] == pytest.approx(result["expected_cost"])


def test_a_first_mode_that_does_not_age_gives_no_threshold_of_0(policy_of):
    result = policy_of([LUCK, RUST], *HALF_WET)
    assert result["mode"] == "rust"
    assert min(result["thresholds"]) > 35


def test_three_modes_cost_the_same_in_any_order_and_in_every_study(policy_of, tmp_path):
    studies = "--bias", "1,1.3", "--scenarios", "1=1", "--sensitivity", "hr=1", "--months", 48
    first = policy_of([LUCK, RUST, WEAR], *studies, "--life-cycle")
    second = policy_of([WEAR, LUCK, RUST], *studies, "--plot", tmp_path / "plot.svg")
    for result in (first, second):
        costs = [
            result["expected_cost"],
            result["bias"][0]["true_cost"],
            result["scenarios"]["expected_cost"],
            result["sensitivity"]["hazard_ratio"][0]["expected_cost"],
        ]
        assert costs == pytest.approx([first["expected_cost"]] * 4, rel=2e-4)
    assert first["bias"][1] == pytest.approx(second["bias"][1])
    cycle = first["life_cycle"]
    assert cycle["cost_per_year"] < cycle["policy_per_year"] < cycle["run_to_failure_per_year"]
    assert "wear age (km)" in (tmp_path / "plot.svg").read_text()


def test_a_signal_is_given_by_its_band_or_its_reading(cli):
    arguments = "policy", "--model", SIGNALS, "--months", 36, "--age", 30
    sound, low = (
        cli(*arguments, "--json").json,
        cli(*arguments, "--band", "voltage=2", "--json").json,
    )
    assert (sound["action"], low["action"]) == ("wait", "replace")
    assert low["bands"] == {"voltage": 2, "charge_lamp": 0}
    assert cli(*arguments, "--reading", "voltage=26.5,charge_lamp=-1", "--json").json == low
    shown = cli(*arguments, "--reading", "voltage=27.3").out
    assert "voltage in band 1" in shown
    assert "calls the truck in, for 850" in shown


def test_a_shared_set_up_is_in_the_price(cli, tmp_path):
    (tmp_path / "model.toml").write_text("setup_cost = 200\n" + FOUR_COMPONENTS.read_text())
    arguments = "policy", "--model", tmp_path / "model.toml"
    assert (
        "4 parts share a set-up cost of 200, so replacing is priced at 461" in cli(*arguments).out
    )
    alone = cli(*arguments, "--parts", 1, "--json").json
    assert (alone["preventive_cost"], alone["setup_cost"], alone["parts"]) == (611, 200, 1)


def test_an_old_part_is_replaced(cli):
    arguments = ("policy", "--months", 36, *HALF_WET, "--age", 50)
    result = cli(*arguments, "--json").json
    assert (result["cost_wait"], result["cost_replace"]) == pytest.approx((1005.6, 973.5), 0.001)
    assert result["action"] == "replace"
    assert cli(*arguments).out.startswith("starter_motor, corrosion age 50: replace")


def test_season_and_interval_reach_the_policy(cli):
    def result(*arguments):
        return cli("policy", "--months", 10, "--interval", 4, *arguments, "--json").json

    assert result()["stop_months"] == [0, 4, 8]
    assert result() != result("--start-month", 7) == result("--southern")


def test_a_stop_with_no_threshold_is_null_or_a_dash(cli):
    arguments = ("policy", "--months", 6, "--mix", "dry=1", "--availability-share", 0)
    assert cli(*arguments, "--json").json["thresholds"] == [None]
    assert "A dash" in cli(*arguments).out


def test_two_modes_take_their_ages_and_rates_by_name(cli, tmp_path):
    model = changed_model(modes={"corrosion": CORROSION, "electrical": ELECTRICAL})
    (tmp_path / "two.toml").write_text(dump_model(model))

    def action(starts, rate):
        ages = ("--age", f"corrosion=20,electrical={starts}", "--rate", f"electrical={rate}")
        arguments = ("--model", tmp_path / "two.toml", "--months", 24, *ages)
        return cli("policy", *arguments, "--json").json["action"]

    found = action(1000, 400), action(25_000, 400), action(25_000, 10)
    assert found == ("wait", "replace", "wait")


def test_the_studies_as_json(cli):
    varied = ("--sensitivity", "hr=1,2", "--sensitivity", "mix")
    result = cli("policy", *HALF_WET, *STUDIES, *varied, "--json").json
    slow, fast = result["bias"]
    assert slow["true_cost"] < result["expected_cost"] < fast["true_cost"]
    mean = (slow["true_cost"] + fast["true_cost"]) / 2
    assert result["scenarios"]["expected_cost"] <= mean + 1e-6
    assert result["life_cycle"]["cost_per_year"] == pytest.approx(283.5, abs=0.1)
    assert list(result["sensitivity"]) == ["hazard_ratio", "mix.wet", "mix.average", "mix.dry"]
    costs = [point["expected_cost"] for point in result["sensitivity"]["hazard_ratio"]]
    assert costs == pytest.approx([1267.6, 1775.3], rel=0.001)


def test_a_longer_service_makes_an_age_more_certain(cli):
    def cost(*arguments):
        return cli("policy", "--months", 36, "--age", 20, *arguments, "--json").json["cost_wait"]

    short, long = (cost("--observed-cv", 1, "--months-in-service", n) - cost() for n in (10, 60))
    assert abs(short) > 2 * abs(long) > 0


def test_the_studies_are_printed_and_drawn(cli, tmp_path):
    plot = tmp_path / "policy.svg"
    run = cli("policy", *HALF_WET, *STUDIES, "--sensitivity", "scale", "--plot", plot)
    for words in ("Regret", "Best over the scenarios", "age 49.0", "Sensitivity to scale"):
        assert words in run.out
    for words in ("replace at or above", "true cost", "scale"):
        assert words in plot.read_text()


def test_an_unknown_application_gets_a_warning(cli):
    run = cli("policy", "--application", "constructoin", "--json")
    assert run.json == cli("policy", "--json").json
    assert "counts as general" in run.err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--months", 0], "months must be"),
        (["--months", 300], "months must be"),
        (["--start-month", 13], "start month"),
        (["--interval", 0], "interval"),
        (["--age", "old"], '--age: "old"'),
        (["--age", -1], "--age"),
        (["--age", "rust=3"], '"rust"'),
        (["--mix", "wet=0.7"], "add up to 1"),
        (["--mix", "damp=1"], '"damp"'),
        (["--mix", "wet=1", "--mix", "dry=1"], "how many months"),
        (["--mix", "wet=1@0.5"], "whole months"),
        (["--availability-share", 50], "availability share"),
        (["--observed-cv", -1], "observed cv"),
        (["--bias", 0], "bias factor"),
        (["--scenarios", "1=0.5,2=0.2"], "add up to 0.7"),
        (["--sensitivity", "colour"], '"colour"'),
        (["--sensitivity", "scale=0"], "scale must be"),
        (["--sensitivity", "all=1,2"], "one parameter"),
        (["--method", "weekly"], '"weekly"'),
        (["--parts", 0], "parts must be"),
        (["--band", "lamp=1"], "has no signals"),
        (["--model", SIGNALS, "--band", "volts=1"], '"volts"'),
        (["--model", SIGNALS, "--reading", "volts=1"], '"volts"'),
        (["--model", SIGNALS, "--band", "voltage=3"], "band of voltage"),
        (["--model", SIGNALS, "--band", "voltage=27.3"], "--reading"),
        (["--model", SIGNALS, "--band", "voltage=1", "--reading", "voltage=2"], "give one"),
        (["--model", SIGNALS, "--method", "thesis"], "knows no signals"),
        (["--plot", "policy.doc"], ".png"),
        (["--model", FOUR_COMPONENTS, "--component", "turbocharger"], "has no policy"),
    ],
)
def test_bad_input_names_the_field(cli, arguments, message):
    run = cli("policy", *arguments)
    assert (run.status, run.out) == (2, "")
    assert message in run.err
