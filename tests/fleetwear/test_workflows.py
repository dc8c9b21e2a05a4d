"""What the commands compute, called from Python."""

import csv
from datetime import UTC, datetime

import pyarrow.parquet as pq
import pytest

from fleetwear.plots.backtest import plot_backtest
from fleetwear.plots.policy import plot_policy
from fleetwear.workflows.backtest import backtest_policies
from fleetwear.workflows.demo import run_demo
from fleetwear.workflows.explain import explain_truck
from fleetwear.workflows.policy import study_policy
from fleetwear.workflows.simulate import simulate_fleet
from replay.backtest.settings import BacktestSettings
from replay.earlier import last_run
from replay.files import replay_logs
from replay.simulator.simulation import FleetSettings
from schemas.errors import InputError
from schemas.model_file import load_model
from streams.store.store import Store

MODEL = load_model()
HALF_WET = {"wet": 0.5, "average": 0.5}


def test_a_policy_with_no_studies(capsys):
    study = study_policy(MODEL, months=36, mix=HALF_WET, ages=50)
    assert (study.component, study.mode) == ("starter_motor", "corrosion")
    assert study.policy.action == "replace"
    costs = study.policy.cost_wait, study.policy.cost_replace
    assert costs == pytest.approx((1005.6, 973.5), rel=0.001)
    assert (study.bias, study.scenarios, study.life_cycle, study.sensitivity) == ([], [], None, {})
    assert capsys.readouterr() == ("", "")


def test_each_study_agrees_with_the_policy_where_it_changes_nothing(tmp_path):
    study = study_policy(
        MODEL,
        months=72,
        mix=HALF_WET,
        bias=[1, 1.25],
        scenarios={1: 1},
        life_cycle=True,
        sensitivity={"hazard_ratio": [1], "availability_share": [0.5], "start_month": None},
    )
    unbiased, faster = study.bias
    [same], [half] = study.sensitivity["hazard_ratio"], study.sensitivity["availability_share"]
    costs = unbiased.true_cost, study.scenarios[0].expected_cost, same.expected_cost
    assert costs == pytest.approx((1267.6,) * 3, rel=0.002)
    assert half.expected_cost == pytest.approx(1037.2, rel=0.001)
    assert faster.true_cost > faster.best_cost > unbiased.best_cost
    assert [point.value for point in study.sensitivity["start_month"]] == list(range(1, 13))
    assert study.life_cycle.cost_per_year < study.life_cycle.run_to_failure_per_year

    plot_policy(tmp_path / "policy.svg", study)
    drawn = (tmp_path / "policy.svg").read_text("utf-8")
    assert all(text in drawn for text in ("starter_motor: wait now", "hazard ratio", "regret"))


def test_values_for_several_parameters_at_once_are_refused():
    with pytest.raises(InputError, match='"mix" is more'):
        study_policy(MODEL, months=12, sensitivity={"mix": [0.5]})


def test_a_warning_goes_to_the_callback_or_else_to_the_log(caplog):
    warnings = []
    study_policy(MODEL, months=12, application="mining", warn=warnings.append)
    assert 'application "mining" counts as general' in warnings[0]
    assert not caplog.messages
    study_policy(MODEL, months=12, application="mining")
    assert caplog.messages == warnings


def test_a_backtest_costs_what_its_breakdowns_cost(tmp_path):
    shares, warnings = [], []
    settings = BacktestSettings(trucks=40, mix=HALF_WET, application="mining")
    comparison = backtest_policies(
        MODEL, settings=settings, on_progress=shares.append, warn=warnings.append
    )
    never = comparison.policies["run_to_failure"]
    assert never.predicted_cost == pytest.approx(1528.3, rel=0.001)
    assert never.cost.mean == pytest.approx(1719 * never.breakdowns.mean, rel=0.001)
    assert never.cost.low < never.predicted_cost < never.cost.high
    assert sum(shares) == pytest.approx(1)
    assert "mining" in warnings[0]

    plot_backtest(tmp_path / "backtest.svg", comparison, "Forty trucks")
    drawn = (tmp_path / "backtest.svg").read_text("utf-8")
    assert f"Every {comparison.fixed_interval_months} months" in drawn


def test_a_simulation_counts_what_it_wrote(tmp_path):
    shares = []
    settings = FleetSettings(trucks=30, months=1, every_km=5000, starts=False)
    fleet = simulate_fleet(MODEL, out=str(tmp_path), settings=settings, on_progress=shares.append)
    with fleet.files.replacements.open(encoding="utf-8") as file:
        kinds = [row["kind"] for row in csv.DictReader(file)]
    assert fleet.failures == kinds.count("corrective") == fleet.replacements == len(kinds) > 0
    assert fleet.files.records == pq.read_metadata(fleet.files.status).num_rows > 30
    assert sum(shares) == pytest.approx(1)
    with pytest.raises(InputError, match="status_format"):
        simulate_fleet(MODEL, out=tmp_path, status_format="xlsx")


def test_a_store_keeps_the_lateness_and_lead_of_a_replay(tmp_path):
    log, done = tmp_path / "log.csv", []
    log.write_text("vin,time\nA,2024-01-01\nA,2024-02-01\n")
    out = tmp_path / "store"
    summary = replay_logs(log, out=out, lateness_days=30, lead_days=0, on_progress=done.append)
    assert (summary.accepted, sum(done)) == (2, 2)
    replay_logs(log, out=out)
    assert (last_run(out).settings.lateness_days, last_run(out).settings.lead_days) == (30, 0)


def test_a_demo_and_the_explanation_of_one_of_its_trucks(tmp_path, capsys):
    demo = run_demo(MODEL, out=tmp_path, trucks=3, end=datetime(2024, 6, 1, tzinfo=UTC))
    assert demo.records == pq.read_metadata(demo.input_folder / "status.parquet").num_rows
    assert (demo.headline.trucks, demo.headline.open_replacements) == (3, len(demo.to_replace))
    assert "Simulated data" in demo.report.read_text("utf-8")

    store = Store.open(tmp_path)
    vin = store.query("SELECT min(vin) AS vin FROM trucks")["vin"][0].as_py()
    truck = explain_truck(store, vin.lower())
    assert (truck.vin, truck.simulated) == (vin, True)
    assert truck.sections[0][0].startswith(f"{vin} (simulated), as of")
    assert len(truck.sections) == 1 + len(truck.facts.components) == 2
    assert capsys.readouterr() == ("", "")
