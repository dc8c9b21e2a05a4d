import shutil
import subprocess
import sys
import time

import pyarrow as pa
import pytest

from schemas.errors import InputError
from streams.store.catalog import Change
from streams.store.compaction import compact
from streams.store.log import WHOLE_EVERY, DamagedLog, entry_path
from streams.store.marker import require_conditional_writes
from streams.store.store import Store
from streams.store.transaction import Superseded, claim
from tests.store_support import records


def stored(store):
    return sum(map(len, Store.open(store.location).read_records()))


@pytest.fixture
def move_on(local, monkeypatch):
    """Commit until the log has forgotten the present, which it is made to do sooner."""
    monkeypatch.setattr("streams.store.log.WHOLE_EVERY", 10)
    monkeypatch.setattr("streams.store.catalog._RECENT_COMMITS", 25)
    other = Store.open(local.location)
    return lambda commits=35: [other.log.commit(lambda _: Change()) for _ in range(commits)]


def during_next_entry(store, before=lambda: None, after=lambda: None):
    def create(path, data):
        del store.folder.create
        before()
        store.folder.create(path, data)
        after()

    store.folder.create = create


def lose_answer():
    raise TimeoutError


def test_commits_that_race_from_several_processes_all_count_once(local):
    script = """
import os, sys
from streams.store.catalog import Change, Erasure
from streams.store.log import Log
from streams.store.folder import LocalFolder
os.fsync = lambda _: None
log = Log(LocalFolder(sys.argv[1]))
print(flush=True)
sys.stdin.read()
for _ in range(120):
    log.commit(lambda catalog: Change(erase=[Erasure(len(catalog.erased), "")]))
"""
    local.upgrade()
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    racers = [
        subprocess.Popen([sys.executable, "-c", script, local.location], **pipes) for _ in range(2)
    ]
    for racer in racers:
        racer.stdout.readline()
    for racer in racers:
        racer.stdin.close()
    while any(racer.poll() is None for racer in racers):
        seen = local.log.read()
        assert len(seen.erased) == seen.version
        time.sleep(0.02)
    for racer in racers:
        racer.stdout.close()
        assert racer.returncode == 0
    assert [one.quick for one in local.log.read().erased] == list(range(240))
    assert len(local.log.entries()) < 2 * WHOLE_EVERY


def test_a_claim_refuses_the_earlier_owner_and_removes_what_it_left(store):
    store.upgrade()
    with store.begin(claim(store.log, [0, 1])) as work:
        work.append("records", records("A", [0]), 1)
        claim(Store.open(store.location).log, [1])
        assert store.folder.entries("records") == []
        with pytest.raises(Superseded, match="taken over"):
            work.commit()
    assert stored(store) == 0


def test_a_frozen_writer_does_not_take_a_number_that_is_free_again_for_success(local, move_on):
    local.append("records", records("A", [0]))
    during_next_entry(local, before=move_on)
    local.append("records", records("A", [1]))
    assert stored(local) == len(local.folder.entries("records")) == 2


@pytest.mark.parametrize("meanwhile", [0, 35])
def test_a_commit_whose_answer_is_lost_counts_once(local, move_on, meanwhile):
    local.replace("trucks", pa.table({"vin": ["old"]}))
    with local.begin(claim(local.log, [0])) as work:
        work.append("records", records("A", [0]))
        work.replace("trucks", pa.table({"vin": ["A"]}))
        during_next_entry(local, after=lose_answer)
        with pytest.raises(TimeoutError):
            work.commit()
        move_on(meanwhile)
        version = local.log.read().version
        assert work.commit().version == version
    assert local.read_columns("trucks", ["vin"])["vin"].to_pylist() == ["A"]
    assert stored(local) == len(local.folder.entries("trucks")) == 1


def test_a_commit_that_is_repeated_long_after_its_file_was_merged_lists_nothing(local, move_on):
    local.append("records", records("A", [0]))
    with local.begin() as work:
        work.append("records", records("A", [1]))
        during_next_entry(local, after=lose_answer)
        with pytest.raises(TimeoutError):
            work.commit()
        compact(Store.open(local.location), thorough=True)
        move_on()
        with pytest.raises(Superseded):
            work.commit()
    assert stored(local) == 2


@pytest.mark.parametrize("written_since", [0, 3])
def test_a_reader_follows_a_store_that_is_restored_under_it(local, tmp_path, written_since):
    local.append("records", records("A", [0]))
    shutil.copytree(local.location, tmp_path / "copy")
    local.append("records", records("B", [0]))
    assert local.query("FROM records").num_rows == 2
    shutil.rmtree(local.location)
    with pytest.raises(OSError, match="no longer there"):
        local.query("FROM records")
    restored = Store.open(shutil.copytree(tmp_path / "copy", local.location))
    for hour in range(written_since):
        restored.append("records", records("C", [hour]))
    assert sorted(local.query("FROM records")["vin"].to_pylist()) == ["A", *"C" * written_since]


def test_a_log_that_is_behind_its_note_is_not_read(local):
    local.append("records", records("A", [0]))
    local.log.note_version()
    local.folder.remove(last := entry_path(local.log.read().version))
    for reader in (local, Store.open(local.location)):
        with pytest.raises(DamagedLog, match=last):
            reader.query("FROM records")


@pytest.mark.slow
def test_a_server_that_ignores_the_condition_is_found_out_and_no_harm_is_done(s3_bucket):
    store = Store.create(s3_bucket, "live")
    marker = store.folder.read("fleetwear.json")
    require_conditional_writes(store.folder)

    def ignore(params, **_):
        del params["IfNoneMatch"]

    store.folder._client.meta.events.register("provide-client-params.s3.PutObject", ignore)
    with pytest.raises(InputError, match="ignores If-None-Match"):
        require_conditional_writes(store.folder)
    assert store.folder.read("fleetwear.json") == marker
