import math
import subprocess
import sys
from datetime import date
from pathlib import Path

import pytest
from scipy import stats

from fleetwear.workflows.plan.contract import quote_contract, value_contracts
from fleetwear.workflows.plan.interval import choose_intervals
from fleetwear.workflows.plan.limit import choose_limit
from fleetwear.workflows.plan.oil import assess_oil_samples
from fleetwear.workflows.plan.rank import rank_from_table
from fleetwear.workflows.plan.reserve import size_reserves
from fleetwear.workflows.plan.spares import forecast_spares
from fleetwear.workflows.plan.usage import weigh_usage
from fleetwear.workflows.plan.vehicle import choose_vehicle_life
from replay import ReadOptions
from schemas import InputError, load_model

EXAMPLES = Path(__file__).parents[3] / "examples"
MODEL = EXAMPLES / "four_components.toml"


def test_a_quote_has_the_reference_costs_and_dates_only_with_a_start():
    plan = quote_contract(years=6, km_per_year=200_000, start=date(2025, 1, 1)).plan
    assert plan.costs == pytest.approx([1515.6, 1407.8, 1680.4, 2109.4], rel=1e-3)
    assert (plan.replacements, plan.replacement_dates) == (1, [date(2028, 1, 1)])
    assert quote_contract(years=6, km_per_year=200_000).plan.replacement_dates is None


def test_a_file_of_contracts_adds_up_and_names_the_row_left_out(write):
    rows = [f"{vin},2025-01-01,2031-01-01,200000" for vin in "ab"]
    file = write("contracts.csv", "vin,start,end,km_per_year", *rows, "c,soon,2031-01-01,1")
    valued = value_contracts(file, actual_km_per_year=200_000)
    assert [own.contract.vin for own in valued.contracts] == ["A", "B"]
    assert valued.total.replacements == 2
    assert valued.total.expected_cost == pytest.approx(2 * 1407.8, rel=1e-3)
    assert valued.total.actual_use.extra_cost == pytest.approx(0, abs=1)
    (warning,) = valued.warnings
    assert "line 4" in warning


def test_an_error_carries_the_warnings_that_explain_it(write):
    file = write("groups.csv", "vehicles,repair_days", "5,3")
    with pytest.raises(InputError, match="line 2: --mttr-days is missing") as raised:
        size_reserves(file)
    assert raised.value.__notes__ == [f"{file}: these columns are not used: repair_days"]


def test_intervals_of_hoeks_2012_with_the_same_part_at_a_higher_price(write):
    file = write("parts.csv", "component,scale,improved_extra_cost", "a,76.64,", "b,76.64,100")
    first, second = choose_intervals(file, shape=2.483, preventive=1284, corrective=4284).components
    assert (first.component, first.plan.grid_months, first.improved) == ("a", 48, None)
    assert first.plan.optimal_months == pytest.approx(47.25, abs=0.01)
    assert second.improved.pays is False
    assert second.improved.break_even_extra_cost == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize("model", [MODEL, str(MODEL), load_model(MODEL)], ids=type)
def test_a_model_is_an_object_or_a_file(model):
    (turbo,) = choose_intervals(model=model).components
    assert turbo.component == "turbocharger"
    assert turbo.plan.grid_use == pytest.approx(430_000, rel=0.01)


def test_a_limit_from_values_and_the_months_left_from_readings(write):
    wear = {"initial": 1, "failure": 25, "shape": 3, "scale": 0.5}
    days = ("2025-01-01", "2025-04-01", "2025-06-30")  # 90 days apart
    rows = [f"{v},{d},{1 + k * n}" for v, k in (("a", 1), ("b", 5)) for n, d in enumerate(days)]
    file = write("readings.csv", "vin,time,reading", *rows)
    chosen = choose_limit(file, **wear, preventive=600, corrective=1800, interval=6)
    assert (chosen.best.limit, chosen.best.cost_per_month) == pytest.approx((21, 10.65), abs=0.005)
    assert [part.trend.vin for part in chosen.parts] == ["B", "A"]
    assert chosen.parts[0].months_to_limit == pytest.approx(180 / 30.44, rel=1e-3)


def test_spares_for_random_failures_are_poisson():
    fleet = {"vehicles": 100, "years": 10, "use_per_year": 500, "shape": 1, "scale": 2000}
    spares = forecast_spares(**fleet, cap_per_year=499)
    assert spares.expected == pytest.approx(250)
    assert (spares.stock, spares.cap_exceeded) == (stats.poisson.ppf(0.95, 250), True)
    with pytest.raises(InputError, match="entry years must be from 1 to 50, not 0"):
        forecast_spares(**fleet, entry_years=0)


def test_oil_counts_from_the_last_change(write):
    rows = ["a,2025-01-01,9,yes", "a,2025-02-01,1,no", "a,2025-03-01,3,no"]
    (soot,) = assess_oil_samples(write("oil.csv", "vin,date,soot,oil_changed", *rows)).findings
    assert (soot.vin, soot.readings.tolist(), soot.assessment.forecast) == ("A", [1, 3], 2)
    assert soot.verdict == "forecast above the limit"
    (lead,) = assess_oil_samples(readings=[10, 20], limit={"Lead": 30}).findings
    assert (lead.quantity, lead.limit, lead.verdict) == ("lead", 30, "within the limit")


def test_usage_adapts_a_life_known_at_the_fleet_s_severity(write):
    file = write("use.csv", "vin,km,severity", "a,100,1", "b,100,3", "c,0,1")
    usage = weigh_usage(file, life=600, life_severity="fleet")
    assert {own.name: own.interval for own in usage.groups} == {"A": 1200, "B": 400, "C": None}
    assert (usage.fleet.mean_severity, usage.life_at_severity_1) == (2, 1200)
    assert math.isnan(usage.groups[2].mean_severity)


def test_a_vehicle_s_life_return_and_repair_times(write):
    rows = ["1,0,10,60,70", "2,10,10,50,70", "3,50,10,45,70"]
    file = write("costs.csv", "year,maintenance,operating,value,revenue", *rows)
    result = choose_vehicle_life(file, price=100, mttr_days=10, compare_mttr=[0, 50])
    assert result.life.annual_costs.tolist() == pytest.approx([50, 40, 145 / 3])
    assert (result.life.years, result.return_on_investment, result.payback_year) == (2, 10, 2)
    assert [time.life.years for time in result.repair_times] == [3, 1]


def test_reserves_warn_in_the_result_and_through_the_options(write):
    file, heard = write("groups.csv", "Depot,vehicles,mtfb", "north,73,9"), []
    options = ReadOptions(columns={"group": "Depot"}, warn=heard.append)
    sized = size_reserves(file, mttr_days=5, options=options)
    assert [(own.group, own.plan.reserve) for own in sized.groups] == [("north", 1)]
    assert sized.warnings == heard == [f"{file}: these columns are not used: mtfb"]


def test_a_ranking_s_weights_override_those_of_the_table(write):
    scores = write("scores.csv", "component,wear,cost", "pads,8,4", "turbo,5,9")
    weights = write("weights.csv", "criterion,weight", "wear,60", "cost,10")
    ranking = rank_from_table(scores, weights=weights, weight={"cost": 40})
    totals = [(own.component, round(own.total, 9)) for own in ranking.components]
    assert totals == [("turbo", 6.6), ("pads", 6.4)]


@pytest.mark.parametrize(
    "command",
    [
        "reserve --vehicles 100 --mttr-days 10",
        "oil --readings 1,2",
        "interval --shape 2 --scale 50 --preventive 1 --corrective 9",
        "limit --initial 1 --failure 25 --shape 3 --scale 0.5 --preventive 1 --corrective 9",
        "spares --vehicles 9 --years 2 --use-per-year 1 --shape 1 --scale 9",
    ],
)
def test_a_plan_from_plain_values_loads_no_reader_store_or_plotting(command):
    arguments = [sys.executable, "-X", "importtime", "-m", "fleetwear", "plan", *command.split()]
    log = subprocess.run(arguments, capture_output=True, text=True, check=True).stderr
    loaded = {line.rpartition("|")[2].strip() for line in log.splitlines()}
    assert loaded & {"numpy", "pyarrow", "duckdb", "matplotlib"} == {"numpy"}
