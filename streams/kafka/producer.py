"""An idempotent producer for blocking code, which sends whole batches with aiokafka."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Sequence
from concurrent.futures import Future
from contextlib import closing
from threading import Thread
from typing import Any, NamedTuple, TypeVar

from aiokafka import AIOKafkaProducer, errors

from schemas.errors import ServiceError
from streams.kafka.settings import KafkaSettings

MAX_REQUEST_BYTES = 1_000_000
METADATA_AGE_S = 20.0

_RETRY_S = 0.1
_CLOSE_S = 1.0
# The broker has forgotten this producer, and has written nothing of the batch.
_FORGOTTEN = (errors.OutOfOrderSequenceNumber, errors.UnknownProducerId)

_Result = TypeVar("_Result")

# It logs each failed attempt. What is not cured by trying again is raised.
logging.getLogger("aiokafka").addHandler(logging.NullHandler())


class Batch(NamedTuple):
    """Messages for one partition."""

    topic: str
    partition: int
    keys: Sequence[bytes | None]
    values: Sequence[bytes]


class Producer:
    """Sends with acks=all on a thread of its own, while the caller prepares the next batches.

    All methods but `close` may block for the settings' timeout, and then raise ServiceError. Once
    a send has failed, every later one does, so that nothing overtakes a lost message.
    """

    def __init__(self, settings: KafkaSettings) -> None:
        self._settings, self._arguments = settings, settings.kafka_python()
        self._client: Any = None
        self._sending: Future[None] | None = None
        self._loop = asyncio.new_event_loop()
        self._thread = Thread(target=self._run, name="producer", daemon=True)
        self._thread.start()

    def partition_count(self, topic: str) -> int:
        """As it was at most METADATA_AGE_S ago. Flushes first."""
        self.flush()
        return len(self._start(lambda: self._client.partitions_for(topic)).result())

    def send(self, batches: Sequence[Batch]) -> None:
        """Wait until Kafka has the previous batches, and start sending these.

        They may leave in one request, so together they must fit in MAX_REQUEST_BYTES.
        """
        self.flush()
        unsent = dict(enumerate(batches))
        self._sending = self._start(lambda: self._send(unsent))

    def flush(self) -> None:
        """Return only once Kafka has acknowledged everything sent so far."""
        if self._sending is not None:
            self._sending.result()

    def close(self) -> None:
        """Close without waiting for what is still unsent."""
        if self._thread.is_alive():
            self._loop.call_soon_threadsafe(self._loop.stop)
            self._thread.join()

    def _run(self) -> None:
        with closing(self._loop) as loop:
            loop.run_forever()
            for task in asyncio.all_tasks(loop):
                task.cancel()
            loop.run_until_complete(self._disconnect())

    def _start(self, work: Callable[[], Awaitable[_Result]]) -> Future[_Result]:
        return asyncio.run_coroutine_threadsafe(self._in_time(work), self._loop)

    async def _in_time(self, work: Callable[[], Awaitable[_Result]]) -> _Result:
        """Do the work within the timeout, with a new client whenever one gives up.

        aiokafka retries by itself, and the broker drops the repeats. It gives up on a partition
        that has had no leader for a third of the timeout. Only then can a batch be written twice.
        """
        timeout_s, last = self._settings.timeout_s, ""
        try:
            async with asyncio.timeout(timeout_s):
                while True:
                    try:
                        if self._client is None:
                            await self._connect()
                        return await work()
                    except errors.KafkaError as error:
                        if not (error.retriable or isinstance(error, _FORGOTTEN)):
                            raise
                        last = f" ({error})"
                    await self._disconnect()
                    await asyncio.sleep(_RETRY_S)
        except (TimeoutError, errors.KafkaError) as error:
            cause = str(error)
            if isinstance(error, TimeoutError):
                cause = f"messages were not acknowledged in {timeout_s:g} s{last}"
            elif isinstance(error, errors.TopicAuthorizationFailedError):
                cause = f"not allowed ({error})"
            raise ServiceError(f"Kafka at {self._settings.brokers}: {cause}") from error

    async def _connect(self) -> None:
        self._client = AIOKafkaProducer(
            **self._arguments,
            client_id="fleetwear",
            acks="all",
            enable_idempotence=True,
            max_batch_size=2 * MAX_REQUEST_BYTES,  # never full, as the caller sizes the batches
            metadata_max_age_ms=round(METADATA_AGE_S * 1000),
            # A silent leader can cost two requests: the batch, and asking for its successor.
            request_timeout_ms=max(1, round(self._settings.timeout_s * 1000 / 3)),
            retry_backoff_ms=round(_RETRY_S * 1000),
        )
        await self._client.start()

    async def _send(self, unsent: dict[int, Batch]) -> None:
        """Take each batch out of `unsent` once Kafka has it."""

        async def send(number: int, batch: Batch) -> None:
            topic, partition, keys, values = batch
            if partition not in await self._client.partitions_for(topic):
                raise errors.KafkaError(f"{topic} no longer has a partition {partition}")
            builder, now_ms = self._client.create_batch(), int(time.time() * 1000)
            append = builder.append
            for key, value in zip(keys, values, strict=True):
                append(timestamp=now_ms, key=key, value=value)
            await (await self._client.send_batch(builder, topic, partition=partition))
            del unsent[number]

        # Each runs to its end, so that a new client sends none again that may yet arrive.
        sends = [send(*item) for item in unsent.items()]
        for outcome in await asyncio.gather(*sends, return_exceptions=True):
            if outcome is not None:
                raise outcome

    async def _disconnect(self) -> None:
        """`stop` alone would wait for ever for a broker that is gone."""
        await _cancel_other_tasks()
        if self._client is not None:
            await asyncio.wait([asyncio.create_task(self._client.stop())], timeout=_CLOSE_S)
            await _cancel_other_tasks()
            self._client = None


async def _cancel_other_tasks() -> None:
    while tasks := asyncio.all_tasks() - {asyncio.current_task()}:
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks, timeout=_RETRY_S)
