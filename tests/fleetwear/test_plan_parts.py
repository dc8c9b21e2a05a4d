from pathlib import Path

import pytest
from scipy import stats

from decision.lives import CompetingRisks, Weibull
from decision.planning.renewal import renewal_function

EXAMPLES = Path(__file__).parents[2] / "examples"
MODEL = ["--model", EXAMPLES / "four_components.toml"]
TURBO = "interval --shape 2.483 --preventive 1284 --corrective 4284 --interval 6"
LIMIT = "limit --initial 1 --failure 25 --shape 3 --scale 0.5 --preventive 600 --corrective 1800"
SPARES = "spares --vehicles 100 --years 10 --use-per-year 500 --shape 1 --scale 2000"


@pytest.fixture
def plan(cli):
    return lambda words, *more: cli("plan", *words.split(), *more)


@pytest.mark.parametrize(
    "life",
    [
        "--scale 76.64",
        "--scale 958000 --use-per-year 150000",
        "--scale 95.8 --reference-use-per-year 120000 --use-per-year 150000",
    ],
)
def test_interval_of_hoeks_2012_in_months_or_km(plan, life):
    result = plan(f"{TURBO} {life} --json").json
    assert result["optimal_months"] == pytest.approx(47.25, abs=0.01)
    assert result["cost_per_year"] == pytest.approx(569.2, abs=0.1)
    assert result["grid_months"] == 48
    assert result["run_to_failure_per_year"] == pytest.approx(756.1, abs=0.1)


def test_interval_table_agrees_with_the_flags(plan):
    turbo, alternator, battery, unit = plan("interval --json", EXAMPLES / "intervals.csv").json
    alone = plan("interval --shape 4 --scale 52 --preventive 380 --corrective 1100 --json").json
    assert battery | {"component": None} == pytest.approx(alone)
    assert (turbo["improved"]["pays"], alternator["improved"]["pays"]) == (True, False)
    assert unit["grid_months"] is unit["optimal_months"] is None


def test_a_messy_table_names_the_line_of_a_bad_value(plan, tmp_path):
    file = tmp_path / "parts.csv"
    text = "Part list\n\nName;Shape;Scale;Preventive\npump;2,5;60;100\nfan;3;40;{}\n"
    flags = "interval --corrective 900 --column component=Name --json"
    file.write_text(text.format(50), "utf-16")
    assert [row["component"] for row in plan(flags, file).json] == ["pump", "fan"]
    file.write_text(text.format(-50), "utf-16")
    assert "parts.csv line 5: preventive cost must be above 0" in plan(flags, file).err


def test_the_example_model_holds_what_the_plans_advise(plan):
    assert plan("interval --json", *MODEL).json["grid_use"] == pytest.approx(430_000, rel=0.01)
    assert plan("limit --json", *MODEL).json["limit"] == pytest.approx(5)


def test_flags_take_the_place_of_a_component_s_values(plan):
    result = plan("interval --component turbocharger --corrective 1000 --json", *MODEL).json
    assert (result["component"], result["grid_months"]) == ("turbocharger", None)
    with_model = plan(f"{TURBO} --scale 76.64 --json", *MODEL).json
    assert with_model == plan(f"{TURBO} --scale 76.64 --json").json


def test_limit_reference_values_from_an_independent_implementation(plan):
    best = plan(f"{LIMIT} --interval 6 --json").json
    assert (best["limit"], best["cost_per_month"]) == pytest.approx((21, 10.65), abs=0.005)
    given = plan(f"{LIMIT} --interval 6 --limit 24 --json").json
    assert given["cost_per_month"] == pytest.approx(19.94, abs=0.005)


def test_limit_fits_readings_and_seeks_the_interval(plan):
    result = plan("limit --stop-cost 15 --json", EXAMPLES / "limit_readings.csv", *MODEL).json
    low, high = result["wear_rate"]["scale_interval"]
    assert low < 0.1 < high  # the file was drawn with this scale
    assert result["cost_per_month"] == min(row["cost_per_month"] for row in result["intervals"])
    assert 1 < result["interval_months"] < 24
    assert sum(trend["in_service"] for trend in result["trends"]) <= 20 < len(result["trends"])


def test_limit_reads_a_workshop_s_column_names_and_lower_case_vins(plan, tmp_path):
    _, *rows = (EXAMPLES / "limit_readings.csv").read_text().splitlines()
    lines = ["Vehicle ID,Part,Date,Reading", *map(str.lower, rows[::-1])]
    (tmp_path / "readings.csv").write_text("\n".join(lines))
    clean = plan("limit --json", EXAMPLES / "limit_readings.csv", *MODEL).json
    assert plan("limit --json", tmp_path / "readings.csv", *MODEL).json == clean


def test_spares_quick_form(plan):
    result = plan(f"{SPARES} --service-level 0.9 --json").json
    assert result["expected"] == pytest.approx(250)
    assert result["stock"] == stats.poisson.ppf(0.9, 250)
    staged = plan(f"{SPARES} --entry-years 3 --cap-per-year 499 --json").json
    assert [year["vehicles"] for year in staged["years"][:4]] == [34, 67, 100, 100]
    assert staged["cap_exceeded"]


def test_spares_scenario_with_usage_records(plan):
    result = plan("spares --years 5 --json", EXAMPLES / "spares.toml").json
    assert [year["vehicles"] for year in result["years"]] == [40, 100, 180, 200, 200]
    assert [profile["share"] for profile in result["profiles"]] == pytest.approx(
        [0.965, 0.035], abs=0.006
    )
    assert result["cap_exceeded"]


def test_competing_modes_from_a_scenario_and_from_a_model(plan, tmp_path):
    scenario, model = tmp_path / "scenario.toml", tmp_path / "model.toml"
    scenario.write_text("""
        profiles.only = { share = 1, use_per_year = 12 }
        life = { family = "competing", parts = [{shape=2, scale=50}, {shape=4, scale=60}] }""")
    model.write_text("""
        use.km_per_year = 120000
        [components.pump]
        preventive_cost = 1
        corrective_cost = 2
        modes.seal = { age = "calendar", shape = 2, scale = 50 }
        modes.bearing = { age = "distance", shape = 4, scale = 600000 }""")
    expected = 10 * renewal_function(CompetingRisks((Weibull(2, 50), Weibull(4, 60))), 96)
    for source in ([scenario], ["--model", model]):
        result = plan("spares --vehicles 10 --years 8 --json", *source).json
        assert result["expected"] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("yeers = 3", "yeers"),
        ("years = ", "scenario.toml"),
        ("format_version = 2", "format_version"),
        ("life = { shape = -2, scale = 1 }", "life: shape"),
        ('life = { family = "mixture", parts = [{weight=0.5, shape=1, scale=1}] }', "weights"),
        ("profiles.a = { share = 0.7, use_per_year = 1 }", "profiles: the shares add up to 0.7"),
        ("use_per_year = nan", "use per year"),
        ("use_per_year = 1\nprofiles = {}", "only one of"),
        ("profiles = {}", "profiles"),
        ('usage = { file = "absent.csv", columns = ["hours"] }', "absent.csv"),
    ],
)
def test_a_bad_scenario_names_the_field(plan, tmp_path, text, named):
    (tmp_path / "scenario.toml").write_text(text)
    run = plan("spares --vehicles 1 --years 1 --shape 1 --scale 1", tmp_path / "scenario.toml")
    assert run.status == 2
    assert named in run.err


@pytest.mark.parametrize(
    ("words", "named"),
    [
        (TURBO, "--scale"),
        (f"{TURBO} --scale nan", "scale"),
        (f"{TURBO} --scale 9 --preventive -1", "preventive"),
        (f"{TURBO} --scale 9 --interval 0", "interval"),
        (f"{TURBO} --scale 9 --improved-extra-cost -2000", "improved extra cost"),
        (f"{TURBO} --scale 9 --reference-use-per-year 5", "--use-per-year"),
        (f"{TURBO} --scale 9 --improved-shape 5000", "improved shape"),
        ("interval --component wiper", "wiper"),
        (f"{LIMIT} --limit 26", "limit (26) is above the failure level"),
        (f"{LIMIT} --corrective -1", "corrective"),
        ("limit --component starter_motor", 'rule "limit"'),
        ("limit --initial 1", "--failure"),
        (f"{SPARES} --service-level 95", "service level"),
        (f"{SPARES} --vehicles -3", "vehicles"),
        (f"{SPARES} --save", "--store"),
        (f"{SPARES} --store somewhere", "--store"),
        ("spares --shape 2 --scale 1 --use-per-year 1 --years 1", "--vehicles"),
    ],
)
def test_impossible_or_missing_parameters_are_named(plan, words, named):
    run = plan(words, "--json")
    assert (run.status, run.out) == (2, "")
    assert named in run.err


@pytest.mark.parametrize(
    ("words", "file", "shown"),
    [
        ("interval", "intervals.csv", "The improved made-up turbocharger pays"),
        ("limit", "limit_readings.csv", "MADE-UP-12"),
        ("spares", "spares.toml", "passes the cap of 450"),
    ],
)
def test_each_example_gives_a_table_and_a_plot(plan, tmp_path, words, file, shown):
    run = plan(words, EXAMPLES / file, *MODEL, "--plot", tmp_path / "plot.svg")
    assert (run.status, run.err) == (0, "")
    assert shown in run.out
    assert "<svg" in (tmp_path / "plot.svg").read_text()
