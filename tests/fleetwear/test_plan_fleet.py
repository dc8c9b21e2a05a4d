from pathlib import Path

import openpyxl
import pytest

from tests.decision.planning.test_rank import PUBLISHED
from tests.decision.planning.test_usage import FACTORS, ROWS

EXAMPLES = Path(__file__).parents[2] / "examples"
VEHICLE = "vehicle --price 200000 --residual 10000 --interest 0.03 --inflation 0.02"


@pytest.fixture
def plan(cli, tmp_path, monkeypatch):
    """Run a plan among the examples. Any lines become its FILE."""
    monkeypatch.chdir(EXAMPLES)

    def run(words, *lines, encoding="utf-8"):
        file = tmp_path / "table.csv"
        file.write_text("\n".join(lines), encoding)
        return cli("plan", *words.split(), *([file] if lines else []))

    return run


def test_oil_published_forecast_from_flags(plan):
    result = plan("oil --readings 1.30,1.50,1.75,1.90,2.50 --alpha 0.9 --json").json
    assert result["forecast"] == pytest.approx(2.44, abs=0.005)
    assert result["verdict"] == "forecast above the limit"


def test_oil_example_has_each_kind_of_finding(plan):
    results = {(r["vin"], r["quantity"]): r for r in plan("oil oil_samples.csv --json").json}
    assert {key: r["verdict"] for key, r in results.items() if "above" in r["verdict"]} == {
        ("MADEUP01", "soot"): "latest above the limit",
        ("MADEUP03", "iron"): "mean above the limit",
    }
    assert results["MADEUP02", "soot"]["samples"] == 2


@pytest.mark.parametrize(
    ("column", "marks"),
    [
        ("oil_changed", ["no", "yes", "", ""]),
        ("new_oil", ["yes", "", "yes", "no"]),
        ("oil_km", [30_000, 60_000, 5_000, 35_000]),
    ],
)
def test_oil_changes_in_rows_that_are_unsorted_and_repeated(plan, column, marks):
    soot = ["2,0%", "3,0%", "0,4%", "0,8%"]
    rows = [f"t1;2025-0{n + 1}-20;{soot[n]};{marks[n]}" for n in (3, 0, 2, 1, 3)]
    (result,) = plan("oil --json", f"Vehicle;Sample date;Soot (%);{column}", *rows).json
    assert (result["vin"], result["samples"]) == ("T1", 2)
    assert (result["latest"], result["forecast"]) == pytest.approx((0.8, 0.6))


@pytest.mark.parametrize(("stored", "style"), [(0.01625, "0.0%"), (1.625, '0.0"%"'), (1.625, "0")])
def test_oil_percentages_in_a_workbook_are_read_as_shown(plan, tmp_path, stored, style):
    book = openpyxl.Workbook()
    for row in (["vin", "date", "soot"], ["A", "2025-01-01", stored]):
        book.active.append(row)
    book.active["C2"].number_format = style
    book.save(tmp_path / "lab.xlsx")
    assert plan(f"oil {tmp_path}/lab.xlsx --json").json[0]["latest"] == 1.625


def test_oil_just_changed_has_no_sample_and_other_quantities_take_a_limit(plan):
    lines = ["vin,date,Copper,oil_changed", "A,2025-01-01,50,yes", "B,2025-01-01,50,no"]
    fresh, used = plan("oil --limit copper=40 --json", *lines).json
    assert (fresh["forecast"], fresh["verdict"]) == (None, "no sample of this oil")
    assert used["forecast_above_limit"]


def test_usage_track_pads_of_tinga_2021(plan, tmp_path):
    factors = [f"{f},{level},{x}" for f, levels in FACTORS.items() for level, x in levels.items()]
    (tmp_path / "factors.csv").write_text("\n".join(["factor,level,severity", *factors]))
    words = f"usage --severities {tmp_path}/factors.csv --total 800 --life 1883 --json"
    lines = ["Surface,Roughness,Share", *(f"{s.title()},{r},{x}%" for s, r, x in ROWS)]
    result = plan(f"{words} --life-severity fleet", *lines).json
    figures = [result[key] for key in ("equivalent_use", "interval", "life_at_severity_1")]
    assert figures == pytest.approx([1292, 1883, 3040], abs=0.5)


def test_usage_shares_add_up_by_vehicle_and_are_grouped_by_any_column(plan):
    lines = ["vin,base,severity,share", "A,sea,1,25", "A,sea,0,75", "B,sea,1,.75", "B,sea,0,.25"]
    lines += ["C,land,0,100"]

    def intervals(more):
        result = plan(f"usage --life 55 --max-interval 1000 --json {more}", *lines).json
        return {group["name"]: group["interval"] for group in result["groups"]}

    assert intervals("") == pytest.approx({"A": 220, "B": 55 / 0.75, "C": 1000})
    assert intervals("--by base") == pytest.approx({"sea": 110, "land": 1000})


def test_usage_takes_profiles_and_the_interval_from_the_model(plan):
    words = "usage --model four_components.toml --component engine_oil --json"
    result = plan(words, "profile,km", "Off road,100", "motorway,200").json
    assert (result["mean_severity"], result["interval"]) == pytest.approx((1.5, 120_000))


@pytest.mark.parametrize("first_year", [1, 2011])
def test_vehicle_reference_values_from_an_independent_implementation(plan, first_year):
    rows = [f"{first_year + j};{20_000 + 1500 * j + 100 * j * j},00 €" for j in range(20)]
    lines = ["Bus costs", "", "Year;Cost", *rows[::-1]]
    result = plan(f"{VEHICLE} --json", *lines, encoding="utf-16").json
    assert (result["economic_life"], round(result["annual_cost"])) == (9, 51_030)
    assert [answer["economic_life"] for answer in result["methods"].values()] == [9, 7, 20]
    last = plan(f"{VEHICLE} --method present_average --json", *lines)
    assert not last.json["true_minimum"]
    assert "no true minimum" in last.err


def test_vehicle_market_values_return_and_repair_times(plan):
    lines = ["year,maintenance,operating,value,revenue"]
    lines += ["1,0,10,60,70", "2,10,10,50,70", "3,50,10,45,70"]
    result = plan("vehicle --price 100 --mttr-days 10 --compare-mttr 0,50 --json", *lines).json
    assert (result["depreciation"], result["economic_life"]) == ("market", 2)
    assert (result["annual_cost"], result["return_on_investment"]) == (40, 10)
    assert result["payback_year"] == 2
    assert [answer["economic_life"] for answer in result["repair_times"]] == [3, 1]


def test_reserve_from_flags_and_from_a_table(plan):
    alone = plan("reserve --vehicles 100 --mttr-days 10 --json").json
    assert alone["reserve"] == pytest.approx(2.7, abs=0.05)
    run = plan(
        "reserve --mttr-days 10 --json", "group,vehicles,mttr_days,mtfb", "a,100,,9", "b,73,5,9"
    )
    assert run.json[0] == alone | {"group": "a"}
    assert run.json[1]["reserve"] == 1
    assert "not used: mtfb" in run.err


def test_rank_published_totals_with_the_built_in_weights(plan):
    rows = [f"{name},{a},{b},{c}" for name, (a, b, c, _) in sorted(PUBLISHED.items())]
    result = plan("rank --json", "Component,Wear follows use,Frequency,Consequence", *rows).json
    totals = [(entry["component"], round(entry["total"], 1)) for entry in result["components"]]
    assert totals == [(name, figures[-1]) for name, figures in PUBLISHED.items()]


def test_rank_weights_from_flags_or_a_file_in_any_spelling(plan):
    flags = "--weight wear-follows-use=.5,Frequency=.1,Consequence=.4"
    flags += " --weight consequence/Downtime=65 --weight consequence/repair_cost=35"
    from_flags = plan(f"rank rank_scores.csv {flags} --json").json
    assert from_flags == plan("rank rank_scores.csv --weights rank_weights.csv --json").json
    assert from_flags["components"][0]["total"] == pytest.approx(4 + 0.6 + 0.4 * 6.95)


@pytest.mark.parametrize(
    ("words", "lines", "named"),
    [
        ("oil", [], "FILE"),
        ("oil --readings 1,x", [], '--readings: "x"'),
        ("oil --readings 1 --alpha 2", [], "alpha"),
        ("oil oil_samples.csv --limit lead=3", [], 'no column "lead"'),
        ("oil oil_samples.csv --limit 3", [], "NAME=NUMBER"),
        ("oil", ["vin,date,soot", "A,2025-01-01,-1"], "line 2, column soot"),
        ("oil", ["vin,date,soot"], "no rows"),
        ("usage", ["vin,share,severity", "A,50,1", "A,40,2"], "add up to 90"),
        ("usage", ["vin,km,severity", "A,0,1"], "every amount is 0"),
        ("usage usage.csv", [], "--severities"),
        ("usage usage.csv --max-interval 3", [], "--life is missing"),
        ("usage --life 1 --life-severity 1,5", ["km,severity", "1,1"], '--life-severity: "1,5"'),
        (
            "usage --severities usage_severities.csv",
            ["road,load,km", "town,full,1", "ice,full,1"],
            'line 3, column road: "ice"',
        ),
        (VEHICLE, ["year,cost", "1,5", "2,-5"], "line 3, column cost"),
        (VEHICLE, ["year,cost", "1,5", "3,5"], "line 3, column year"),
        (f"{VEHICLE} --interest 3", ["year,cost", "1,5"], "interest"),
        (f"{VEHICLE} --price 5", ["year,cost", "1,5"], "residual (10000) is above price"),
        (f"{VEHICLE} --mttr-days 5", ["year,cost", "1,5"], "column maintenance"),
        (f"{VEHICLE} --compare-mttr 5", ["year,cost", "1,5"], "--mttr-days"),
        ("vehicle --price 5", ["year,cost", "1,5"], "--residual"),
        ("reserve --vehicles 5", [], "--mttr-days is missing"),
        ("reserve --vehicles -5 --mttr-days 1", [], "vehicles"),
        ("reserve", ["vehicles,mttr_days", "5,1", "5,-1"], "line 3: mttr days"),
        ("reserve", ["group,vehicles,mttr_days", "a,5,1", "Total,5,1"], 'line 3: "Total" is a row'),
        ("rank rank_scores.csv", [], "--weights"),
        ("rank --weight a=60,b=30", ["component,a,b", "x,1,1"], "add up to 90"),
        ("rank --weight a=1", ["component,a", "x,11"], "line 2, column a"),
        ("rank --weight a=1", ["component,a", "x,1", "X,2"], "listed twice"),
    ],
)
def test_impossible_or_missing_parameters_are_named(plan, words, lines, named):
    run = plan(f"{words} --json", *lines)
    assert (run.status, run.out) == (2, "")
    assert named in run.err


@pytest.mark.parametrize(
    ("words", "shown"),
    [
        ("oil oil_samples.csv", "mean above the limit"),
        ("usage usage.csv --severities usage_severities.csv --life 180000", "92,117"),
        ("vehicle vehicle_costs.csv --price 120000 --residual 8000 --mttr-days 10", "of year 5."),
        ("reserve reserve_groups.csv", "98.5%"),
        ("rank rank_scores.csv --weights rank_weights.csv", "49.0% to 55.1%"),
    ],
)
def test_each_example_gives_a_table_and_a_plot(plan, tmp_path, words, shown):
    run = plan(f"{words} --plot {tmp_path}/plot.svg")
    assert (run.status, run.err) == (0, "")
    assert shown in run.out
    assert "<svg" in (tmp_path / "plot.svg").read_text()
