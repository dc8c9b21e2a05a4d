from datetime import date

import pytest

from decision.calendar import add_months, date_of, day_of, months_between
from decision.schedule import stops
from schemas.inputs import Contract, Stop

CONTRACT = Contract(vin="A", start=date(2023, 8, 31), end=date(2025, 8, 31))
REGULAR = ["2024-02-29", "2024-08-31", "2025-02-28"]


def stop(day, moved_from=None, **fields):
    former = moved_from and date.fromisoformat(moved_from)
    return Stop(vin="A", date=date.fromisoformat(day), moved_from=former, **fields)


@pytest.mark.parametrize(
    ("planned", "expected"),
    [
        ([], REGULAR),
        ([stop("2024-09-20")], ["2024-02-29", "2024-09-20", "2025-02-28"]),
        ([stop("2023-09-20"), stop("2026-01-01")], ["2023-09-20", *REGULAR]),
        (
            [stop("2024-08-01"), stop("2024-09-20")],
            ["2024-02-29", "2024-08-01", "2024-09-20", "2025-02-28"],
        ),
        (
            [
                stop("2024-09-20"),
                stop("2024-10-02", "2024-09-20"),
                stop("2024-12-24", "2024-10-02"),
            ],
            ["2024-02-29", "2024-12-24", "2025-02-28"],
        ),
        ([stop("2024-08-31", cancelled=True)], ["2024-02-29", "2025-02-28"]),
        ([stop("2024-09-01", cancelled=True)], REGULAR),
        ([stop("2024-09-20"), stop("2024-09-20", cancelled=True)], ["2024-02-29", "2025-02-28"]),
        ([stop("2024-08-31", cancelled=True), stop("2024-08-31")], REGULAR),
    ],
)
def test_planned_stops_take_the_place_of_regular_ones(planned, expected):
    schedule = stops([CONTRACT], planned)
    assert [str(date_of(s.day)) for s in schedule] == expected
    assert len({s.key for s in schedule}) == len(schedule)
    for repeated_from in range(len(planned)):
        assert stops([CONTRACT], planned + planned[repeated_from:]) == schedule


def test_months_count_pro_rata():
    assert add_months(date(2023, 12, 31), 2) == date(2024, 2, 29)
    start, end = day_of(date(2024, 1, 17)), day_of(date(2024, 2, 15))
    assert months_between(start, end + 0.5) == pytest.approx(15 / 31 + 0.5)
