from collections import Counter
from pathlib import Path

import pytest

from replay.run import replay
from replay.simulator.simulation import FleetSettings, Simulation
from schemas.model_file import load_model
from streams.intake.parsed import Parsed
from streams.store.store import Store

EXAMPLES = Path(__file__).parents[2] / "examples"
CONTRACTS, SAMPLE = EXAMPLES / "contracts.csv", EXAMPLES / "contract_sample.csv"
HEAVY = ("--years", 6, "--km-per-year", 340_000)


@pytest.fixture
def plan(cli):
    return lambda *arguments: cli("plan", "contract", *arguments)


@pytest.fixture
def write(tmp_path):
    def written(name, *lines):
        (tmp_path / name).write_text("\n".join(lines) + "\n")
        return tmp_path / name

    return written


@pytest.mark.parametrize(
    ("flags", "costs", "best"),
    [
        ([200_000], [1515.6, 1407.8, 1680.4, 2109.4], 1),
        ([200_000, "--application", "Construction"], [2562.0, 2300.5, 2317.2, 2559.4], 1),
        ([100_000, "--adr"], [357.2, 750.1, 1291.8, 1870.3], 0),
        ([340_000, "--steps"], [2579.3, 2561.7, 2877.4, 2963.2], 1),
    ],
)
def test_the_quick_form_gives_the_reference_costs(plan, flags, costs, best):
    result = plan("--years", 6, "--km-per-year", *flags, "--json").json
    assert (result["costs"], result["replacements"]) == (pytest.approx(costs, rel=3e-4), best)
    assert result["replacement_dates"] is None


def test_one_truck_gets_dates_and_values(plan, tmp_path):
    flags = (*HEAVY, "--start", "2025-03-01", "--interval", 10, "--actual-km-per-year", 100_000)
    result = plan(*flags, "--json").json
    assert result["replacement_dates"] == ["2027-03-01", "2029-03-01"]
    assert result["replacement_stops"] == ["2026-11-01", "2029-05-01"]
    assert (result["expected_cost"], result["saving"]) == pytest.approx((2724.1, 351.2), abs=0.5)
    uncovered = plan(*HEAVY, "--availability-share", 0, "--json").json["expected_cost"]
    assert result["availability_price"] == pytest.approx(result["expected_cost"] - uncovered)
    light = plan("--years", 6, "--km-per-year", 100_000, "--json").json["expected_cost"]
    use = result["actual_use"]
    assert (use["best_cost"], use["saving_lost"]) == pytest.approx((light, use["cost"] - light))

    out = plan(*flags, "--plot", tmp_path / "plan.svg").out
    assert "saves 351 (11.4%)" in out
    assert "2026-11-01, 2029-05-01" in out
    assert "contract length" in (tmp_path / "plan.svg").read_text()


def test_a_file_gives_each_contract_its_own_plan_and_totals(plan, write, tmp_path):
    actual = write("real.csv", "vin,start,end,km_per_year", "madeup01,2025-01-01,2031-01-01,340000")
    result = plan(CONTRACTS, "--actual", actual, "--json").json
    first, heavy = result["contracts"][:2]
    assert (heavy["vin"], heavy["start"]) == ("MADEUP02", "2025-03-01")
    assert heavy["costs"] == plan(*HEAVY, "--json").json["costs"]
    assert heavy["replacement_stops"] == ["2027-03-01", "2029-03-01"]
    assert first["actual_use"]["best_cost"] == pytest.approx(heavy["expected_cost"])
    assert first["actual_use"]["saving_lost"] > 50
    assert heavy["actual_use"]["saving_lost"] < 0.5
    for key in ("expected_cost", "saving", "availability_price"):
        assert result["total"][key] == pytest.approx(sum(own[key] for own in result["contracts"]))

    out = plan(CONTRACTS, "--actual", actual, "--plot", tmp_path / "fleet.svg").out
    assert "MADEUP06" in out
    assert "saving lost" in out
    assert "mathdefault" not in (tmp_path / "fleet.svg").read_text()


def test_a_spreadsheets_file_is_read_and_what_is_left_out_is_named(plan, write):
    path = write(
        "contracts.csv",
        "VIN;Start;End;km_per_year",
        "a;15.01.2024;15.01.2027;200000",
        "a;15.01.2024;15.01.2030;200000,0",
        "b;15.01.2024;31.02.2027;200000",
    )
    run = plan(path, "--json")
    assert [own["expected_cost"] for own in run.json["contracts"]] == pytest.approx([1407.8], 3e-4)
    assert "line 4" in run.err
    assert "1 row corrected or cancelled" in run.err


def test_warns_of_what_the_model_cannot_do(plan):
    assert "constructon counts as general" in plan(*HEAVY, "--application", "constructon").err
    assert "120 replacements at most" in plan("--years", 30, "--km-per-year", 1e6).err


def test_the_sample_method_from_a_file(plan):
    run = plan(CONTRACTS, "--sample", SAMPLE, "--json")
    fits = run.json["sample"]
    assert run.json["method"] == "sample"
    assert fits["warm_share"]["r2"] < 0.5 < fits["starts_per_day"]["r2"]
    assert "less than half of the spread in warm_share" in run.err

    truck = ("--years", 6, "--km-per-year", 200_000, "--sample", SAMPLE)
    by_customer = plan(*truck, "--customer", "Made-up Carrier A", "--json").json["costs"]
    assert by_customer == pytest.approx(run.json["contracts"][0]["costs"])
    assert by_customer != pytest.approx(plan(*truck, "--json").json["costs"], rel=0.01)
    assert "R2" in plan(*truck).out


def test_the_sample_method_from_a_store(plan, tmp_path):
    model, store = load_model(), Store.create(tmp_path / "store", "replay")
    fleet = Simulation(FleetSettings(trucks=30, months=5, every_km=700), model)
    batches = [Parsed(batch, [], Counter(), batch.num_rows) for batch in fleet.batches()]
    replay(batches, fleet.inputs, store, model)
    costs = {}
    for operation in ("long_distance", "regional"):
        result = plan(*HEAVY, "--operation", operation, "--sample", store.location, "--json").json
        costs[operation] = result["run_to_failure_cost"]
    starts = result["sample"]["starts_per_day"]
    # The simulator's distribution trucks start about twice as often as its long-haul ones.
    assert starts["trucks"] >= 20
    assert starts["r2"] > 0.7
    assert 5 < starts["coefficients"]["operation=regional"] < 15
    # Between the costs of a truck that is always dry and of one that is always wet.
    assert all(20 < cost < 2100 for cost in costs.values())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "give --years"),
        (["--years", 0], "--years"),
        (["--years", 6, "--km-per-year", "nan"], "--km-per-year"),
        (["--years", 6, "--operation", "far"], '--operation: "far" is not one of'),
        (["--years", 6, "--start", "31.02.2024"], '--start: "31.02.2024" is not a date'),
        (["--years", 6, "--interval", 0], "--interval"),
        (["--years", 6, "--actual-km-per-year", -1], "--actual-km-per-year"),
        (["--years", 6, "--actual", CONTRACTS], "goes with a FILE"),
        (["--years", 6, "--sample", CONTRACTS], "none of the measured columns"),
        (["--years", 6, "--sample", SAMPLE, "--customer", "nobody"], 'no truck of "nobody"'),
        (["--years", 6, "--sample", SAMPLE, "--steps"], "--steps goes without"),
        ([CONTRACTS, "--years", 6], "either a FILE"),
    ],
)
def test_names_the_flag_and_the_cause(plan, arguments, message):
    run = plan(*arguments)
    assert (run.status, run.out) == (2, "")
    assert message in run.err


def test_names_the_place_of_a_bad_measurement(plan, write):
    sample = write("sample.csv", "vin,share_wet", "a,0.5", "b,50", "c,0.1")
    assert "line 3, column share_wet: 50 is not" in plan(*HEAVY, "--sample", sample).err


def test_the_pipeline_follows_the_plan_and_plans_anew_after_a_failure(cli, write, tmp_path):
    log = write("log.csv", "vin,time", "other,2016-01-01T00:00Z", "other,2021-12-01T00:00Z")
    rows = (f"{vin},2016-01-01,2022-01-01,340000" for vin in "ab")
    contracts = write("contracts.csv", "vin,start,end,km_per_year", *rows)
    replacements = write(
        "replacements.csv",
        "vin,component,time,kind",
        "a,starter_motor,2018-01-01,preventive",
        "a,starter_motor,2020-01-01,preventive",
        "b,starter_motor,2016-12-31,corrective",
        "b,starter_motor,2019-07-01,preventive",
    )
    flags = ("--contracts", contracts, "--replacements", replacements, "--out", tmp_path / "store")
    assert cli("replay", log, *flags).status == 0
    sql = "SELECT vin, stop_date, basis FROM decisions WHERE action = 'replace' ORDER BY ALL"
    assert [
        tuple(row.values()) for row in cli("query", tmp_path / "store", sql, "--json").json
    ] == [
        ("A", "2018-01-01", "contract"),
        ("A", "2020-01-01", "contract"),
        ("B", "2019-07-01", "contract"),
    ]
