"""However the messages arrive, the workers' store equals a replay's."""

import zlib
from pathlib import Path

import msgspec
import pyarrow.compute as pc
from kafka import KafkaProducer

from schemas.model_file import load_model
from streams.kafka.clients import open_client
from streams.kafka.topics import ensure_topics
from streams.store.store import Store
from tests.streams.worker.fleets import assert_same, views

FOUR_COMPONENTS = Path(__file__).parents[3] / "examples" / "four_components.toml"


def inputs_in(folder):
    tables = [f"--{name}={folder / name}.csv" for name in ("contracts", "stops", "replacements")]
    return folder / "status.parquet", *tables


def publish_and_compare(cli, deployment, files, replayed):
    expected = views(replayed)
    assert cli("publish", *inputs_in(files), "--json").json["sent"] == len(expected["records"])
    deployment.settle(pc.max(expected["records"]["time"]).value // 1_000_000)
    assert_same(views(deployment.store), expected)
    sent = {decision["id"] for decision in deployment.messages(deployment.topics.decisions)}
    assert sent == set(expected["decisions"]["id"].to_pylist())


def test_the_demo_fleet_equals_its_replay_and_a_subscriber_gets_the_alerts(
    deployment, cli, use_kafka, tmp_path, monkeypatch
):
    use_kafka(deployment.settings)
    demo = cli("demo", "--out", tmp_path / "demo", "--trucks", 100, "--json").json
    files, replayed = Path(demo["input"]), Store.open(demo["store"])
    monkeypatch.setenv("FLEETWEAR_MODEL", str(files / "model.toml"))
    deployment.start(checkpoint_seconds=None)
    publish_and_compare(cli, deployment, files, replayed)

    alerts = cli("alerts", "--json").json
    latest = {alert["id"]: alert for alert in sorted(alerts, key=lambda a: a["revision"])}
    advised = replayed.query("FROM decisions WHERE action = 'replace' OR withdrawn").to_pylist()
    assert len(advised) > 20
    assert {(a["id"], a["revision"], a["dealer"], a["reason"]) for a in latest.values()} >= {
        (row["id"], row["revision"], row["dealer"], row["reason"]) for row in advised
    }
    standing = {key for key, alert in latest.items() if alert["action"] == "replace"}
    assert standing == {row["id"] for row in advised if row["action"] == "replace"}
    assert not {"lat", "lon"} & alerts[0].keys()
    dealer = alerts[0]["dealer"]
    assert cli("alerts", "--dealer", dealer, "--json").json == [
        alert for alert in alerts if alert["dealer"] == dealer
    ]


def test_four_components_get_the_same_decisions(deployment, cli, use_kafka, tmp_path, monkeypatch):
    use_kafka(deployment.settings)
    monkeypatch.setenv("FLEETWEAR_MODEL", str(FOUR_COMPONENTS))
    files, replayed = tmp_path / "fleet", tmp_path / "replay"
    deployment.start()
    size = ["--trucks=12", "--months=0", "--every-km=2500", "--no-starts"]
    assert cli("simulate", "--out", files, *size).status == 0
    assert cli("replay", *inputs_in(files), "--out", replayed).status == 0
    publish_and_compare(cli, deployment, files, Store.open(replayed))
    alerts = deployment.messages(deployment.topics.alerts)
    assert {alert["component"] for alert in alerts} == set(load_model(FOUR_COMPONENTS).components)


def test_wrong_keys_and_another_clients_hash_do_not_split_a_truck(deployment, fleet, replayed):
    def forwarded(topic):
        workers = deployment.start(), deployment.start()
        deployment.wait_until_ready()
        deployment.wait_until_committed()
        return sum(w.metric("fleetwear_forwarded_messages_total", topic=topic) for w in workers)

    topics, count = ensure_topics(deployment.settings)
    producer = open_client(KafkaProducer, deployment.settings, acks="all")
    for item in fleet.inputs:  # librdkafka's default partitioner
        key = item.vin.encode()
        partition = zlib.crc32(key) % count
        producer.send(topics.of(item), msgspec.json.encode(item), key, partition=partition)
    producer.flush()
    assert forwarded("contracts")
    deployment.stop()
    for number, (vin, value) in enumerate(fleet.statuses):
        key = [None, b"a gateway", vin.lower().encode()][number % 3]
        producer.send(topics.status, value, key, partition=number // 7 % count)
    producer.close()
    assert forwarded("status") > len(fleet.statuses) / 3
    deployment.settle(fleet.newest)
    found = views(deployment.store)
    # Decisions made before the strays arrived rested on fewer records, as with any late record.
    assert set(found["decisions"]["id"].to_pylist()) == set(replayed["decisions"]["id"].to_pylist())
    assert_same(found, {name: replayed[name] for name in replayed.keys() - {"decisions"}})


def test_two_workers_share_a_store_on_s3(deployment, sender, fleet, replayed, s3_bucket):
    deployment.options |= {
        "out": f"{s3_bucket}/fleet",
        "checkpoint_seconds": 1,
        "session_timeout": 4,
    }
    first, _ = (deployment.start(state_dir=deployment.folder / name) for name in "ab")
    deployment.wait_until_ready()
    fleet.send(sender, end=0.5)
    deployment.wait_until_committed()
    first.kill()
    fleet.send(sender, start=0.5)
    deployment.settle(fleet.newest)
    assert_same(views(deployment.store), replayed)
    assert not deployment.out.exists()
