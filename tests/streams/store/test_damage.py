"""Damage is never read as data, and `check` names it and deals with it."""

import json
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import date
from itertools import count
from pathlib import Path

import pyarrow as pa
import pytest

from fleetwear import check_store
from schemas.errors import InputError
from schemas.model_file import dump_model, load_model
from streams.api.routes import ROUTES, page_of
from streams.kafka.topics import partition_for
from streams.store import sql
from streams.store.catalog import Change, Deployment, Loss, Position, Progress
from streams.store.compaction import compact
from streams.store.erased import erased_among
from streams.store.erasure import erase
from streams.store.folder import write_file
from streams.store.layout import TABLES
from streams.store.log import WHOLE_EVERY, entry_path
from streams.store.losses import set_aside
from streams.store.recovery import recover
from streams.store.store import Store
from streams.store.transaction import claim
from tests.store_support import records
from tests.streams.store.fleet import (
    HARMS,
    ONE,
    SLIP,
    THREE,
    TWO,
    VINS,
    files_in,
    flip,
    killed_at,
    path_of,
    views,
)

RESULTS = ("records", "trucks", "ages", "doubts", "snapshots", "lives", "decisions")
FILLED = [table for table in TABLES if table != "demand"]
OTHERS = ["fleetwear.json", "notes/model.toml", "notes/summary.json"]
OTHERS += [entry_path(number) for number in range(3)]


def place_of(store, kind):
    return path_of(store, kind) if kind in TABLES else Path(store.location, kind)


def doubted(store):
    found = store.query("SELECT vin FROM doubts WHERE code = 'lost_data' ORDER BY vin")
    return found["vin"].to_pylist()


def read(location, kind):
    store = Store.open(location)
    if kind.startswith("notes/"):
        return store.read_model(), store.read_note("summary")
    return views(store, [{"inputs": "contracts"}.get(kind, kind if kind in RESULTS else "rejects")])


@pytest.mark.parametrize("kind", [*FILLED, *OTHERS])
def test_each_harm_to_each_kind_of_file_is_named_and_never_read_as_data(fleet, kind, monkeypatch):
    monkeypatch.setattr("streams.store.log._RESERVED_S", 0)
    path, true = place_of(fleet, kind), read(fleet.location, kind)
    sound, name = path.read_bytes(), str(path.relative_to(fleet.location))
    for harm, do in HARMS.items():
        do(path)
        before = files_in(fleet)
        assert [one.name for one in check_store(fleet.location).damaged] == [name], harm
        assert files_in(fleet) == before
        if path.suffix == ".state" or (kind, harm) == ("fleetwear.json", "flipped"):
            assert read(fleet.location, kind) == true
        elif (kind, harm) != ("notes/summary.json", "removed"):  # a report then shows none
            with pytest.raises((OSError, InputError), match=f"{name}|no model"):
                read(fleet.location, kind)
        path.write_bytes(sound)


def test_no_command_or_route_reads_past_a_flipped_bit(fleet, cli):
    for kind in ("notes/model.toml", "trucks", "ages"):
        flip(path := place_of(fleet, kind))
        for command in (["report"], ["explain", TWO], ["fit"]):
            run = cli(command[0], fleet.location, *command[1:])
            assert run.status and path.name in run.err, (kind, command, run.err)
        flip(path)
    for table in FILLED:
        flip(path_of(fleet, table))
    for route in ROUTES.values():
        if not route.forecast:
            page = page_of(route, dict.fromkeys(route.required, ONE))
            with pytest.raises(OSError, match="has changed"):
                sql.query(fleet.log, page.sql, page.parameters)


@pytest.mark.slow
def test_on_s3_a_large_file_is_checked_by_its_pages_and_its_footer(s3_bucket, monkeypatch):
    monkeypatch.setattr(sql, "_FETCHED_WHOLE_BYTES", 0)
    store = Store.create(s3_bucket, "live")
    store.append("records", records("AB", range(300), odometer_km=7.0))
    [path] = store.files("records")
    sound = store.folder.read(path)
    assert store.query("SELECT sum(odometer_km) FROM records")[0][0].as_py() == 4200
    name_at = sound.index(b"odometer_km")  # under another name, the column would read as null
    for at in (sound.index(b"\0\0\x1c\x40") + 2, name_at):
        write_file(store.folder, path, sound[:at] + bytes([sound[at] ^ 1]) + sound[at + 1 :])
        with pytest.raises(OSError, match="has changed"):
            Store.open(s3_bucket).query("SELECT sum(odometer_km) FROM records")
    assert [loss.name for loss in check_store(s3_bucket, repair=True).losses] == [path]


def test_the_command_says_what_a_file_held_even_if_trucks_is_damaged_too(fleet, cli, monkeypatch):
    assert cli("check", fleet.location, "--json").json["sound"]
    for table in ("records", "trucks", "ages"):
        flip(path_of(fleet, table))
    run = cli("check", fleet.location, "--json")
    found = {one["table"]: one for one in json.loads(run.out)["damaged"]}
    held = [found["records"][key] for key in ("rows", "first_day", "last_day", "trucks")]
    assert (run.status, held) == (1, [150, "2024-01-01", "2024-04-08", VINS])
    assert found["trucks"]["trucks"] == sorted([*VINS, SLIP])
    monkeypatch.setattr("fleetwear.cli.store.check._MOST_NAMED", 1)
    assert f"3 trucks: {ONE} and 2 more" in cli("check", fleet.location).out
    assert cli("check", fleet.location, "--accept-losses").status == 2
    for flags in (["--repair"], []):
        run = cli("check", fleet.location, *flags)
        assert (run.status, run.err.count("warning: lost: records/")) == (0, 1)
    assert "records may lack rows" in cli("query", fleet.location, "FROM records").err
    assert cli("check", Path(fleet.location).parent).status == 2


@pytest.mark.parametrize(
    "kinds",
    [
        ("trucks", "folded", "fleetwear.json"),
        ("windows", "doubts", "notes/summary.json"),
        ("snapshots", "lives", "decisions"),
        (entry_path(2),),
    ],
    ids=lambda kinds: kinds[0],
)
def test_what_can_be_worked_out_again_is_as_it_was_after_a_repair(fleet, whole, kinds):
    for path in [place_of(fleet, kind) for kind in kinds]:
        flip(path)
    checked = check_store(fleet.location, repair=True)
    assert (checked.sound, checked.losses, len(checked.repaired)) == (True, [], len(kinds))
    assert views(fleet, RESULTS) == {name: whole[name] for name in RESULTS}


@pytest.mark.parametrize(("table", "trucks"), [("records", VINS), ("inputs", [SLIP, TWO, THREE])])
def test_a_lost_archive_file_costs_no_age_and_can_be_put_back(fleet, whole, table, trucks):
    path = path_of(fleet, table)
    sound = path.read_bytes()
    flip(path)
    [loss] = check_store(fleet.location, repair=True).losses
    assert loss.trucks == doubted(fleet) == trucks
    assert views(fleet, ["ages", "trucks"]) == {name: whole[name] for name in ("ages", "trucks")}
    path.write_bytes(sound[:-1])
    assert not check_store(fleet.location).sound
    path.write_bytes(sound)
    assert check_store(fleet.location).put_back == [loss.name]
    assert check_store(fleet.location, repair=True).losses == []
    names = (table.replace("inputs", "contracts"), "ages", "doubts", "decisions")
    assert views(fleet, names) == {name: whole[name] for name in names}
    assert fleet.folder.entries("damaged") == []


def test_ages_that_were_rebuilt_without_a_file_get_it_back(fleet, whole, cli):
    path = path_of(fleet, "records", 1)
    aside = path.rename(Path(fleet.location, "mine"))
    assert cli("rebuild", fleet.location).status == 0
    assert views(fleet, ["ages"])["ages"] != whole["ages"]
    aside.rename(path)
    check_store(fleet.location, accept_losses=True)
    assert views(fleet, RESULTS) == {name: whole[name] for name in RESULTS}


def test_accepted_losses_leave_no_doubt_and_the_ages_as_they_were(fleet, whole):
    path_of(fleet, "records").unlink()
    gap = Loss("fms.status, partition 0, offsets 5 to 9", "retention passed them", 0, 1)
    fleet.log.commit(lambda _: Change(losses=[gap]))
    assert check_store(fleet.location).losses[0].trucks == sorted([*VINS, SLIP])
    checked = check_store(fleet.location, repair=True, accept_losses=True)
    assert (len(checked.accepted), checked.losses) == (2, [])
    names = ("ages", "doubts", "decisions")
    assert views(fleet, names) == {name: whole[name] for name in names}


def test_ages_are_not_given_up_to_mend_snapshots(fleet, whole):
    for table in ("records", "snapshots"):
        flip(path_of(fleet, table))
    checked = check_store(fleet.location, repair=True)
    assert "left as they are" in checked.done[-1]
    assert views(fleet, ["ages"])["ages"] == whole["ages"]


def test_a_model_with_no_second_copy_cannot_be_repaired(fleet, cli):
    flip(Path(fleet.location, "notes/model.toml"))
    run = cli("check", fleet.location, "--repair")
    assert (run.status, "rebuild --model" in run.out) == (1, True)


@pytest.mark.parametrize("name", ["model.toml", "workers.json"])
def test_the_workers_model_is_repaired_from_its_other_copy(local, replayed, name):
    model = replayed.read_model()
    local.write_model(model)
    local.write_note("workers", {"model": dump_model(model), "epoch": 0, "given": None})
    flip(Path(local.location, "notes", name))
    assert check_store(local.location, repair=True).sound
    assert local.read_model() == model != load_model()
    assert local.read_note("workers")["model"] == dump_model(model)


def checkpoint(store, hour):
    """As two workers would."""
    with store.begin() as work:
        for partition in (0, 1):
            vins = [vin for vin in "ABCDEF" if partition_for(vin.encode(), 2) == partition]
            work.append("records", records(vins, [hour]), partition)
            work.replace("trucks", pa.table({"vin": vins}), partition)

        def amend(catalog, change):
            place = {"status": Position("id", hour + 1)}
            claims = {n: catalog.of(n).claim for n in (0, 1)}
            change.progress = {n: Progress(c, True, positions=place) for n, c in claims.items()}

        work.commit(amend)


@pytest.fixture
def live(local):
    local.upgrade()
    local.log.commit(lambda _: Change(partitions=2, deployment=Deployment("c", "p", "g")))
    for hour in range(3):
        checkpoint(local, hour)
    return local


def test_a_log_is_made_anew_with_all_that_can_be_read(live):
    erase(live, "A")
    checkpoint(live, 3)
    erase(live, "A")
    before, rows = live.log.read(), views(live, ["records", "trucks"])
    flip(Path(live.location, entry_path(3)))
    assert check_store(live.location, repair=True).sound
    after = Store.open(live.location).log.read()
    assert views(live, rows) == rows
    assert after.version >= WHOLE_EVERY
    for name in ("store_id", "deployment", "erased", "partitions"):
        assert getattr(after, name) == getattr(before, name)
    assert after.of(1).positions == before.of(1).positions
    assert after.of(1).claim != before.of(1).claim
    assert not after.of(1).has_state


def test_with_no_log_left_the_rows_and_erasures_stay_and_the_rest_is_named(live):
    erase(live, "A")
    rows = views(live, ["records", "trucks"])
    shutil.rmtree(Path(live.location, "log"))
    assert [one.name for one in check_store(live.location).damaged] == ["log/"]
    done = " ".join(check_store(live.location, repair=True).done)
    assert "Kafka" in done and "no longer names its workers" in done
    catalog = live.log.read()
    assert views(live, rows) == rows
    assert {file.partitions for file in catalog.listed.values()} == {catalog.partitions} == {2}
    assert erased_among(catalog, ["A", "B"]) == {"A"}
    live.remove_note("erased")
    shutil.rmtree(Path(live.location, "log"))
    check_store(live.location, repair=True)
    assert live.log.read().store_id == catalog.store_id


@pytest.mark.parametrize("log_first", [True, False])
def test_a_plain_copy_of_a_running_store_is_made_usable(live, tmp_path, log_first):
    def copy(with_log):
        for item in Path(live.location).iterdir():
            if (item.name == "log") == with_log:
                copier = shutil.copytree if item.is_dir() else shutil.copy
                copier(item, tmp_path / "copy" / item.name)

    (tmp_path / "copy").mkdir()
    copy(log_first)
    checkpoint(live, 3)
    compact(live, thorough=True)
    copy(not log_first)
    store = Store.open(tmp_path / "copy")
    with pytest.raises(OSError, match="is missing"):
        store.query("FROM records")
    checked = check_store(store.location, repair=True)
    assert checked.sound
    assert store.query("FROM records").num_rows == (24 if log_first else 18)
    assert len(checked.losses) == (0 if log_first else 2)


def test_a_worker_that_meets_a_missing_file_keeps_the_merged_one_that_no_commit_lists(live):
    compact(live, 0, thorough=True)
    live.folder.remove(entry_path(live.log.read().version))
    present = {entry.path for entry in live.folder.entries("records")}
    for file in live.log.read().files("records"):
        if file.path not in present:
            set_aside(live.log, file, "is missing")
    claim(live.log, [0, 1])
    assert check_store(live.location, repair=True).losses == []
    assert live.query("FROM records").num_rows == 18


def test_a_table_that_waits_for_its_worker_says_so_and_hides_no_doubt(live, cli):
    live.replace("ages", live.read_columns("trucks", ["vin"]))
    live.log.commit(lambda _: Change(losses=[Loss("fms.status", "a gap", 0, 1)]))
    flip(path_of(live, "trucks"))
    assert len(check_store(live.location, repair=True).unwritten) == 1
    assert doubted(live) == list("ABCDEF")
    assert "trucks may lack rows" in cli("query", live.location, "FROM trucks").err
    checkpoint(live, 3)
    assert cli("query", live.location, "FROM trucks").err == ""


def test_a_repair_can_be_killed_at_any_write(live, tmp_path):
    compact(live, 0, thorough=True)
    flip(Path(live.location, entry_path(live.log.read().version)))
    flip(lost := min(Path(live.location, "records").glob("p0001-*")))
    for write in count(1):
        location = shutil.copytree(live.location, tmp_path / str(write))
        with killed_at(write) as came:
            check_store(location, repair=True)
        checked = check_store(location, repair=True)
        assert checked.sound
        assert [(Path(one.name).name, one.first_day) for one in checked.losses] == [
            (lost.name, date(2024, 1, 1))
        ]
        if not came:
            break
    assert write > 8


def test_a_check_beside_a_writer_and_a_compaction_raises_no_false_alarm(live):
    stop = threading.Event()

    def write():
        own = Store.open(live.location)
        for hour in count(3):
            checkpoint(own, hour)
            compact(own, thorough=hour % 3 == 0)
            if stop.is_set():
                return

    with ThreadPoolExecutor(1) as pool:
        writer = pool.submit(write)
        try:
            while live.log.read().version < 16 and not writer.done():
                assert check_store(live.location).damaged == []
        finally:
            stop.set()
        writer.result()


def test_a_store_that_has_lost_its_marker_too_is_not_taken_for_one_of_format_1(live):
    erase(live, "A")
    shutil.rmtree(Path(live.location, "log"))
    Path(live.location, "fleetwear.json").unlink()
    assert [one.name for one in check_store(live.location).damaged] == ["fleetwear.json", "log/"]
    assert check_store(live.location, repair=True).sound
    assert erased_among(live.log.read(), ["A", "B"]) == {"A"}


def test_the_files_of_a_lost_commit_are_not_called_harmless(live):
    flip(Path(live.location, entry_path(live.log.read().version)))
    assert check_store(live.location).unlisted == []


def test_a_repair_leaves_a_file_that_its_writer_commits_meanwhile(live, monkeypatch):
    lost = live.log.read().files("records", 0)[0]
    set_aside(live.log, lost, "is missing")
    work = Store.open(live.location).begin()
    work.append("records", records("A", [9]))
    commit = live.log.commit

    def overtaken(plan):
        work.commit()
        return commit(plan)

    monkeypatch.setattr(live.log, "commit", overtaken)
    recover(live.log)
    assert check_store(live.location).damaged == []
