"""A worker of today takes over from a release's, on Apache Kafka and in memory."""

import shutil

import pytest
from kafka import KafkaProducer

from streams.intake.messages import encode_statuses
from streams.kafka.clients import open_client
from streams.kafka.topics import ensure_topics
from streams.worker.faust_app import CHANGELOG_CONFIG
from streams.worker.kafka_io import Message
from tests.kafka_support import read_topic
from tests.released import names
from tests.released.support import (
    alert_identities,
    assert_names_hold,
    assert_sent,
    assert_views,
    assert_went_on,
    saved_messages,
)
from tests.streams.poller.rfms_server import PASSWORD, RfmsServer
from tests.streams.worker.in_memory import Cluster
from tests.streams.worker.support import Deployment


def test_a_worker_goes_on_and_keeps_the_live_names(
    release, one_run, kafka_settings, use_kafka, monkeypatch, tmp_path
):
    monkeypatch.chdir(release / "inputs")
    use_kafka(kafka_settings)
    with Deployment(kafka_settings, tmp_path, session_timeout=60) as live:
        shutil.copytree(release / "live/store", live.out)
        ensure_topics(kafka_settings, extra={live.changelog: CHANGELOG_CONFIG})
        producer = open_client(KafkaProducer, kafka_settings, acks="all")
        for topic, partition, key, value in saved_messages(release / "live/topics.jsonl"):
            producer.send(kafka_settings.prefix + topic, value, key, partition=partition)
        producer.close()
        # So that nothing can be made up for by reading the inputs again.
        live.admin.delete_records(live.offsets()[1])

        names.run("publish second.csv --replacements later_replacements.csv --model model.toml")
        worker = live.start()
        live.wait_until_ready()
        routes = [r for r in ("/metrics", "/healthz", "/readyz") if worker.get(r)[0] == 200]
        [row] = one_run.query("SELECT epoch(max(time))::BIGINT AS t FROM records").to_pylist()
        live.settle(row["t"])

        assert_went_on(live.store, release / "live", one_run)
        sent = [message.value for message in read_topic(kafka_settings, live.topics.alerts)]
        expected = [value for *_, value in saved_messages(release / "live/continued/topics.jsonl")]
        assert_sent(sent, expected)

        topics = [name.removeprefix(kafka_settings.prefix) for name in live.admin.list_topics()]
        found = {f"topic {name}: exists" for name in topics}
        found |= {f"worker: GET {route}" for route in routes}
        found |= names.keys_of("alerts") | names.keys_of(f"rebuild {live.out}", "rebuild")
    found |= names.keys_of("publish first.csv", "publish")
    monkeypatch.setenv("FLEETWEAR_RFMS_PASSWORD", PASSWORD)
    with RfmsServer(version="2.1") as server:
        poll = f"poll --url {server.url} --rfms-version 2.1 --username fleet --once"
        found |= names.keys_of(f"{poll} --cursor {tmp_path}/cursor.json", "poll")
        server.shutdown()
    assert_names_hold(release, "live", found)


def test_the_outbox_of_a_killed_worker_is_sent(release, tmp_path):
    """The release's worker died before its last manifest, which says that the outbox is sent."""
    cluster = Cluster(shutil.copytree(release / "live/store", tmp_path / "store"))
    saved = list(saved_messages(release / "live/topics.jsonl"))
    cluster.kafka.append(
        Message(topic, key, value, partition)
        for topic, partition, key, value in saved
        if topic not in cluster.topics.outputs
    )
    for (topic, _), log in cluster.kafka.logs.items():
        if topic == cluster.settings.changelog:
            assert log.messages.pop().key.endswith(b"/manifest")
        else:
            log.earliest = len(log.messages)  # so that only the state can help
    cluster.start()
    cluster.settle()
    cluster.stop()
    for topic in (cluster.topics.alerts, cluster.topics.decisions):
        expected = [value for name, *_, value in saved if name == topic]
        sent = [message.value for message in cluster.kafka.read(topic)]
        assert alert_identities(sent) >= alert_identities(expected)
        assert_sent(sent, expected)
    recomputed = ("ages", "snapshots", "lives", "decisions")
    assert_views(cluster.store, release / "live/views", skip=recomputed)


@pytest.mark.parametrize("kind", ["replayed", "live"])
def test_a_worker_goes_on_from_a_releases_store_alone(release, one_run, kind, tmp_path):
    """Its state was in a changelog that is lost, or it had none. There are more partitions, too."""
    out = shutil.copytree(release / kind / "store", tmp_path / "store")
    cluster = Cluster(out, partitions=3, adopt=True)
    cluster.start()
    inputs = one_run.read_inputs()
    cluster.send_inputs(inputs[len(cluster.store.read_inputs()) :])
    [[newest]] = [
        row.values() for row in cluster.store.query("SELECT max(time) FROM records").to_pylist()
    ]
    later = one_run.query(
        "SELECT * EXCLUDE (country, southern) FROM records WHERE time > ? ORDER BY time", [newest]
    )
    for batch in later.to_batches():
        cluster.send_statuses(batch["vin"].to_pylist(), encode_statuses(batch))
    cluster.settle()
    cluster.stop()
    assert_went_on(cluster.store, release / kind, one_run)
