"""Which topic hears of which decision."""

from collections.abc import Sequence

import msgspec

from schemas.errors import InputError, Restart
from schemas.model import Model
from streams import metrics
from streams.engine.ledger import OutboxEntry
from streams.kafka.topics import Topics
from streams.worker.kafka_io import KafkaIO, Message

ALERT_KINDS = ("replace", "withdrawn", "call_in", "call_in_withdrawn")


def require_call_ins_topic(topics: Topics, model: Model) -> None:
    """Raises InputError if the model can call trucks in, and no dealer would hear of it."""
    calling = [n for n, c in model.components.items() if c.signals and c.call_in_cost is not None]
    if calling and not topics.has_call_ins:
        raise InputError(
            f"{topics.call_ins} is missing, and this client may not create it: have it created, or "
            f"take call_in_cost out of components.{calling[0]}"
        )


def send_outbox(kafka: KafkaIO, topics: Topics, outbox: Sequence[OutboxEntry]) -> None:
    """Blocks until Kafka has it all. Raises Restart, and sends nothing, if a topic is missing."""
    decisions = [e.decision for e in outbox if e.publish and e.decision.kind == "stop"]
    alerts = [alert for entry in outbox for alert in entry.alerts]
    if not topics.has_call_ins and any(alert.kind == "call_in" for alert in alerts):
        raise Restart(f"a call-in is due, and {topics.call_ins} was missing at the start")
    topic_of = {"stop": topics.alerts, "call_in": topics.call_ins}
    kafka.send(
        [message(topic_of[one.kind], one.dealer, one) for one in alerts]
        + [message(topics.decisions, one.vin, one) for one in decisions]
    )
    for decision in decisions:
        metrics.DECISIONS.labels(decision.component, decision.action).inc()
    for alert in alerts:
        metrics.ALERTS.labels(ALERT_KINDS[2 * (alert.kind == "call_in") + alert.withdrawn]).inc()


def message(topic: str, key: str | None, body: msgspec.Struct) -> Message:
    # The key is never null: such messages would be spread at random, and lose their order.
    return Message(topic, (key or "").encode(), msgspec.json.encode(body))
