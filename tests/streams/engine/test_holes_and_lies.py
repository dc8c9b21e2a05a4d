"""Records with gaps, strays and faulty counters."""

import random
from datetime import date, timedelta

import pytest
from msgspec.structs import replace

from schemas.inputs import Contract, Replacement, Truck
from schemas.model_file import parse_model
from streams.engine.engine import Engine
from tests.streams.engine.support import at, batch, daily, moment, record

MODEL = parse_model("""
regions = { wet = { mean = 2 }, average = { mean = 1 }, dry = { mean = 0 } }
[components.turbo]
rule = "interval"
replace_at = 400_000
preventive_cost = 1
corrective_cost = 5
modes.km.age = "distance"

[components.starter]
preventive_cost = 1
corrective_cost = 5
modes.rust = { age = "climate", shape = 3, scale = 70 }
modes.wear = { age = "starts", shape = 3, scale = 10_000 }
""")
START = {"trigger": "engine_on", "oil_temp_c": 80, "region": "average"}
BACK = "2024-07-19T06:00"
CONTRACT = Contract(vin="A", start=date(2024, 1, 1), duration_months=60)


class Seen:
    """One truck after these records. They give the same in another order, and sent twice."""

    def __init__(self, records, *inputs, now=None):
        shuffled = sorted(
            records * 2,
            key=lambda r: r["time"] + timedelta(days=random.Random(str(r)).uniform(0, 3)),
        )
        results = []
        for arrivals in (records, shuffled):
            self.engine = Engine(MODEL)
            for item in inputs:
                self.engine.add_input(item)
            assert not self.engine.add_records(batch(arrivals)).any()
            time = moment(now) if now else self.engine.newest
            results.append([table.to_pylist() for table in self.engine.current(time)])
        assert results[0] == results[1]
        [self.truck], ages, doubts = results[0]
        self.rows = {row["mode"]: row for row in ages}
        self.ages = {mode: row["age"] for mode, row in self.rows.items()}
        self.doubts = {row["code"]: row["detail"] for row in doubts}


def driven(start, count, km=0.0, pace=400.0, **fields):
    records = daily(f"{start}T06:00", count, **(START | fields))
    return [r | {"odometer_km": km + pace * day} for day, r in enumerate(records)]


def readings(hours, values):
    step = timedelta(hours=hours)
    return [
        record(at("2024-01-01") + n * step, odometer_km=km, region="wet")
        for n, km in enumerate(values)
    ]


def replaced(component, time, **fields):
    return Replacement(vin="A", component=component, time=at(time), **fields)


def test_a_clean_truck_has_no_doubt():
    seen = Seen(driven("2024-01-01", 400), CONTRACT)
    assert (seen.ages["km"], seen.ages["wear"], seen.doubts) == (399 * 400, 400, {})


@pytest.mark.parametrize(
    ("hours", "values", "km"),
    [
        (4, [7000, 7200, 0, 150, 300], 500),  # swapped
        (4, [7000, 7200, 30, 130, 9e5, 9e5 + 50], 350),  # twice
        (0.25, [0, 7000, 0, 7010, 0, 7020, 0, 0, 0, 7030, 0], 30),  # zero in heartbeats
        (24 * 20, [0, 80_000, 80_500, 81_000], 1000),
        (24 * 30, [50_000, 70_000, 52_000, 53_000], 3000),  # a typo that could have been driven
        (24 * 30, [50_000, 51_000, 5_100, 53_000], 3000),
        (2, [7000, 100, 7200, 300, 7400, 500, 7600], 600),  # two sources
        (2, [7000, 100, 7200, 300, 400, 500, 7600, 700, 7800], 800),
        (2, [7000, 7150, 7100, 7250, 7200, 7350, 7300], 300),  # that nearly agree
        (4, [900_000, 7000, 7100], 100),
    ],
)
def test_a_faulty_odometer_gives_the_distance_driven(hours, values, km):
    assert Seen(readings(hours, values)).ages["km"] == km


def test_a_counter_that_jumps_in_a_gap_is_estimated_there_until_the_part_is_replaced():
    records = driven("2024-01-01", 121) + driven("2024-05-30", 30, km=700_000)
    seen = Seen(records, CONTRACT)
    assert (seen.ages["km"], seen.rows["km"]["estimated"]) == pytest.approx((179 * 400, 30 * 400))
    assert "came back at another level on 2024-05-30" in seen.doubts["counter_jump"]
    assert not Seen(records, CONTRACT, replaced("turbo", "2024-06-10")).doubts


@pytest.mark.parametrize(
    ("later", "code"),
    [({"km": 4e7 / 10, "pace": 4e5}, "counter_jump"), ({"km": 40_000, "pace": 0}, "counter_stuck")],
)
def test_a_counter_that_stays_wrong_is_a_doubt(later, code):
    assert (
        code
        in Seen(driven("2024-01-01", 101) + driven("2024-04-11", 220, **later), CONTRACT).doubts
    )


def test_a_part_fitted_in_a_gap_gets_its_share_or_what_the_workshop_read():
    records = driven("2024-01-01", 100) + driven("2024-07-18", 11, km=199 * 400)
    job = replaced("turbo", "2024-06-28T06:00")
    seen = Seen(records, CONTRACT, job)
    assert seen.ages["km"] == pytest.approx(30 * 400)
    seen.engine.advance(seen.engine.newest)
    [life] = seen.engine.take_history().lives.to_pylist()
    assert (life["age"], life["estimated"]) == pytest.approx((179 * 400, 80 * 400))
    assert (
        Seen(records, CONTRACT, replace(job, odometer_km=79_000)).ages["km"] == 209 * 400 - 79_000
    )


def test_the_starts_in_a_gap_are_estimated_unless_the_odometer_shows_a_parked_truck():
    before = driven("2024-01-01", 101)
    used = Seen(before + driven("2024-07-19", 1, km=200 * 400), CONTRACT, now=BACK)
    assert (used.ages["wear"], used.rows["wear"]["estimated"]) == pytest.approx((102 + 102, 102))
    assert (
        Seen(before + driven("2024-07-19", 1, km=100 * 400), CONTRACT, now=BACK).ages["wear"] == 102
    )


def test_much_estimated_use_is_a_doubt():
    records = driven("2024-01-01", 100)
    assert not Seen(records + daily("2024-10-01", 2, **START), CONTRACT).doubts
    seen = Seen(records + daily("2025-10-01", 2, **START), CONTRACT)
    assert "estimated at its own rate" in seen.doubts["estimated_use"]


def hourly(first, count):
    return [first | {"time": first["time"] + timedelta(hours=hour)} for hour in range(count)]


USED = driven("2024-01-01", 100, km=500_000)


@pytest.mark.parametrize(
    ("inputs", "km", "doubts"),
    [
        ([], 0, ["used_truck"]),
        ([Truck(vin="A", in_service=date(2020, 1, 1))], 500_000, []),
        ([Truck(vin="A", in_service=date(2023, 12, 1))], 500_000, ["in_service_conflict"]),
        ([replace(CONTRACT, start=date(2021, 1, 1))], 500_000, []),
        ([replace(CONTRACT, start=date(2022, 7, 1))], 500_000, ["used_truck"]),
        ([replaced(name, "2023-09-23T06:00") for name in MODEL.components], 100 * 400, []),
        (
            [replaced(name, "2023-01-01", odometer_km=490_000) for name in MODEL.components],
            10_000,
            [],
        ),
        (
            [Truck(vin="A", in_service=date(2020, 1, 1)), replaced("turbo", "2023-01-01")],
            500_000 * 365.25 / 1461.25,
            [],
        ),
    ],
)
def test_the_distance_before_the_first_record(inputs, km, doubts):
    seen = Seen(USED, CONTRACT, *inputs)
    assert seen.ages["km"] == pytest.approx(km + 99 * 400, abs=1)
    assert list(seen.doubts) == doubts


def test_an_odometer_far_too_low_for_the_trucks_age_is_a_doubt():
    seen = Seen(driven("2024-01-01", 100, km=9000), Truck(vin="A", in_service=date(2019, 1, 1)))
    assert "may have been replaced" in seen.doubts["counter_jump"]


@pytest.mark.parametrize("inputs", [[], [CONTRACT], [Truck(vin="A", in_service=date(2024, 1, 1))]])
def test_one_early_record_moves_neither_the_first_day_nor_the_odometer(inputs):
    records = driven("2024-01-01", 60)
    seen = Seen([record("2010-01-01", odometer_km=20_000, **START), *records], *inputs)
    clean = Seen(records, *inputs)
    assert (seen.rows, seen.truck) == (clean.rows, clean.truck)
    dated = any(isinstance(item, Truck) for item in inputs)
    assert list(seen.doubts) == ["stray_first_record"] * (not dated)


def test_a_truck_that_is_seldom_heard_keeps_its_first_record():
    seen = Seen([record(f"{year}-01-01", region="average") for year in range(2020, 2025)], CONTRACT)
    assert (seen.ages["rust"], list(seen.doubts)) == (pytest.approx(48), ["estimated_use"])


def test_one_record_far_ahead_moves_no_clock_and_makes_no_other_late():
    records, engine = driven("2024-01-01", 60), Engine(MODEL)
    assert not engine.add_records(batch([record("2024-09-01", **START), *records])).any()
    assert engine.current(engine.newest) == Seen(records).engine.current(moment("2024-02-29T06:00"))
    engine.add_records(batch([record("2024-08-31", "B")]))
    assert engine.newest == moment("2024-09-01")


@pytest.mark.parametrize(
    ("between", "woke_in", "months"),
    [
        (["2024-01-31T20:00"], "wet", 4),  # a stray
        (["2024-01-31T20:00"], "dry", 2),
        (["2024-01-31T20:00", "2024-01-31T23:00"], "wet", 2),
    ],
)
def test_one_position_does_not_set_the_climate_of_a_months_parking(between, woke_in, months):
    records = daily("2024-01-01", 31, region="wet") + [record(t, region="dry") for t in between]
    seen = Seen([*records, *hourly(record("2024-03-01", region=woke_in), 2)], now="2024-03-01")
    assert seen.ages["rust"] == pytest.approx(months, abs=0.02)
    assert dict(seen.truck["region_months"])["wet"] == pytest.approx(months / 2, abs=0.01)


@pytest.mark.parametrize(
    ("count", "seconds", "starts"), [(50, 4, 1), (9, 30, 1), (3, 4, 3), (9, 60, 9)]
)
def test_a_flapping_ignition_is_one_start(count, seconds, starts):
    step = timedelta(seconds=seconds)
    seen = Seen([record(at("2024-01-01T23:59") + n * step, **START) for n in range(count)])
    assert (seen.truck["starts"], seen.ages["wear"]) == (starts, starts)


def test_more_starts_than_a_truck_makes_are_a_doubt():
    step = timedelta(minutes=2)
    assert (
        "many_starts"
        in Seen([record(at("2024-01-01") + n * step, **START) for n in range(2000)]).doubts
    )


def test_a_silent_truck_is_in_doubt_until_it_is_heard_retired_or_out_of_contract():
    records, now = driven("2024-01-01", 100), "2024-05-11"
    assert list(Seen(records, CONTRACT, now=now).doubts) == ["silent"]
    assert not Seen(records, CONTRACT, now="2024-05-09").doubts
    assert not Seen(records, CONTRACT, Truck(vin="A", retired=date(2024, 4, 10)), now=now).doubts
    assert not Seen(records, replace(CONTRACT, end=date(2024, 4, 10)), now=now).doubts


def test_only_a_late_record_that_can_be_news_is_a_doubt():
    records = driven("2024-01-01", 20) + driven("2024-03-01", 60, km=9000)
    engine = Seen(records, CONTRACT).engine
    for late, codes in (("2024-01-05T06:00", []), ("2024-02-10", ["late_records"])):
        assert engine.add_records(batch([record(late, **START)])).all()
        assert engine.current(engine.newest).doubts["code"].to_pylist() == codes
    engine.recompute(["A"], [batch(records)])
    assert not engine.current(engine.newest).doubts


def test_a_truck_with_no_position_is_in_doubt_unless_it_declares_its_climate():
    assert list(Seen(daily("2024-01-01", 5), CONTRACT).doubts) == ["no_position"]
    assert not Seen(daily("2024-01-01", 5), replace(CONTRACT, mix_wet=1)).doubts


def test_a_counter_that_stands_for_half_a_year_is_a_doubt_with_no_starts_too():
    assert list(Seen(readings(24, [100, 500, *[900] * 190])).doubts) == [
        "estimated_use",
        "counter_stuck",
    ]


def test_a_burst_of_records_from_a_wrong_clock_is_a_stray_too():
    records, engine = driven("2024-01-01", 60), Engine(MODEL)
    wrong = [
        record(f"{day}T00:0{minute}", **START)
        for day in ("2010-01-01", "2025-01-01")
        for minute in (0, 5)
    ]
    others = [r | {"vin": vin} for vin in "BC" for r in records]
    assert not engine.add_records(batch(wrong[2:] + others + wrong[:2] + records)).any()
    assert engine.newest == moment("2024-02-29T06:00")
    a, b, _ = engine.current(engine.newest).trucks.drop_columns("vin").to_pylist()
    assert a == b


@pytest.mark.parametrize(("mix", "doubts"), [({}, True), ({"mix_dry": 1}, False)])
def test_years_in_an_assumed_climate_that_the_records_belie_are_a_doubt(mix, doubts):
    truck = Truck(vin="A", in_service=date(2020, 1, 1), **mix)
    assert (
        "assumed_climate" in Seen(driven("2024-01-01", 100, km=5e5, region="dry"), truck).doubts
    ) == doubts


@pytest.mark.parametrize(
    ("inputs", "code"),
    [
        ([replace(CONTRACT, start=date(2024, 2, 1), end=date(2024, 3, 1))], "contract_conflict"),
        ([replace(CONTRACT, start=date(2024, 2, 1), end_km=1000)], "contract_conflict"),
        (
            [Truck(vin="A", in_service=date(2024, 1, 1)), replaced("turbo", "2014-02-01")],
            "in_service_conflict",
        ),
    ],
)
def test_paperwork_that_contradicts_itself_is_a_doubt(inputs, code):
    assert list(Seen(driven("2024-01-01", 100), CONTRACT, *inputs).doubts) == [code]


@pytest.mark.parametrize(("last", "believed"), [("2024-01-17", True), ("2024-01-18", False)])
def test_a_record_after_a_quiet_week_still_moves_the_clock(last, believed):
    engine, fleet = Engine(MODEL), [r for vin in "ABC" for r in daily("2024-01-01", 10, vin=vin)]
    engine.add_records(batch([*fleet, record(last)]))
    assert engine.newest == moment(last if believed else "2024-01-10")
