"""Every use of Faust's and aiokafka's private parts. Both are pinned, and tests watch these."""

import asyncio
import logging
from collections import OrderedDict
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress
from types import SimpleNamespace
from typing import Any

import faust
from aiokafka import ConsumerRecord, TopicPartition
from aiokafka.consumer import fetcher as fetching
from aiokafka.errors import CommitFailedError, CorruptRecordException, IllegalStateError
from aiokafka.record.memory_records import MemoryRecords
from faust.tables.recovery import Recovery
from faust.transport.drivers import aiokafka as driver
from faust.types import TP
from mode.threads import WorkerThread

from streams.worker.changelog import Entries
from streams.worker.fetch import Fetch, Messages
from streams.worker.record_batches import unpack

_POLL_S = 0.1
_STOP_S = 5.0
# Faust's services log every step under the module of their class, which would be this one.
logging.getLogger(__name__).setLevel(logging.WARNING)


def install(app: Any, on_recovered: Callable[[int], None]) -> None:
    """Give the app one event per fetch, and leave seeking and committing to the worker.

    `on_recovered` gets the group's generation, once the table has caught up with it.
    """
    unpack(b"")  # compiled on the consumer's thread, it would hold up the heartbeats
    fetching.MemoryRecords = _Fetched
    app.transport.Consumer = _Consumer
    app.tables._recovery = _Recovery(app, app.tables, beacon=app.tables.beacon, loop=app.loop)
    app.tables._recovery.on_recovered = on_recovered


async def commit(app: Any, generation: int, offsets: Mapping[tuple[str, int], int]) -> bool:
    """Commit offsets. False if the broker says that `generation` has passed."""
    thread = app.consumer._thread

    async def in_thread() -> bool:
        if thread._consumer._coordinator.generation != generation:
            return False
        try:
            await thread._consumer.commit({TopicPartition(*tp): n for tp, n in offsets.items()})
        except (CommitFailedError, IllegalStateError):
            return False
        return True

    return bool(await thread.call_thread(in_thread))


async def seek(app: Any, topic: str, partition: int, offset: int) -> None:
    thread = app.consumer._thread
    await thread.call_thread(thread._consumer.seek, TopicPartition(topic, partition), offset)


def read_table(table: Any, partition: int) -> dict[bytes, bytes]:
    """A partition's entries in RocksDB. Faust itself only iterates over all partitions."""
    return dict(table.data._visible_items(table.data._db_for_partition(partition)))


def write_table(table: Any, partition: int, entries: Entries, offset: int) -> None:
    """Put into RocksDB what the changelog has acknowledged, up to `offset`.

    `table[key] = value` would write RocksDB first, and offers nothing to wait for.
    """
    place = {"tp": TP(table.changelog_topic_name, partition), "partition": partition}
    events = [
        SimpleNamespace(message=SimpleNamespace(key=key, value=value, offset=offset, **place))
        for key, value in entries.items()
    ]
    try:
        table.data.apply_changelog_batch(events, to_key=None, to_value=None)
    except Exception:
        # After one failed write RocksDB refuses all others, until it is opened again.
        with suppress(Exception):
            table.data._dbs.pop(partition).close()
        raise


class Table(faust.Table):  # type: ignore[misc]
    """Ends the app if a recovery cannot write. Faust would keep the partitions, and hang."""

    def apply_changelog_batch(self, batch: Any) -> None:
        try:
            super().apply_changelog_batch(batch)
        except Exception as error:
            self.app.add_future(self.app.crash(error))
            raise


class _Recovery(Recovery):  # type: ignore[misc]
    on_recovered: Callable[[int], None]

    def add_active(self, table: Any, tp: Any) -> None:
        self.active_offsets.pop(tp, None)  # only RocksDB knows what it still holds
        super().add_active(table, tp)

    async def on_recovery_completed(self, generation_id: int = 0) -> None:
        # Faust also comes here when another rebalance has cut the recovery short.
        if self.signal_recovery_start.is_set() or self.need_recovery():
            return
        self.flush_buffers()
        await super().on_recovery_completed(generation_id)
        if not self.signal_recovery_start.is_set():
            self.on_recovered(generation_id)


class _Forgetful(dict[Any, int]):
    """Faust drops messages below the last offset that it saw, even after a seek back."""

    def __getitem__(self, _: Any) -> Any:
        return None


class _Consumer(driver.Consumer):  # type: ignore[misc]
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._read_offset = _Forgetful()

    def _new_consumer_thread(self) -> Any:
        return _ConsumerThread(self, loop=self.loop, beacon=self.beacon)

    async def on_partitions_assigned(self, assigned: Any, generation_id: int = 0) -> None:
        self.stop_flow()  # Faust leaves it running if nothing was assigned before
        await super().on_partitions_assigned(assigned, generation_id)

    async def perform_seek(self) -> None:
        """The offsets that count are those in the state, not the group's."""

    async def _wait_next_records(self, timeout: float) -> Any:
        if self.flow_active and not self._get_active_partitions():
            await asyncio.sleep(_POLL_S)  # Faust would sleep for a second
            return {}, set()
        return await super()._wait_next_records(timeout)

    async def verify_all_partitions_active(self) -> None:
        """Faust's check logs errors about commits that it does not make."""


class _DaemonThread(WorkerThread):  # type: ignore[misc]
    """A consumer that cannot reach its broker must not keep the process from ending."""

    def start(self) -> None:
        self.daemon = True
        super().start()

    def stop(self) -> None:
        self.join(_STOP_S)  # mode would wait without limit, and block the event loop meanwhile


class _ConsumerThread(driver.AIOKafkaConsumerThread):  # type: ignore[misc]
    Worker = _DaemonThread

    def _create_consumer(self, loop: Any) -> Any:
        consumer = super()._create_consumer(loop)
        consumer._isolation_level = "read_committed"
        consumer._fetch_max_wait_ms = round(_POLL_S * 1000)  # a seek waits for the fetch in flight
        return consumer

    async def on_start(self) -> None:
        await super().on_start()
        self._consumer._fetcher._records = _Bundling(self.app.tables.changelog_topics)

    async def _fetch_records(
        self, consumer: Any, active_partitions: Any, timeout: Any = None, max_records: Any = None
    ) -> Any:
        # Faust waits inside the fetcher, and so takes records during a rebalance and then drops
        # them. Taken from a changelog after its seek, they leave a hole or hang the recovery.
        fetcher = consumer._fetcher
        consumer._coordinator.check_errors()
        if fetcher.error_future.done() and not fetcher.error_future.cancelled():
            fetcher.error_future.result()  # or the worker would stay ready, and read nothing
        if set(active_partitions).isdisjoint(fetcher._records) or self._rebalancing(fetcher):
            waiter = fetcher._create_fetch_waiter()
            await asyncio.wait([waiter], timeout=_POLL_S)
            waiter.cancel()
        active = set(active_partitions)
        if not active or self._rebalancing(fetcher):
            return {}
        return await super()._fetch_records(consumer, active, timeout=0)

    @staticmethod
    def _rebalancing(fetcher: Any) -> bool:
        return bool(fetcher._subscriptions.reassignment_in_progress)


class _Bundling(OrderedDict[Any, Any]):
    """The fetcher's buffer, in which each fetch of an input topic turns into one record."""

    def __init__(self, changelogs: Collection[str]) -> None:
        super().__init__()
        self._changelogs = changelogs

    def __setitem__(self, tp: Any, result: Any) -> None:
        if type(result) is fetching.FetchResult and tp.topic not in self._changelogs:
            records = result._partition_records
            records._records_iterator = _bundle(tp, records)
        super().__setitem__(tp, result)


class _Fetched:
    """aiokafka's batches of one fetch, and the bytes that they lie in, which it keeps to itself."""

    def __init__(self, data: bytes) -> None:
        self.data, self._batches = data, MemoryRecords(data)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._batches, name)


def _bundle(tp: Any, records: Any) -> Iterator[Any]:
    start = records.next_fetch_offset
    messages = _messages(records).since(start)  # the first batch may begin earlier
    fetch = Fetch(tp.topic, tp.partition, start, records.next_fetch_offset, messages)
    yield ConsumerRecord(tp.topic, tp.partition, start, 0, 0, None, fetch, None, 0, 0, ())


def _messages(records: Any) -> Messages:
    """Without the ConsumerRecord that aiokafka builds for each in Python, where that can be."""
    if records._isolation_level == fetching.READ_COMMITTED and records._aborted_transactions:
        found = list(records._unpack_records())
    elif unpacked := unpack(records._records.data):
        messages, records.next_fetch_offset = unpacked
        return messages
    else:
        found = []
        while records._records.has_next():
            batch = records._records.next_batch()
            if not batch.validate_crc():
                raise CorruptRecordException(f"invalid CRC in {records._tp}")
            found += () if batch.is_control_batch else batch
            records.next_fetch_offset = batch.next_offset
    return Messages.of(found, (found[0].timestamp or 0) / 1000 if found else 0.0)
