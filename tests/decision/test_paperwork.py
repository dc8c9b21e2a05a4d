from datetime import UTC, date, datetime
from itertools import permutations

import pytest
from msgspec.structs import replace

from decision.calendar import date_of, day_of
from decision.cover import Mileage, standing
from decision.paperwork import Paperwork
from schemas.errors import InputError
from schemas.inputs import Contract, Replacement, Stop, Truck

FIRST = Contract(vin="A", start=date(2022, 1, 1), end=date(2024, 1, 1), dealer="first")


def paperwork(*inputs):
    own = Paperwork()
    for item in inputs:
        own.add(item)
    return own


def job(day, kind="preventive", **fields):
    time = datetime(2023, 3, day, tzinfo=UTC)
    return Replacement(vin="A", component="pump", time=time, kind=kind, **fields)


def cancelled(item, **fields):
    return replace(item, cancelled=True, **fields)


def stop(day, moved_from=None, **fields):
    return Stop(
        vin="A",
        date=date(2022, 8, day),
        moved_from=moved_from and date(2022, 8, moved_from),
        **fields,
    )


def stops(own, mileage=None):
    return [
        (str(date_of(s.day)), s.contract.dealer, str(s.contract.end)) for s in own.stops(mileage)
    ]


def in_every_order(inputs):
    return [paperwork(*order * repeats) for order in permutations(inputs) for repeats in (1, 2)]


def test_an_overlapping_contract_takes_over_from_its_start_and_extends_the_horizon():
    renewal = Contract(vin="A", start=date(2023, 3, 1), end=date(2024, 6, 1), dealer="second")
    after_a_break = Contract(vin="A", start=date(2025, 1, 1), duration_months=7, dealer="third")
    for own in in_every_order([FIRST, renewal, after_a_break]):
        assert [c.end for c in standing(own.contracts)] == [
            renewal.start,
            renewal.end,
            date(2025, 8, 1),
        ]
        assert stops(own) == [
            ("2022-07-01", "first", "2024-06-01"),
            ("2023-01-01", "first", "2024-06-01"),
            ("2023-09-01", "second", "2024-06-01"),
            ("2024-03-01", "second", "2024-06-01"),
            ("2025-07-01", "third", "2025-08-01"),
        ]


def test_cancelling_a_contract_gives_back_the_one_whose_place_it_took():
    other = replace(FIRST, id="2", dealer="second")
    assert standing(paperwork(FIRST, other).contracts) == [other]
    assert standing(paperwork(FIRST, other, cancelled(other)).contracts) == [FIRST]


@pytest.mark.parametrize("end", [{}, {"end": None}, {"end": date(9999, 1, 1)}])
def test_an_open_contract_lasts_the_longest_allowed(end):
    assert Contract(vin="A", start=date(2020, 2, 29), **end).end == date(2040, 2, 29)
    with pytest.raises(InputError, match="more than 240 months after 2020-01-01"):
        Contract(vin="A", start=date(2020, 1, 1), end=date(2040, 6, 1))


def test_the_owners_stops_fill_the_time_that_no_contract_covers():
    truck = Truck(vin="A", in_service=date(2021, 2, 1), keep_until=date(2024, 6, 1), dealer="own")
    own = paperwork(truck, replace(FIRST, end_km=100_000))
    assert [(day, dealer) for day, dealer, _ in stops(own)] == [
        ("2021-08-01", "own"),
        *((day, "first") for day in ("2022-07-01", "2023-01-01", "2023-07-01")),
        ("2024-02-01", "own"),
    ]
    reached_in_september = Mileage(day_of(date(2022, 6, 1)), 70_000, 300)
    assert stops(own, reached_in_september)[1:3] == [
        ("2022-07-01", "first", "2022-09-09"),
        ("2023-02-01", "own", "2024-06-01"),
    ]
    own.add(replace(truck, retired=date(2023, 1, 1)))
    assert stops(own)[-1] == ("2022-07-01", "first", "2023-01-01")


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ([job(1), job(4, "corrective", mode="leak")], [job(1, "corrective", mode="leak")]),
        ([job(1, "corrective"), job(1), job(2, None)], [job(1, "corrective")]),
        ([job(1), job(5)], [job(1), job(5)]),
        ([job(1, id="a"), job(2, id="b")], [job(1, id="a"), job(2, id="b")]),
        ([job(1), job(2, id="b")], [job(1, id="b")]),
        ([job(1), cancelled(job(1)), job(9)], [job(9)]),
        ([job(1, id="a"), cancelled(job(1))], []),
        ([job(1, id="a"), cancelled(job(20), id="a"), job(1, id="b")], [job(1, id="b")]),
    ],
)
def test_the_rows_of_a_workshop_make_the_same_jobs_in_any_order(rows, expected):
    for own in in_every_order(rows):
        assert own.jobs() == expected


def test_a_cancellation_can_be_taken_back_but_not_by_the_row_that_it_overtook():
    assert paperwork(job(1), cancelled(job(1)), cancelled(job(1)), job(1)).jobs() == [job(1)]
    own = Paperwork()
    assert own.add(cancelled(job(1))) == "unmatched"
    assert [own.add(job(1)), own.add(job(1)), own.add(job(1, id="new"))] == [
        "overtaken",
        "overtaken",
        None,
    ]
    assert own.jobs() == [job(1, id="new")]


@pytest.mark.parametrize(
    ("messages", "july"),
    [
        ([stop(2), stop(9, 2), stop(16, 9)], ["2022-08-16"]),
        ([stop(2), stop(2, cancelled=True)], []),
        ([stop(2), stop(9, 2), stop(9, cancelled=True)], []),
        ([stop(2), stop(9)], ["2022-08-02", "2022-08-09"]),
    ],
)
def test_a_stops_messages_can_come_in_any_order(messages, july):
    expected = paperwork(FIRST, *messages).stops()
    assert [str(date_of(s.day)) for s in expected] == [*july, "2023-01-01", "2023-07-01"]
    for own in in_every_order([FIRST, *messages]):
        assert own.stops() == expected


def test_a_stop_is_corrected_and_cancelled_by_its_id():
    own = paperwork(FIRST, stop(2, id="s"), stop(9, id="s"))
    assert own.stops() == paperwork(FIRST, stop(9)).stops()
    own.add(stop(30, id="s", cancelled=True))
    assert stops(own)[0][0] == "2023-01-01"
