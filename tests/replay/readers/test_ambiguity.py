"""What a file does not settle is never guessed in silence."""

from datetime import UTC, datetime

import pytest

from decision.calendar import seconds_of
from replay.readers.logs import read_logs
from schemas.errors import InputError
from tests.reading_support import MODEL, collect, read, save

MANY = 14_000  # rows that fill more than the first block


def test_an_ambiguous_date_names_the_column_and_the_flag(tmp_path):
    path = save(tmp_path, "vin,Timestamp\nA,03/03/2024 10:00\nA,03/04/2024 10:00\n")
    with pytest.raises(InputError, match=r"line 3, column Timestamp: .*4 March.*--date-order dmy"):
        read(path)
    assert read(path, date_order="dmy").column("time")[1] == "2024-04-03T10:00:00Z"
    assert read(path, date_order="mdy").column("time")[1] == "2024-03-04T10:00:00Z"


@pytest.mark.parametrize(("last", "first"), [("13/04", "2024-04-03"), ("04/13", "2024-03-04")])
def test_the_last_row_settles_the_order_for_the_first(tmp_path, last, first):
    rows = "TRUCK,03/04/2024 10:00\n" * MANY + f"TRUCK,{last}/2024 10:00\n"
    assert read(save(tmp_path, f"vin,time\n{rows}")).column("time")[0].startswith(first)


def test_one_slip_is_a_reject_but_two_orders_are_ambiguous(tmp_path):
    rows = "vin,time\nA,03/04/2024\nA,04/13/2024\nA,13/04/2024\n"
    with pytest.raises(InputError, match="--date-order"):
        read(save(tmp_path, rows))
    assert read(save(tmp_path, rows + "A,13/04/2024\n" * 30)).codes == [("3", "bad_time")]


def test_dots_mean_day_first_unless_the_file_shows_otherwise(tmp_path):
    rows = "vin,time\nA,03.04.2024\n"
    assert read(save(tmp_path, rows)).column("time")[0].startswith("2024-04-03")
    assert read(save(tmp_path, rows + "A,03.14.2024\n")).column("time")[0].startswith("2024-03-04")


def test_an_ambiguous_number_names_the_column_and_the_flag(tmp_path):
    path = save(tmp_path, "vin;time;Odometer\nA;2024-03-02;1.234\n")
    with pytest.raises(InputError, match=r'line 2, column Odometer: "1\.234".*--decimal-mark'):
        read(path)
    assert read(path, decimal_mark="comma").column("odometer_km") == [1234]
    assert read(path, decimal_mark="point").column("odometer_km") == [1.234]


@pytest.mark.parametrize(("last", "first"), [("80,5", 1234), ("80.5", 1.234)])
def test_the_last_row_settles_the_mark_for_the_first(tmp_path, last, first):
    rows = "A;2024-03-02;1.234;80\n" * MANY + f"A;2024-03-02;1;{last}\n"
    result = read(save(tmp_path, f"vin;time;odometer_km;oil_temp_c\n{rows}"))
    assert set(result.column("odometer_km")) == {first, 1}


def test_an_angle_is_never_in_the_thousands(tmp_path):
    result = read(save(tmp_path, "vin;time;lat;lon\nA;2024-03-02;51,441;5,469\n"))
    assert result.column("lat") == [51.441]


def test_code_pages(tmp_path):
    western = read(save(tmp_path, "vin,time\nMÜ-AB 12,2024-03-02\n".encode("cp1252")))
    assert western.column("vin") == ["MÜ-AB 12"]
    assert "--encoding" in western.warnings[0]
    path = save(tmp_path, "vin,time\nŁódź 1,2024-03-02\n".encode("cp1250"))
    assert "--encoding" in read(path).rejects[0].reason
    assert read(path, encoding="cp1250")[:2] == (
        [{"vin": "ŁÓDŹ 1", "time": "2024-03-02T00:00:00Z"}],
        [],
    )
    with pytest.raises(InputError, match="--encoding"):
        read(path, encoding="rot13")


def test_an_hour_that_came_twice(tmp_path):
    path = save(tmp_path, "vin,time\nA,2024-10-27 01:30:00\nA,2024-10-27 02:30:00\n")
    result = read(path, timezone="Europe/Amsterdam")
    assert result.codes == [("3", "dst_fold")]
    assert "column time" in result.warnings[0]
    assert "--dst-fold" in result.warnings[0]
    settled = read(path, timezone="Europe/Amsterdam", dst_fold="later")
    assert settled.column("time") == ["2024-10-26T23:30:00Z", "2024-10-27T01:30:00Z"]


def test_looking_far_ahead_makes_no_record_a_rollover(tmp_path):
    path = save(tmp_path, "vin,time\nA,2024-03-02\nA,2003-08-01\nA,2049-03-02\n")
    result = collect(
        read_logs([path], model=MODEL, latest=seconds_of(datetime(2050, 1, 1, tzinfo=UTC)))
    )
    assert result.codes == [("3", "gps_rollover")]


@pytest.mark.parametrize(
    ("zone", "flag", "hour"),
    [("CET", None, 10), ("UTC+1", None, 11), ("Asia/Tokyo", None, 3), ("CET", "+05:00", 7)],
)
def test_a_zone_in_the_header_counts_unless_one_is_given(tmp_path, zone, flag, hour):
    path = save(tmp_path, f"vin,Time ({zone})\nA,2024-07-01 12:00:00\n")
    assert read(path, timezone=flag).column("time") == [f"2024-07-01T{hour:02}:00:00Z"]


@pytest.mark.parametrize(
    "content",
    [
        "vin,time,profile,lat,lon\nA,2024-03-02,Łódź,51.8,19.5\n",
        '{"vin": "A", "time": "2024-03-02", "profile": "Łódź", "lat": 51.8, "lon": 19.5}\n',
        '[{"vin": "A", "time": "2024-03-02", "profile": "Łódź", "lat": 51.8, "lon": 19.5}]',
    ],
)
def test_text_in_an_unknown_code_page_costs_only_its_field(tmp_path, content):
    result = read(save(tmp_path, content.encode("cp1250")))
    assert result.records == [
        {"vin": "A", "time": "2024-03-02T00:00:00Z", "lat": 51.8, "lon": 19.5}
    ]
    assert result.repaired == {"profile_unreadable": 1}
    assert "--encoding" in result.warnings[0]
