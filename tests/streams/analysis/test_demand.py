from collections import Counter
from datetime import UTC, date, datetime
from pathlib import Path

import numpy as np
import pytest

from decision.advice.advisor import Advisor
from decision.calendar import seconds_of
from replay.run import replay
from replay.simulator.simulation import FleetSettings, Simulation
from schemas.inputs import Contract, Stop
from schemas.model_file import load_model, parse_model
from streams.analysis import demand
from streams.analysis.demand import dealer_demand
from streams.analysis.readings import reading_trends
from streams.intake.parsed import Parsed
from streams.store.store import Store

MODEL = load_model(Path(__file__).parents[3] / "examples" / "four_components.toml")
ADVISOR = Advisor(MODEL)
TODAY = datetime(2024, 10, 1, tzinfo=UTC)

CLOCKS = parse_model("""
[components.belt]
rule = "interval"
replace_at = 12
preventive_cost = 1
corrective_cost = 2
modes.age = { age = "calendar" }

[components.lamp]
rule = "interval"
replace_at = 1000
preventive_cost = 1
corrective_cost = 2
hazard_ratios = { construction = 2 }
modes.age = { age = "calendar", shape = 1, scale = 200 }
""")


def contract(vin, start=date(2024, 1, 15), end=date(2030, 1, 15), dealer="D", **terms):
    return Contract(vin=vin, start=start, end=end, dealer=dealer, **terms)


def forecast(folder, inputs, component, today=TODAY, **options):
    store = Store.create(folder, "replay")
    replay([], inputs, store, CLOCKS, until=seconds_of(today))
    rows = dealer_demand(store, CLOCKS, **options).to_pylist()
    return [row for row in rows if row["component"] == component]


def needs(rows):
    return {(row["dealer"], f"{row['month']:%Y-%m}"): row["stock"] for row in rows if row["stock"]}


def test_preventive_parts_fall_in_the_months_of_the_stops(tmp_path):
    inputs = [
        contract("A"),
        contract("B"),
        contract("MOVED", dealer="E"),
        Stop(vin="MOVED", date=date(2025, 2, 3)),
        contract("ENDS", end=date(2025, 1, 1), dealer="F"),
        contract("LATER", start=date(2025, 3, 10), dealer=None),
    ]
    rows = forecast(tmp_path, inputs, "belt", months=18)
    assert needs(rows) == {
        ("D", "2025-01"): 2,
        ("D", "2026-01"): 2,
        ("E", "2025-02"): 1,
        ("E", "2026-01"): 1,
        (None, "2026-03"): 1,
    }
    assert [row["dealer"] for row in rows[::18]] == ["D", "E", "F", None]
    assert all(row["expected"] == pytest.approx(row["stock"]) for row in rows)


def test_failures_count_from_today_to_the_end_of_the_contract(tmp_path):
    inputs = [contract(f"A{n}", end=date(2024, 12, 1)) for n in range(200)]
    inputs += [contract(f"B{n}", application="construction") for n in range(100)]
    rows = forecast(tmp_path, inputs, "lamp", datetime(2024, 10, 21, tzinfo=UTC), months=3)
    assert [row["corrective"] for row in rows] == pytest.approx([2 * 11 / 31, 2, 1], rel=0.005)
    assert [row["stock"] for row in rows] == [2, 5, 3]  # Poisson quantiles


def test_advice_already_given_counts_in_full(tmp_path):
    model = parse_model("""
        [components.alternator]
        preventive_cost = 450
        corrective_cost = 1500
        modes.bearing = { age = "distance", shape = 2.5, scale = 700000 }
    """)
    dates = {"start": date(2021, 10, 5), "end": date(2027, 10, 5)}
    inputs = [
        contract(f"T{km}", dealer=f"T{km}", km_per_year=km, **dates)
        for km in range(90_000, 170_000, 4_000)
    ]
    store = Store.create(tmp_path, "replay")
    replay([], inputs, store, model, until=seconds_of(TODAY))
    decided = store.query("FROM decisions WHERE stop_date = '2024-10-05'").to_pylist()
    assert {row["action"] for row in decided} == {"replace", "wait"}
    october = {
        row["dealer"]: row["preventive"] for row in dealer_demand(store, model, 1).to_pylist()
    }
    expected = {row["dealer"]: float(row["action"] == "replace") for row in decided}
    assert october == pytest.approx(expected, abs=0.01)


def test_a_store_with_no_contracts_has_no_demand(tmp_path):
    assert dealer_demand(Store.create(tmp_path / "new", "live"), CLOCKS).num_rows == 0
    assert forecast(tmp_path / "ended", [contract("A", end=date(2024, 6, 1))], "belt") == []


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    """A simulated fleet's store, and what its dealers really fitted in the year after."""
    settings = FleetSettings(
        trucks=700, months=None, every_km=4000, starts=False, follow_advice=True, seed=1
    )
    world = Simulation(settings, MODEL)
    batches = [Parsed(batch, [], Counter(), len(batch)) for batch in world.batches()]
    dealers = {c.vin: c.dealer for c in world.contracts if c.start < TODAY.date()}
    later = [r for r in world.replacements if r.time >= TODAY and r.vin in dealers]
    known = [i for i in world.inputs if i.vin in dealers and getattr(i, "time", TODAY) <= TODAY]
    store = Store.create(tmp_path_factory.mktemp("store"), "replay")
    replay(batches, known, store, MODEL, until=seconds_of(TODAY))
    return store, [
        (dealers[r.vin], r.component, r.time.date().replace(day=1), r.kind) for r in later
    ]


@pytest.mark.parametrize("level", [0.8, 0.95])
@pytest.mark.study
def test_the_stock_covers_a_simulated_fleet_at_the_service_level(fleet, level):
    store, fitted = fleet
    real = Counter(part[:3] for part in fitted)
    rows = dealer_demand(store, MODEL, 12, level, ADVISOR).to_pylist()
    spare = np.array([r["stock"] - real[r["dealer"], r["component"], r["month"]] for r in rows])
    assert len(rows) > 300
    # It is enough that often, and one part fewer would not be.
    assert np.mean(spare >= 0) >= level > np.mean(spare >= 1)


@pytest.mark.study
def test_expected_parts_agree_with_the_simulated_fleet(fleet, monkeypatch):
    store, fitted = fleet
    real = Counter((component, kind) for _, component, _, kind in fitted)
    table = dealer_demand(store, MODEL, advisor=ADVISOR)
    for name in MODEL.components:
        for kind in ("preventive", "corrective"):
            expected = sum(row[kind] for row in table.to_pylist() if row["component"] == name)
            assert real[name, kind] == pytest.approx(expected, abs=2.5 * expected**0.5 + 1)
    monkeypatch.setattr(demand, "_TRUCKS_AT_ONCE", 400)
    assert dealer_demand(store, MODEL, advisor=ADVISOR)["stock"] == table["stock"]


@pytest.mark.study
def test_trends_from_a_store_start_anew_at_each_replacement(fleet):
    # The store has no replacements after TODAY, though it has records: those show only as falls.
    trends = reading_trends(fleet[0], "air_compressor", "air_fill_minutes", new_part_fall=1)
    assert sum(bool(trend.part) for trend in trends) > 50
    rates = [trend.rate_per_month for trend in trends]
    assert np.median(rates) == pytest.approx(0.1 * np.log(2) ** (1 / 3), rel=0.04)
