"""Calendar, distance, engine-hour, usage and reading ages."""

import random
from datetime import date, timedelta
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from schemas.inputs import Contract, Replacement
from schemas.model_file import parse_model
from streams.engine.engine import Engine
from tests.streams.engine.support import ages, at, batch, moment, record

MODEL = parse_model("""
profiles = { road = 1, quarry = 3 }

[components.belt]
rule = "interval"
replace_at = 100_000
preventive_cost = 1
corrective_cost = 5
modes.km.age = "distance"
modes.months.age = "calendar"
modes.hours.age = "engine_hours"
modes.load.age = "usage"
modes.salt = { age = "usage", per = "calendar", severities = { quarry = 0 } }

[components.compressor]
rule = "limit"
replace_at = 5
preventive_cost = 1
corrective_cost = 5
modes.fill = { age = "reading", reading = "fill", initial = 2, failure_level = 9 }
""")


def fed(records, *inputs):
    engine = Engine(MODEL)
    for item in inputs:
        engine.add_input(item)
    engine.add_records(batch(records))
    return engine


def every(hours, field, values, start="2024-01-01"):
    step = timedelta(hours=hours)
    return [record(at(start) + n * step, **{field: value}) for n, value in enumerate(values)]


def rates(engine):
    return {r["mode"]: r["rate_per_month"] for r in engine.current(engine.newest).ages.to_pylist()}


def test_counters_and_the_calendar_count_from_the_first_record():
    records = [
        record("2024-01-01T00:00", odometer_km=5000, engine_hours=90),
        record("2024-01-01T00:30", odometer_km=5040.5, engine_hours=90.5),
        record("2024-02-10T00:00", odometer_km=9000, engine_hours=190),
    ]
    assert ages(fed(records), "2024-02-15T12:00") == pytest.approx(
        {"km": 4000, "months": 1.5, "hours": 100, "load": 4000, "salt": 1.5, "fill": 2}
    )


@pytest.mark.parametrize(
    ("odometer", "km", "jumps"),
    [
        ([1000, 1100, 1_200_000, 1300, 1400], 400, 1),  # metres, once
        ([1000, 1100, 0, 0, 1400], 400, 1),
        ([1000, 1100, 20, 120, 220], 300, 1),  # a new odometer
        ([1000, 1100, 1_200_000, 1_300_000, 1_400_000], 100, 1),  # metres from here on
        ([9_000_000, 1100, 1200, 1300], 200, 1),
    ],
)
def test_an_odometer_that_falls_or_leaps_adds_no_impossible_distance(odometer, km, jumps):
    engine = fed(every(3, "odometer_km", odometer))
    assert ages(engine, engine.newest)["km"] == km
    assert engine.current(engine.newest).trucks["counter_jumps"].to_pylist() == [jumps]


def test_use_is_weighted_by_the_profile_in_force():
    records = [
        record("2024-01-01T00:00", odometer_km=0, profile="road"),
        record("2024-01-01T00:40", odometer_km=50, profile="Quarry"),
        record("2024-01-01T01:50", odometer_km=70),
        record("2024-01-16T12:40", odometer_km=100, profile="road"),
        record("2024-01-20T00:00", odometer_km=300),
    ]
    got = ages(fed(records), "2024-02-01")
    assert (got["km"], got["load"], got["salt"]) == pytest.approx((300, 50 + 3 * 50 + 200, 0.5))


@settings(max_examples=15)
@given(st.integers(0, 2**32))
def test_order_and_repeats_change_no_kind_of_age(seed):
    rng, records, km, profile = random.Random(seed), [], 0.0, "road"
    for step in range(1500):
        km += rng.uniform(0, 30)
        profile = rng.choice(["road", "quarry"]) if rng.random() < 0.02 else profile
        time = at("2024-01-01") + timedelta(minutes=35 * step)
        records.append(record(time, odometer_km=km, profile=profile, readings={"fill": km / 1e4}))
    arrivals = records + rng.choices(records, k=500)
    arrivals.sort(key=lambda r: r["time"] + timedelta(days=rng.uniform(0, 14)))
    got = ages(fed(arrivals), "2024-03-01")
    assert got == ages(fed(records), "2024-03-01")
    load = sum(
        (later["odometer_km"] - r["odometer_km"]) * MODEL.profiles[r["profile"]]
        for r, later in pairwise(records)
    )
    assert got["load"] == pytest.approx(load, rel=1e-3)


def test_a_reading_gives_the_level_and_its_trend_until_a_replacement():
    records = every(24, "readings", [{"fill": 2 + day / 30.4375 * 0.25} for day in range(91)])
    engine = fed(records)
    assert ages(engine, engine.newest)["fill"] == pytest.approx(2.739, abs=1e-3)
    assert rates(engine)["fill"] == pytest.approx(0.25)
    engine.add_input(
        Replacement(vin="A", component="compressor", time=at("2024-03-31T09:00"), kind="preventive")
    )
    assert ages(engine, "2024-04-01")["fill"] == 2
    assert ages(engine, "2024-04-01")["months"] == pytest.approx(3)


def test_the_rate_is_the_contracts_until_there_are_three_months_of_records():
    contract = Contract(vin="A", start=date(2024, 1, 1), end=date(2030, 1, 1), km_per_year=60_000)
    records = every(24, "odometer_km", [400.0 * day for day in range(120)])
    assert rates(fed(records[:80], contract))["km"] == 5000
    assert rates(fed(records, contract))["km"] == pytest.approx(400 * 30.4375)


def test_a_decision_adds_the_use_that_no_record_saw():
    contract = Contract(vin="A", start=date(2022, 7, 1), end=date(2030, 1, 1), km_per_year=60_000)
    engine = fed(
        every(24, "odometer_km", [1e5 + 100 * day for day in range(11)], "2024-05-01"), contract
    )
    engine.advance(moment("2024-06-17"))
    *_, belt = (n.decision for n in engine.outbox() if n.decision.component == "belt")
    # The odometer was at zero when the contract began, and nothing has been heard since 11 May.
    assert belt.age == pytest.approx(101_000 + 5000 * (21 / 31 + 1))
    assert (belt.action, belt.unit, belt.old_data) == ("replace", "km", True)
