"""What a worker reads of its store, and what it does about damage, erasure and a restore."""

import shutil
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from decision.calendar import DAY, time_of
from replay.run import replay
from schemas.inputs import Contract, Replacement
from streams.intake.parsed import Parsed
from streams.kafka.topics import partition_for
from streams.store.store import Store
from streams.worker import cadence
from streams.worker.background_jobs import BackgroundJobs
from streams.worker.kafka_io import Message
from tests.streams.worker import in_memory
from tests.streams.worker.fleets import assert_same, views
from tests.streams.worker.in_memory import Cluster


@pytest.fixture
def cluster(tmp_path):
    cluster = Cluster(tmp_path / "store")
    cluster.start()
    return cluster


def doubted(store):
    return set(store.query("SELECT vin FROM doubts WHERE code = 'lost_data'")["vin"].to_pylist())


def test_a_late_replacement_needs_no_archive(cluster, fleet, tmp_path, monkeypatch):
    fleet.send(cluster)
    cluster.settle()
    vin, _ = fleet.statuses[-1]
    late = Replacement(vin=vin, component="starter_motor", time=time_of(fleet.newest - 400 * DAY))
    monkeypatch.setattr(cluster.workers[0].store, "read_records", None)
    cluster.send_inputs([late])
    cluster.settle()
    expected = Store.create(tmp_path / "replay", "replay")
    batches = (Parsed(batch, [], Counter(), len(batch)) for batch in fleet.batches)
    replay(batches, [*fleet.inputs, late], expected, fleet.model)
    wanted = {name: views(expected)[name] for name in ("ages", "snapshots", "lives")}
    assert_same(views(cluster.store), wanted)


def test_snapshots_wait_for_the_end_of_a_backlog(tmp_path, fleet, replayed, monkeypatch):
    monkeypatch.setattr(cadence, "BACKLOG", 0)
    monkeypatch.setattr(in_memory, "AtOnce", lambda: ThreadPoolExecutor(2))
    cluster, gaps = Cluster(tmp_path / "store", checkpoint_s=0.1), []
    cluster.kafka.fetch_messages = len(fleet.statuses) // 10
    fleet.send(cluster)
    runner = cluster.start().runner
    while not gaps or runner.is_draining:
        cluster.run(0.5)
        gap = "SELECT (SELECT max(time) FROM records)::DATE - max(as_of)::DATE FROM snapshots"
        gaps += filter(lambda days: days is not None, cluster.store.query(gap)[0].to_pylist())
    assert gaps[0] > 10
    assert gaps[-1] == 0
    cluster.settle()
    assert_same(views(cluster.store), replayed)


def test_a_trickle_of_records_rewrites_no_ages_and_a_successor_still_has_them(
    cluster, fleet, replayed
):
    fleet.send(cluster, end=0)
    cluster.send_statuses(*zip(*fleet.statuses[:-4], strict=True))
    cluster.settle()
    saved = cluster.store.files("windows")
    for vin, message in fleet.statuses[-4:]:
        cluster.send_statuses([vin], [message])
        cluster.run(2)
    cluster.settle()
    assert cluster.store.files("windows") == saved
    cluster.kill(cluster.workers[0])
    for place, offset in cluster.kafka.committed.items():
        cluster.kafka.logs[place].earliest = offset
    cluster.start()
    cluster.settle()
    cluster.stop()
    assert_same(views(cluster.store), replayed)


@pytest.mark.parametrize("size", [0, 100], ids=["emptied", "truncated"])
def test_a_damaged_file_is_set_aside_and_its_trucks_get_a_doubt(cluster, fleet, replayed, size):
    fleet.send(cluster, end=0.1)
    cluster.settle()
    path = cluster.store.files("records")[0]
    held = cluster.store.query(f"SELECT DISTINCT vin FROM '{cluster.store.location}/{path}'")
    with Path(cluster.store.location, path).open("r+b") as file:
        file.truncate(size)
    BackgroundJobs(cluster.workers[0].store, None, lambda: [0, 1])._find_damage()
    fleet.send(cluster, start=0.1)
    cluster.settle()
    assert doubted(cluster.store) == set(held["vin"].to_pylist())
    assert_same(views(cluster.store), {"ages": replayed["ages"]})
    sent = cluster.messages(cluster.topics.decisions)
    assert {d["vin"] for d in sent if "lost_data" in d["doubts"]} == doubted(cluster.store)


def test_an_erased_truck_is_gone_for_good(cluster, fleet, replayed, cli):
    fleet.send(cluster, end=0.7)
    cluster.settle()
    vin = cluster.messages(cluster.topics.decisions)[-1]["vin"]
    before = {message.key for message in cluster.kafka.read(cluster.settings.changelog)}
    assert cli("erase", cluster.store.location, vin).status == 0
    fleet.send(cluster, start=0.7)
    cluster.send_inputs(item for item in fleet.inputs if item.vin == vin)
    cluster.send_statuses([vin], [f'{{"vin": "{vin}", "lat": 52.1, "cut short'.encode()])
    cluster.settle()
    cluster.stop()
    cluster.store.write_note("rebuild", {"epoch": 1, "model": None})
    cluster.kafka.create(cluster.topics.status)
    cluster.start()
    cluster.settle()
    cluster.stop()
    others = {
        n: t.filter([v != vin for v in t["vin"].to_pylist()]) for n, t in replayed.items() if len(t)
    }
    assert_same(views(cluster.store), others)
    files = [path for path in Path(cluster.store.location).rglob("*") if path.is_file()]
    assert not [path for path in files if vin.encode() in path.read_bytes()]
    assert not cluster.messages(cluster.topics.rejects)
    deleted = {m.key for m in cluster.kafka.read(cluster.settings.changelog) if m.value is None}
    assert deleted <= before
    assert len({key.split(b"/")[0] for key in deleted}) == 1


@pytest.mark.parametrize("kept", [True, False], ids=["Kafka has the gap", "Kafka has deleted it"])
def test_the_documented_backup_and_restore(cluster, fleet, replayed, cli, tmp_path, kept):
    place, backup = cluster.store.location, tmp_path / "backup"
    fleet.send(cluster, end=0.4)
    cluster.settle()
    assert cli("backup", place, backup).status == 0
    saved = dict(cluster.kafka.committed)
    fleet.send(cluster, start=0.4, end=0.8)
    cluster.settle()
    cluster.stop()
    told = cluster.kafka.read(cluster.topics.decisions)
    gaps = {p: range(saved[p], n) for p, n in cluster.kafka.committed.items() if n > saved[p]}
    for where, gap in () if kept else gaps.items():
        cluster.kafka.logs[where].earliest = gap.stop

    shutil.rmtree(place)
    assert cli("backup", backup, place).status == 0
    cluster.start()
    fleet.send(cluster, start=0.8)
    cluster.settle()
    cluster.stop()
    report = cli("check", place).out + cli("check", place).err
    if kept:
        assert_same(views(cluster.store), replayed)
        sent = [message.value for message in cluster.kafka.read(cluster.topics.decisions)]
        assert len(sent) == len(set(sent)) > len(told)
    else:
        for (topic, number), gap in gaps.items():
            assert f"{topic}/{number}, offsets {gap.start} to {gap.stop - 1}" in report
        assert doubted(cluster.store) == set(replayed["trucks"]["vin"].to_pylist())


def test_a_correction_is_not_undone_by_what_waited_in_the_old_partition(cluster):
    vin = next(
        v for v in "ABCDEFGH" if partition_for(v.encode(), 2) != partition_for(v.encode(), 3)
    )
    contract = {"vin": vin, "start": time_of(1.6e9).date()}
    cluster.send_inputs([Contract(**contract, dealer="first")])
    cluster.settle()
    cluster.stop()
    cluster.send_inputs([Contract(**contract, dealer="second")])
    cluster.kafka.append([Message(cluster.topics.stops, b"", b"not JSON", 0)])
    cluster.kafka.add_partitions(1)
    cluster.send_inputs([Contract(**contract, dealer="third")])
    cluster.start()
    cluster.settle()
    assert cluster.store.query("SELECT dealer FROM contracts")["dealer"].to_pylist() == ["third"]
    assert cluster.store.query("SELECT raw FROM rejects")["raw"].to_pylist() == ["not JSON"]
