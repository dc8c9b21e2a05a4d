"""Kafka and the Faust table, as blocking calls for the engine's thread."""

import asyncio
import logging
from collections.abc import Coroutine, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

from aiokafka import TopicPartition
from aiokafka.errors import KafkaError
from faust.exceptions import FaustError

from schemas.errors import ServiceError
from streams import metrics
from streams.worker import internals
from streams.worker.saved import Entries

Place = tuple[str, int]  # topic and partition
_Result = TypeVar("_Result")
_log = logging.getLogger(__name__)


class Message(NamedTuple):
    topic: str
    key: bytes | None
    value: bytes | None
    partition: int | None = None  # None: by the key
    headers: list[tuple[str, bytes]] | None = None


class KafkaFailure(ServiceError):
    """A call failed or timed out. It may have taken effect, and is safe to repeat."""


class Link:
    """`probe` is a consumer outside the group, whose requests never queue behind a fetch."""

    def __init__(self, app: Any, table: Any, probe: Any, timeout_s: float) -> None:
        self._app, self._table, self._probe = app, table, probe
        self._loop = app.loop
        self._timeout_s = timeout_s
        self._behind: set[int] = set()

    def send(self, messages: Sequence[Message]) -> list[int]:
        """Send in order, wait for every acknowledgement, and return the offsets."""
        return self._call(self._send(messages), limited=False) if messages else []

    def send_state(self, entries: Mapping[int, Entries]) -> dict[int, int]:
        """Write each partition's entries to the changelog. Returns their last offsets."""
        topic = self._table.changelog_topic_name
        places = [(number, key) for number, some in entries.items() for key in some]
        offsets = self.send([Message(topic, key, entries[n][key], n) for n, key in places])
        return {number: offset for (number, _), offset in zip(places, offsets, strict=True)}

    def read_state(self, partition: int) -> dict[bytes, bytes]:
        """A partition's entries. Only right straight after Faust has recovered the table."""
        self._behind.discard(partition)
        return internals.read_table(self._table, partition)

    def keep_state(self, partition: int, entries: Entries, offset: int) -> None:
        """Copy acknowledged entries to RocksDB. It is a cache, so a failure is only reported."""
        if partition in self._behind:
            return
        try:
            internals.write_table(self._table, partition, entries, offset)
        except Exception as error:  # rocksdict raises nothing narrower
            # Later entries would move its offset past these. The next recovery reads them all.
            self._behind.add(partition)
            metrics.FAILURES.labels("local_state").inc()
            _log.warning("the local state of partition %d is left behind: %s", partition, error)

    def commit(self, generation: int, offsets: Mapping[Place, int]) -> bool:
        """False if the partitions may have gone to another worker."""
        return self._call(internals.commit(self._app, generation, offsets))

    def seek(self, place: Place, offset: int) -> None:
        self._call(internals.seek(self._app, *place, offset))

    def ends(self, places: Iterable[Place]) -> dict[Place, int]:
        """The offsets after the last committed messages."""
        asked = [TopicPartition(*place) for place in places]
        return dict(self._call(self._probe.end_offsets(asked)))

    def earliest(self, place: Place) -> int:
        return int(self._call(self._probe.beginning_offsets([TopicPartition(*place)]))[place])

    async def _send(self, messages: Sequence[Message]) -> list[int]:
        # The producer times out by itself. A limit here would cut off a long, healthy write.
        send, sent = self._app.producer.send, []
        try:
            for topic, key, value, partition, headers in messages:
                sent.append(await send(topic, key, value, partition, None, headers))
        finally:
            # Nothing of this attempt may still be under way when the next one begins.
            results = await asyncio.gather(*sent, return_exceptions=True)
        offsets = []
        for result in results:
            if isinstance(result, BaseException):
                raise result
            offsets.append(result.offset)
        return offsets

    def _call(self, work: Coroutine[Any, Any, _Result], limited: bool = True) -> _Result:
        timed = asyncio.wait_for(work, self._timeout_s if limited else None)
        try:
            return asyncio.run_coroutine_threadsafe(timed, self._loop).result()
        except (KafkaError, FaustError, TimeoutError) as error:
            raise KafkaFailure(f"Kafka: {str(error) or 'no answer'}") from error
