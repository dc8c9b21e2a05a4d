from collections import Counter
from datetime import UTC, date, datetime, timedelta

import numpy as np
import pyarrow as pa
import pytest

from decision.calendar import seconds_of
from decision.fitting.data import UNKNOWN_CAUSE
from decision.fitting.fleet_lives import CENSORED
from replay.run import replay
from schemas.inputs import Contract, Replacement, Truck
from schemas.model_file import parse_model
from schemas.tables import TIME
from streams.analysis.lives import read_lives
from streams.intake.parsed import Parsed
from streams.store.store import Store

# With no seasons, a corrosion age is the months in each region times its mean.
MODEL = parse_model("""
    regions = { wet = { mean = 2 }, average = { mean = 1 } }
    [components.pump]
    rule = "interval"
    replace_at = 500
    preventive_cost = 100
    corrective_cost = 300
    modes.rust = { age = "climate", shape = 3, scale = 70 }
    modes.seal = { age = "calendar" }
""")
RUST, SEAL = 0, 1


def at(month):
    return datetime(2020 + month // 12, month % 12 + 1, 1, tzinfo=UTC)


def replaced(vin, month, kind="corrective", mode=None):
    return Replacement(vin=vin, component="pump", time=at(month), kind=kind, mode=mode)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    """Each truck's application is its name, so that its lives can be told from the others'."""
    ends = {"whole": 2026, "late": 2026, "ended": 2021, "unheard": 2026, "quiet": 2026}
    ends |= {"sold": 2026, "used": 2026}
    inputs = [
        *(
            Contract(vin=vin, start=date(2020, 1, 1), end=date(year, 1, 1), application=vin)
            for vin, year in ends.items()
        ),
        replaced("whole", 4, mode="rust"),
        replaced("whole", 10, "preventive", mode="rust"),
        replaced("whole", 12, mode="seal"),
        replaced("whole", 19),
        replaced("late", 3, mode="rust"),
        replaced("late", 20, mode="rust"),
        replaced("ended", 5, mode="rust"),
        replaced("ended", 15, mode="rust"),
        replaced("unheard", 5, mode="rust"),
        replaced("loose", 22, mode="rust"),
        replaced("quiet", 20, mode="rust"),
        Truck(vin="sold", retired=at(9).date()),
        replaced("sold", 9, mode="no crank"),
        replaced("sold", 14),
        replaced("used", 6),
        replaced("used", 15, kind=None),
    ]
    records = [
        ("WHOLE", at(0), "wet"),
        ("ENDED", at(0), "average"),
        ("LOOSE", at(0), "average"),
        ("WHOLE", at(7), "average"),
        ("LATE", at(8), "wet"),
        ("LOOSE", at(10) - timedelta(hours=1), "average"),
        *((vin, at(0), "average") for vin in ("QUIET", "SOLD", "USED")),
        ("SOLD", at(9) - timedelta(hours=1), "average"),
        ("QUIET", at(6) - timedelta(hours=1), "average"),
        *((vin, at(24), None) for vin in ("WHOLE", "LATE", "ENDED", "SOLD", "USED")),
    ]
    vins, times, regions = zip(*records, strict=True)
    km = [500_000.0 if vin == "USED" else None for vin in vins]
    batch = pa.record_batch(
        {"vin": vins, "time": pa.array(times, TIME), "region": regions, "odometer_km": km}
    )
    store = Store.create(tmp_path_factory.mktemp("store"), "replay")
    replay(
        [Parsed(batch, [], Counter(), len(vins))], inputs, store, MODEL, until=seconds_of(at(24))
    )
    return read_lives(store, MODEL, "pump")


def of_truck(read, name):
    return read.lives.take(np.flatnonzero(np.array(read.lives.applications) == name))


def test_every_replacement_ends_a_life_and_the_last_still_runs(read):
    lives = of_truck(read, "whole")
    assert lives.ending.tolist() == [RUST, CENSORED, SEAL, UNKNOWN_CAUSE, CENSORED]
    assert lives.ages.T == pytest.approx(np.array([[8, 9, 2, 7, 5], [4, 6, 2, 7, 5]]))
    assert lives.region_months.T == pytest.approx(np.array([[4, 3, 0, 0, 0], [0, 3, 2, 7, 5]]))
    assert not lives.entries.any()
    assert read.running_months["WHOLE"] == pytest.approx([0, 5])


def test_a_part_fitted_before_the_first_record_enters_late(read):
    lives = of_truck(read, "late")
    assert lives.entries == pytest.approx(np.array([[5, 5], [0, 0]]))
    assert lives.ages == pytest.approx(np.array([[29, 17], [8, 4]]))


def test_watching_ends_with_the_contract(read):
    lives = of_truck(read, "ended")
    assert lives.ending.tolist() == [RUST, CENSORED]
    assert lives.ages[:, SEAL] == pytest.approx([5, 7])


@pytest.mark.parametrize(("name", "months"), [("general", 10), ("quiet", 6)])
def test_watching_ends_when_the_truck_falls_silent_with_or_without_a_contract(read, name, months):
    lives = of_truck(read, name)
    assert lives.ending.tolist() == [CENSORED]
    assert lives.ages[:, SEAL] == pytest.approx([months])


def test_a_failure_on_the_day_of_retirement_counts_whatever_it_is_called(read):
    lives = of_truck(read, "sold")
    assert lives.ending.tolist() == [UNKNOWN_CAUSE]
    assert lives.ages[:, SEAL] == pytest.approx([9])


def test_a_used_trucks_first_part_has_no_known_age(read):
    lives = of_truck(read, "used")
    assert lives.ending.tolist() == [CENSORED, CENSORED]
    assert lives.ages[:, SEAL] == pytest.approx([9, 9])


def test_it_says_how_many_lives_are_left_out_and_why(read):
    assert "unheard" not in read.lives.applications
    said = [warning.removeprefix("pump: ") for warning in read.warnings]
    expected = [
        "2 lives left out, on trucks that have never sent a record",
        "1 life left out, for ending before the truck's first record",
        "4 lives left out, for beginning after the truck fell silent",
        "1 life left out, on trucks that were already used",
        "1 life taken to begin at the first record",
        "3 lives censored where watching ended",
        "1 life censored at a replacement of no kind",
        "1 life ended in a failure that the model does not name",
    ]
    assert [one[: len(start)] for one, start in zip(said, expected, strict=True)] == expected
