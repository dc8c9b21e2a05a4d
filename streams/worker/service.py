"""Starting a worker, and stopping it."""

import asyncio
import dataclasses
import gc
import logging
import signal
import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from aiokafka.errors import KafkaError

from decision.advice.advisor import check_size
from schemas.errors import Restart, ServiceError
from streams import metrics
from streams.kafka.topics import Layout, ensure_topics
from streams.store.store import Store
from streams.worker.adoption import open_store, replayed_settings, stored_partitions, take_store
from streams.worker.alerting import ALERT_KINDS, require_call_ins_topic
from streams.worker.background_jobs import BackgroundJobs
from streams.worker.context import WorkerContext
from streams.worker.faust_app import CHANGELOG_CONFIG
from streams.worker.faust_io import FaustIO
from streams.worker.inspector import Inspector
from streams.worker.local_state import local_state
from streams.worker.model_watcher import ModelWatcher, activate_model
from streams.worker.runner import Runner
from streams.worker.settings import WorkerSettings
from streams.worker.version_watcher import choose_learning
from streams.worker.web import serving

_LOOP_STUCK_S = 60.0
_WRITERS = 3  # more would take more memory
_log = logging.getLogger(__name__)


def run_worker(settings: WorkerSettings) -> None:
    """Work until SIGTERM or SIGINT, then checkpoint and leave the group. For the main thread.

    Raises InputError for unusable settings or state, ServiceError if Kafka cannot be used or the
    last checkpoint fails, and Restart. Threads may be left behind: end the process afterwards.
    """
    if settings.model:
        check_size(settings.model)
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
            topics, _ = ensure_topics(
                settings.kafka,
                extra={settings.changelog: CHANGELOG_CONFIG},
                earlier=stored_partitions(settings),
            )
            if not topics.has_trucks:
                _log.warning("going on without %s, which may not be created", topics.trucks)
                settings = dataclasses.replace(settings, has_trucks_topic=False)
            settings = dataclasses.replace(settings, has_call_ins_topic=topics.has_call_ins)
            if settings.model:
                require_call_ins_topic(topics, settings.model)
            inspector = Inspector(settings)
            layout = inspector.whole_layout()
            store = open_store(settings, settings.deployment(layout), time)
            replayed = replayed_settings(store)
            inherited = {name: getattr(replayed, name) for name in settings.inherited}
            engine = dataclasses.replace(settings.engine, **inherited)
            settings = self._settings = dataclasses.replace(settings, engine=engine)
            _zero_counters()
            with local_state(settings, layout.topics[settings.changelog].id) as folder:
                # A fetch is thousands of short-lived objects, none of them in a cycle.
                gc.freeze()
                gc.set_threshold(100_000, 20, 20)
                loop = asyncio.new_event_loop()
                asyncio.set_event_loop(loop)
                try:
                    loop.run_until_complete(self._serve(inspector, layout, store, folder))
                except KafkaError as error:
                    raise ServiceError(f"Kafka at {settings.kafka.brokers}: {error}") from error

    async def _serve(
        self, inspector: Inspector, layout: Layout, store: Store, folder: Path
    ) -> None:
        settings, stop = self._settings, asyncio.Event()
        kafka = FaustIO(
            settings, inspector, layout.topics[settings.topics.status].partitions, folder
        )
        models = ModelWatcher(store, activate_model(store, settings.model))
        reader = ThreadPoolExecutor(1, thread_name_prefix="recompute")
        writers = ThreadPoolExecutor(_WRITERS, thread_name_prefix="checkpoint")
        builder = ThreadPoolExecutor(1, thread_name_prefix="tables")
        context = WorkerContext(
            settings, layout, store, kafka, models, time, reader, writers, builder
        )
        require_call_ins_topic(settings.topics, models.active.model)
        take_store(context)
        choose_learning(store, settings.learn)
        store.write_note("settings", settings.engine)  # for the report
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
        runner = Runner(context)
        await kafka.join(runner)
        self._runner = runner
        threading.Thread(target=runner.run, name="engine", daemon=True).start()
        jobs = BackgroundJobs(
            store,
            settings.position_retention_days,
            lambda: runner.partitions,
            lambda: runner.is_draining,
        )
        jobs.start()
        changed = inspector.watch(layout)
        try:
            while not stop.is_set():
                await self._watch(kafka, runner, changed)
            released = runner.release(for_good=True)
            while not released.done():
                await self._watch(kafka, runner, None)
            if not released.result():
                raise ServiceError("the last checkpoint failed; the next worker will redo its work")
        except Restart as error:
            _log.warning("%s; starting over", error)
            if stop.is_set():
                raise ServiceError(f"{error}; the next worker will redo its work") from error
            raise
        finally:
            jobs.stop()
            builder.shutdown(wait=False, cancel_futures=True)
            await kafka.leave()
        _log.info("stopped, with everything committed")

    async def _watch(self, kafka: FaustIO, runner: Runner, changed: Future[str] | None) -> None:
        self._beat = time.monotonic()
        if runner.ended.done():
            runner.ended.result()
        if changed and changed.done():
            raise Restart(changed.result())
        kafka.check()
        await asyncio.sleep(0.05)

    def _unhealthy(self) -> str | None:
        """Only what a restart would cure. A full disk or a missing broker is not that."""
        stuck = self._beat is not None and time.monotonic() - self._beat > _LOOP_STUCK_S
        return "the event loop is stuck" if stuck else None

    def _unready(self) -> str | None:
        return self._runner.trouble if self._runner else "starting"


def _zero_counters() -> None:
    """A series that first appears at 1 shows no increase."""
    for counter in (metrics.MESSAGES, metrics.FORWARDED, metrics.EXPIRED):
        for topic in metrics.TOPICS:
            counter.labels(topic)
    for source in ("kafka", "store", "local_state", "upkeep", "refit"):
        metrics.FAILURES.labels(source)
    for kind in ALERT_KINDS:
        metrics.ALERTS.labels(kind)
