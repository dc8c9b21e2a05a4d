"""`KafkaIO` on Apache Kafka: a Faust app, as blocking calls for the runner's thread."""

import asyncio
import logging
import re
from collections.abc import Coroutine, Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import KafkaError
from faust.exceptions import FaustError

from schemas.errors import ServiceError
from streams import metrics
from streams.worker import faust_internals
from streams.worker.changelog import DamagedState, Entries
from streams.worker.faust_app import attach, build_app
from streams.worker.inspector import Inspector
from streams.worker.kafka_io import Fenced, KafkaFailure, Listener, Message, Place
from streams.worker.settings import WorkerSettings

_LEAVE_S = 10.0
_ROCKSDB_DAMAGE = "Corruption|IO error: No such file"  # rocksdict raises a bare Exception
_Result = TypeVar("_Result")
_log = logging.getLogger(__name__)


class FaustIO:
    """Make it, `join`, `check` and `leave` on an event loop. Call the rest from another thread."""

    def __init__(
        self, settings: WorkerSettings, inspector: Inspector, partitions: int, state_dir: Path
    ) -> None:
        """The topics must exist. `state_dir` is for RocksDB, the local copy of the changelog."""
        self._settings = settings
        self.layout, self.read = inspector.layout, inspector.read
        self._app, self._table = build_app(settings, partitions, state_dir)
        # A consumer outside the group, whose requests never queue behind a fetch.
        self._probe = AIOKafkaConsumer(
            **settings.kafka.kafka_python(), client_id="fleetwear", isolation_level="read_committed"
        )
        self._started: asyncio.Future[None] | None = None
        self._behind: set[int] = set()

    async def join(self, listener: Listener) -> None:
        """Connect, and start to join the group. Raises aiokafka's KafkaError."""
        await self._probe.start()
        attach(self._app, self._settings, listener)
        self._started = asyncio.ensure_future(self._app.start())

    def check(self) -> None:
        """If Faust has stopped, raise why: DamagedState, ServiceError or its own error."""
        if self._started and self._started.done():
            self._started.result()
        if self._app.crashed:
            reason = self._app.crash_reason
            if re.match(_ROCKSDB_DAMAGE, str(reason)):
                raise DamagedState(str(reason))
            raise ServiceError(f"Faust has stopped: {reason!r}") from reason

    async def leave(self) -> None:
        """Leaving spares the other workers the session timeout. Nothing else depends on it."""
        stopping = [asyncio.ensure_future(service.stop()) for service in (self._app, self._probe)]
        done, _ = await asyncio.wait(stopping, timeout=_LEAVE_S)
        for task in done:
            with suppress(Exception, asyncio.CancelledError):
                task.result()

    def send(self, messages: Sequence[Message]) -> list[int]:
        return self._call(self._send(messages), limited=False) if messages else []

    def read_state(self, partition: int) -> dict[bytes, bytes]:
        self._behind.discard(partition)
        return faust_internals.read_table(self._table, partition)

    def keep_state(self, partition: int, entries: Entries, offset: int) -> None:
        if partition in self._behind:
            return
        try:
            faust_internals.write_table(self._table, partition, entries, offset)
        except Exception as error:  # rocksdict raises nothing narrower
            # Later entries would move its offset past these. The next recovery reads them all.
            self._behind.add(partition)
            metrics.FAILURES.labels("local_state").inc()
            _log.warning("the local state of partition %d is left behind: %s", partition, error)

    def commit(self, generation: int, offsets: Mapping[Place, int]) -> None:
        if not self._call(faust_internals.commit(self._app, generation, offsets)):
            raise Fenced

    def seek(self, place: Place, offset: int) -> None:
        self._call(faust_internals.seek(self._app, *place, offset))

    def ends(self, places: Iterable[Place]) -> dict[Place, int]:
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
        timed = asyncio.wait_for(work, self._settings.kafka.timeout_s if limited else None)
        try:
            return asyncio.run_coroutine_threadsafe(timed, self._app.loop).result()
        except (KafkaError, FaustError, TimeoutError) as error:
            raise KafkaFailure(f"Kafka: {str(error) or 'no answer'}") from error
