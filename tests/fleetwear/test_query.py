import csv
import io
import json
import subprocess
import sys

import pytest

from streams.store.store import Store
from tests.store_support import records

FORMULAS = ["=1+1", "+1", "-1+2", "@SUM(A1)", " =1", "\t=1", "\r=1"]


@pytest.fixture
def store(tmp_path):
    store = Store.create(tmp_path, "replay")
    store.append("records", records([*FORMULAS, "A\r=1,[red]"], [0], lon=-3.5))
    return tmp_path


def test_json_is_a_list_of_objects_with_plain_values(cli, store):
    sql = """SELECT count(*) AS n, sum(1) AS n, 1.5 AS n_1, min(time) AS time,
        min(time)::DATE AS day, MAP {'iron': 2} AS map, INTERVAL 36 HOUR AS span,
        'nan'::DOUBLE AS nan FROM records"""
    assert cli("query", store, sql, "--json").json == [
        {
            "n": 8,
            "n_2": 8,
            "n_1": 1.5,
            "time": "2024-01-01T00:00:00Z",
            "day": "2024-01-01",
            "map": {"iron": 2},
            "span": "P0M0DT129600S",
            "nan": None,
        }
    ]
    assert cli("query", store, "FROM ages", "--json").json == []


def test_csv_keeps_text_from_becoming_a_formula(cli, store):
    out = cli("query", store, 'SELECT vin AS "=vin", lon, time FROM records', "--csv").out
    header, *rows = csv.reader(io.StringIO(out, newline=""))
    assert header == ["'=vin", "lon", "time"]
    assert {row[0] for row in rows} == {f"'{text}" for text in FORMULAS} | {"A\r=1,[red]"}
    assert {tuple(row[1:]) for row in rows} == {("-3.5", "2024-01-01T00:00:00Z")}


def test_the_table_shows_values_whole_and_says_when_it_is_cut(cli, store):
    assert "A\\x0d=1,[red]" in cli("query", store, "SELECT vin FROM records").out
    assert "1000 of 1500 rows" in cli("query", store, "FROM range(1500)").err


@pytest.mark.parametrize(
    ("value", "shown"),
    [
        ("1 / 3", "0.333333"),
        ("0.1::DOUBLE + 0.2", "0.3"),
        ("52.1::FLOAT", "52.1"),
        ("2::DOUBLE", "2.0"),
        ("-1e7 / 3", "-3333333"),
        ("1e-9 / 3", "3.33333e-10"),
        ("1e30 / 3", "3.33333e+29"),
        ("'inf'::DOUBLE", "inf"),
        ("1234567.891", "1234567.891"),  # a decimal is exact
        ("12345678901234567", "12345678901234567"),
        ("[1 / 3, NULL]", "[0.333333,null]"),
        ("MAP {'iron': 2 / 3}", '{"iron":0.666667}'),
        ("MAP {1 / 3: 1}", '{"0.333333":1}'),
        ("MAP {1.0000001::DOUBLE: 1, 1.0000002::DOUBLE: 2}", '{"1.0000001":1,"1.0000002":2}'),
        ("{'a': [{'b': 1 / 3}]}", '{"a":[{"b":0.333333}]}'),
    ],
)
def test_the_table_rounds_floats(cli, store, value, shown):
    assert cli("query", store, f"SELECT {value} AS x").out.split()[-1] == shown


def test_json_and_csv_keep_every_digit(cli, store):
    sql = "SELECT 1 / 3 AS x, [1 / 3] AS xs"
    assert cli("query", store, sql, "--json").json == [{"x": 1 / 3, "xs": [1 / 3]}]
    assert cli("query", store, sql, "--csv").out == f"x,xs\r\n{1 / 3},[{1 / 3}]\r\n"


@pytest.mark.parametrize(
    ("sql", "message"),
    [
        ("SELEC 1", "SELEC"),
        ("SELECT colour FROM trucks", "colour"),
        ("FROM lorries", "lorries"),
        ("SELECT vin::INT FROM records", "Conversion"),
        ("SELECT ?", "parameter"),
        ("SELECT DATE '12000-01-01' AS far", "column far"),
        (" ", "empty"),
        ("LOAD json", "extensions"),
    ],
)
def test_bad_sql_exits_with_2(cli, store, sql, message):
    run = cli("query", store, sql, "--json")
    assert (run.status, run.out) == (2, "")
    assert message in run.err


def test_extensions_are_never_fetched(cli, store):
    sql = "SELECT current_setting('autoinstall_known_extensions') AS fetches"
    assert cli("query", store, sql, "--json").json == [{"fetches": False}]


def test_times_are_utc_without_pytz_or_pandas(store, monkeypatch):
    monkeypatch.setenv("TZ", "America/Chicago")
    script = """
import sys
class Missing:
    def find_spec(self, name, *rest):
        if name in ("pytz", "pandas"):
            raise ModuleNotFoundError(name)
sys.meta_path.insert(0, Missing())
from fleetwear.cli.app import main
main()
"""
    sql = "SELECT time, [time] AS times, hour(time) AS hour FROM records LIMIT 1"
    out = subprocess.check_output([sys.executable, "-c", script, "query", store, sql, "--json"])
    midnight = "2024-01-01T00:00:00Z"
    assert json.loads(out) == [{"time": midnight, "times": [midnight], "hour": 0}]
