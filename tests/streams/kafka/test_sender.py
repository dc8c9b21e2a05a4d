import dataclasses
import time
from contextlib import closing

import pytest
from kafka import KafkaAdminClient
from kafka.record.default_records import DefaultRecordBatchBuilder

from deploy.kafka.cluster import KafkaCluster
from schemas.errors import ServiceError
from schemas.outputs import Reject
from streams.kafka import producer, sender
from streams.kafka.sender import Sender, split_into_requests
from streams.kafka.settings import KafkaSettings
from streams.kafka.topics import Topics, partition_for
from tests.kafka_support import read_topic

VINS = [f"TRUCK{number}" for number in range(50)]


def numbered(start, stop):
    numbers = range(start, stop)
    return [VINS[n % len(VINS)] for n in numbers], [b"%200d" % n for n in numbers]


def assert_holds(settings, start, stop, partitions):
    """Each number from `start` on is there once, in its truck's partition and in order."""
    messages = read_topic(settings, Topics(settings.prefix).status)
    found = sorted(((m.partition, int(m.value)) for m in messages), key=lambda pair: pair[0])
    homes = [partition_for(vin.encode(), partitions) for vin in VINS]
    wanted = sorted((homes[n % len(VINS)], n) for n in range(start, stop))
    assert [pair for pair in found if pair[1] >= start] == wanted


@pytest.mark.parametrize("cached_keys", [0, 1 << 17])
@pytest.mark.parametrize(("count", "size", "partitions"), [(8000, 400, 6), (99, 60_000, 1000)])
def test_requests_keep_the_order_and_stay_under_a_megabyte(
    count, size, partitions, cached_keys, monkeypatch
):
    monkeypatch.setattr(sender, "_CACHED_KEYS", cached_keys)
    keys = [VINS[n % len(VINS)].encode() for n in range(count)]
    values = [str(n).encode().ljust(size) for n in range(count)]
    sent = []
    for batches in split_into_requests("topic", keys, values, partitions):
        built = 0
        for _, partition, *columns in batches:
            builder = DefaultRecordBatchBuilder(2, 0, False, 1, 1, 0, 1 << 30)
            for offset, (key, value) in enumerate(zip(*columns, strict=True)):
                builder.append(offset, 0, key, value, [])
                sent.append((partition, key, value))
            built += builder.size()
        assert built < 999_000
    wanted = [(partition_for(k, partitions), k, v) for k, v in zip(keys, values, strict=True)]
    assert sorted(sent, key=lambda row: row[0]) == sorted(wanted, key=lambda row: row[0])


def test_a_message_that_no_request_can_hold_is_refused():
    with pytest.raises(ServiceError, match="bytes is too large for topic"):
        list(split_into_requests("topic", [b"A"], [bytes(1_000_000)], 1))


def test_a_reject_without_a_vin_has_no_key(kafka_settings):
    with Sender(kafka_settings) as sending:
        sending.send_rejects([Reject(source="log", position="1", code="x", reason="y", raw="")])
    [message] = read_topic(kafka_settings, Topics(kafka_settings.prefix).rejects)
    assert message.key is None


def test_an_open_sender_follows_added_partitions(kafka_settings, monkeypatch):
    for module in (producer, sender):
        monkeypatch.setattr(module, "METADATA_AGE_S", 0.05)
    topic, deadline = Topics(kafka_settings.prefix).status, time.monotonic() + 60
    with (
        Sender(kafka_settings) as sending,
        closing(KafkaAdminClient(**kafka_settings.kafka_python())) as admin,
    ):
        sending.send_statuses(*numbered(0, 50))
        admin.create_partitions({topic: 5})
        while max((m.partition for m in read_topic(kafka_settings, topic)), default=0) < 2:
            assert time.monotonic() < deadline
            sending.send_statuses(*numbered(0, 50))
        sending.send_statuses(*numbered(50, 100))
    assert_holds(kafka_settings, 50, 100, partitions=5)


def test_an_open_sender_goes_on_in_a_topic_that_is_made_again(kafka_settings):
    topic = Topics(kafka_settings.prefix).status
    with (
        Sender(kafka_settings) as sending,
        closing(KafkaAdminClient(**kafka_settings.kafka_python())) as admin,
    ):
        sending.send_statuses(*numbered(0, 50))
        sending.flush()
        admin.delete_topics([topic])
        admin.create_topics({topic: {"num_partitions": 2}}, wait_for_metadata=True)
        sending.send_statuses(*numbered(50, 100))
    assert_holds(kafka_settings, 50, 100, partitions=2)


def test_after_a_refusal_nothing_more_is_sent(kafka_settings):
    settings = dataclasses.replace(kafka_settings, partitions=1)
    topic = Topics(settings.prefix).status
    with closing(KafkaAdminClient(**settings.kafka_python())) as admin:
        small = {"num_partitions": 1, "configs": {"max.message.bytes": "1000"}}
        admin.create_topics({topic: small}, wait_for_metadata=True)
    with pytest.raises(ServiceError, match="TooLarge"), Sender(settings) as sending:
        sending.send_statuses(*numbered(0, 50))
        with pytest.raises(ServiceError, match=f"Kafka at {settings.brokers}"):
            sending.send_statuses(*numbered(50, 51))
    assert read_topic(settings, topic) == []


@pytest.mark.usefixtures("kafka_node")  # skips this where there is no Java
def test_nothing_is_lost_or_doubled_when_the_leader_is_killed(tmp_path):
    with KafkaCluster(tmp_path) as cluster:
        settings = KafkaSettings(cluster.address, partitions=3, timeout_s=120)
        with Sender(settings) as sending:
            leader = cluster.leader(Topics().status)
            sending.send_statuses(*numbered(0, 20_000))  # returns with a request on its way
            leader.kill()
            sending.send_statuses(*numbered(20_000, 30_000))
        assert cluster.leader(Topics().status) is not leader
        assert_holds(settings, 0, 30_000, partitions=3)
