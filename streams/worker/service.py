"""Starting a worker, and stopping it."""

import asyncio
import gc
import logging
import re
import signal
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from aiokafka import AIOKafkaConsumer
from aiokafka.errors import KafkaError

from schemas.errors import ServiceError
from streams import metrics
from streams.kafka.topics import ensure_topics
from streams.store.store import Store
from streams.worker.app import CHANGELOG_CONFIG, attach, build_app
from streams.worker.link import Link
from streams.worker.local import local_state
from streams.worker.runner import Runner
from streams.worker.saved import DamagedState
from streams.worker.settings import WorkerSettings
from streams.worker.steering import Steering, set_course
from streams.worker.upkeep import Upkeep
from streams.worker.web import serving

_LOOP_STUCK_S = 60.0
_LEAVE_S = 10.0
_ROCKSDB_DAMAGE = "Corruption|IO error: No such file"  # rocksdict raises a bare Exception
_log = logging.getLogger(__name__)


def run_worker(settings: WorkerSettings) -> None:
    """Work until SIGTERM or SIGINT, then checkpoint and leave the group. For the main thread.

    Raises InputError for unusable settings or state, and ServiceError if Kafka cannot be used
    or the last checkpoint fails. Threads may be left behind: end the process afterwards.
    """
    _Service(settings).run()


class _Service:
    def __init__(self, settings: WorkerSettings) -> None:
        self._settings = settings
        self._runner: Runner | None = None
        self._beat: float | None = None

    def run(self) -> None:
        settings = self._settings
        checks = {"/healthz": self._unhealthy, "/readyz": self._unready}
        with serving(settings.http_host, settings.http_port, checks) as address:
            _log.info("metrics on %s/metrics; connecting to %s", address, settings.kafka.brokers)
            count = ensure_topics(settings.kafka, extra={settings.changelog: CHANGELOG_CONFIG})
            store = Store.create(settings.out, "live")
            steering = Steering(store, set_course(store, settings.model))
            store.write_note("settings", settings.engine)  # for the report
            _zero_counters()
            with local_state(settings) as folder:
                # A fetch is thousands of short-lived objects, none of them in a cycle.
                gc.freeze()
                gc.set_threshold(100_000, 20, 20)
                loop = asyncio.new_event_loop()
                asyncio.set_event_loop(loop)
                try:
                    loop.run_until_complete(self._serve(count, store, steering, folder))
                except KafkaError as error:
                    raise ServiceError(f"Kafka at {settings.kafka.brokers}: {error}") from error

    async def _serve(self, count: int, store: Store, steering: Steering, folder: Path) -> None:
        settings, stop = self._settings, asyncio.Event()
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
        app, table = build_app(settings, count, folder)
        probe = AIOKafkaConsumer(
            **settings.kafka.kafka_python(), client_id="fleetwear", isolation_level="read_committed"
        )
        await probe.start()
        link = Link(app, table, probe, settings.kafka.timeout_s)
        runner = self._runner = Runner(settings, count, store, link, steering)
        attach(app, settings, runner)
        threading.Thread(target=runner.run, name="engine", daemon=True).start()
        upkeep = Upkeep(store, settings.position_retention_days, lambda: runner.partitions)
        upkeep.start()
        started = asyncio.ensure_future(app.start())
        try:
            while not stop.is_set():
                await self._watch(app, runner, started)
            released = runner.release(for_good=True)
            while not released.done():
                await self._watch(app, runner, started)
            if not released.result():
                raise ServiceError("the last checkpoint failed; the next worker will redo its work")
        finally:
            upkeep.stop()
            await _leave(app, probe)
        _log.info("stopped, with everything committed")

    async def _watch(self, app: Any, runner: Runner, started: asyncio.Future[None]) -> None:
        self._beat = time.monotonic()
        for work in (runner.ended, started):
            if work.done():
                work.result()
        if app.crashed:
            if re.match(_ROCKSDB_DAMAGE, str(app.crash_reason)):
                raise DamagedState(str(app.crash_reason))
            raise ServiceError(f"Faust has stopped: {app.crash_reason!r}") from app.crash_reason
        await asyncio.sleep(0.05)

    def _unhealthy(self) -> str | None:
        """Only what a restart would cure. A full disk or a missing broker is not that."""
        stuck = self._beat is not None and time.monotonic() - self._beat > _LOOP_STUCK_S
        return "the event loop is stuck" if stuck else None

    def _unready(self) -> str | None:
        return self._runner.trouble if self._runner else "starting"


async def _leave(app: Any, probe: Any) -> None:
    """Leaving the group spares the other workers the session timeout; nothing depends on it."""
    stopping = [asyncio.ensure_future(service.stop()) for service in (app, probe)]
    done, _ = await asyncio.wait(stopping, timeout=_LEAVE_S)
    for task in done:
        with suppress(Exception, asyncio.CancelledError):
            task.result()


def _zero_counters() -> None:
    """A series that first appears at 1 shows no increase."""
    for counter in (metrics.MESSAGES, metrics.FORWARDED, metrics.EXPIRED):
        for topic in metrics.TOPICS:
            counter.labels(topic)
    for source in ("kafka", "store", "local_state", "upkeep"):
        metrics.FAILURES.labels(source)
    for kind in ("replace", "withdrawn"):
        metrics.ALERTS.labels(kind)
