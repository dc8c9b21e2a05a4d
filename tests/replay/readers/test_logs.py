import gzip
import io
import json
import zipfile
from datetime import datetime
from decimal import Decimal

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from replay.readers import csv_file
from replay.readers.logs import read_logs
from schemas.errors import InputError
from tests.reading_support import LATEST, MODEL, read, save

CLEAN = """vin,time,trigger,lat,lon,oil_temp_c,odometer_km,readings.iron
TRUCK1,2024-03-02T05:04:07Z,engine_on,51.4416,5.4697,-3.5,123456.5,1.125
TRUCK2,2024-03-14T15:09:26Z,timer,40.4168,-3.7038,,1500,
"""
RECORDS = [
    {"vin": "TRUCK1", "time": "2024-03-02T05:04:07Z", "trigger": "engine_on", "lat": 51.4416}
    | {"lon": 5.4697, "oil_temp_c": -3.5, "odometer_km": 123456.5, "readings": {"iron": 1.125}},
    {"vin": "TRUCK2", "time": "2024-03-14T15:09:26Z", "trigger": "timer", "lat": 40.4168}
    | {"lon": -3.7038, "odometer_km": 1500},
]
HEADER, FIRST, SECOND = CLEAN.splitlines()
GERMAN = """Fahrzeugbericht März;;
Erstellt:;14.03.2024
;;;;;;;
;Vehicle ID;TIMESTAMP;Trigger;Latitude;Longitude;Oil temp (°C);Odometer;readings.iron
0; truck1 ;02.03.2024 05:04:07;ENGINE_ON;51,4416;5,4697;-3,5 °C;123.456,5;1,125
;;;;;;;;

1;truck2;14.03.2024 15:09:26;Timer;40,4168;-3,7038;-;1.500;NaN
"""


def with_times(first, second):
    return CLEAN.replace(RECORDS[0]["time"], first).replace(RECORDS[1]["time"], second)


def zipped(text):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr("log.csv", text)
    return packed.getvalue()


SAVED = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", " | "),
    "spaces": CLEAN.replace(",,", ",-,").replace(",\n", ",-\n").replace(",", "  "),
    "declared separator": "sep=;\n" + CLEAN.replace(",", ";"),
    "quoted": "\n".join('"' + line.replace(",", '", "') + '"' for line in CLEAN.splitlines()),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 with no bom": CLEAN.encode("utf-16-be"),
    "gzip": gzip.compress(GERMAN.encode("utf-16")),
    "german": GERMAN,
    "code page": GERMAN.encode("cp1252"),
    "joined files": f"{HEADER}\n{FIRST}\n# second part\n{HEADER}\n{SECOND}\n",
    "trailing separators": f"{HEADER}\n{FIRST},\n{SECOND},,\n",
    "line break in a cell": f'{HEADER},note\n{FIRST},"a\n""b"""\n{SECOND},5" pipe\n',
    "day first": with_times("2/3/2024 5:04:07", "14/3/2024 15:09:26"),
    "month first": with_times("03/02/2024 05:04:07", "03/14/2024 15:09:26"),
    "named months": with_times("2 Mar 2024 05:04:07", "14 Mar 2024 15:09:26"),
    "epoch": with_times("1709355847", "1710428966"),
    "serial days": with_times("45353.21119213", "45365.63155093"),
    "date and time": with_times("2024-03-02,05:04:07", "2024-03-14,15:09:26").replace(
        ",time,", ",date,time,"
    ),
    "json lines": "\n\n".join(map(json.dumps, RECORDS)),
    "json list": json.dumps(RECORDS, indent=1),
    "json list, an item a line": "[\n" + ",\n".join(map(json.dumps, RECORDS)) + "\n]",
    "json wrapper": json.dumps({"count": 2, "data": RECORDS}),
}


@pytest.mark.parametrize("form", SAVED)
def test_every_form_gives_the_clean_files_records(tmp_path, form):
    result = read(save(tmp_path, SAVED[form]))
    assert (result.records, result.rejects) == (RECORDS, [])


@pytest.mark.parametrize(
    "cells",
    ["02.03.2024;05.04.07", "20240302;050407", "2024-03-02;06:04:07+01:00", "2 Mar 24;5:04:07 AM"],
)
def test_a_date_and_a_time_of_day_in_two_columns(tmp_path, cells):
    day = cells.partition(";")[0]
    result = read(save(tmp_path, f"vin;date;time\nA;{cells}\nA;{day};-\n"))
    assert (result.column("time"), result.codes) == ([RECORDS[0]["time"]], [("3", "missing_time")])


def test_columns_that_the_ages_need_are_asked_after_once(tmp_path):
    for name in ("a.csv", "b.csv"):
        save(tmp_path, "vin,time,Breite,Länge\nA,2024-03-02,51,5\n", name)
    position, trigger = read(tmp_path).warnings
    assert "(Breite, Länge) with --column lat=NAME" in position
    assert "no starts are counted" in trigger
    assert not read(tmp_path, columns={"lat": "Breite", "lon": "Länge"}).warnings


def test_xlsx(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on this export"])
    sheet = book.create_sheet("Log")
    for row in (["Fleet log"], [], HEADER.upper().replace("IRON", "iron").split(",")):
        sheet.append(row)
    for record in RECORDS:
        cells = record | {"time": datetime.fromisoformat(record["time"][:-1])}
        sheet.append(
            [*map(cells.get, HEADER.split(",")[:-1]), cells.get("readings", {}).get("iron")]
        )
        sheet.append([])
    sheet.append(["TRUCK3", "soon"])
    book.save(tmp_path / "log.xlsx")
    result = read(tmp_path / "log.xlsx")
    assert (result.records, result.codes) == (RECORDS, [("8", "bad_time")])
    with pytest.raises(InputError, match="it has: Sheet, Log"):
        read(tmp_path / "log.xlsx", sheet="Data")


@pytest.mark.parametrize("readings", [pa.map_(pa.string(), pa.float32()), None])
def test_parquet_of_any_types(tmp_path, readings):
    times = pa.array([datetime.fromisoformat(record["time"]) for record in RECORDS])
    table = {
        "VIN": pa.array(["truck1", "TRUCK2", None], pa.large_string()),
        "time": times.cast(pa.timestamp("ns", "Asia/Tokyo")).take([0, 1, 1]),
        "trigger": pa.array(["ENGINE_ON", "timer", "timer"]).dictionary_encode(),
        "lat": [Decimal("51.4416"), Decimal("40.4168"), None],
        "lon": ["5,4697", "-3,7038", None],
        "oil_temp_c": pa.array([-3.5, float("nan"), 1], pa.float32()),
        "odometer_km": [123456.5, 1500, 1],
        "readings": pa.array([{"iron": 1.125}, None, {"iron": 1}], readings),
    }
    pq.write_table(pa.table(table), tmp_path / "log", row_group_size=2)
    result = read(tmp_path / "log")
    assert (result.records, result.codes) == (RECORDS, [("3", "missing_vin")])
    assert json.loads(result.rejects[0].raw)["trigger"] == "timer"


def test_json_keys_can_be_nested_or_turn_up_late(tmp_path):
    lines = [{"vehicle_id": 181, "ts": 1709355847}] * 9000
    lines.append({"VEHICLE_ID": 7, "ts": 1709355847, "gps": {"y": 51.5, "x": 5.5}})
    path = save(tmp_path, "\n".join(map(json.dumps, lines)))
    last = read(path, columns={"lat": "gps.y", "lon": "gps.x"}).records[-1]
    assert last == {"vin": "7", "time": RECORDS[0]["time"], "lat": 51.5, "lon": 5.5}


def test_units_in_the_header_or_below_it_are_converted(tmp_path):
    for header in ("vin,time,oil_temp_f,Odometer [miles]", "vin,time,oil_temp,odometer\n,,°F,mi"):
        (record,) = read(save(tmp_path, f"{header}\nA,2024-03-02,212,100\n")).records
        assert (record["oil_temp_c"], record["odometer_km"]) == pytest.approx((100, 160.9344))


def test_a_bad_row_costs_only_itself_and_keeps_its_line(tmp_path):
    bad = {
        "bad_row": f"{FIRST},spare",
        "missing_vin": FIRST.replace("TRUCK1", ""),
        "future_time": FIRST.replace("2024", "2099"),
        "gps_rollover": FIRST.replace("2024", "2004"),
        "damaged_time": FIRST.replace(RECORDS[0]["time"], "15:49.2"),
    }
    lines = ["Title", HEADER, FIRST, "", *bad.values(), f'"{FIRST}', SECOND, "TRUCK2,2024-03-15,t"]
    result = read(save(tmp_path, "\n".join(lines)))
    assert result.records == RECORDS
    found = {int(reject.position): (reject.code, reject.raw) for reject in result.rejects}
    expected = [*bad.items(), ("bad_row", lines[9])]
    assert found == dict(enumerate(expected, 5)) | {12: ("bad_row", lines[11])}


def test_the_fast_and_the_careful_parser_agree(tmp_path, monkeypatch):
    rows = [FIRST.replace("123456.5", str(n)) for n in range(12_000)]
    rows[5000] = rows[5000].replace("-3.5", "82C")
    rows[7000] = rows[7000].replace("2024", "2099")
    rows[9000] = ",,,,,,,"
    rows[11_000] = rows[11_000].replace("-3.5", "1760")
    path = save(tmp_path, "\n".join([HEADER, *rows, ""]))
    monkeypatch.setattr(csv_file, "CHUNK_BYTES", 50_000)
    fast = read(path)
    assert fast.codes == [("7002", "future_time")]
    assert fast.column("odometer_km") == [n for n in range(12_000) if n not in (7000, 9000)]
    monkeypatch.setattr(csv_file.CsvFile, "_quickly", lambda *_: None)
    assert read(path) == fast


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_log_is_read_a_bounded_part_at_a_time(tmp_path, monkeypatch, pack):
    rows = "".join(FIRST.replace("123456.5", str(n)) + "\n" for n in range(20_000))
    path = save(tmp_path, pack(f"{HEADER}\n{rows}".encode()))
    monkeypatch.setattr(csv_file, "CHUNK_BYTES", 100_000)
    sizes = [parsed.read for parsed in read_logs([path], model=MODEL, latest=LATEST)]
    assert sum(sizes) == 20_000
    assert max(sizes) < 2000


def test_folders_and_patterns(tmp_path):
    save(tmp_path, f"{HEADER}\n{FIRST}\n", "logs [2024]/a.CSV")
    save(tmp_path, gzip.compress(json.dumps(RECORDS[1]).encode()), "logs [2024]/b/b.jsonl.gz")
    save(tmp_path, "Read me first\nand then me\n", "logs [2024]/README.txt")
    save(tmp_path, "vin,time,kind\nA,2024-01-01,preventive\n", "logs [2024]/replacements.csv")
    save(tmp_path, "\0\0", "logs [2024]/._a.csv")
    result = read(tmp_path / "logs [2024]")
    assert (result.records, len(result.warnings)) == (RECORDS, 2)
    assert read(tmp_path / "*/a.*", tmp_path / "**/*.gz", tmp_path / "*/a.CSV").records == RECORDS
    for absent in ("nothing.csv", "*.parquet"):
        with pytest.raises(InputError, match="no "):
            read(tmp_path / absent)


def test_a_broken_row_is_of_the_truck_that_the_flag_names(tmp_path):
    text = "time,lat,lon\n2024-03-02 06:04:07,51.5,5.5\n2024-03-02 06:05:07,51.5,5.5,1,2\n"
    [reject] = read(save(tmp_path, text), vin="bench").rejects
    assert (reject.code, reject.vin) == ("bad_row", "BENCH")


def test_flags_apply_to_the_files_that_need_them(tmp_path):
    other = save(tmp_path, "when,T_oil\n2024-03-02 06:04:07,96\n", "other.csv")
    options = {"columns": {"time": "WHEN", "oil_temp_c": "t_oil"}, "timezone": "Europe/Berlin"}
    assert read(save(tmp_path, CLEAN), other, vin="bench", **options).records == [
        *RECORDS,
        {"vin": "BENCH", "time": RECORDS[0]["time"], "oil_temp_c": 96},
    ]
    with pytest.raises(InputError, match=r"its columns are: when, T_oil.*--column vin=.*--vin"):
        read(other, **options)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("1,2\n3,4\n", "no row of column names"),
        ("vin,time,lat,lat\n", 'two columns are called "lat"'),
        ("vin,time,Lat,LAT\n", "--column lat=NAME"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "old or password-protected Excel"),
        ('"vin,time"\n"A,2024-03-02"\n', "each row is one cell"),
        (zipped(CLEAN), "no xlsx workbook; unpack it"),
        (b"PAR1 and no more", "Parquet file is damaged"),
        (b"PK\x03\x04 and no more", "not a readable xlsx"),
        (gzip.compress(CLEAN.encode())[:-20], "cut short"),
        ('[{"vin": "A"},\n{"vin"', "not valid JSON"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_an_unreadable_file_is_named_with_its_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=f"log.csv: .*{message}"):
        read(save(tmp_path, content))


def test_a_mostly_unusable_file_is_reported_after_it_is_read(tmp_path):
    path = save(tmp_path, "vin;Timestamp\nA;1,51336E+12\nA;1,51337E+12\nA;1709355847\n")
    logs = read_logs([path], model=MODEL, latest=LATEST)
    assert sum(parsed.records.num_rows for parsed in logs) == 1
    with pytest.raises(InputError, match=r"2 of 3 .*line 2, column Timestamp: .*spreadsheet"):
        logs.check_usable()


def test_lines_may_spell_a_key_in_different_ways(tmp_path):
    extras = [{"oil_temp_c": 80}, {"oilTempC": 81}, {"OIL_TEMP_C": 82, "lat": {"": 1}}]
    lines = [json.dumps({"vin": "A", "time": "2024-03-02", **extra}) for extra in extras]
    assert read(save(tmp_path, "\n".join(lines))).column("oil_temp_c") == [80, 81, 82]
