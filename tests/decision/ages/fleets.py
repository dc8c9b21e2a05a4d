"""Seeded records and paperwork for `FleetAges`, with gaps, strays and lying counters."""

from pathlib import Path

import numpy as np

from decision.ages import layout
from decision.ages.fleet import FleetAges
from decision.ages.rules import AgeRules
from decision.calendar import DAY
from schemas.limits import MAX_RECORDS_PER_DAY
from schemas.model_file import load_model

RULES = AgeRules(load_model(Path(__file__).parents[3] / "examples/four_components.toml"))
START = 18_000 * DAY
TRUCKS, NOW = 12, START + 200 * DAY
LATENESS = 14


def fleet_of(trucks, lateness=LATENESS):
    fleet = FleetAges(RULES, lateness)
    fleet.grow_to(trucks)
    return fleet


def plain_records(trucks, times, start=-1):
    times = np.array(times, np.int64)
    return layout.Records(
        truck=np.full(len(times), trucks, np.int32),
        time=times,
        place=np.zeros(len(times), np.int16),
        start=np.full(len(times), start, np.int8),
        profile=np.full(len(times), -1, np.int16),
        counters=np.empty((0, 0)),
        readings=np.empty((0, 0), np.float32),
    )


def random_records(rng, trucks, days=150):
    """In time order."""
    numbers, times = [], []
    for truck in range(trucks):
        steps = rng.choice([1, 2, 9, 45], days, p=[0.85, 0.1, 0.03, 0.02])
        worked = steps.cumsum()[steps.cumsum() < days]
        if rng.random() < 0.3:
            times.append([START - rng.integers(40, 400) * DAY])
            numbers.append([truck])
        worked = np.repeat(worked, rng.choice([1, 3, 40], len(worked)))
        times.append(START + worked * DAY + rng.integers(0, rng.choice([9000, DAY]), len(worked)))
        numbers.append([truck] * len(worked))
    truck, time = np.concatenate(numbers).astype(np.int32), np.concatenate(times)
    count, hours = len(time), (time - START + 400 * DAY) / 3600

    def some(values, share, otherwise):
        return np.where(rng.random(count) < share, values, otherwise)

    counters = [some(hours * pace, 0.2, (hours * pace).round(1)) for pace in (20, 0.4)]
    counters = [some(rng.choice([np.nan, 0, 5e6], count), 0.15, values) for values in counters]
    readings = some(rng.normal(3, 1, count), 0.3, rng.normal(3, 1, count).round(2))
    records = layout.Records(
        truck=truck,
        time=time,
        place=some(rng.integers(-2, 2 * len(RULES.model.regions), count), 0.3, 2).astype(np.int16),
        start=some(rng.integers(0, 28, count), 0.3, -1).astype(np.int8),
        profile=rng.integers(-1, len(RULES.model.profiles), count).astype(np.int16),
        counters=np.array(counters),
        readings=np.array([some(readings, 0.6, np.nan)], np.float32),
    )
    return rows_of(records, time.argsort())


def rows_of(records, rows):
    return layout.Records._make(
        np.ascontiguousarray(column[..., rows]) if len(column) else column for column in records
    )


def merge(fleet, records):
    return fleet.merge(records, MAX_RECORDS_PER_DAY)


def give_random_paperwork(fleet, seed):
    rng = np.random.default_rng(seed)
    for truck in range(len(fleet)):
        days = START + DAY * rng.integers([-500, -500, 0], [60, 60, 170])
        dates = np.where(rng.random(3) < [0.6, 0.4, 0.3], days, layout.NEVER)
        fleet.heads[truck, [layout.CONTRACTED, layout.IN_SERVICE, layout.RETIRED]] = dates
        fleet.declared[truck] = rng.dirichlet(np.ones(fleet.declared.shape[1]))
        marks = [
            (
                START + int(rng.integers(-60 * DAY, 170 * DAY)),
                int(rng.integers(layout.REPORT, len(RULES.components))),
                int(rng.choice([0, 200_000_000])),
            )
            for _ in range(rng.choice([0, 3, 8]))
        ]
        fleet.set_marks(truck, sorted(marks))


def fleet_with_paperwork(seed):
    fleet = fleet_of(TRUCKS)
    give_random_paperwork(fleet, seed)
    return fleet


def totals(fleet, time):
    return fleet.totals_at(np.arange(len(fleet)), np.full(len(fleet), time), inclusive=True)


def latest(rows, key_columns):
    """The last row of each key, in the order of the keys."""
    _, last = np.unique(rows[::-1, :key_columns], axis=0, return_index=True)
    return rows[::-1][last]


def outcome(fleet, now):
    """The totals, snapshots and rows."""
    fleet.update_history(now)
    return totals(fleet, now), latest(fleet.take_snapshots(), 2), latest(fleet.take_rows(), 3)


def assert_same(found, expected, rtol=0.0):
    for one, other in zip(found, expected, strict=True):
        np.testing.assert_allclose(one, other, rtol=rtol, atol=rtol)
