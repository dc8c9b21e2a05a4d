import numpy as np
import pytest

from decision.ages import fleet as fleet_module
from decision.ages import layout
from decision.ages.buffers import scratch_for
from decision.ages.fleet import FleetAges, blanked
from decision.ages.folding import key_day
from decision.ages.rules import AgeRules
from decision.ages.sealing import gather
from decision.calendar import DAY
from schemas.errors import InputError
from schemas.limits import MAX_PROFILES, MAX_REGIONS, MAX_STARTS_PER_DAY
from schemas.model_file import load_model
from tests.decision.ages.fleets import (
    NOW,
    START,
    TRUCKS,
    assert_same,
    fleet_of,
    fleet_with_paperwork,
    merge,
    outcome,
    plain_records,
    random_records,
    rows_of,
    totals,
)

ALL = np.arange(TRUCKS)


def entries(fleet):
    """Of the first truck, which must have no sealed ones."""
    state = fleet._state
    begins, count = state.heads[0, [layout.OFFSET, layout.COUNT]]
    return state.keys[begins : begins + count].tolist(), state.values[begins:][:count].tolist()


@pytest.mark.parametrize("seed", range(5))
def test_packing_loses_no_bit_of_any_entry(seed):
    rng, count = np.random.default_rng(seed), 3000
    amounts = [0, 0.001, 0.01, 0.1, 7, 123_456.7, 1e30, np.nan]
    readings = [0.0, -0.0, 1e-40, -2.5, 3.14, 1 / 3, 999_999_999, 3e38, -3e38, np.nan]
    records = layout.Records(
        truck=np.zeros(count, np.int32),
        time=rng.choice([layout.KEY_EPOCH, layout.KEY_END - 3 * DAY])
        + rng.integers(0, 3 * DAY, count),
        place=rng.choice([-1, 0, 1, 2 * MAX_REGIONS - 1], count).astype(np.int16),
        start=np.where(rng.random(count) < 0.1, rng.integers(0, 28, count), -1).astype(np.int8),
        profile=rng.integers(-1, MAX_PROFILES, count).astype(np.int16),
        counters=rng.choice(amounts, (2, count)),
        readings=rng.choice(readings, (20, count)).astype(np.float32),
    )
    fleet = fleet_of(1)
    assert not merge(fleet, rows_of(records, slice(10 + 700 * seed))).any()
    plain, saved = entries(fleet), fleet.pack(np.array([0]))
    fleet.unpack(0, saved)
    state, scratch = fleet._state, scratch_for(1 << 17)
    found = gather(state, scratch, 0, key_day(layout.KEY_END) + 1)
    assert (scratch.keys[:found].tolist(), scratch.values[:found].tolist()) == plain


@pytest.mark.parametrize("seed", range(15))
def test_sealing_at_any_moment_and_in_any_order_changes_nothing(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    records, plain = random_records(rng, TRUCKS), fleet_with_paperwork(seed)
    merge(plain, records)
    assert not plain.heads[:, layout.SEALED_STARTS].any()

    monkeypatch.setattr(fleet_module, "_LEAST_ARENA", 1)
    sealed = fleet_with_paperwork(seed)
    twice = np.tile(np.arange(len(records.time)), 2)
    order = twice[(records.time[twice] + rng.integers(0, 13 * DAY, len(twice))).argsort()]
    for rows in np.array_split(order, 40):
        assert not merge(sealed, rows_of(records, rows)).any()
        sealed.pack(rng.choice(TRUCKS, 4))
    assert_same([totals(sealed, NOW)], [totals(plain, NOW)], rtol=1e-12)
    assert list(sealed.take_folded()) == list(plain.take_folded())


def test_the_limit_on_starts_sees_the_sealed_ones():
    fleet, times = fleet_of(1), START + 60 * np.arange(MAX_STARTS_PER_DAY + 2)
    for some in np.array_split(times[:-2], 7):
        assert not merge(fleet, plain_records(0, some, start=layout.WARM_START)).any()
        fleet.pack(np.array([0]))
    verdicts = merge(fleet, plain_records(0, times[-3:], start=layout.WARM_START))
    assert verdicts.tolist() == [layout.APPLIED, layout.OVER_LIMIT, layout.OVER_LIMIT]
    assert totals(fleet, NOW)[0, layout.STARTS] == MAX_STARTS_PER_DAY


@pytest.mark.parametrize("engine_first", [False, True])
def test_an_engine_start_ousts_the_ignitions_of_its_day_in_either_form(engine_first):
    fleet = fleet_of(1)
    ignitions = plain_records(0, START + np.array([100, 9000, DAY + 100]), start=0)
    engine = plain_records(0, [START + 5000], start=layout.ENGINE_START)
    merge(fleet, engine if engine_first else ignitions)
    fleet.pack(np.array([0]))
    merge(fleet, ignitions if engine_first else engine)
    assert totals(fleet, NOW)[0, layout.STARTS] == 2


def test_windows_take_no_more_pages_as_the_days_pass():
    fleet, used = fleet_of(1), []
    for day in range(120):
        merge(fleet, plain_records(0, START + day * DAY + 900 * np.arange(90), start=1))
        fleet.pack(np.array([0]))
        assert len(list(fleet.take_folded())) == (day > 16)
        used.append(np.count_nonzero(fleet._state.sealed.data.any(axis=1)))
        assert not len(fleet._state.folded.data)
    assert 0 < used[-1] == used[30]


@pytest.fixture
def fleet():
    fleet = fleet_of(TRUCKS)
    merge(fleet, random_records(np.random.default_rng(0), TRUCKS))
    return fleet


def test_any_trucks_can_be_restored_under_other_numbers(fleet):
    chosen, expected = np.array([7, 2, 3]), totals(fleet, NOW)
    estimate, data, other = fleet.packed_bytes(chosen), fleet.pack(chosen), fleet_of(5)
    other.unpack(2, data)
    assert_same([totals(other, NOW)[2:]], [expected[chosen]])
    assert other.pack(np.arange(2, 5)) == data
    assert len(data) / 2 < estimate < 2 * len(data)


def test_a_blanked_truck_leaves_no_trace(fleet):
    data = blanked(fleet.pack(ALL), 4)
    fleet.clear(4)
    assert blanked(fleet.pack(ALL), 4) == data
    other = fleet_of(TRUCKS)
    other.unpack(0, data)
    assert_same(outcome(other, NOW)[:1], outcome(fleet, NOW)[:1])
    assert other.pack(np.array([4])) == fleet_of(1).pack(np.array([0]))


def test_damaged_or_foreign_ages_are_refused(fleet, monkeypatch):
    data = fleet.pack(ALL)
    for damaged in (b"", data[:-9], data[:99] + bytes([data[99] ^ 1]) + data[100:]):
        with pytest.raises(InputError, match="damaged"):
            fleet.unpack(0, damaged)
    other = FleetAges(AgeRules(load_model()), 14)
    other.grow_to(TRUCKS)
    with pytest.raises(InputError, match="another model"):
        other.unpack(0, data)
    with pytest.raises(ValueError, match="no truck 12"):
        fleet.unpack(1, data)
    assert fleet.pack(ALL) == data
    monkeypatch.setattr(layout, "VERSION", layout.VERSION + 1)
    with pytest.raises(InputError, match="version"):
        fleet.unpack(0, data)
