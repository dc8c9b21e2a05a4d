"""What a release stored opens whole, and today's code goes on from it."""

import json
import shutil
from contextlib import closing
from datetime import date
from itertools import count

import duckdb
import pytest

from fleetwear import check_store
from schemas import Contract, dump_model, load_model
from streams import Store
from streams.kafka.topics import partition_for
from streams.poller.client import RfmsClient
from streams.poller.cursor import Cursor
from streams.poller.poller import Poller
from streams.poller.settings import POSITIONS, STATUSES, RfmsSettings
from streams.worker.kafka_io import Message
from tests.released.support import assert_views, assert_went_on, saved_messages
from tests.streams.poller.rfms_server import PASSWORD, RfmsServer, second_of
from tests.streams.store.fleet import HARMS, files_in, killed_at, path_of, views
from tests.streams.worker.in_memory import Cluster


@pytest.fixture(autouse=True)
def _in_the_inputs(release, monkeypatch):
    monkeypatch.chdir(release / "inputs")


@pytest.mark.parametrize("kind", ["replayed", "live"])
def test_a_store_opens_whole(release, kind, cli, tmp_path):
    store = Store.open(shutil.copytree(release / kind / "store", tmp_path / "store"))
    assert_views(store, release / kind / "views")
    assert store.read_model() == load_model("model.toml")
    assert "contract with Åby Lastvagnar" in cli("explain", store.location, "WET").out
    assert cli("report", store.location, "--json").json["trucks"] == 5
    assert cli("compact", store.location).status == 0
    assert_views(store, release / kind / "views")


def test_an_upgrade_can_be_killed_at_any_write(release, tmp_path):
    def rewritten(store):
        return store.query("SELECT *, (SELECT list(l ORDER BY l) FROM lives l) FROM decisions")

    expected = rewritten(Store.open(release / "live/store")).sort_by("id")
    for write in count(1):
        store = Store.open(shutil.copytree(release / "live/store", tmp_path / str(write)))
        with killed_at(write) as came:
            store.upgrade()
        if not came:
            break
        store = Store.open(store.location)
        assert rewritten(store).sort_by("id") == expected
        assert (store.upgrade(), store.upgrade()) == (True, False)
        assert rewritten(store).sort_by("id") == expected
        catalog = store.log.read()
        assert (catalog.partitions, catalog.of(1).clock) == (2, 1750669200)
        assert check_store(store.location).sound
        glob = f"'{store.location}/decisions/*.parquet'"
        assert duckdb.sql(f"SELECT count(doubts) FROM {glob}").fetchall() == [(0,)]
    assert write > 10
    assert_views(store, release / "live/views")


def test_a_check_parses_an_old_store_and_leaves_it_as_it_is(release, cli, tmp_path):
    store = Store.open(shutil.copytree(release / "live/store", tmp_path / "store"))
    assert "parsed" in cli("check", store.location).out
    emptied, cut = path_of(store, "records", 1), path_of(store, "lives")
    sound = emptied.read_bytes()
    HARMS["emptied"](emptied)
    HARMS["cut"](cut)
    before, checked = files_in(store), check_store(store.location)
    assert files_in(store) == before
    found = {one.table: one for one in checked.damaged}
    assert (found.keys(), found["records"].cause) == ({"records", "lives"}, "is empty")
    vins = store.query("SELECT vin FROM trucks ORDER BY vin")["vin"].to_pylist()
    assert found["records"].trucks == [v for v in vins if partition_for(v.encode(), 2) == 1]
    assert len(check_store(store.location, repair=True).losses) == 2
    emptied.write_bytes(sound)
    assert [loss.table for loss in check_store(store.location, repair=True).losses] == ["lives"]
    assert_views(store, release / "live/views", skip=("lives",))


def test_a_truck_is_erased_from_an_old_store(release, cli, tmp_path):
    store = Store.open(shutil.copytree(release / "live/store", tmp_path / "store"))
    state = tmp_path / "store/.state/worker-0/changelog-1/000001.sst"
    state.parent.mkdir(parents=True)
    state.write_bytes(b"compressed")
    before, old = views(store), files_in(store)
    assert cli("erase", store.location, "NOBODY").status == 2
    assert files_in(store) == old
    assert cli("erase", store.location, "south").status == 0
    others = {name: [r for r in rows if r.get("vin") != "SOUTH"] for name, rows in before.items()}
    assert views(store) == others != before
    assert not state.exists()


def test_an_old_store_is_backed_up_as_it_is(release, cli, tmp_path):
    old = shutil.copytree(release / "live/store", tmp_path / "store")
    assert cli("backup", old, tmp_path / "copy").status == 0
    copy = files_in(Store.open(tmp_path / "copy"))
    del copy["notes/backup.json"]
    assert copy == files_in(Store.open(release / "live/store"))
    assert "format 1" in cli("backup", old, tmp_path / "copy").err


def test_an_upgraded_worker_gets_back_the_contract_that_a_renewal_overlapped(release, tmp_path):
    """The release dropped such a contract from its state, but kept it in the store."""
    cluster = Cluster(shutil.copytree(release / "live/store", tmp_path / "store"))
    saved = saved_messages(release / "live/topics.jsonl")
    cluster.kafka.append(Message(topic, key, value, number) for topic, number, key, value in saved)
    earlier = Contract(vin="SOUTH", start=date(2018, 1, 1), end=date(2021, 1, 2))
    cluster.store.append_inputs([earlier], partition_for(b"SOUTH", 2))
    cluster.start()
    cluster.settle()
    cluster.stop()
    installed = cluster.store.query("SELECT DISTINCT installed::DATE FROM ages WHERE vin = 'SOUTH'")
    assert installed[0].to_pylist() == [date(2018, 1, 1)]


def test_a_replay_goes_on(release, one_run, cli, tmp_path):
    out = shutil.copytree(release / "replayed/store", tmp_path / "store")
    run = cli("replay", "second.csv", "--replacements", "later_replacements.csv", "--out", out)
    assert run.status == 0, run.err
    assert_went_on(Store.open(out), release / "replayed", one_run)


def test_a_replay_that_cannot_read_its_log_does_not_upgrade_the_store(release, cli, tmp_path):
    def contents():
        return {path: path.read_bytes() for path in out.rglob("*") if path.is_file()}

    out = shutil.copytree(release / "replayed/store", tmp_path / "store")
    (bad := tmp_path / "bad.csv").write_text("vin,time\nA,03/04/2024 10:00\n")
    before = contents()
    assert cli("replay", "second.csv", bad, "--out", out).status == 2
    assert contents() == before


def test_a_model_file_means_the_same_and_can_be_saved_again(release, cli, tmp_path):
    (tmp_path / "again.toml").write_text(dump_model(load_model("model.toml")), "utf-8")
    expected = json.loads((release / "model.json").read_bytes())
    for path in ("model.toml", tmp_path / "again.toml"):
        assert cli("model", "--model", path, "--json").json == expected


def test_the_policy_cache_is_harmless(release, cli, tmp_path, monkeypatch):
    def files():
        return {path: path.stat().st_ino for path in cache.rglob("*") if path.is_file()}

    def decisions(folder):
        monkeypatch.setenv("FLEETWEAR_CACHE_DIR", str(tmp_path / folder))
        out = tmp_path / f"{folder}-store"
        cli("replay", "one_truck.csv", "--contracts", "one_contract.csv", "--out", out)
        assert_views(Store.open(out), release / "cache_views", {"decisions": ["id", "age"]})
        return Store.open(out).query("FROM decisions ORDER BY id")

    cache = shutil.copytree(release / "cache", tmp_path / "old")
    before = files()
    assert decisions("old") == decisions("empty")
    assert files().items() > before.items()


class Sink:
    def __init__(self):
        self.sent = set()

    def send_statuses(self, vins, messages):
        self.sent |= {(m["vin"], second_of(m["time"])) for m in map(json.loads, messages)}

    def send_rejects(self, rejects):
        assert not rejects

    def flush(self):
        pass


def test_a_poller_goes_on_with_the_page_that_its_cursor_names(release, tmp_path):
    text = (release / "cursor.json").read_text()
    saved, sink = json.loads(text), Sink()
    with RfmsServer(version="2.1", links=True) as server:
        items = [server.add(saved["positions"][STATUSES]["start"] + n) for n in range(25)]
        server.now = saved["positions"][STATUSES]["start"] + 40_000
        # The release's test server had another port.
        (path := tmp_path / "cursor.json").write_text(text.replace(saved["url"], server.url))
        settings = RfmsSettings(url=server.url, version="2.1", username="fleet", password=PASSWORD)
        cursor = Cursor(path, settings.base, "fms.status")
        assert cursor.positions.keys() == {STATUSES, POSITIONS}
        with closing(RfmsClient(settings, print)) as client:
            Poller(settings, client, sink, cursor, load_model(), [STATUSES], 0, print).poll()
        server.shutdown()
    assert sink.sent == {(item["vin"], second_of(item["createdDateTime"])) for item in items[10:]}
    assert Cursor(path, settings.base, "fms.status").positions[STATUSES].link is None
