import os
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import date

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from decision.calendar import DAY
from schemas.inputs import Stop
from schemas.outputs import Reject
from streams.store.compaction import FILES_PER_TIER, Compacted, compact
from streams.store.layout import APPENDED
from streams.store.losses import aside_path, set_aside
from streams.store.recovery import forget_losses
from streams.store.store import Store
from streams.store.transaction import Transaction
from tests.store_support import START, decision, records


def checkpoint(store, step, partition=0):
    store.append("records", records("BA", [step, step + 1], lat=52.0, lon=5.0), partition)
    ages = {"vin": ["A"], "component": ["c"], "mode": ["m"], "age": [float(step)]}
    store.append("snapshots", pa.table(ages | {"as_of": [START]}), partition)
    store.append("lives", pa.table(ages | {"time": [START]}), partition)
    store.append_decisions([decision(revision=step // 2, age=float(step))], partition)
    store.append_inputs([Stop(vin="A", date=date(2024, 1, 1 + step % 3))], partition)
    reject = Reject(source="s", position=str(step % 2), code="c", reason="r", raw="x")
    store.append_rejects([reject], partition)


def contents(store):
    views = [name for name in APPENDED if name != "inputs"]
    return store.read_inputs(), [store.query(f"FROM {v} ORDER BY ALL").to_pylist() for v in views]


def count(store, view="records"):
    return store.query(f"SELECT count(*) FROM {view}")[0][0].as_py()


def test_merging_changes_no_view_and_sorts_the_records(store):
    for step in range(3):
        checkpoint(store, step)
    before = contents(store)
    assert compact(store) == Compacted()
    assert compact(store, thorough=True) == Compacted(files_merged=18, files_written=6)
    assert contents(store) == before
    (path,) = store.files("records")
    merged = pq.read_table(pa.BufferReader(store.folder.read(path))).select(["vin", "time"])
    assert merged == records("AB", range(4)).sort_by("vin")


def test_records_that_differ_in_any_field_both_stay(local):
    for record_id in ("a", "b", "a", None):
        local.append("records", records("A", [0], record_id=record_id))
    compact(local, thorough=True)
    assert count(local, "records_files") == count(local) == 3


def test_files_stay_few_and_other_partitions_are_left_alone(local):
    for step in range(30):
        for partition in (0, 1):
            local.append("records", records("A", [step]), partition)
        compact(local, 0)
        assert sum("p0000" in path for path in local.files("records")) < FILES_PER_TIER
    assert sum("p0001" in path for path in local.files("records")) == 30
    assert count(local) == 30


def test_a_large_file_is_not_rewritten_with_small_ones(local, monkeypatch):
    monkeypatch.setattr("streams.store.compaction.TIER_LIMITS_BYTES", (10_000, 10**6))
    local.append("records", records("AB", range(2000), lat=1.0))
    (large,) = local.files("records")
    for step in range(FILES_PER_TIER):
        local.append("records", records("C", [step]))
    assert compact(local).files_merged == FILES_PER_TIER
    assert large in local.files("records")


def test_a_merged_file_lets_a_reader_skip_to_a_truck(local):
    vins = [f"V{number:03d}" for number in range(200)]
    for half in range(2):
        local.append("records", records(vins, range(half, 1000, 2)))
    compact(local, thorough=True)
    metadata = pq.read_metadata(local.folder.root / local.files("records")[0])
    ranges = [metadata.row_group(i).column(0).statistics for i in range(metadata.num_row_groups)]
    assert len(ranges) > 2
    assert sum(r.min <= "V100" <= r.max for r in ranges) == 1


def test_a_crash_before_the_sources_are_gone_loses_and_doubles_nothing(local, monkeypatch):
    for step in range(3):
        checkpoint(local, step)
    before, remove = contents(local), local.folder.remove

    def crash_after_one(path):
        remove(path)
        raise KeyboardInterrupt

    for table in APPENDED:
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr("streams.store.compaction.APPENDED", {table: APPENDED[table]})
            patch.setattr(local.folder, "remove", crash_after_one)
            compact(local, thorough=True)
    assert contents(local) == before
    compact(local, thorough=True)
    assert contents(local) == before
    assert count(local, "records_files") == 8


def test_readers_see_every_row_while_two_compactions_and_a_writer_run(store):
    written, steps = [0], 20

    def write():
        for step in range(steps):
            store.append("records", records("AB", [step]))
            store.replace("trucks", pa.table({"vin": ["A" * (1 + step * 7 % 50)] * 2}))
            written[0] = 2 * (step + 1)
            time.sleep(0.1)

    def keep(work):
        own = Store.open(store.location)
        while not writer.done():
            work(own)

    def read(own):
        least = written[0]
        assert least <= count(own) <= 2 * steps
        assert least <= sum(map(len, own.read_records()))
        assert count(own, "trucks") == 2 or not least

    with ThreadPoolExecutor(4) as pool:
        writer = pool.submit(write)
        others = [pool.submit(keep, lambda own: compact(own, thorough=True)) for _ in range(2)]
        for task in (pool.submit(keep, read), writer, *others):
            task.result()
    assert len(store.files("records")) < steps
    assert count(store) == 2 * steps


def test_only_abandoned_temporary_files_are_removed(local):
    local.append("records", records("A", [0]))
    folder = local.folder.root / "records"
    for name in (".old.tmp", ".new.tmp", "mine.tmp"):
        (folder / name).write_bytes(b"half")
    for name in (".old.tmp", "mine.tmp"):
        os.utime(folder / name, (0, 0))
    assert compact(local).temporary_files_removed == 1
    assert {path.name for path in folder.glob("*.tmp")} == {".new.tmp", "mine.tmp"}
    assert count(local) == 1


def test_retention_erases_old_positions_and_keeps_country_and_hemisphere(store):
    store.append("records", records("N", [0, 47, 48], lat=52.1, lon=5.2, odometer_km=9.0))
    store.append("records", records("S", [0], lat=-26.2, lon=28.0))
    store.append("records", records("W", [0], lat=45.0, lon=-30.0))
    store.append("records", records("X", [0]))
    now = START.timestamp() + 32.9 * DAY
    assert compact(store, None, 30, now).files_erased == 3
    found = store.query("SELECT vin, lat, lon, country, southern FROM records ORDER BY vin, time")
    assert [tuple(row.values()) for row in found.to_pylist()] == [
        ("N", None, None, "NL", False),
        ("N", None, None, "NL", False),
        ("N", 52.1, 5.2, None, None),
        ("S", None, None, "ZA", True),
        ("W", None, None, None, False),
        ("X", None, None, None, None),
    ]
    assert count(store, "records WHERE odometer_km = 9") == 3
    assert compact(store, None, 30, now) == Compacted()
    assert compact(store, None, 30, now + DAY).files_erased == 1
    assert count(store, "records WHERE lat IS NOT NULL") == 0


def test_retention_erases_the_originals_of_old_rejects(local):
    reason = 'column time: "52,37 4.89" is not a time, near -4.8912'
    fields = {"source": "a.csv", "position": "7", "code": "time", "raw": "A;52.37;4.89"}
    local.append_rejects([Reject(**fields, reason=reason, raw_base64="QQ==")])
    assert compact(local, None, 30).files_erased == 0
    assert compact(local, None, 30, time.time() + 31 * DAY).files_erased == 1
    (kept,) = local.query("FROM rejects").to_pylist()
    assert (kept["raw"], kept["raw_base64"], kept["position"]) == (None, None, "7")
    assert kept["reason"] == "column time: (erased) is not a time, near (erased)"


def test_the_command_merges_and_erases(local, cli):
    for step in range(2):
        local.append("records", records("A", [step], lat=52.1, lon=5.2))
    done = cli("compact", local.location, "--position-retention-days", 0, "--json").json
    assert (done["files_erased"], done["files_merged"], done["files_written"]) == (2, 2, 1)
    assert "Files merged: 0" in cli("compact", local.location).out
    assert cli("compact", local.location, "--position-retention-days", -1).status == 2


def test_a_write_after_a_merge_wins_on_a_machine_whose_clock_is_behind(local, monkeypatch):
    for step in range(3):
        checkpoint(local, step)
    compact(local, thorough=True)
    monkeypatch.setattr("streams.store.transaction.time.time_ns", lambda: 10**18)
    checkpoint(Store.open(local.location), 9)
    assert local.query("SELECT age FROM snapshots")["age"].to_pylist() == [9.0]


def test_retention_reaches_a_file_that_another_writer_merges_meanwhile(local, monkeypatch):
    for step in range(2):
        local.append("records", records("A", [step], lat=52.1, lon=5.2))
    commit = Transaction.commit

    def overtaken(work):
        monkeypatch.setattr(Transaction, "commit", commit)
        compact(Store.open(local.location), thorough=True)
        return commit(work)

    monkeypatch.setattr(Transaction, "commit", overtaken)
    assert compact(local, None, 30).files_erased == 1
    assert (count(local), count(local, "records WHERE lat IS NOT NULL")) == (2, 0)


def test_retention_reaches_what_is_left_of_damaged_files(local):
    for hour in (0, 48):
        local.append("records", records("A", [hour], lat=52.1, lon=5.2))
    local.append_decisions([decision()])
    decisions, old, new = local.log.read().files("decisions") + local.log.read().files("records")
    for file in (decisions, old, new):
        set_aside(local.log, file, "is empty")

    def left(days):
        compact(local, None, 30, START.timestamp() + days * DAY)
        return [entry.path for entry in local.folder.entries("damaged")]

    assert left(31) == [aside_path(decisions.path), aside_path(new.path)]
    forget_losses(local.log, local.log.read().losses)
    assert left(33) == [aside_path(decisions.path)]
