"""Sending messages, and knowing that Kafka has them."""

import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import islice, repeat
from random import randrange
from typing import Self

import msgspec
import numpy as np
import pyarrow as pa

from decision.arrays import Ints
from schemas.errors import ServiceError
from schemas.inputs import FleetInput
from schemas.outputs import Reject
from streams.kafka.producer import MAX_REQUEST_BYTES, METADATA_AGE_S, Batch, Producer
from streams.kafka.settings import KafkaSettings
from streams.kafka.topics import ensure_topics, partition_for

_GROUP = 8192  # messages that are routed together
_CACHED_KEYS = 1 << 17
# Upper bounds of what Kafka's format adds to a request, to each batch, and to each message.
_REQUEST_BYTES, _BATCH_BYTES, _MESSAGE_BYTES = 1000, 80, 16

_partition_for = lru_cache(_CACHED_KEYS)(partition_for)


class Sender:
    """An idempotent producer for the input and reject topics, which it creates if need be.

    Messages get the wall clock as their Kafka timestamp: with the time of an old record,
    retention would delete them at once. A topic's new partitions are used within a minute.
    Each call costs a round trip, so give it many messages. Any method may block, and raises
    ServiceError if the broker stays out of reach for the settings' timeout. Leaving the `with`
    block flushes.
    """

    def __init__(self, settings: KafkaSettings) -> None:
        self._topics, self._partitions = ensure_topics(settings)
        self._producer = Producer(settings)
        self._counts: dict[str, tuple[int, float]] = {}  # partitions, and when to ask again

    def send_statuses(self, vins: Iterable[str], messages: Iterable[bytes]) -> None:
        self._send(self._topics.status, vins, messages)

    def send_inputs(self, inputs: Iterable[FleetInput]) -> None:
        by_topic = defaultdict(list)
        for item in inputs:
            by_topic[self._topics.of(item)].append(item)
        if not self._topics.has_trucks and self._topics.trucks in by_topic:
            raise ServiceError(
                f"the topic {self._topics.trucks} is missing, and this client may not create it; "
                f"have it made with {self._partitions} partitions and retention.ms=-1"
            )
        for topic, items in by_topic.items():
            self._send(topic, (item.vin for item in items), map(msgspec.json.encode, items))

    def send_rejects(self, rejects: Iterable[Reject]) -> None:
        rejects = list(rejects)
        vins = (reject.vin for reject in rejects)
        self._send(self._topics.rejects, vins, map(msgspec.json.encode, rejects))

    def flush(self) -> None:
        """Return only once Kafka has acknowledged everything sent so far."""
        self._producer.flush()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        try:
            if failure is None:
                self.flush()
        finally:
            self._producer.close()

    def _send(self, topic: str, vins: Iterable[str | None], messages: Iterable[bytes]) -> None:
        vins, messages = iter(vins), iter(messages)
        while True:
            keys = [vin.encode() if vin else b"" for vin in islice(vins, _GROUP)]
            values = list(islice(messages, _GROUP))
            if len(keys) != len(values):
                raise ValueError("each message needs one vin")
            if not keys:
                return
            for batches in split_into_requests(topic, keys, values, self._partition_count(topic)):
                self._producer.send(batches)

    def _partition_count(self, topic: str) -> int:
        if topic not in self._counts or time.monotonic() > self._counts[topic][1]:
            count = self._producer.partition_count(topic)
            self._counts[topic] = count, time.monotonic() + METADATA_AGE_S
        return self._counts[topic][0]


def split_into_requests(
    topic: str, keys: Sequence[bytes], values: Sequence[bytes], partitions: int
) -> Iterator[list[Batch]]:
    """The messages in their order, as lists of batches that each fit in one request.

    An empty key is sent as none, to any partition. Raises ServiceError if a message is too large.
    """
    homes, key_sizes = _partitions_of(keys, partitions), _lengths(keys)
    keyless = np.flatnonzero(key_sizes == 0)
    homes[keyless] = randrange(partitions)
    sizes = key_sizes + _lengths(values) + _MESSAGE_BYTES
    room = MAX_REQUEST_BYTES - _REQUEST_BYTES - _BATCH_BYTES * min(partitions, len(keys))
    if sizes.max() > room:
        raise ServiceError(f"a message of {sizes.max():,} bytes is too large for {topic}")
    key_column, value_column = np.array(keys, object), np.array(values, object)
    key_column[keyless] = None
    ends, start = np.cumsum(sizes), 0
    while start < len(keys):
        stop = int(np.searchsorted(ends, ends[start] - sizes[start] + room, side="right"))
        order = start + np.argsort(homes[start:stop], kind="stable")
        yield [
            Batch(
                topic, int(homes[rows[0]]), key_column[rows].tolist(), value_column[rows].tolist()
            )
            for rows in np.split(order, np.flatnonzero(np.diff(homes[order])) + 1)
        ]
        start = stop


def _lengths(texts: Sequence[bytes]) -> Ints:
    return np.fromiter(map(len, texts), np.int64, len(texts))


def _partitions_of(keys: Sequence[bytes], count: int) -> Ints:
    if _partition_for.cache_info().currsize < _CACHED_KEYS:
        return np.fromiter(map(_partition_for, keys, repeat(count)), np.int64, len(keys))
    # Loading numba takes a second, which pays only for a fleet that overflows the cache.
    from streams.routing import partitions_of

    return partitions_of(pa.array(keys, pa.binary()), count)
