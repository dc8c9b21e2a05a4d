"""Fixtures for tests on a real Apache Kafka node."""

import dataclasses
import os
import socket
import time
import uuid

import pytest

from deploy.kafka.node import KafkaNode, missing_tools
from streams.kafka.settings import KafkaSettings

# Compaction within a second or two, for tests of compacted topics.
_OVERRIDES = {"log.cleaner.backoff.ms": 250}


def pytest_collection_modifyitems(items):
    for item in items:
        if "kafka_node" in item.fixturenames:
            item.add_marker(pytest.mark.kafka)


@pytest.fixture(scope="session")
def kafka_node(tmp_path_factory):
    if (missing := missing_tools()) and not os.environ.get("CI"):
        pytest.skip(f"Apache Kafka needs Java 17 and Maven; not found: {', '.join(missing)}")
    node = KafkaNode(tmp_path_factory.mktemp("kafka"), overrides=_OVERRIDES, secure=True)
    yield node
    node.kill()


@pytest.fixture
def kafka(kafka_node):
    """This process's one node, started again if an earlier test left it stopped."""
    return kafka_node.start()


@pytest.fixture
def kafka_settings(kafka):
    """Settings for the plaintext listener, with a topic prefix of this test's own."""
    return KafkaSettings(kafka.address, prefix=f"t{uuid.uuid4().hex[:8]}.", partitions=2)


@pytest.fixture
def dead_address():
    """A loopback port that this test holds and that refuses connections."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{held.getsockname()[1]}"


def secured(settings, node, protocol="SASL_SSL", mechanism="SCRAM-SHA-512"):
    """The same topics, through one of the node's secure listeners."""
    address = {
        "SSL": node.tls_address,
        "SASL_PLAINTEXT": node.sasl_address,
        "SASL_SSL": node.sasl_tls_address,
    }[protocol]
    changes = {"brokers": address, "security_protocol": protocol}
    if protocol == "SSL":
        changes |= {"tls_cert_file": node.certificate, "tls_key_file": node.key}
    else:
        changes |= {"sasl_username": node.username, "sasl_password": node.password}
        changes["sasl_mechanism"] = mechanism
    if protocol != "SASL_PLAINTEXT":
        changes["tls_ca_file"] = node.certificate
    return dataclasses.replace(settings, **changes)


def environment(settings):
    """The FLEETWEAR_* variables that give a command these settings."""
    names = {"brokers": "broker", "prefix": "topic_prefix", "timeout_s": "broker_timeout"}
    return {
        f"FLEETWEAR_{names.get(name, name).upper()}": str(value)
        for name, value in dataclasses.asdict(settings).items()
        if value is not None
    }


@pytest.fixture
def use_kafka(monkeypatch):
    """Point this test's commands at the given settings."""

    def use(settings):
        for name, value in environment(settings).items():
            monkeypatch.setenv(name, value)

    return use


def read_topic(settings, topic):
    """Every message that the topic holds now, each partition's in order."""
    from kafka import KafkaConsumer, TopicPartition

    consumer = KafkaConsumer(**settings.kafka_python(), fetch_max_wait_ms=20)
    try:
        partitions = [TopicPartition(topic, n) for n in consumer.partitions_for_topic(topic)]
        consumer.assign(partitions)
        consumer.seek_to_beginning()
        ends, messages = consumer.end_offsets(partitions), []
        deadline = time.monotonic() + 120
        while any(consumer.position(partition) < end for partition, end in ends.items()):
            assert time.monotonic() < deadline, f"{topic} could not be read to its end"
            for batch in consumer.poll(timeout_ms=200, max_records=50_000).values():
                messages += batch
        return messages
    finally:
        consumer.close()
