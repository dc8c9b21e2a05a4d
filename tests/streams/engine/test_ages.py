import random
from datetime import date, timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from decision.ages.layout import APPLIED, LATE, OVER_LIMIT
from decision.calendar import seconds_of
from schemas.inputs import Contract, Replacement, Truck
from schemas.limits import MAX_RECORDS_PER_DAY, MAX_STARTS_PER_DAY
from schemas.model_file import load_model
from streams.engine.engine import Engine
from tests.streams.engine.saved_state import SavedState
from tests.streams.engine.support import (
    ages,
    at,
    batch,
    daily,
    moment,
    plain_corrosion,
    plain_electrical,
    record,
)

MODEL = load_model()


def fed(records, *inputs):
    engine = Engine(MODEL)
    for item in inputs:
        engine.add_input(item)
    engine.add_records(batch(records))
    return engine


def replaced(time):
    return Replacement(vin="A", component="starter_motor", time=time, kind="preventive")


def test_reference_corrosion_age():
    """The value is from an independent implementation."""
    engine = fed(
        [
            record("2024-01-01", region="wet"),
            record("2024-01-16T12:00", region="average"),
            record("2024-02-15T12:00", region="dry"),
        ]
    )
    assert ages(engine, "2024-04-01")["corrosion"] == pytest.approx(2.7615, abs=5e-5)


@pytest.mark.parametrize(
    ("fields", "january"),
    [
        ({"lat": 52.09, "lon": 5.12}, 1.84),  # Utrecht
        ({"lat": 50.11, "lon": 8.68}, 1.3),  # Frankfurt
        ({"lat": 40.42, "lon": -3.70}, 0.45),  # Madrid
        ({"lat": -33.87, "lon": 151.0}, 0.05),  # Sydney, in its summer
        ({"lat": 40.42, "lon": -3.70, "region": "WET"}, 1.84),
        ({"lat": 40.42, "lon": -3.70, "region": "nowhere"}, 0.45),
    ],
)
def test_a_position_sets_the_pace(fields, january):
    records = [record("2024-01-01", **fields), record("2024-01-10", lat=45.0, lon=-30.0)]
    assert ages(fed(records), "2024-02-01")["corrosion"] == pytest.approx(january)


def test_the_declared_mix_stands_in_until_the_first_position():
    contract = Contract(
        vin="A", start=date(2022, 3, 9), end=date(2028, 1, 1), mix_wet=0.7, mix_dry=0.3
    )
    records = [record("2024-01-05"), record("2024-02-20T07:30", region="average")]
    start, end, mix = at("2022-03-09"), at("2024-03-01"), contract.declared_mix()
    assert ages(fed(records, contract), "2024-03-01")["corrosion"] == pytest.approx(
        plain_corrosion(MODEL, records, start, end, mix)
    )
    assert ages(fed([], contract), "2024-03-01")["corrosion"] == pytest.approx(
        plain_corrosion(MODEL, [], start, end, mix)
    )


def test_records_before_the_day_in_service_add_no_age_but_give_the_place():
    truck = Truck(vin="A", in_service=date(2024, 1, 1))
    engine = fed([record("2023-11-20", region="dry", trigger="engine_on")], truck)
    assert ages(engine, "2024-02-01") == pytest.approx({"corrosion": 0.45, "electrical": 0})


def test_starts_are_weighted_and_counted_once():
    records = [
        record("2024-01-01T05:59:40", trigger="ignition_on"),
        record("2024-01-01T06:00", trigger="engine_on", oil_temp_c=-0.1, coolant_temp_c=70),
        record("2024-01-01T06:00", trigger="engine_on"),
        record("2024-01-01T09:00", trigger="engine_on", coolant_temp_c=0),
        record("2024-01-01T12:00", trigger="engine_on", oil_temp_c=60),
        record("2024-01-01T23:00", trigger="ignition_on"),
        record("2024-01-02T08:00", trigger="ignition_on"),
    ]
    engine = fed(records)
    assert ages(engine, "2024-01-02T08:00")["electrical"] == pytest.approx(8 + 2.5 + 1 + 1.17)
    assert engine.current(engine.newest).trucks["starts"].to_pylist() == [4]


def journey(rng, days):
    """Bursts of records a few minutes apart, with a border now and then."""
    time, region, records = at("2024-01-20"), "wet", []
    while time < at("2024-01-20") + timedelta(days=days):
        time += timedelta(seconds=rng.choice([*[rng.randint(30, 300)] * 9, rng.randint(1, 90_000)]))
        if rng.random() < 0.04:
            region = rng.choice(list(MODEL.regions))
        fields = {"trigger": rng.choice(["timer"] * 9 + ["ignition_on"] * 2 + ["engine_on"])}
        if rng.random() < 0.9:
            fields["region"] = region
        if rng.random() < 0.8:
            fields[rng.choice(["oil_temp_c", "coolant_temp_c"])] = rng.uniform(-10, 100)
        records.append(record(time, **fields))
    return records


@settings(max_examples=40)
@given(st.integers(0, 2**32), st.booleans())
def test_order_repeats_batches_and_restarts_change_nothing(seed, with_replacement):
    rng = random.Random(seed)
    records = journey(rng, 70)
    start, end = records[0]["time"], records[-1]["time"]
    inputs = []
    if with_replacement:
        start += timedelta(seconds=rng.randrange(30 * 86_400))
        inputs.append(replaced(start))
    arrivals = records + rng.choices(records, k=len(records) // 2)
    arrivals.sort(key=lambda r: r["time"] + timedelta(days=rng.uniform(0, 14)))
    engine, saved = fed([], *inputs), SavedState()
    while arrivals:
        size = rng.randint(1, 400)
        assert not engine.add_records(batch(arrivals[:size])).any()
        del arrivals[:size]
        if rng.random() < 0.3:
            engine = saved.save(engine).load(MODEL)

    got = ages(engine, seconds_of(end))
    assert got == ages(fed(records, *inputs), seconds_of(end))
    assert got["corrosion"] == pytest.approx(plain_corrosion(MODEL, records, start, end), rel=1e-3)
    assert got["electrical"] == pytest.approx(plain_electrical(records, start, end))


def test_a_truck_that_works_along_a_border_is_within_a_thousandth():
    rng, records = random.Random(1), []
    for day in range(30):
        region = "wet"
        for step in range(400):
            if rng.random() < 0.05:
                region = "wet" if region == "average" else "average"
            time = at("2024-01-01T06:00") + timedelta(days=day, seconds=90 * step)
            records.append(record(time, region=region))
    plain = plain_corrosion(MODEL, records, records[0]["time"], at("2024-02-01"))
    assert ages(fed(records), "2024-02-01")["corrosion"] == pytest.approx(plain, rel=1e-3)


def test_a_record_older_than_the_window_is_counted_and_a_recompute_takes_it_in():
    records = daily("2024-01-01", 40, region="wet")
    late = [record(f"2024-01-{day}T10:00", trigger="engine_on") for day in (25, 26)]
    engine = fed(records)
    assert engine.add_records(batch(late)).tolist() == [LATE, APPLIED]
    assert engine.current(engine.newest).trucks["late_records"].to_pylist() == [1]
    assert engine.recompute(["A"], [batch(sorted(records + late, key=lambda r: r["time"]))]) == []
    assert ages(engine, "2024-03-01")["electrical"] == pytest.approx(2 * 1.17)


@pytest.mark.parametrize("days_late", [3, 14, 20, 90])
def test_a_late_replacement_resets_the_age_as_of_its_own_time(days_late):
    records = journey(random.Random(2), 120)
    replacement = replaced(records[-1]["time"] - timedelta(days=days_late))
    engine = fed(records)
    engine.add_input(replacement)
    assert engine.stale() == (["A"] if days_late > 14 else [])
    if engine.stale():
        engine.recompute(["A"], [batch(records)])
    assert ages(engine, engine.newest) == ages(fed(records, replacement), engine.newest)
    engine.add_input(replacement)
    assert engine.stale() == []


@pytest.mark.parametrize("days", [5, 60])
@pytest.mark.parametrize("start", [date(2021, 5, 1), date(2024, 1, 23)])
def test_a_contract_after_the_records_gives_the_same_ages(days, start):
    records = journey(random.Random(3), days)
    contract = Contract(vin="A", start=start, end=date(2027, 1, 1), mix_dry=1)
    engine = fed(records)
    engine.add_input(contract)
    if engine.stale():
        engine.recompute(["A"], [batch(records)])
    assert ages(engine, engine.newest) == ages(fed(records, contract), engine.newest)


def test_a_recompute_reports_a_truck_whose_old_records_are_gone():
    records = daily("2024-01-01", 40)
    assert fed(records).recompute(["A"], [batch(records[10:])]) == ["A"]


def test_snapshots_are_daily_and_follow_late_records():
    engine, snapshots = fed(daily("2024-01-01T08:00", 30, region="average")), {}

    def collect(now):
        engine.advance(moment(now))
        rows = engine.take_history().snapshots.to_pylist()
        snapshots.update({(r["mode"], r["as_of"]): r["age"] for r in rows})
        return len(rows)

    assert collect("2024-02-01T09:00") == 2 * 32
    assert snapshots["corrosion", at("2024-02-01")] == pytest.approx(1.3 * (1 - 1 / 93))
    assert collect("2024-02-01T23:00") == 0
    engine.add_records(batch([record("2024-01-29T12:00", trigger="engine_on")]))
    assert collect("2024-02-01T23:30") == 2 * 3
    assert snapshots["electrical", at("2024-01-29")] == 0
    assert snapshots["electrical", at("2024-01-30")] == 1.17


def test_a_replacement_ends_a_life():
    engine = fed(daily("2024-01-01", 70, region="wet"), replaced(at("2024-02-01")))
    engine.advance(engine.newest)
    corrosion, electrical = engine.take_history().lives.to_pylist()
    assert (corrosion["age"], electrical["age"]) == pytest.approx((1.84, 0))
    assert dict(corrosion["region_months"]) == pytest.approx({"wet": 1, "average": 0, "dry": 0})


def test_the_expected_mix_is_learnt_with_the_declared_one_as_a_prior():
    contract = Contract(vin="A", start=date(2024, 1, 1), end=date(2028, 1, 1), mix_dry=1)
    engine = fed([record("2024-01-01", region="wet")], contract)
    [truck] = engine.current(moment("2024-10-01")).trucks.to_pylist()
    assert dict(truck["expected_mix"]) == pytest.approx({"wet": 0.75, "average": 0, "dry": 0.25})


@pytest.mark.parametrize(
    ("limit", "trigger"), [(MAX_RECORDS_PER_DAY, "timer"), (MAX_STARTS_PER_DAY, "engine_on")]
)
def test_a_flood_is_refused_until_the_next_day(limit, trigger):
    step = timedelta(hours=20) / limit
    flood = [record(at("2024-01-01") + n * step, trigger=trigger) for n in range(limit + 5)]
    verdicts = Engine(MODEL).add_records(batch([*flood, record("2024-01-02", trigger=trigger)]))
    assert verdicts[limit - 1 :].tolist() == [APPLIED, *[OVER_LIMIT] * 5, APPLIED]
