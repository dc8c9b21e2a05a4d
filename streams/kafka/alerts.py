"""Following the dealer alerts."""

from collections.abc import Callable, Generator, Iterator
from time import monotonic
from typing import Any

import msgspec
from kafka import KafkaConsumer, TopicPartition

from schemas.errors import ServiceError
from schemas.outputs import Decision
from streams.kafka.clients import kafka_errors, open_client
from streams.kafka.recent import Recent
from streams.kafka.settings import KafkaSettings
from streams.kafka.topics import Topics, ensure_topics

_POLL_MS = 250
_PROBE_EVERY_S = 5.0


def follow_alerts(
    settings: KafkaSettings,
    *,
    dealer: str | None = None,
    from_beginning: bool = False,
    follow: bool = True,
    idle_timeout_s: float | None = None,
    notify: Callable[[str], None] = lambda text: None,
    call_ins: bool = False,
) -> Generator[Decision, None, None]:
    """Yield alerts, each id and revision once per dealer. `dealer` matches in any letter case.

    With `call_ins`, those come too, if their topic can be read.
    Ends after `idle_timeout_s` with nothing to yield, or, unless `follow`, at the end that the
    topic had at the start. It joins no consumer group. Blocks; raises ServiceError.
    """
    consumer = open_client(
        KafkaConsumer,
        settings,
        auto_offset_reset="earliest",
        enable_auto_commit=False,
        fetch_max_wait_ms=_POLL_MS,
    )
    try:
        with kafka_errors(settings):
            ends = _assign(consumer, settings, from_beginning, call_ins)
            notify(f"reading {' and '.join(sorted({part.topic for part in ends}))}")
            seen, active, probed = Recent(), monotonic(), monotonic()
            while follow or not _at_ends(consumer, ends, settings):
                batches = consumer.poll(timeout_ms=_POLL_MS).values()
                messages = [message for batch in batches for message in batch]
                for alert in _decode(messages, notify):
                    wanted = dealer is None or _folded(alert.dealer) == _folded(dealer)
                    if wanted and seen.add((alert.id, alert.revision, alert.dealer)):
                        yield alert
                        active = monotonic()
                idle = idle_timeout_s is not None and monotonic() - active >= idle_timeout_s
                if not messages and (idle or monotonic() - probed > _PROBE_EVERY_S):
                    # A lost broker looks just like a quiet topic, until it is asked something.
                    _end_offsets(consumer, list(ends), settings)
                    probed = monotonic()
                    if idle and _at_ends(consumer, ends, settings):
                        return
    finally:
        consumer.close()


def _assign(
    consumer: Any, settings: KafkaSettings, from_beginning: bool, call_ins: bool
) -> dict[Any, int]:
    topics, visible = Topics(settings.prefix), consumer.topics()
    # A subscriber often may not create topics, so it tries only if its own is missing.
    if topics.alerts not in visible:
        call_ins &= ensure_topics(settings).topics.has_call_ins
    else:
        call_ins &= topics.call_ins in visible
    partitions = []
    for topic in (topics.alerts, topics.call_ins)[: 1 + call_ins]:
        if not (numbers := consumer.partitions_for_topic(topic)):
            raise ServiceError(f"Kafka at {settings.brokers}: {topic} cannot be read")
        partitions += [TopicPartition(topic, number) for number in numbers]
    consumer.assign(partitions)
    ends = _end_offsets(consumer, partitions, settings)
    if not from_beginning:
        for partition, end in ends.items():
            consumer.seek(partition, end)
    return ends


def _end_offsets(consumer: Any, partitions: list[Any], settings: KafkaSettings) -> dict[Any, int]:
    return dict(consumer.end_offsets(partitions, timeout_ms=settings.timeout_s * 1000))


def _at_ends(consumer: Any, ends: dict[Any, int], settings: KafkaSettings) -> bool:
    timeout_ms = settings.timeout_s * 1000
    return all((consumer.position(part, timeout_ms) or 0) >= end for part, end in ends.items())


def _decode(messages: list[Any], notify: Callable[[str], None]) -> Iterator[Decision]:
    for message in messages:
        try:
            yield msgspec.json.decode(message.value or b"", type=Decision)
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
            notify(f"partition {message.partition} offset {message.offset} is no alert: {error}")


def _folded(name: str | None) -> str:
    return (name or "").strip().casefold()
