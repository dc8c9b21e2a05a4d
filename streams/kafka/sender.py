"""Sending messages, and knowing that Kafka has them."""

from collections.abc import Iterable
from functools import lru_cache
from typing import Any, Self

import msgspec
from kafka import KafkaProducer
from kafka.errors import KafkaTimeoutError

from schemas.errors import ServiceError
from schemas.inputs import FleetInput, Truck
from schemas.outputs import Reject
from streams.kafka.clients import kafka_errors, open_client
from streams.kafka.settings import KafkaSettings
from streams.kafka.topics import ensure_topics, partition_for

_MAX_UNCONFIRMED = 20_000
_LINGER_MS = 20

_partition_for = lru_cache(maxsize=1 << 18)(partition_for)


class Sender:
    """An idempotent producer for the input and reject topics, which it creates if need be.

    Messages get the wall clock as their Kafka timestamp: with the time of an old record,
    retention would delete them at once. Any method may block, and raises ServiceError if the
    broker stays out of reach for the settings' timeout. Leaving the `with` block flushes.
    """

    def __init__(self, settings: KafkaSettings) -> None:
        self._settings = settings
        self._topics, self._partitions = ensure_topics(settings)
        timeout_ms = round(settings.timeout_s * 1000)
        self._producer = open_client(
            KafkaProducer,
            settings,
            acks="all",
            enable_idempotence=True,
            linger_ms=_LINGER_MS,
            batch_size=256 * 1024,
            max_block_ms=timeout_ms,
            request_timeout_ms=max(1, timeout_ms // 2),
            delivery_timeout_ms=timeout_ms + _LINGER_MS + 1,
            metrics_enabled=False,
        )
        self._unconfirmed: list[Any] = []

    def send_statuses(self, vins: Iterable[str], messages: Iterable[bytes]) -> None:
        self._send(self._topics.status, zip(vins, messages, strict=True))

    def send_inputs(self, inputs: Iterable[FleetInput]) -> None:
        inputs = list(inputs)
        if not self._topics.has_trucks and any(isinstance(item, Truck) for item in inputs):
            raise ServiceError(
                f"the topic {self._topics.trucks} is missing, and this client may not create it; "
                f"have it made with {self._partitions} partitions and retention.ms=-1"
            )
        for item in inputs:
            self._send(self._topics.of(item), [(item.vin, msgspec.json.encode(item))])

    def send_rejects(self, rejects: Iterable[Reject]) -> None:
        self._send(self._topics.rejects, ((r.vin, msgspec.json.encode(r)) for r in rejects))

    def flush(self) -> None:
        """Return only once Kafka has acknowledged everything sent so far."""
        with kafka_errors(self._settings):
            try:
                self._producer.flush(self._settings.timeout_s + 1)
                for future in self._unconfirmed:
                    if not future.succeeded():
                        future.get(self._settings.timeout_s)
            except KafkaTimeoutError as error:
                waited = f"{self._settings.timeout_s:g} s"
                raise KafkaTimeoutError(f"messages were not acknowledged in {waited}") from error
        self._unconfirmed.clear()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        try:
            if failure is None:
                self.flush()
        finally:
            close_now(self._producer)

    def _send(self, topic: str, messages: Iterable[tuple[str | None, bytes]]) -> None:
        aligned, send = topic in self._topics.inputs, self._producer.send
        with kafka_errors(self._settings):
            for vin, value in messages:
                key = vin.encode() if vin else None
                partition = _partition_for(key, self._partitions) if aligned and key else None
                self._unconfirmed.append(send(topic, value, key, partition=partition))
                # kafka-python buffers without limit, and reports failures only when asked.
                if len(self._unconfirmed) >= _MAX_UNCONFIRMED:
                    self.flush()


def close_now(producer: Any) -> None:
    """Close without waiting for what is still unsent."""
    try:
        producer.close(timeout=0)
    except KafkaTimeoutError:
        # close() flushes first, and gives up before it has stopped its thread.
        producer._sender.force_close()
        producer._closed = True
