import numpy as np
import pytest

from decision.ages import layout
from decision.calendar import DAY
from tests.decision.ages.fleets import (
    START,
    assert_same,
    fleet_of,
    latest,
    merge,
    outcome,
    plain_records,
    random_records,
    rows_of,
)

NOON, YEARS = START + DAY // 2, 9000 * DAY


def days_of(snapshots):
    return ((snapshots[:, 1] - START) // DAY).astype(int).tolist()


def test_a_truck_with_no_paperwork_has_snapshots_for_thirty_days_after_each_record():
    fleet = fleet_of(1)
    merge(fleet, plain_records(0, [NOON, NOON + DAY, START + 100 * DAY]))
    _, snapshots, _ = outcome(fleet, START + YEARS)
    assert days_of(snapshots) == [*range(32), *range(101, 131)]


@pytest.mark.parametrize("seed", range(10))
def test_the_snapshots_depend_on_neither_order_nor_batches_nor_the_clock(seed):
    rng = np.random.default_rng(seed)
    records, whole, live = random_records(rng, 6, days=400), fleet_of(6), fleet_of(6)
    records = rows_of(records, records.time >= START)  # a stray counts until it is known for one
    merge(whole, records)
    order = (records.time + rng.integers(0, 13 * DAY, len(records.time))).argsort()
    for rows in np.array_split(order, 60):
        merge(live, rows_of(records, rows))
        live.update_history(records.time[rows].max() + rng.integers(0, 50 * DAY))
    assert_same(outcome(live, START + YEARS), outcome(whole, START + YEARS), rtol=1e-12)


def test_silent_years_give_the_ages_that_they_give_day_by_day():
    records, fleets = random_records(np.random.default_rng(0), 6, 400), [fleet_of(6), fleet_of(6)]
    for truck in range(6):
        fleets[1].set_marks(truck, [(START + 2 * YEARS, layout.REPORT, 0)])
    for fleet in fleets:
        merge(fleet, records)
    (totals, some, _), (expected, daily, _) = (outcome(fleet, NOON + YEARS) for fleet in fleets)
    shared = np.isin(daily[:, 0] + daily[:, 1], some[:, 0] + some[:, 1])
    assert 10 * len(some) < len(daily)
    assert_same([totals, some], [expected, daily[shared]], rtol=1e-12)


def test_a_first_replacement_brings_the_snapshots_that_were_left_out():
    fleet, job = fleet_of(1), [(NOON + 101 * DAY, 0, 0)]
    merge(fleet, plain_records(0, NOON + DAY * np.array([0, 1, 2, 100, 101, 102])))
    _, before, _ = outcome(fleet, START + 110 * DAY)
    assert fleet.set_marks(0, []) == layout.NEVER
    assert fleet.set_marks(0, job) == START + 33 * DAY
    assert fleet.refold(0, [])
    _, after, _ = outcome(fleet, START + 110 * DAY)
    assert days_of(latest(np.concatenate([before, after]), 2)) == list(range(111))
    assert fleet.set_marks(0, job) == layout.NEVER


def test_old_stray_ids_never_fill_the_buffers():
    fleet, calls = fleet_of(5000), []
    fleet.on_full = lambda: calls.append(1)
    merge(fleet, plain_records(np.arange(5000), [layout.KEY_EPOCH + 5] * 5000))
    fleet.update_history(layout.KEY_EPOCH + YEARS)
    assert (len(fleet.take_snapshots()), calls) == (5000 * 31, [])


@pytest.mark.parametrize("by", ["merge", "update_history", "refold"])
def test_long_histories_are_handed_over_in_bounded_parts(by):
    trucks, days = 60, YEARS // DAY
    fleet, taken = fleet_of(trucks), []
    fleet.heads[:, layout.CONTRACTED] = START
    times = START + DAY * np.array([0, 1, 2] + [days - 1, days] * (by != "update_history"))
    records = plain_records(np.arange(trucks).repeat(len(times)), np.tile(times, trucks))
    fleet.on_full = lambda: taken.append(len(fleet.take_snapshots()))
    merge(fleet, records)
    if by == "refold":
        fleet.on_full(), taken.clear()
        assert all(fleet.refold(truck, []) for truck in range(trucks))
    fleet.update_history(START + YEARS)
    fleet.on_full()
    assert sum(taken) == trucks * (days + 1)
    assert max(taken) <= 200_000

    fleet.on_full, fleet.heads[:, layout.OUTDATED] = None, layout.ALWAYS
    assert all(fleet.refold(truck, []) for truck in range(trucks))
    assert len(outcome(fleet, START + YEARS)[1]) == trucks * (days + 1)
