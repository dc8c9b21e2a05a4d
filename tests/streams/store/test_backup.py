import shutil
import time
from itertools import count
from pathlib import Path

import pytest
from msgspec.structs import replace

from fleetwear import back_up_store, check_store, erase_truck
from replay import replay_logs
from streams.store.backup import back_up
from streams.store.catalog import Change
from streams.store.compaction import compact
from streams.store.folder import LocalFolder
from streams.store.store import Store
from streams.store.transaction import Superseded, claim
from tests.store_support import records
from tests.streams.store.fleet import (
    ONE,
    files_in,
    flip,
    killed_at,
    naming,
    path_of,
    views,
    write_log,
)


def rows_in(location):
    return sum(file.rows for file in Store.open(location).log.read().files("records"))


def test_a_restored_store_goes_on_as_the_original_does(fleet, cli, tmp_path):
    backup, restored = tmp_path / "backup", tmp_path / "restored"
    Path(fleet.location, ".state").mkdir()
    Path(fleet.location, ".state/lock").touch()
    first = cli("backup", fleet.location, backup, "--json").json
    assert first["files_copied"] == first["files"] == len(fleet.log.read().listed)
    assert cli("backup", fleet.location, backup, "--json").json["files_copied"] == 0
    assert not (backup / ".state").exists()
    back_up_store(backup, restored)
    assert Store.open(restored).log.read().store_id == fleet.log.read().store_id
    log = write_log(tmp_path / "more.csv", [200, 202])
    for location in (fleet.location, restored):
        replay_logs(log, out=location)
    names = ("records", "ages", "snapshots", "decisions", "contracts")
    assert views(Store.open(restored), names) == views(fleet, names)
    again = back_up_store(restored, backup)
    assert 0 < again.files_copied < again.files
    checked = check_store(backup)
    assert (checked.sound, checked.unlisted, rows_in(backup)) == (True, [], 306)


def test_a_backup_is_of_one_commit_though_files_are_merged_under_it(local, tmp_path):
    for hour in range(3):
        local.append("records", records("A", [hour]))
    source = Store.open(local.location)

    def meddle(path):
        if path == "notes":  # the catalog has been read
            del source.folder.entries
            local.append("records", records("A", [3]))
            compact(local, thorough=True)
        return local.folder.entries(path)

    source.folder.entries = meddle
    back_up(source, LocalFolder(tmp_path / "backup"))
    checked = check_store(tmp_path / "backup")
    assert (checked.sound, checked.files, checked.unlisted) == (True, 1, [])
    assert rows_in(tmp_path / "backup") == 4


@pytest.mark.parametrize("is_first", [True, False])
def test_a_kill_at_any_write_leaves_the_earlier_backup_whole(local, tmp_path, is_first):
    (earlier := tmp_path / "earlier").mkdir()
    local.append("records", records("A", [0]))
    if not is_first:
        back_up_store(local.location, earlier)
    local.append("records", records("A", [1]))
    compact(local, thorough=True)
    for write in count(1):
        backup = shutil.copytree(earlier, tmp_path / str(write))
        with killed_at(write) as came:
            back_up_store(local.location, backup)
        if is_first and came:
            assert not (backup / "fleetwear.json").exists()
        else:
            assert check_store(backup).sound
            assert rows_in(backup) in (1, 2)
        back_up_store(local.location, backup)
        checked = check_store(backup)
        assert (checked.sound, checked.unlisted, rows_in(backup)) == (True, [], 2)
        if not came:
            break
    assert write > 5


def test_no_writer_of_the_original_can_commit_to_a_restored_store(local, tmp_path):
    local.append("records", records("A", [0]))
    claims = claim(local.log, [0])
    back_up_store(local.location, tmp_path / "backup")
    shutil.rmtree(local.location)
    back_up_store(tmp_path / "backup", local.location)
    with local.begin(claims) as work, pytest.raises(Superseded):
        work.append("records", records("A", [1]))
        work.commit()


def test_what_would_be_harmed_is_refused(local, fleet, cli, tmp_path):
    def refusal(source, target):
        run = cli("backup", source, target)
        assert run.status == 2
        return run.err

    backup, restored, mine = (tmp_path / name for name in ("backup", "restored", "mine"))
    local.append("records", records([ONE], [0]))
    back_up_store(local.location, backup)
    (mine / "deep").mkdir(parents=True)
    (mine / "deep/letter.txt").touch()
    before = files_in(local), files_in(Store.open(backup))
    assert "deep/letter.txt" in refusal(local.location, mine)
    assert "letter.txt is not a folder" in refusal(local.location, mine / "deep/letter.txt")
    assert "another store" in refusal(fleet.location, backup)
    assert "move that folder away" in refusal(backup, local.location)
    assert "within the store" in refusal(local.location, f"{local.location}/copy")
    assert (files_in(local), files_in(Store.open(backup))) == before
    back_up_store(backup, restored)
    log, now = Store.open(restored).log, int(time.time())
    log.commit(lambda catalog: Change(progress={0: replace(catalog.of(0), alive_at=now)}))
    assert "in use" in refusal(backup, restored)
    erase_truck(backup, ONE)
    assert "bring back" in refusal(local.location, backup)


def test_damage_is_not_copied_and_a_lost_files_copy_is_kept(local, cli, tmp_path):
    backup = tmp_path / "backup"
    local.append("records", records("A", [0]))
    back_up_store(local.location, backup)
    flip(path_of(Store.open(backup), "records"))
    assert back_up_store(local.location, backup).files_copied == 1
    flip(lost := path_of(local, "records"))
    run = cli("backup", local.location, tmp_path / "new")
    assert (run.status, lost.name in run.err) == (1, True)
    check_store(local.location, repair=True)
    back_up_store(local.location, backup)
    shutil.copy(backup / "records" / lost.name, lost)
    assert check_store(local.location, repair=True).losses == []


def test_the_next_backup_drops_an_erased_truck_except_from_a_lost_files_copy(fleet, tmp_path):
    back_up_store(fleet.location, tmp_path / "backup")
    flip(path_of(fleet, "records"))
    erase_truck(fleet.location, ONE)
    back_up_store(fleet.location, tmp_path / "backup")
    assert [path.split("/")[0] for path in naming(Store.open(tmp_path / "backup"), ONE)] == [
        "records"
    ]
    erase_truck(tmp_path / "backup", ONE)
    assert naming(Store.open(tmp_path / "backup"), ONE) == []


def test_the_next_backup_drops_what_a_repair_of_the_backup_set_aside(local, tmp_path):
    local.append("records", records([ONE], [0]))
    back_up_store(local.location, backup := tmp_path / "backup")
    flip(path_of(Store.open(backup), "records"))
    check_store(backup, repair=True)
    erase_truck(local.location, ONE)
    back_up_store(local.location, backup)
    assert naming(Store.open(backup), ONE) == []


def test_a_users_file_is_not_taken_for_a_tables_by_its_name(local, tmp_path):
    local.append("records", records([ONE], [0]))
    back_up_store(local.location, backup := tmp_path / "backup")
    (backup / "exports").mkdir()
    (backup / "exports/p1.parquet").write_text(ONE)
    back_up_store(local.location, backup)
    assert erase_truck(backup, ONE).left == ["exports/p1.parquet"]
