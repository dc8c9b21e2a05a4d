"""Stopping, and starting again from the store and whatever Kafka still holds."""

import resource
import signal
import zlib

import msgspec
import psutil
import pytest
from kafka import KafkaProducer

from streams.kafka.clients import open_client
from streams.kafka.topics import partition_for
from tests.streams.worker.fleets import assert_same, views


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT], ids=["SIGTERM", "SIGINT"])
def test_a_signal_drains_and_exits_cleanly(deployment, sender, fleet, replayed, number):
    worker = deployment.start(hold_checkpoints=True)
    deployment.wait_until_ready()
    fleet.send(sender)
    total = len(fleet.statuses)
    deployment.wait_for("the records", lambda: worker.metric("fleetwear_records_total") == total)
    assert not deployment.store.files("records")
    worker.signal(number)
    assert worker.wait() == 0, worker.said
    assert "Traceback" not in worker.said
    committed, ends = deployment.offsets()
    assert committed == ends
    assert_same(views(deployment.store), {"records": replayed["records"]})

    # Its successor has nothing to redo, and repeats no alert.
    successor = deployment.start()
    deployment.wait_for_clocks(fleet.newest)
    assert successor.metric("fleetwear_messages_total") == 0
    deployment.stop()
    assert_same(views(deployment.store), replayed)
    alerts = deployment.messages(deployment.topics.alerts)
    assert len({(alert["id"], alert["revision"]) for alert in alerts}) == len(alerts) > 0


@pytest.mark.parametrize("room", [True, False], ids=["room again", "still full"])
def test_a_rebalance_after_the_local_state_could_not_be_written(
    deployment, sender, fleet, replayed, room
):
    worker = deployment.start(trap=("commit", signal.SIGSTOP))
    fleet.send(sender, end=0.5)
    process = psutil.Process(worker.pid)
    deployment.wait_for("the trap", lambda: process.status() == psutil.STATUS_STOPPED)
    limits = process.rlimit(resource.RLIMIT_FSIZE)
    process.rlimit(resource.RLIMIT_FSIZE, (0, limits[1]))
    worker.signal(signal.SIGCONT)
    deployment.wait_for(
        "the failure", lambda: worker.metric("fleetwear_failures_total", source="local_state")
    )
    if room:
        process.rlimit(resource.RLIMIT_FSIZE, limits)
    deployment.start()
    if not room:  # it must not sit on partitions that it cannot load
        assert worker.wait() == 1
        deployment.workers.remove(worker)
    deployment.wait_until_ready()
    fleet.send(sender, start=0.5)
    deployment.settle(fleet.newest)
    assert_same(views(deployment.store), replayed)


def test_corrupt_local_state_is_thrown_away(deployment, sender, fleet, replayed):
    deployment.start()
    fleet.send(sender, end=0.5)
    deployment.wait_until_committed()
    deployment.stop()
    for path in deployment.out.glob(".state/**/MANIFEST-*"):
        path.write_bytes(b"garbage" * 100)
    worker = deployment.start()
    assert worker.wait() == 1
    assert "The local copy has been removed" in worker.said
    deployment.workers.remove(worker)
    deployment.start()
    fleet.send(sender, start=0.5)
    deployment.settle(fleet.newest)
    assert_same(views(deployment.store), replayed)


def test_compressed_and_plain_batches_may_share_a_fetch(deployment, sender, fleet, replayed):
    fleet.send(sender, end=0)
    for step, codec in enumerate(["gzip", None, "gzip"]):
        producer = open_client(KafkaProducer, deployment.settings, compression_type=codec)
        size = len(fleet.statuses) // 3 + 1
        for vin, value in fleet.statuses[step * size : (step + 1) * size]:
            producer.send(deployment.topics.status, value, vin.encode())
        producer.close()
    deployment.start()
    deployment.settle(fleet.newest)
    assert_same(views(deployment.store), replayed)


def test_transactions_leave_gaps_and_aborted_records_do_not_count(
    deployment, sender, fleet, replayed
):
    settings, status = deployment.settings, deployment.topics.status
    fleet.send(sender, end=0)
    producer = open_client(KafkaProducer, settings, transactional_id=f"{settings.prefix}feed")
    producer.init_transactions()

    def transaction(pairs, end):
        producer.begin_transaction()
        for vin, value in pairs:
            producer.send(status, value, vin.encode(), partition=partition_for(vin.encode(), 2))
        producer.flush()
        end()

    worker = deployment.start(session_timeout=3)
    ghosts = [(vin, b'{"vin": "%s", "time": "2025-09-01"}' % vin.encode()) for vin in "ABCDEF"]
    size = len(fleet.statuses) // 4 + 1
    for step in range(4):
        transaction(fleet.statuses[step * size : (step + 1) * size], producer.commit_transaction)
        if step % 2:
            transaction(ghosts, producer.abort_transaction)
        if step == 1:
            deployment.wait_until_committed()
            worker.kill()
            deployment.start()
    producer.close()
    deployment.settle(fleet.newest)
    ends = deployment.offsets()[1]
    assert sum(end for place, end in ends.items() if place.topic == status) > len(fleet.statuses)
    assert_same(views(deployment.store), replayed)


def test_messages_that_retention_took_are_counted_and_passed(deployment, sender, fleet):
    deployment.start()
    fleet.send(sender, end=0.25)
    deployment.wait_until_committed()
    deployment.stop()
    fleet.send(sender, start=0.25, end=0.5)
    committed, ends = deployment.offsets()
    lost = sum(ends.values()) - sum(committed.values())
    deployment.admin.delete_records(ends)
    fleet.send(sender, start=0.5)
    worker = deployment.start()
    deployment.wait_until_committed()
    assert worker.metric("fleetwear_expired_messages_total", topic="status") == lost > 0
    assert "before they were read" in worker.said
    assert deployment.rows("SELECT count(*) n FROM records") == [{"n": len(fleet.statuses) - lost}]


def test_state_that_cannot_be_used_stops_the_worker_and_says_why(deployment, sender, fleet):
    def refusal(**options):
        worker = deployment.start(**options)
        return worker.wait(), worker.said.splitlines()[-1]

    deployment.start()
    fleet.send(sender, end=0.5)
    deployment.wait_until_committed()
    deployment.stop()
    status, message = refusal(out=deployment.folder / "elsewhere")
    assert status == 2
    assert "belongs to another store" in message

    producer = open_client(KafkaProducer, deployment.settings, acks="all")
    producer.send(deployment.changelog, b"?", b"checkpoint", partition=0).get(60)
    status, message = refusal()
    assert status == 1
    assert "the state is damaged" in message

    newer = zlib.compress(msgspec.msgpack.encode({"format_version": 3}))
    producer.send(deployment.changelog, newer, b"checkpoint", partition=0).get(60)
    producer.close()
    assert refusal() == (2, "error: the state in Kafka has format 3, and this release reads 1 to 2")


def test_a_new_group_goes_on_from_the_store_alone(deployment, sender, fleet, replayed):
    deployment.start()
    fleet.send(sender, end=0.5)
    deployment.wait_until_committed()
    deployment.stop()
    ends = deployment.offsets()[1]
    deployment.admin.delete_records({p: n for p, n in ends.items() if p.topic.endswith("status")})
    deployment.admin.delete_topics([deployment.changelog])
    deployment.group += "-2"
    deployment.start(group="fleetwear-2")
    fleet.send(sender, start=0.5)
    deployment.settle(fleet.newest)
    assert_same(views(deployment.store), replayed)
    sent = deployment.messages(deployment.topics.decisions)
    assert len({(one["id"], one["revision"]) for one in sent}) == len(sent)
