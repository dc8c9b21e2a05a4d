"""What a release stored opens whole, and today's code goes on from it."""

import json
import shutil
from contextlib import closing
from datetime import date
from itertools import count

import duckdb
import pytest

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


@pytest.mark.parametrize("killed_at", range(1, 7))
def test_an_upgrade_can_be_killed_at_any_write(release, killed_at, tmp_path):
    store = Store.open(shutil.copytree(release / "live/store", tmp_path / "store"))
    publishing, remove, writes = store.folder.publishing, store.folder.remove, count(1)

    def dying(write):
        def call(path):
            if next(writes) == killed_at:
                raise KeyboardInterrupt
            return write(path)

        return call

    store.folder.publishing, store.folder.remove = dying(publishing), dying(remove)
    with pytest.raises(KeyboardInterrupt):
        store.upgrade()
    assert_views(store, release / "live/views")
    assert store.upgrade()
    assert not store.upgrade()
    assert_views(store, release / "live/views")
    [[doubted]] = duckdb.sql(
        f"SELECT count(doubts) FROM '{store.location}/decisions/*.parquet'"
    ).fetchall()
    assert doubted == 0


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


def test_the_policy_cache_is_read_and_added_to(release, cli, tmp_path, monkeypatch):
    def files():
        return {path: path.stat().st_ino for path in cache.rglob("*") if path.is_file()}

    cache = shutil.copytree(release / "cache", tmp_path / "cache")
    monkeypatch.setenv("FLEETWEAR_CACHE_DIR", str(cache))
    before, out = files(), tmp_path / "store"
    cli("replay", "one_truck.csv", "--contracts", "one_contract.csv", "--out", out)
    figures = ["id", "action", "age", "threshold", "cost_wait", "cost_replace", "policy_version"]
    assert_views(Store.open(out), release / "cache_views", {"decisions": figures})
    assert files() == before  # a table that could not be read would have been written anew
    cli("replay", "first.csv", "--contracts", "contracts.csv", "--out", out)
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
