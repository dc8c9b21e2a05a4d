"""A worker's process. It is forked from one that has loaded this module, which saves seconds."""

import gc
import inspect
import io
import os
import sys
import time
from contextlib import redirect_stderr, suppress
from importlib import import_module
from types import SimpleNamespace

import pyarrow as pa

import tests.streams.worker.fleets
import tests.streams.worker.support  # noqa: F401
from fleetwear.cli.app import main
from replay.simulator.simulation import FleetSettings, Simulation
from schemas.model_file import load_model
from streams.engine.engine import Engine
from streams.intake.messages import decode_statuses
from streams.policy_cache import cached_advisor
from streams.routing import partitions_of
from streams.worker import service
from streams.worker.assignment import Assignment
from streams.worker.checkpoint import Checkpoint
from streams.worker.record_batches import unpack
from tests.streams.worker.in_memory import STEPS


def warm_up():
    """Do once what every worker would: load the kernels, and what is only imported when used."""
    with suppress(SystemExit), redirect_stderr(io.StringIO()):
        main(["worker", "--broker=refused", "--out=nowhere"])
    for name in ("app", "assignor", "stores.rocksdb", "tables.sets", "topics", "worker"):
        import_module(f"faust.{name}")
    engine = Engine(model := load_model(), advisor=cached_advisor(model))
    simulation = Simulation(FleetSettings(trucks=1, months=1), engine.model)
    engine.add_input(simulation.contracts[0])
    for batch in simulation.batches():
        engine.add_records(batch)
    engine.advance(engine.newest)
    engine.current(engine.newest)
    decode_statuses([b"{}"], "nowhere", [0], model=engine.model, latest=engine.newest)
    unpack(b"")
    partitions_of(pa.array(["A"]), 2)
    inspect.getmodule(inspect.currentframe())  # Faust's agents would each search all modules
    gc.freeze()


def run(arguments, environment, log, rigging):
    os.environ.clear()
    os.environ.update(environment)
    os.dup2(os.open(log, os.O_WRONLY | os.O_CREAT | os.O_APPEND), sys.stderr.fileno())
    rig(*rigging)
    main(["worker", *arguments])


def rig(time_passed, trap, hold_checkpoints):
    """`trap` is a checkpoint step, and a signal that the worker gets after it."""
    service.time = SimpleNamespace(
        monotonic=time.monotonic, sleep=time.sleep, time=lambda: time.time() + time_passed.value
    )
    if trap:
        _set_trap(*trap)
    if hold_checkpoints:
        Assignment._checkpoint_is_due = lambda _: False


def _set_trap(step, number):
    """Send this process a signal after a step, in the first checkpoint with something to lose."""
    original, sprung = getattr(Checkpoint, step), []

    def trapped(checkpoint):
        partitions = checkpoint._partitions
        if STEPS.index(step) < STEPS.index("decide"):
            at_stake = any(p.progress.positions and p.has_news for p in partitions)
        else:
            at_stake = step == "decide" or any(p.engine.outbox() for p in partitions)
            at_stake = at_stake or (step == "commit_offsets" and checkpoint.changed)
        original(checkpoint)
        if step == "decide":
            at_stake = any(p.engine.outbox() for p in partitions)
        if at_stake and not sprung:
            sprung.append(True)
            os.kill(os.getpid(), number)

    trapped.__name__ = step
    setattr(Checkpoint, step, trapped)


warm_up()
