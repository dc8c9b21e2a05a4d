import base64
import fcntl
import shutil
from itertools import count
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from fleetwear import back_up_store, check_store, erase_truck
from replay import replay_logs
from schemas.outputs import Reject
from streams.store.compaction import compact
from streams.store.store import Store
from streams.store.transaction import Superseded, Transaction, claim
from tests.fleetwear.test_app import without_posix
from tests.store_support import decision, records
from tests.streams.store.fleet import ONE, TWO, flip, killed_at, naming, path_of, views, write_log


def others(found, vin=ONE):
    """The rows of all other trucks, as they are worded once this one is erased."""

    def worded(value):
        return value.replace(vin, "an erased truck") if isinstance(value, str) else value

    return {
        name: [{k: worded(v) for k, v in row.items()} for row in rows if row.get("vin") != vin]
        for name, rows in found.items()
    }


def reject(raw, vin=None, **fields):
    usual = {"source": "feed", "position": "1", "code": "bad", "reason": "No."}
    return Reject(raw=raw, vin=vin, **usual | fields)


def test_no_file_has_the_truck_and_nothing_brings_it_back(fleet, whole, replayed, cli):
    tables = {path.partition("/")[0] for path in naming(fleet, ONE)}
    assert tables >= {"decisions", "doubts", "folded", "inputs", "ledgers", "notes", "windows"}
    assert cli("report", fleet.location).status == 0
    done = cli("erase", fleet.location, f" {ONE.lower()}*", "--json").json
    assert (done["vin"], done["rows"]["records"], done["removed"]) == (ONE, 100, ["report.html"])
    assert naming(fleet, ONE) == []
    assert views(fleet) == others(whole)
    assert check_store(fleet.location).sound
    logs = Path(replayed.location).parent
    replay_logs(logs / "100.csv", out=fleet.location, replacements=logs / "jobs.csv")
    assert naming(fleet, ONE) == []
    from_state = views(fleet, ["ages", "snapshots"])
    assert cli("rebuild", fleet.location).status == 0
    assert naming(fleet, ONE) == []
    assert views(fleet, from_state) == from_state == {n: others(whole)[n] for n in from_state}
    assert cli("erase", fleet.location, ONE, "--json").json["was_erased_before"]


def test_a_truck_that_the_store_never_had_is_not_banned(fleet, cli, tmp_path):
    for vin in ("YV2RT40ANEW000000", ONE[:-1], "52", " "):
        assert cli("erase", fleet.location, vin).status == 2
    assert fleet.log.read().erased == []
    log = write_log(tmp_path / "new.csv", [199], ["YV2RT40ANEW000000"])
    assert replay_logs(log, out=fleet.location).accepted == 1


def test_a_dictionary_keeps_no_vin_of_rows_that_were_left_out(local, tmp_path):
    rows = records([TWO, ONE], [0])
    rows = rows.set_column(0, "vin", rows["vin"].dictionary_encode())[:1]
    local.append("records", rows)
    assert naming(local, ONE) == []
    old = Store.create(tmp_path / "old", "replay")
    (folder := tmp_path / "old/records").mkdir()
    pq.write_table(rows, folder / "p0000-1-a.parquet", compression="none", store_schema=False)
    pq.write_table(records([ONE], [0]), folder / "p0000-2-b.parquet")
    assert len(naming(old, ONE)) == 2
    erase_truck(old.location, ONE)
    assert naming(old, ONE) == []
    assert old.query("SELECT vin FROM records")["vin"].to_pylist() == [TWO]


def test_rejects_are_found_by_their_originals(local):
    coded = base64.b64encode(f"{ONE};52.1".encode("utf-16")).decode()
    own = [reject(f'{{"vin":"{ONE.lower()}", broken'), reject("\ufffd", raw_base64=coded)]
    shared = reject(f"[{TWO}, {ONE}]", TWO, source=f"{ONE}.json")
    local.append_rejects([*own, shared, reject(f"{TWO};1")])
    assert erase_truck(local.location, ONE).rows == {"rejects": 2}
    local.append_rejects(own)
    local.append_rejects([*own, reject(f"{TWO};1")])
    assert naming(local, ONE) == []
    left = local.query("SELECT vin, source, raw FROM rejects ORDER BY ALL").to_pylist()
    assert [tuple(row.values()) for row in left] == [
        (TWO, "an erased truck.json", None),
        (None, "feed", f"{TWO};1"),
    ]


def test_a_short_id_takes_no_other_trucks_rows_with_it(local):
    local.append("records", records(["7", "7*", "17", "7-B"], [0]))
    raws = ["7;52.1", "17;52.7", "7-B;7.5", "T7;x"]
    local.append_rejects([*map(reject, raws), reject("17;7", "17", reason="7 is too low")])
    erase_truck(local.location, "7")
    assert sorted(local.query("FROM records")["vin"].to_pylist()) == ["17", "7-B"]
    assert sorted(local.query("FROM rejects")["raw"].to_pylist()) == sorted([*raws[1:], "17;7"])


def test_files_outside_the_tables_go_too_but_the_users_own_are_only_named(fleet, cli):
    lost = path_of(fleet, "records")
    sound = lost.read_bytes()
    for name in ("records/.half.tmp", "records/p0007-1-ab.parquet"):
        Path(fleet.location, name).write_bytes(sound)
    Path(fleet.location, "mine.csv").write_text(f"{ONE},1")
    flip(lost)
    run = cli("erase", fleet.location, ONE)
    assert "Removed damaged/records-" in run.out
    assert "mine.csv names the truck" in run.err
    assert naming(fleet, ONE) == ["mine.csv"]
    lost.write_bytes(sound)
    assert check_store(fleet.location, repair=True).losses == []
    assert naming(fleet, ONE) == ["mine.csv"]
    assert fleet.query("FROM records").num_rows == 200


def test_a_running_workers_copy_of_the_changelog_is_left_alone(local):
    local.append("records", records([ONE], [0]))
    (copy := Path(local.location, ".state/worker-0/changelog-1")).mkdir(parents=True)
    with (copy.parent / "lock").open("a") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        assert erase_truck(local.location, ONE).in_use == [".state/worker-0/changelog-1"]
        assert copy.exists()
    assert erase_truck(local.location, ONE).removed == [".state/worker-0/changelog-1"]
    assert not copy.exists()


def test_an_erasure_can_be_killed_at_any_write(local, tmp_path):
    for table in ("records", "trucks"):
        write = local.append if table == "records" else local.replace
        write(table, records([ONE, TWO], [0]).select(["vin"]))
    local.write_note("summary", {"unknown_vins": [ONE, TWO], "strays_ahead": {ONE: 1}})
    for write in count(1):
        store = Store.open(shutil.copytree(local.location, tmp_path / str(write)))
        with killed_at(write) as came:
            erase_truck(store.location, ONE)
        erase_truck(store.location, ONE)
        assert naming(store, ONE) == []
        assert store.read_columns("trucks", ["vin"])["vin"].to_pylist() == [TWO]
        assert [file.rows for file in store.log.read().files("records")] == [1]
        if not came:
            break
    assert write > 10
    assert store.read_note("summary") == {"unknown_vins": [TWO], "strays_ahead": {}}


def test_writers_that_claim_and_merge_meanwhile_cannot_keep_the_truck(local, monkeypatch):
    for hour in range(3):
        local.append("records", records([ONE, TWO], [hour]))
    worker = Store.open(local.location)
    frozen = worker.begin(claim(worker.log, [0]))
    frozen.append("records", records([ONE], [9]))
    doubt = pa.table({"vin": [TWO], "detail": [f"{TWO} and {ONE} may be one truck"]})
    meddling = [
        lambda: claim(worker.log, [0]),
        lambda: compact(worker, thorough=True),
        lambda: worker.replace("doubts", doubt),
    ]

    original = Transaction.commit

    def commit(work, *arguments):
        if meddling and work._log is not worker.log:
            meddling.pop(0)()
        return original(work, *arguments)

    monkeypatch.setattr(Transaction, "commit", commit)
    erase_truck(local.location, ONE)
    with pytest.raises(Superseded):
        frozen.commit()
    assert (meddling, naming(local, ONE)) == ([], [])
    assert local.query("FROM records").num_rows == 3


@pytest.mark.slow
def test_on_s3_and_through_backups_to_it_and_from_it(local, s3_bucket, tmp_path):
    local.append("records", records([ONE, TWO], [0]))
    back_up_store(local.location, s3_bucket)
    assert back_up_store(local.location, s3_bucket).files_copied == 0
    remote = Store.open(s3_bucket)
    remote.folder.create("damaged/trucks-p0000.parquet", ONE.encode())
    erase_truck(s3_bucket, ONE)
    assert naming(remote, ONE) == []
    back_up_store(s3_bucket, tmp_path / "back")
    assert Store.open(tmp_path / "back").query("FROM records")["vin"].to_pylist() == [TWO]


@pytest.mark.parametrize("table", ["rejects", "decisions"])
def test_a_file_that_is_put_back_loses_the_truck_that_it_only_names(local, table):
    local.append("records", records([ONE], [0]))
    local.append_rejects([reject(f"{ONE};52.1"), reject(f"{TWO};1")])
    local.append_decisions([decision(vin=TWO, reason=f"{TWO} and {ONE} may be one truck.")])
    sound = (lost := path_of(local, table)).read_bytes()
    flip(lost)
    erase_truck(local.location, ONE)
    lost.write_bytes(sound)
    assert check_store(local.location, repair=True).losses == []
    assert (naming(local, ONE), local.query(f"FROM {table}").num_rows) == ([], 1)


def test_the_rejects_of_a_log_that_is_named_after_the_truck_go_too(tmp_path, cli):
    log, out = tmp_path / f"{ONE}.csv", tmp_path / "store"
    rows = [f"2024-01-0{day}T00:00:00Z,52.1,5.2\n" for day in range(1, 6)]
    log.write_text("time,lat,lon\n" + "".join(rows) + "never,52.1,5.2\n2024-01-07,52.1,5.2,1,2\n")
    replay = ("replay", log, "--vin", ONE, "--out", out)
    assert cli(*replay).status == 0
    assert erase_truck(out, ONE).rows["rejects"] == 2
    assert naming(Store.open(out), ONE) == []
    cli(*replay)
    assert Store.open(out).files("rejects") == []


def test_it_needs_no_file_locks_where_no_worker_has_run(local):
    local.append("records", records([ONE], [0]))
    run = without_posix("erase", local.location, ONE)
    assert (run.stderr, naming(local, ONE)) == ("", [])
