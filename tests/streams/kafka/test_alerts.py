import json
from datetime import UTC, date, datetime

import msgspec
import pytest
from kafka import KafkaProducer

from schemas.outputs import Decision
from streams.kafka.alerts import follow_alerts
from streams.kafka.recent import Recent
from streams.kafka.topics import Topics, ensure_topics
from tests.kafka_support import secured


def alert(id="a", revision=1, dealer="Eindhoven", withdrawn=False):
    figures = dict.fromkeys(("age", "threshold", "cost_wait", "cost_replace"), 50.0)
    return Decision(
        **figures,
        id=id,
        revision=revision,
        vin="TRUCK1",
        dealer=dealer,
        component="starter_motor",
        stop_date=date(2025, 3, 1),
        action="wait" if withdrawn else "replace",
        failure_probability=0.1,
        policy_version="p",
        mode="corrosion",
        unit="months",
        expected_saving=30,
        basis="telemetry",
        old_data=False,
        last_seen=None,
        decided_at=datetime(2025, 2, 15, tzinfo=UTC),
        withdrawn=withdrawn,
        reason="Two\nlines\x1b[2J",
    )


@pytest.fixture
def send(kafka_settings):
    ensure_topics(kafka_settings)
    with KafkaProducer(**kafka_settings.kafka_python()) as producer:

        def send(*values):
            for value in values:
                text = value if isinstance(value, bytes) else msgspec.json.encode(value)
                producer.send(Topics(kafka_settings.prefix).alerts, text, partition=1).get(30)

        yield send


def test_alerts_are_filtered_and_shown_once(cli, kafka, kafka_settings, use_kafka, send):
    withdrawal = alert(revision=2, withdrawn=True)
    send(alert(), alert(), b"\xff{", alert("b", dealer="Köln"), withdrawal, alert())
    use_kafka(secured(kafka_settings, kafka, "SASL_SSL", "PLAIN"))

    everything = cli("alerts", "--json")
    assert [(a["id"], a["revision"]) for a in everything.json] == [("a", 1), ("b", 1), ("a", 2)]
    assert "offset 2 is no alert" in everything.err
    assert json.loads(cli("alerts", "--dealer", "KÖLN", "--count", 1, "--jsonl").out)["id"] == "b"
    assert cli("alerts", "--dealer", "eindhoven", "--timeout", 0).out.splitlines() == [
        "2025-03-01  REPLACE    Eindhoven  TRUCK1  starter_motor: Two lines\\x1b[2J",
        "2025-03-01  WITHDRAWN  Eindhoven  TRUCK1  starter_motor (revision 2): Two lines\\x1b[2J",
    ]


def test_new_only_starts_at_the_end(kafka_settings, send):
    send(alert("old"))
    alerts = follow_alerts(
        kafka_settings, from_beginning=False, notify=lambda _: send(alert("new"))
    )
    assert next(alerts).id == "new"
    alerts.close()


def test_a_topic_that_does_not_exist_yet_is_empty(cli, kafka_settings, use_kafka):
    use_kafka(kafka_settings)
    assert cli("alerts", "--json").json == []


def test_recent_keys_are_remembered_and_old_ones_dropped():
    recent = Recent(size=3)
    assert all(recent.add(key) for key in range(10))
    assert [recent.add(key) for key in (9, 8, 7, 0)] == [False, False, False, True]
