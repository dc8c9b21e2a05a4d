import os
import resource
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from datetime import date
from pathlib import Path

import duckdb
import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from schemas.errors import InputError
from schemas.inputs import Contract, Replacement, Stop
from schemas.model_file import load_model
from schemas.outputs import Reject
from schemas.tables import RECORDS, TIME
from streams.store import sql
from streams.store.layout import SCHEMAS
from streams.store.rows import plain_objects
from streams.store.store import Store
from streams.store.views import OPEN_DECISIONS, VIEWS, views_needed
from tests.store_support import START, decision, records
from tests.streams.engine.support import at


def rows(store, query, *parameters):
    return [tuple(row.values()) for row in store.query(query, parameters).to_pylist()]


SPENT = {"cancelled", "duration_months"}  # fields of a contract that its view has applied


def test_an_empty_store_has_every_view_with_its_columns(store):
    assert {name for (name,) in rows(store, "SHOW TABLES")} >= set(VIEWS)
    for view in set(VIEWS) & set(SCHEMAS):
        empty = store.query(f"FROM {view}")
        assert empty.num_rows == 0
        assert empty.column_names == [name for name in SCHEMAS[view].names if name != "written"]
    assert (
        set(store.query("FROM contracts").column_names) == set(Contract.__struct_fields__) - SPENT
    )
    assert list(store.read_records()) == store.read_inputs() == []


def test_redoing_a_write_changes_no_view(store):
    reject = Reject(source="a.csv", position="2", code="time", reason="why", raw='x\x00"\n')
    for partition in (0, 1):
        store.append("records", records("AB", range(3), lat=52.0), partition)
        store.append_rejects([reject], partition)
        store.append_decisions([decision()], partition)
    assert rows(store, "SELECT count(*) FROM records") == [(6,)]
    assert rows(store, "SELECT raw FROM rejects") == [(reject.raw,)]
    (stored,) = store.query("FROM decisions").to_pylist()
    assert msgspec.convert(stored, type(decision())) == decision()


def test_decisions_show_the_highest_revision_and_then_the_latest_write(store):
    store.append_decisions([decision(revision=2, age=1.0)])
    store.append_decisions([decision(revision=2, age=2.0)])
    store.append_decisions([decision(revision=1, age=3.0)])
    assert rows(store, "SELECT revision, age FROM decisions") == [(2, 2.0)]


def test_the_latest_write_wins_on_a_machine_whose_clock_is_behind(local, monkeypatch):
    snapshot = {"vin": ["A"], "component": ["c"], "mode": ["m"], "as_of": [START]}
    local.append("snapshots", pa.table(snapshot | {"age": [1.0]}))
    monkeypatch.setattr("streams.store.transaction.time.time_ns", lambda: 10**18)
    Store.open(local.location).append("snapshots", pa.table(snapshot | {"age": [2.0]}))
    assert rows(local, "SELECT age FROM snapshots") == [(2.0,)]


def test_replace_overwrites_one_partition(store):
    store.replace("trucks", pa.table({"vin": ["A"]}), 0)
    store.replace("trucks", pa.table({"vin": ["B"]}), 1)
    store.replace("trucks", pa.table({"vin": ["C"]}), 1)
    assert rows(store, "SELECT vin FROM trucks ORDER BY vin") == [("A",), ("C",)]
    store.replace("trucks", pa.table({"vin": pa.array([], pa.string())}), 0)
    assert rows(store, "SELECT vin FROM trucks") == [("C",)]
    store.remove(store.files("trucks"))
    assert rows(store, "FROM trucks") == []


def test_inputs_keep_their_order_and_the_views_show_what_stands(store):
    first = [
        Contract(vin="A", start=date(2020, 1, 1), end=date(2024, 1, 1), body="rigid"),
        Stop(vin="A", date=date(2021, 3, 1)),
        Stop(vin="A", date=date(2021, 9, 1)),
        Replacement(vin="A", component="starter_motor", time=START, kind="preventive"),
    ]
    second = [
        Contract(vin="A", start=date(2020, 1, 1), end=date(2026, 1, 1), mix={"wet": 1.0}),
        Stop(vin="A", date=date(2021, 3, 8), moved_from=date(2021, 3, 1)),
        Stop(vin="A", date=date(2021, 3, 9), moved_from=date(2021, 3, 1)),
        Stop(vin="A", date=date(2021, 9, 1), cancelled=True),
        Replacement(vin="A", component="starter_motor", time=START, kind="corrective"),
    ]
    store.append_inputs(first, 1)
    store.append_inputs(second, 0)
    assert store.read_inputs() == first + second
    assert store.read_inputs(1) == first
    assert rows(store, "SELECT \"end\", mix['wet'] FROM contracts") == [(date(2026, 1, 1), 1.0)]
    assert rows(store, "SELECT vin, date FROM stops") == [("A", date(2021, 3, 9))]
    assert rows(store, "SELECT time, kind FROM replacements") == [(START, "corrective")]


def test_records_come_back_in_time_order_for_the_trucks_asked(store):
    odd = "O'B\\\"%"
    store.append("records", records(["A", odd, "C"], [5, 1]), 0)
    store.append("records", records(["A", odd], [3]), 0)
    store.append("records", records(["D"], [2]), 1)
    found = pa.Table.from_batches(store.read_records([odd, "D"], 0))
    assert found.schema == RECORDS
    assert found.select(["vin", "time"]) == records([odd], [1, 3, 5])
    assert sum(map(len, store.read_records())) == 9
    assert list(store.read_records([])) == []


@pytest.mark.parametrize("coded_first", [True, False])
def test_batches_of_any_shape_make_files_that_a_plain_glob_reads(local, coded_first):
    def coded(table):
        return table.set_column(0, "vin", table["vin"].dictionary_encode())

    readings = pa.array([[("iron", 7.0)]], RECORDS.field("readings").type)
    batches = [coded(records("AB", [0])), records("C", [1], lat=1.0), coded(records("BD", [2]))]
    with local.writer("records") as writer:
        for batch in batches if coded_first else batches[1:] + batches[:1]:
            writer.write(batch.to_batches()[0])
        writer.write(records("E", [3]).append_column("readings", readings))
    local.append("records", records("F", [4], odometer_km=5.0))
    by_arrow = pq.read_table(f"{local.location}/records")
    assert by_arrow.schema == RECORDS
    assert sorted(by_arrow["vin"].to_pylist()) == list("ABBCDEF")
    totals = "sum(lat), sum(odometer_km), sum(readings['iron'])"
    by_duckdb = duckdb.sql(f"SELECT {totals} FROM '{local.location}/records/*.parquet'")
    assert by_duckdb.fetchall() == [(1, 5, 7)]


def many_records(count):
    vins = pa.DictionaryArray.from_arrays(np.arange(count) % 3, ["A", "B", "C"])
    return pa.table({"vin": vins, "time": pa.array(np.arange(count), TIME), "lat": np.ones(count)})


def test_a_long_write_keeps_every_row(store):
    table = many_records(700_000)
    with store.writer("records") as writer:
        for batch in table.to_batches(50_001):
            writer.write(batch)
    assert rows(store, "SELECT count(DISTINCT time), sum(lat) FROM records_files") == [(7e5, 7e5)]


def test_an_interrupted_write_leaves_nothing(store):
    with pytest.raises(KeyboardInterrupt), store.writer("records") as writer:
        writer.write(many_records(200_000))
        raise KeyboardInterrupt
    assert store.folder.entries("records") == []


@pytest.mark.parametrize("count", [1000, 400_000])
def test_a_write_that_runs_out_of_room_raises_oserror_and_leaves_nothing(local, count):
    table = many_records(count)
    local.replace("trucks", pa.table({"vin": ["A"]}))
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (512, limits[1]))
    try:
        with pytest.raises(OSError):
            local.append("records", table)
        with pytest.raises(OSError):
            local.replace("trucks", pa.table({"vin": ["B"]}))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert local.folder.entries("records") == []
    assert len(local.folder.entries("trucks")) == 1
    assert rows(local, "SELECT vin FROM trucks") == [("A",)]


def test_writing_loads_neither_pandas_nor_duckdb(local):
    script = """
import sys, datetime, pyarrow as pa
from schemas.inputs import Stop
from schemas.outputs import Reject
from schemas.tables import TIME
from streams.store.store import Store
store = Store.open(sys.argv[1])
store.append("records", pa.Table.from_arrays([pa.nulls(2, TIME)], ["time"]))
store.append_rejects([Reject(source="", position="", code="", reason="", raw="")])
store.append_inputs([Stop(vin="A", date=datetime.date(2024, 1, 1))])
assert len(store.read_inputs()) == 1
print(*sorted({"pandas", "duckdb", "numba"} & set(sys.modules)))
"""
    assert subprocess.check_output([sys.executable, "-c", script, local.location]).strip() == b""


def test_more_files_than_can_be_held_open_are_still_read(local, monkeypatch):
    monkeypatch.setattr(sql, "_can_hold_open", lambda count: False)
    local.append("records", records("AB", range(2)))
    local.replace("trucks", pa.table({"vin": ["A"]}))
    assert rows(local, "SELECT count(*) FROM records JOIN trucks USING (vin)") == [(2,)]


def test_filters_work_on_every_storage(store):
    store.append("records", records("AB", range(4)))
    query = "SELECT vin, time FROM records WHERE time = TIMESTAMPTZ '2024-01-01' AND vin = ?"
    assert rows(store, query, "B") == [("B", START)]


def test_a_damaged_file_is_named(local):
    local.append("records", records("A", [0]))
    (path,) = local.files("records")
    (local.folder.root / path).write_bytes(b"not Parquet, however long it goes on")
    with pytest.raises(OSError, match=path):
        local.query("FROM records")


def test_notes_and_the_model(store):
    with pytest.raises(InputError, match="no model"):
        store.read_model()
    store.write_model(load_model())
    assert store.read_model() == load_model()
    store.write_note("clock/../0", {"now": 1})
    store.write_note("clock-1", 2)
    store.write_note("origin", True)
    assert store.notes("clock") == {"clock/../0": {"now": 1}, "clock-1": 2}
    store.remove_note("origin")
    store.remove_note("origin")
    assert store.read_note("origin") is None


def test_racing_workers_create_one_store(location):
    def work(partition):
        Store.create(location, "live").append("records", records("A", [partition]), partition)

    with ThreadPoolExecutor(6) as pool:
        list(pool.map(work, range(6)))
    assert rows(Store.open(location), "SELECT count(*) FROM records") == [(6,)]
    with pytest.raises(InputError, match="is a live store"):
        Store.create(location, "replay")


def test_what_is_not_a_store_is_refused(tmp_path):
    with pytest.raises(InputError, match="not a fleetwear store"):
        Store.open(tmp_path / "missing")
    (tmp_path / "report.html").touch()
    with pytest.raises(InputError, match="not a folder"):
        Store.create(tmp_path / "report.html", "live")
    with pytest.raises(InputError, match="local folder, or s3"):
        Store.create("gs://bucket", "live")
    (tmp_path / "records").mkdir()
    (tmp_path / "records" / "mine.csv").touch()
    with pytest.raises(InputError, match="its records would be mixed up"):
        Store.create(tmp_path, "live")
    (tmp_path / "records" / "mine.csv").unlink()
    assert Store.create(tmp_path, "replay").kind == "replay"
    (tmp_path / "fleetwear.json").write_text('{"format_version": 3, "kind": "other"}')
    with pytest.raises(InputError, match="format 3"):
        Store.open(tmp_path)


@pytest.mark.slow
def test_s3_mistakes_get_a_message(s3_bucket, cli):
    assert cli("query", f"{s3_bucket}/none", "SELECT 1").status == 2
    refused = cli("query", "s3://key:hunter2@bucket/x", "SELECT 1")
    assert refused.status == 2
    assert "hunter2" not in refused.err
    with pytest.raises(OSError, match="bucket"):
        Store.create(f"{s3_bucket}-missing/x", "live")
    Store.create(s3_bucket, "live").write_note("a", 1)
    assert Store.open(f"{s3_bucket}/").notes() == {"a": 1}


@pytest.mark.parametrize(
    ("now", "component", "replaced", "is_open"),
    [
        ("2024-02-01T23:59:59", None, None, True),
        ("2024-02-02T00:00:00", None, None, False),
        ("2024-02-01T12:00:00", "starter_motor", "2024-02-01T00:00:00", False),
        ("2024-02-01T12:00:00", "turbocharger", "2024-02-01T00:00:00", True),
        ("2024-02-01T12:00:00", "starter_motor", "2024-02-01T12:00:01", True),
    ],
)
def test_a_decision_is_open_until_its_day_ends_or_its_work_is_done(
    local, now, component, replaced, is_open
):
    local.append_decisions([decision()])
    local.replace("trucks", pa.table({"vin": ["A"], "as_of": pa.array([at(now)], TIME)}))
    if component:
        done = Replacement(vin="A", component=component, time=at(replaced), kind="preventive")
        local.append_inputs([done])
    assert rows(local, f"SELECT count(*) FROM {OPEN_DECISIONS}") == [(is_open,)]


def test_a_file_and_its_name_are_flushed_before_the_commit_that_lists_it(local, monkeypatch):
    local.append("records", records("A", [0]))
    folder, flushed = Path(local.location, "records"), []
    [first] = folder.iterdir()

    def note(descriptor):
        flushed.append((os.fstat(descriptor).st_ino, len(local.files("records"))))

    monkeypatch.setattr(os, "fsync", note)
    local.append("records", records("A", [1]))
    [second] = set(folder.iterdir()) - {first}
    log = Path(local.location, "log")
    in_order = [second, folder, max(log.iterdir()), log]
    assert flushed == [(p.stat().st_ino, n) for p, n in zip(in_order, (1, 1, 1, 2), strict=True)]


def test_the_contracts_view_has_every_field_and_its_default(local):
    dates = {"start": date(2020, 1, 1), "end": date(2024, 1, 1)}
    shares = {"mix_wet": 0.2, "mix_average": 0.3, "mix_dry": 0.1, "mix": {'"é': 0.4}}
    full = Contract(
        **{"vin": "B", "dealer": 'D"\n', "application": "tipper", "km_per_year": 1e5 / 3},
        **{"operation": "local", "body": "rigid", "adr": True, "area": "N", **dates, **shares},
        availability_share=0.5,
        service_interval_months=4,
        end_km=9e5,
        id="C-1",
    )
    local.append_inputs(contracts := [Contract(vin="A", **dates), full])
    found = plain_objects(local.query("FROM contracts ORDER BY vin"))
    fields = set(Contract.__struct_fields__) - SPENT
    assert found == [{name: getattr(contract, name) for name in fields} for contract in contracts]


def test_a_view_can_use_others_and_a_query_opens_no_more_than_it_needs(local, monkeypatch):
    others = {view: views_needed(f"FROM {view}")[:-1] for view in VIEWS}
    assert {view: used for view, used in others.items() if used} == {
        "snapshots": ["trucks"],
        "decisions": ["doubts"],
        "call_ins": ["doubts"],
    }
    monkeypatch.setitem(VIEWS, "advised", (None, "FROM decisions WHERE action = 'replace'"))
    monkeypatch.setitem(VIEWS, "advised_ids", (None, "SELECT id FROM advised"))
    local.append_decisions([decision(), decision(revision=2, action="wait"), decision(id="d2")])
    assert rows(local, "FROM advised_ids") == [("d2",)]
