"""`rebuild` on a live store, whose workers are played by commits."""

import time
from threading import Thread

import pytest
from msgspec.structs import replace

from decision.calendar import seconds_of
from replay.rebuild import LiveRebuild, rebuild_live
from streams.store.catalog import Change, Progress
from streams.store.erased import erasure_of
from streams.store.losses import set_aside
from streams.store.store import Store
from tests.replay.support import parsed, run, views
from tests.replay.test_later_runs import CONTRACTS, JOB, days
from tests.streams.engine.histories import MODEL
from tests.streams.worker.fleets import assert_same

RECORDS = days(0, 40)
STOPPED = Progress(clock=seconds_of(RECORDS[-1]["time"]))


@pytest.fixture
def store(tmp_path):
    store = Store.create(tmp_path / "live", "live")
    store.write_model(MODEL)
    store.append("records", parsed(RECORDS)[0].records)
    store.append_inputs([*CONTRACTS, JOB])
    store.log.commit(lambda _: Change(progress={0: STOPPED}))
    return store


def test_a_partition_with_no_worker_gets_its_ages_and_no_state(store, tmp_path):
    rebuild_live(store, None, lambda _: None)
    set_aside(store.log, store.log.read().files("snapshots")[0], "is empty")
    assert rebuild_live(store, None, lambda _: None) == LiveRebuild(2, 1, 0)
    run(tmp_path / "replayed", RECORDS, [*CONTRACTS, JOB])
    expected = views(tmp_path / "replayed")
    names = ("ages", "snapshots", "lives", "trucks", "doubts")
    assert_same(views(store.location), {name: expected[name] for name in names})
    catalog = store.log.read()
    assert (catalog.of(0), catalog.losses, catalog.files("decisions")) == (STOPPED, [], [])


def test_it_brings_back_no_erased_truck(store):
    store.log.commit(lambda catalog: Change(erase=[erasure_of(catalog, "A")]))
    rebuild_live(store, None, lambda _: None)
    found = store.query(
        "SELECT vin FROM trucks UNION SELECT vin FROM snapshots UNION SELECT vin FROM lives"
    )
    assert found["vin"].to_pylist() == ["B"]


def test_it_waits_for_a_worker_that_is_alive(store):
    alive = replace(STOPPED, alive_at=int(time.time()))
    store.log.commit(lambda _: Change(progress={0: alive}))

    def worker():
        while not store.log.read().announced:
            time.sleep(0.01)
        done = replace(alive, epoch=store.read_note("rebuild")["epoch"])
        store.log.commit(lambda _: Change(progress={0: done}))

    Thread(target=worker, daemon=True).start()
    assert rebuild_live(store, None, lambda _: None) == LiveRebuild(1, 1, 1)
    assert not store.files("trucks")
