"""From history to a live feed: adopting a replayed store, and history that is still arriving."""

from collections import Counter
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta

import pyarrow as pa
import pytest

from decision.calendar import seconds_of
from replay.run import replay
from schemas.errors import InputError
from schemas.inputs import Contract, Stop
from schemas.model_file import built_in_text, load_model
from streams.engine.settings import EngineSettings
from streams.intake.messages import encode_statuses
from streams.intake.parsed import Parsed
from streams.store.store import Store
from tests.streams.engine.support import batch, record
from tests.streams.worker.fleets import assert_same, views
from tests.streams.worker.in_memory import Cluster

NOW = datetime(2025, 6, 10, 12, tzinfo=UTC)
TODAY = NOW.date()


def replay_into(folder, batches, inputs, model=None, settings=None):
    store = Store.create(folder, "replay")
    parsed = (Parsed(rows, [], Counter(), len(rows)) for rows in batches)
    replay(parsed, inputs, store, model or load_model(), settings)
    return store


def paperwork(vin, stop_in_days=10):
    """By its contract the truck is worn out. Records from a dry place say that it is not."""
    start, end = TODAY - timedelta(1100), TODAY + timedelta(1090)
    contract = Contract(vin=vin, start=start, end=end, dealer="North", mix_wet=1.0)
    return [contract, Stop(vin=vin, date=TODAY + timedelta(stop_in_days))]


def history(regions, first, last):
    """A record from each truck every five days, from so many days ago to so many."""
    days = range(first, last - 1, -5)
    return batch(
        [record(NOW - timedelta(d), vin, region=r) for d in days for vin, r in regions.items()]
    )


def send(cluster, rows):
    cluster.send_statuses(rows["vin"].to_pylist(), encode_statuses(rows))


def alerts(cluster):
    found = cluster.messages(cluster.topics.alerts)
    return sorted((alert["vin"], alert["revision"], alert["withdrawn"]) for alert in found)


def test_history_replayed_adopted_and_continued_on_kafka_ends_as_one_replay(
    deployment, sender, fleet, replayed, cli
):
    first_half = pa.concat_batches(fleet.batches)[: len(fleet.statuses) // 2]
    store = replay_into(deployment.out, [first_half], fleet.inputs)
    [[today]] = [row.values() for row in deployment.rows("SELECT max(as_of)::DATE FROM trucks")]
    refused = deployment.start()
    assert refused.wait() == 2
    assert "--adopt" in refused.said
    deployment.workers.remove(refused)

    deployment.start(adopt=True)
    deployment.start(adopt=True)
    fleet.send(sender, start=0.5)
    deployment.settle(fleet.newest)
    assert_same(views(store), replayed)
    advised = {
        (one["id"], one["revision"])
        for one in replayed["decisions"].to_pylist()
        if one["action"] == "replace" and one["stop_date"] >= today
    }
    sent = deployment.messages(deployment.topics.alerts)
    assert {(alert["id"], alert["revision"]) for alert in sent if not alert["withdrawn"]} >= advised
    assert advised
    assert all(date.fromisoformat(alert["stop_date"]) >= today for alert in sent)
    assert cli("check", deployment.out).status == 0
    with pytest.raises(InputError, match="is a live store"):
        replay_into(deployment.out, [], [])


def test_open_advice_goes_out_once_under_its_replayed_id_and_revision(tmp_path):
    regions = {"WET": "wet", "DRY": "dry", "PAST": "wet"}
    inputs = [*paperwork("WET"), *paperwork("DRY"), *paperwork("PAST", -1)]
    store = replay_into(tmp_path, [history(regions, 1098, 3)], inputs)
    made = store.query("SELECT vin, id, revision FROM decisions WHERE stop_date > ?", [TODAY])
    cluster = Cluster(tmp_path, seconds_of(NOW), "wall", adopt=True)
    for _ in range(2):
        cluster.start()
        cluster.run(60, step_s=2)
        cluster.stop()
    assert alerts(cluster) == [("WET", 1, False)]
    sent = cluster.messages(cluster.topics.decisions)
    assert sorted((d["vin"], d["id"], d["revision"]) for d in sent) == sorted(
        tuple(row.values()) for row in made.to_pylist()
    )


def test_an_adopted_store_keeps_its_days_unless_they_are_given(deployment):
    settings = EngineSettings(lateness_days=20, lead_days=30)
    store = replay_into(deployment.out, [history({"A": "wet"}, 10, 0)], [], settings=settings)
    deployment.start(adopt=True, lateness_days=14)
    deployment.wait_until_ready()
    found = store.read_note("settings")
    assert (found["lateness_days"], found["lead_days"]) == (14, 30)


def test_an_adopted_store_keeps_its_model(tmp_path):
    (path := tmp_path / "model.toml").write_text(built_in_text().replace("mean = 1.44", "mean = 2"))
    model, rows = load_model(path), history({"A": "wet"}, 100, 0)
    before = views(replay_into(tmp_path / "store", [rows], paperwork("A"), model))
    cluster = Cluster(tmp_path / "store", adopt=True)
    cluster.start()
    cluster.settle()
    cluster.stop()
    assert cluster.store.read_model() == model
    assert_same(views(cluster.store), before)


@pytest.mark.parametrize("quiet_s", [30, 0], ids=["held back", "not held back"])
def test_history_published_on_the_wall_clock_raises_no_false_alert(tmp_path, quiet_s):
    regions = {"WET": "wet", **{f"DRY{n}": "dry" for n in range(5)}}
    cluster = Cluster(tmp_path, seconds_of(NOW), "wall", catch_up_s=quiet_s)
    cluster.start()
    cluster.send_inputs(item for vin in (*regions, "SILENT") for item in paperwork(vin))
    send(cluster, history({"SILENT": "wet"}, 1100, 600))
    for first in range(1100, 0, -100):
        cluster.run(10, step_s=2)
        send(cluster, history(regions, first, first - 95))
    cluster.run(50, step_s=2)
    right = [("SILENT", 1, False), ("WET", 1, False)]
    assert (alerts(cluster) == right) == bool(quiet_s)


def test_a_silent_truck_gets_its_alert_while_history_never_ends(tmp_path):
    cluster = Cluster(tmp_path, seconds_of(NOW), "wall", partitions=1, catch_up_s=3600)
    cluster.start()
    cluster.send_inputs(paperwork("SILENT"))
    send(cluster, history({"SILENT": "wet"}, 1100, 600))
    for step in range(14):
        assert bool(alerts(cluster)) == (step > 12)
        send(cluster, history({"OTHER": "dry"}, 1000 - step, 1000 - step))
        cluster.run(1800, step_s=300)


def test_two_deployments_cannot_share_a_store(tmp_path):
    first = Cluster(tmp_path)
    first.start()
    send(first, history({"A": "wet"}, 10, 0))
    first.settle()
    for change in ({"group": "other"}, {"kafka": replace(first.settings.kafka, prefix="test.")}):
        with pytest.raises(InputError, match=r'group "fleetwear".* which are running'):
            first.start(**change)
    first.stop()
    other = Cluster(tmp_path, first.timer.time(), prefix="test.")
    with pytest.raises(InputError, match="give --adopt"):
        other.start()

    # Moved on purpose, the store refuses its earlier workers in turn.
    other.start(adopt=True)
    send(other, history({"B": "wet"}, 10, 0))
    other.settle()
    assert other.store.query("SELECT count(*) FROM records")[0][0].as_py() == 6
    with pytest.raises(InputError, match=r'prefix "test\."'):
        first.start()
