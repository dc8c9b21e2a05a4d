import dataclasses
from contextlib import closing

import pytest
from kafka import KafkaAdminClient
from kafka.admin import ACL, ACLOperation, ACLPermissionType, ResourcePattern, ResourceType

from deploy.kafka.node import KafkaNode
from schemas.errors import InputError, ServiceError
from schemas.inputs import Truck
from streams.kafka.clients import open_client
from streams.kafka.sender import Sender
from streams.kafka.settings import KafkaSettings
from streams.kafka.topics import Topics, ensure_topics, partition_for
from streams.worker.faust_app import CHANGELOG_CONFIG
from tests.kafka_support import secured
from tests.store_support import eventually
from tests.streams.worker.fleets import Fleet
from tests.streams.worker.support import Deployment


def test_keys_hash_as_in_the_java_client():
    # The murmur2 values of Apache Kafka's own UtilsTest.
    for key, hashed in {b"21": -973932308, b"foobar": -790332482, b"abc": 479470107}.items():
        assert partition_for(key, 1000) == (hashed & 0x7FFFFFFF) % 1000


def test_topics_are_made_once_and_later_callers_follow_them(kafka_settings):
    assert ensure_topics(kafka_settings, partitions=3).partitions == 3
    unsaid = dataclasses.replace(kafka_settings, partitions=None)
    assert (
        ensure_topics(
            unsaid, extra={f"{unsaid.prefix}state": {"cleanup.policy": "compact"}}
        ).partitions
        == 3
    )
    with pytest.raises(InputError, match=r"--partitions is 2, but .*fms\.status exists and has 3"):
        ensure_topics(kafka_settings)


def test_topics_follow_one_that_has_grown_whatever_the_flag_of_the_first_start_says(kafka_settings):
    topics, _ = ensure_topics(kafka_settings)
    with closing(open_client(KafkaAdminClient, kafka_settings)) as admin:
        admin.create_partitions({topics.status: 3})
    eventually(lambda: ensure_topics(kafka_settings, earlier=2).partitions == 3, "the partition")
    assert ensure_topics(kafka_settings, earlier=3).partitions == 3


def test_inputs_with_different_partition_counts_are_refused(kafka_settings):
    topics = Topics(kafka_settings.prefix)
    admin = KafkaAdminClient(**kafka_settings.kafka_python())
    admin.create_topics(
        {topics.status: {"num_partitions": 2}, topics.stops: {"num_partitions": 1}},
        wait_for_metadata=True,
    )
    admin.close()
    with pytest.raises(InputError, match=r"fms\.status has 2, .*fleet\.stops has 1"):
        ensure_topics(kafka_settings)


@pytest.mark.parametrize(
    ("protocol", "mechanism"),
    [
        ("SSL", "PLAIN"),
        ("SASL_PLAINTEXT", "SCRAM-SHA-256"),
        ("SASL_SSL", "PLAIN"),
        ("SASL_SSL", "SCRAM-SHA-512"),
    ],
)
def test_every_secure_listener_serves(kafka, kafka_settings, protocol, mechanism):
    assert (
        ensure_topics(secured(kafka_settings, kafka, protocol, mechanism), partitions=1).partitions
        == 1
    )


@pytest.mark.parametrize(
    ("protocol", "changes", "said"),
    [
        ("SASL_PLAINTEXT", {"sasl_password": "not-the-password"}, "login"),
        ("SASL_SSL", {"sasl_password": "not-the-password"}, "login"),
        ("SASL_SSL", {"tls_ca_file": None}, "certificate is not trusted"),
        ("SSL", {"tls_cert_file": None, "tls_key_file": None}, "Does that port take SSL"),
    ],
)
def test_a_refused_connection_says_why(kafka, kafka_settings, protocol, changes, said):
    settings = dataclasses.replace(secured(kafka_settings, kafka, protocol), **changes)
    for timeout_s in (1, 20):  # a busy broker can take longer than the first to refuse
        with pytest.raises(ServiceError) as raised:
            ensure_topics(dataclasses.replace(settings, timeout_s=timeout_s))
        if "no answer" not in str(raised.value):
            break
    assert said in str(raised.value)
    assert "not-the-password" not in str(raised.value) + repr(settings)


def test_a_broker_that_is_down_is_named(dead_address):
    with pytest.raises(ServiceError, match=f"Kafka at {dead_address}: no answer within 0.3 s"):
        ensure_topics(KafkaSettings(dead_address, timeout_s=0.3))


def test_a_deployment_that_may_not_create_the_trucks_topic_runs_on_without_it(kafka_node, tmp_path):
    overrides = {
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS",
    }
    with KafkaNode(tmp_path / "kafka", overrides=overrides, secure=True) as node:
        settings = KafkaSettings(node.address, partitions=2)
        limited = secured(settings, node, "SASL_PLAINTEXT", "PLAIN")
        with Deployment(settings, tmp_path / "live") as live:
            released = [*Topics(has_trucks=False).inputs, *live.topics.outputs, live.changelog]
            configs = {live.changelog: CHANGELOG_CONFIG}
            live.admin.create_topics(
                {
                    name: {"num_partitions": 2, "configs": configs.get(name, {})}
                    for name in released
                },
                wait_for_metadata=True,
            )
            granted = [ResourcePattern(ResourceType.TOPIC, name) for name in released]
            granted.append(ResourcePattern(ResourceType.GROUP, live.group))
            everything = f"User:{node.username}", "*", ACLOperation.ALL, ACLPermissionType.ALLOW
            live.admin.create_acls([ACL(*everything, resource) for resource in granted])
            live.wait_for("the rights", lambda: _sees(limited, released))

            live.settings, live.topics = limited, Topics(has_trucks=False)
            worker, fleet = live.start(), Fleet(trucks=4)
            with Sender(limited) as sender:
                with pytest.raises(
                    ServiceError, match=r"fleet\.trucks is missing, and this client"
                ):
                    sender.send_inputs([Truck(vin="A")])
                fleet.send(sender)
            live.settle(fleet.newest)
            assert "going on without fleet.trucks" in worker.said
            assert len(live.rows("FROM trucks")) == 4
            assert "fleet.trucks" not in live.admin.list_topics()


def _sees(settings, topics):
    with closing(open_client(KafkaAdminClient, settings)) as admin:
        return set(admin.list_topics()) >= set(topics)
