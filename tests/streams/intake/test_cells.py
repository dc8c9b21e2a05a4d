from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from schemas.errors import InputError
from streams.intake.cells import CellError, Locale, as_text, parse_flag
from streams.intake.columns import column_of, join_columns, to_numbers, to_times
from streams.intake.numbers import mark_shown, parse_number
from streams.intake.times import find_timezone, parse_date, parse_time

MOMENT = datetime(2024, 3, 14, 15, 9, 26, tzinfo=UTC)
AMSTERDAM = Locale(timezone=ZoneInfo("Europe/Amsterdam"))


@pytest.mark.parametrize(
    ("cell", "measure", "expected"),
    [
        ("82C", "temperature", 82),
        (" 82,5 °C ", "temperature", 82.5),
        ("212F", "temperature", 100),
        ("\u22123.5", "temperature", -3.5),
        ("(3.5)", "temperature", -3.5),
        ("3.5-", "temperature", -3.5),
        ("1,234.5 km", "distance", 1234.5),
        ("1.234,5", "distance", 1234.5),
        ("1\u00a0234\u00a0567", "distance", 1234567),
        ("1'234.5", "distance", 1234.5),
        ("1.234.567", "distance", 1234567),
        ("12,34,567", "distance", 1234567),
        ("100 mi", "distance", 160.9344),
        ("1,5E+03", "distance", 1500),
        ("0,125", "share", 0.125),
        ("4100:30:36", "duration", 4100.51),
        (as_text(timedelta(hours=7.5)), "duration", 7.5),
        ("35%", "share", 0.35),
        ("5.5 W", "longitude", -5.5),
        ("33.9°S", "latitude", -33.9),
        ("€ 611,-", None, 611),
        ("-", None, None),
        ("NaN", None, None),
        ("null", None, None),
    ],
)
def test_numbers(cell, measure, expected):
    assert parse_number(cell, Locale(), measure) == pytest.approx(expected)


@pytest.mark.parametrize(
    "cell", ["inf", "1e999", "0x2E20", "1.2.3", "12 34", "82 km", "--5", "1_0"]
)
def test_what_is_no_temperature(cell):
    with pytest.raises(CellError):
        parse_number(cell, Locale(), "temperature")


def test_three_digits_after_a_mark_need_the_files_answer():
    assert [mark_shown(c) for c in ("1.234", "1,234", "12", "0.234", "1.234,5")] == [
        *(None, None, None, ".", ",")
    ]
    assert parse_number("1.234", Locale(decimal_mark=lambda: ","), None) == 1234
    assert parse_number("1,234", Locale(decimal_mark=lambda: ","), None) == 1.234
    assert parse_number(as_text(1.234), Locale(decimal_mark=lambda: ","), None) == 1.234
    with pytest.raises(CellError, match="decimal mark or a thousands mark"):
        parse_number("1,234", Locale(), None)


@pytest.mark.parametrize(
    "cell",
    [
        "2024-03-14T15:09:26Z",
        "2024-03-14t16:09:26.000000000+0100",
        "2024-03-14 10:09:26 -05",
        "2024/3/14 15:09:26 UTC",
        "14.03.2024 16:09:26 CET",
        "14/3/24, 15.09.26",
        "3/14/2024 3:09:26 PM",
        "14-Mar-24 15:09:26",
        "March 14th, 2024 at 3:09:26 pm",
        "14 maart 2024 15:09:26",
        "14. März 2024 15:09:26",
        "Thu, 14 Mar 2024 15:09:26 GMT",
        "Thu Mar 14 15:09:26 2024",
        "Thu Mar 14 2024 16:09:26 GMT+0100 (Central European Standard Time)",
        "2024-03-14T16:09:26+01:00[Europe/Berlin]",
        "20240314T150926Z",
        "20240314150926",
        "1710428966",
        "1710428966000",
        "1710428966000000000",
        "1710428966,0",
        "1.710428966E+09",
    ],
)
def test_times(cell):
    assert parse_time(cell, Locale()) == MOMENT


@pytest.mark.parametrize(
    ("cell", "code"),
    [
        ("1,51336E+12", "damaged_time"),
        ("15:49.2", "damaged_time"),
        ("########", "damaged_time"),
        ("03/04/2024 10:00", "ambiguous_date"),
        ("31.02.2027", "bad_time"),
        ("2024-03-14 25:00", "bad_time"),
        ("2024-03-14 10:00 IST", "bad_time"),
        ("0001-01-01T00:00:00+05:00", "bad_time"),
        ("45365", "bad_time"),
        ("March 2024", "bad_time"),
    ],
)
def test_what_is_no_time(cell, code):
    with pytest.raises(CellError) as raised:
        parse_time(cell, Locale())
    assert raised.value.code == code


def test_local_times_around_a_change_of_the_clocks():
    assert parse_time("2024-03-14 16:09:26", AMSTERDAM) == MOMENT
    with pytest.raises(CellError, match="does not exist"):
        parse_time("2024-03-31 02:30", AMSTERDAM)
    with pytest.raises(CellError, match="--dst-fold"):
        parse_time("2024-10-27 02:30", AMSTERDAM)
    earlier, later = (
        parse_time("2024-10-27 02:30", Locale(AMSTERDAM.timezone, fold))
        for fold in ("earlier", "later")
    )
    assert (earlier.hour, later.hour) == (0, 1)


def test_a_date_is_the_day_as_written():
    assert parse_date("2024-01-01T00:00:00+01:00", Locale()) == date(2024, 1, 1)
    assert parse_date("2023-12-31T23:00:00Z", AMSTERDAM) == date(2024, 1, 1)
    assert parse_date("45292", Locale(serial_days=True)) == date(2024, 1, 1)


def test_zones():
    assert find_timezone("UTC-03:30").utcoffset(None) == -timedelta(hours=3.5)
    for name in ("Mars/Olympus", "../etc", "", "+99", "Europe"):
        with pytest.raises(InputError, match="--timezone"):
            find_timezone(name)


def test_flags():
    cells = ["Yes", "TRUE", "1.0", as_text(True), "no", "0", "n/a"]
    assert [parse_flag(cell) for cell in cells] == [*[True] * 4, False, False, None]


def one_by_one(parse, cells):
    values, faults = [], set()
    for row, cell in enumerate(cells):
        try:
            values.append(parse(cell))
        except CellError:
            values.append(None)
            faults.add(row)
    return values, faults


@settings(max_examples=150)
@given(
    st.lists(st.text("0123456789.,-+e F", max_size=7), max_size=8),
    st.sampled_from([None, ".", ","]),
    st.booleans(),
    st.sampled_from(["", "f"]),
)
def test_a_column_of_numbers_reads_as_its_cells_do(cells, mark, point, unit):
    cells = [*cells, "1.234", "1,234"]
    locale = Locale(decimal_mark=lambda: mark, point_by_default=point, unit=unit)
    values, faults = to_numbers(pa.array(cells, pa.string()), locale, "temperature")
    expected = one_by_one(lambda cell: parse_number(cell, locale, "temperature"), cells)
    assert (values.to_pylist(), set(faults)) == expected


FORMATS = [
    *("%Y-%m-%dT%H:%M:%SZ", "%Y-%m-%d %H:%M:%S.%f", "%Y-%m-%d", "%Y-%m-%dT%H", "%Y-%m-%d %H:%M+05"),
    *("%d/%m/%Y %H:%M", "%m-%d-%Y %H:%M:%S", "%Y-02-30 %H:%M", "%s", "%s000", "%Y%m%d%H%M", "-"),
]


@settings(max_examples=150)
@given(
    st.lists(st.integers(-4, 4), min_size=1, max_size=4),
    st.sampled_from(["2024-03-31 02:30Z", "2024-10-27 02:30Z", "2044-07-05 12:00Z"]),
    st.lists(st.sampled_from(FORMATS), min_size=1, max_size=2),
    st.sampled_from(["UTC", "Europe/Amsterdam", "-03:30"]),
    st.sampled_from([None, "dmy", "mdy"]),
)
def test_a_column_of_times_reads_as_its_cells_do(steps, around, formats, zone, order):
    moments = [datetime.fromisoformat(around) + step * timedelta(minutes=30) for step in steps]
    cells = [moment.strftime(form) for moment in moments for form in formats]
    locale = Locale(timezone=find_timezone(zone), date_order=lambda: order)
    values, faults = to_times(pa.array(cells), locale)
    assert (values.to_pylist(), set(faults)) == one_by_one(lambda c: parse_time(c, locale), cells)


@given(st.lists(st.sampled_from([None, 1, 2**60, 2**70, 1.234, "1,5", True, []]), max_size=6))
def test_joining_columns_changes_no_number(values):
    joined = join_columns([column_of(values[:2]), column_of(values[2:])])
    whole, parts = (to_numbers(c, Locale(), None) for c in (column_of(values), joined))
    assert (whole.values, set(whole.faults)) == (parts.values, set(parts.faults))
