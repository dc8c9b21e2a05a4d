"""The Faust app: its settings, its table of state, and the agents that hand fetches on."""

import asyncio
from collections.abc import AsyncIterable
from pathlib import Path
from typing import Any

import faust

from streams.kafka.settings import KafkaSettings
from streams.worker import faust_internals
from streams.worker.fetch import Fetch
from streams.worker.kafka_io import Listener
from streams.worker.settings import WorkerSettings

_MAX_BLOCK_BYTES = 8 << 20
CHANGELOG_CONFIG = {
    "cleanup.policy": "compact",
    "max.message.bytes": str(_MAX_BLOCK_BYTES),
    # The open segment is never compacted, and a recovery reads all of it.
    "segment.bytes": str(64 << 20),
    "segment.ms": "600000",
}
_FETCH_BYTES = 4 << 20
_QUEUED_FETCHES = 6


def build_app(settings: WorkerSettings, partitions: int, state_dir: Path) -> tuple[Any, Any]:
    """The app and its table. Call it on the running loop, after the topics have been made."""
    timeout_s = settings.kafka.timeout_s
    app = faust.App(
        settings.group_id,
        broker=[f"kafka://{address}" for address in settings.kafka.addresses],
        broker_credentials=_credentials(settings.kafka),
        broker_client_id="fleetwear",
        broker_heartbeat_interval=min(1.0, settings.session_timeout_s / 6),
        broker_session_timeout=settings.session_timeout_s,
        broker_rebalance_timeout=_rebalance_timeout_s(settings),
        broker_request_timeout=_rebalance_timeout_s(settings) + timeout_s,
        # A worker that waits for its disk stops fetching, and aiokafka would never let it rejoin.
        broker_max_poll_interval=20 * 86_400,
        consumer_auto_offset_reset="earliest",
        consumer_max_fetch_size=_FETCH_BYTES,
        producer_max_batch_size=256 << 10,
        producer_max_request_size=_MAX_BLOCK_BYTES,
        producer_request_timeout=timeout_s,
        datadir=str(state_dir).replace("{", "{{").replace("}", "}}"),  # Faust formats it
        store="rocksdb://",
        Table=faust_internals.Table,
        stream_buffer_maxsize=_QUEUED_FETCHES,
        stream_wait_empty=False,
        table_standby_replicas=0,
        topic_allow_declare=False,
        topic_disable_leader=True,
        topic_partitions=partitions,
        web_enabled=False,
        key_serializer="raw",
        value_serializer="raw",
        loop=asyncio.get_running_loop(),
    )
    table = app.Table(
        "state",
        key_type=bytes,
        value_type=bytes,
        changelog_topic=app.topic(settings.changelog, acks=False, allow_empty=True),
        recovery_buffer_size=256,
        options={"write_buffer_size": 8 << 20, "block_cache_size": 1 << 20, "max_open_files": 64},
    )
    return app, table


def attach(app: Any, settings: WorkerSettings, listener: Listener) -> None:
    """Pass the app's fetches and assignments to the listener."""
    status, *others = settings.topics.inputs
    revoked = False

    async def hand_over(fetches: AsyncIterable[Fetch]) -> None:
        async for fetch in fetches:
            while listener.backlog >= _QUEUED_FETCHES:
                await asyncio.sleep(0.005)
            listener.offer(fetch)

    async def on_revoked(*_: object, **__: object) -> None:
        nonlocal revoked
        revoked = True
        await asyncio.wrap_future(listener.release())

    async def on_assigned(*_: object, **__: object) -> None:
        nonlocal revoked
        revoked = False

    def on_recovered(generation: int) -> None:
        if not revoked and generation == app.consumer_generation_id:
            owned = [tp.partition for tp in app.assignor.assigned_actives() if tp.topic == status]
            listener.assign(sorted(owned), generation)

    faust_internals.install(app, on_recovered)
    app.agent(app.topic(status, acks=False), name="statuses")(hand_over)
    app.agent(app.topic(*others, acks=False), name="fleet_inputs")(hand_over)
    app.on_partitions_revoked.connect(on_revoked)
    app.on_partitions_assigned.connect(on_assigned)


def _rebalance_timeout_s(settings: WorkerSettings) -> float:
    """Room for the last checkpoint. A worker that takes longer is dropped, which is harmless."""
    return max(60.0, settings.session_timeout_s)


def _credentials(kafka: KafkaSettings) -> Any:
    if kafka.uses_sasl:
        return faust.SASLCredentials(
            username=kafka.sasl_username,
            password=kafka.sasl_password,
            mechanism=kafka.sasl_mechanism,
            ssl_context=kafka.ssl_context(),
        )
    return faust.SSLCredentials(kafka.ssl_context()) if kafka.uses_tls else None
