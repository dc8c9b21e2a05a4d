"""`fleetwear worker`."""

import logging
import os
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from enum import StrEnum
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any

import typer

from fleetwear.cli.live.kafka_options import with_kafka_options
from fleetwear.cli.options import LATENESS_DAYS, LEAD_DAYS, Learn, ModelFile
from fleetwear.cli.output import warn
from schemas.errors import ServiceError
from streams.kafka.settings import KafkaSettings

_REPEAT_AFTER_S = 10.0
# What aiokafka reports as trouble whenever a worker joins, and on a new broker.
_ROUTINE = ("because it is rebalancing", "GroupCoordinatorNotAvailableError")


class Clock(StrEnum):
    wall = "wall"
    event = "event"


def _option(name: str, text: str, **more: Any) -> Any:
    variable = f"FLEETWEAR_{name.upper().replace('-', '_')}"
    return typer.Option(f"--{name}", envvar=variable, help=text, **more)


@with_kafka_options
def command(
    kafka: KafkaSettings,
    context: typer.Context,
    out: Annotated[
        str, _option("out", "The store: a folder, or s3://BUCKET/PREFIX.", metavar="DIR")
    ],
    model: ModelFile = None,
    clock: Annotated[
        Clock, _option("clock", "wall for a live feed; event for a published log.")
    ] = Clock.wall,
    adopt: Annotated[
        bool, _option("adopt", "Go live on a store that replays made, or that other workers had.")
    ] = False,
    learn: Learn = None,
    lateness_days: Annotated[int, LATENESS_DAYS] = 14,
    lead_days: Annotated[int, LEAD_DAYS] = 14,
    catch_up_seconds: Annotated[
        int,
        _option("catch-up-seconds", "Hold advice until a truck's history has paused this long."),
    ] = 30,
    position_retention_days: Annotated[
        int | None,
        _option("position-retention-days", "Erase archived positions after this long.", min=0),
    ] = None,
    group: Annotated[str, _option("group", "Workers of one group share the work.")] = "fleetwear",
    state_dir: Annotated[
        Path | None, _option("state-dir", "For the local copy of the state; DIR/.state by default.")
    ] = None,
    checkpoint_seconds: Annotated[
        float, _option("checkpoint-seconds", "How often to commit and send decisions.")
    ] = 5.0,
    session_timeout: Annotated[
        float, _option("session-timeout", "Seconds until a dead worker's partitions move.")
    ] = 20.0,
    http_host: Annotated[
        str, _option("http-host", "Where /metrics, /healthz and /readyz listen.")
    ] = "127.0.0.1",
    http_port: Annotated[
        int | None,
        _option("http-port", "By default the first free one from 9464.", min=0, max=65535),
    ] = None,
) -> None:
    """Turn the Kafka topics into ages, decisions and dealer alerts, until stopped.

    It needs Linux or macOS.
    """
    if find_spec("fcntl") is None:
        raise ServiceError(
            "the worker needs Linux or macOS, for their file locks and signals; "
            "on Windows, run it in WSL or in a container"
        )
    # Until the worker has its own handlers, there is nothing to drain.
    previous = signal.signal(signal.SIGTERM, lambda *_: os._exit(0))
    try:
        from schemas.model_file import load_model
        from streams.engine.settings import EngineSettings
        from streams.worker.service import run_worker
        from streams.worker.settings import WorkerSettings

        sources = {
            name: context.get_parameter_source(name) for name in ("lateness_days", "lead_days")
        }
        settings = WorkerSettings(
            kafka=kafka,
            out=out,
            model=load_model(model) if model else None,
            clock="wall" if clock is Clock.wall else "event",
            engine=EngineSettings(lateness_days=lateness_days, lead_days=lead_days),
            inherited=tuple(
                name for name, source in sources.items() if source and source.name == "DEFAULT"
            ),
            adopt=adopt,
            learn=learn,
            catch_up_s=catch_up_seconds,
            group=group,
            state_dir=state_dir,
            checkpoint_s=checkpoint_seconds,
            session_timeout_s=session_timeout,
            position_retention_days=position_retention_days,
            http_host=http_host,
            http_port=http_port,
        )
        with _logging():
            run_worker(settings)
    finally:
        signal.signal(signal.SIGTERM, previous)


class _Log(logging.Handler):
    """Timed lines on standard error. Clients that cannot connect say so ten times a second."""

    def __init__(self) -> None:
        super().__init__()
        self._said: dict[tuple[str, int], float] = {}

    def emit(self, record: logging.LogRecord) -> None:
        place = record.pathname, record.lineno
        if record.name.startswith("aiokafka") and record.getMessage().endswith(_ROUTINE):
            return
        if record.levelno > logging.INFO:
            if record.created - self._said.get(place, 0) < _REPEAT_AFTER_S:
                return
            self._said[place] = record.created
        moment = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(record.created))
        with suppress(OSError):  # the log may be on the disk that is full
            warn(self.format(record), label=f"{moment} {record.levelname.lower()}")


@contextmanager
def _logging() -> Iterator[None]:
    handler = _Log()
    logging.getLogger("streams").setLevel(logging.INFO)
    loggers = [logging.getLogger(name) for name in ("streams", "faust", "mode", "aiokafka")]
    for logger in loggers:
        logger.addHandler(handler)
    try:
        yield
    finally:
        for logger in loggers:
            logger.removeHandler(handler)
