from collections import defaultdict

import numpy as np
import pytest

from decision.ages import layout
from decision.calendar import DAY
from tests.decision.ages.fleets import (
    NOW,
    START,
    TRUCKS,
    assert_same,
    fleet_of,
    fleet_with_paperwork,
    give_random_paperwork,
    merge,
    outcome,
    plain_records,
    random_records,
    rows_of,
    totals,
)


def daily(first, last):
    return plain_records(0, START + DAY * np.arange(first, last), start=layout.WARM_START)


def chunks_of(fleet):
    return [chunk for _, _, chunk in fleet.take_folded()]


@pytest.mark.parametrize("seed", range(25))
def test_a_refold_under_other_paperwork_equals_merging_all_records_anew(seed):
    rng = np.random.default_rng(seed)
    records, fleet, stored = (
        random_records(rng, TRUCKS),
        fleet_with_paperwork(seed),
        defaultdict(list),
    )
    for rows in np.array_split(np.arange(len(records.time)), 9):
        merge(fleet, rows_of(records, rows))
        if rng.random() < 0.6:
            for truck, _, chunk in fleet.take_folded():
                stored[truck].append(chunk)
            fleet.unpack(0, fleet.pack(np.arange(TRUCKS)))
    outcome(fleet, NOW)

    give_random_paperwork(fleet, seed + 1000)
    fleet.heads[:, layout.OUTDATED], waiting = layout.ALWAYS, fleet.folded_bytes
    assert all(fleet.refold(truck, stored[truck]) for truck in range(TRUCKS))
    assert fleet.folded_bytes == waiting

    anew = fleet_with_paperwork(seed + 1000)
    merge(anew, records)
    found, expected = outcome(fleet, NOW), outcome(anew, NOW)
    assert_same(found, expected, rtol=1e-12)
    # Only a truck with no paperwork passes months in one step, which rounds differently.
    dated = np.flatnonzero(anew.heads[:, layout.CONTRACTED] != layout.NEVER)
    assert_same([found[0][dated]], [expected[0][dated]])


def test_a_refold_emits_history_from_the_change_on_and_every_report():
    fleet = fleet_of(1)
    merge(fleet, daily(0, 60))
    outcome(fleet, START + 60 * DAY)
    job = START + 30 * DAY + 5
    fleet.set_marks(0, [(START + 9 * DAY, layout.REPORT, 0), (START + 10 * DAY, 0, 0), (job, 1, 0)])
    fleet.heads[0, layout.OUTDATED] = job
    assert fleet.refold(0, [])
    _, snapshots, rows = outcome(fleet, START + 60 * DAY)
    assert ((snapshots[:, 1] - START) / DAY).tolist() == list(range(31, 61))
    assert rows[:, 1:3].tolist() == [[START + 9 * DAY, layout.REPORT], [job, 1]]


def test_chunks_that_are_not_the_whole_past_change_nothing():
    fleet, chunks = fleet_of(1), []
    for first in (0, 30, 60):
        merge(fleet, daily(first, first + 30))
        chunks += chunks_of(fleet)
    a, b, c = chunks
    flipped = b[:-1] + bytes([b[-1] ^ 1])
    fleet.set_marks(0, [(START + DAY, 0, 0)])
    before = totals(fleet, NOW)
    for wrong in ([], [a, b], [b, c], [a, c], [a, c, b], [a, flipped, c], [a, b[:-3], c], [b""]):
        assert not fleet.refold(0, wrong)
    assert_same([totals(fleet, NOW)], [before])
    assert fleet.refold(0, [a, b, b, c])


def test_chunks_run_from_the_last_horizon_and_start_over_after_forgetting():
    fleet = fleet_of(1)
    merge(fleet, daily(0, 30))
    assert fleet.folded_bytes > 0
    [(_, since, first)] = fleet.take_folded()
    assert (since, fleet.folded_bytes, chunks_of(fleet)) == (layout.ALWAYS, 0, [])
    merge(fleet, daily(30, 40))
    [(_, since, second)] = fleet.take_folded()
    assert since == START + 15 * DAY

    merge(fleet, daily(40, 50))
    fleet.forget_records(np.array([0]))
    assert fleet.folded_bytes == 0
    assert fleet.refold(0, [first, second])
    merge(fleet, daily(5, 50))
    assert fleet.refold(0, [first, second])
    [(_, since, third)] = fleet.take_folded()
    assert since == layout.ALWAYS
    assert fleet.refold(0, [first, second, third])
    assert totals(fleet, NOW)[0, layout.STARTS] == 45
