"""A worker's process. It is forked from one that has loaded this module, which saves seconds."""

import os
import sys

import pyarrow as pa

import streams.store.compaction
import streams.worker.service  # noqa: F401
from fleetwear.cli.app import main
from replay.simulator.simulation import FleetSettings, Simulation
from schemas.model_file import load_model
from streams.engine.engine import Engine
from streams.worker.checkpoint import Checkpoint
from streams.worker.routing import partitions_of

STEPS = [step.__name__ for step in Checkpoint([], 0, None, None, None).steps]


def load_kernels():
    engine = Engine(load_model())
    for batch in Simulation(FleetSettings(trucks=1, months=1), engine.model).batches():
        engine.add_records(batch)
    engine.advance(engine.newest)
    engine.current(engine.newest)
    partitions_of(pa.array(["A"]), 2)


def run(arguments, environment, log, trap):
    os.environ.update(environment)
    os.dup2(os.open(log, os.O_WRONLY | os.O_CREAT | os.O_APPEND), sys.stderr.fileno())
    if trap:
        _set_trap(*trap)
    main(["worker", *arguments])


def _set_trap(step, number):
    """Send this process a signal after a step, in the first checkpoint with something to lose."""
    torn = step == "half_of_the_blocks"
    step = "write_blocks" if torn else step
    original, sprung = getattr(Checkpoint, step), []

    def trapped(checkpoint):
        partitions = checkpoint._partitions
        if STEPS.index(step) < STEPS.index("decide"):
            at_stake = any(p.saved.offsets and p.offsets != p.saved.offsets for p in partitions)
        else:
            at_stake = step == "decide" or any(p.engine.outbox() for p in partitions)
            at_stake = at_stake or (step == "commit_offsets" and checkpoint.changed)
        if torn and at_stake:
            send = checkpoint._link.send_state
            checkpoint._link.send_state = lambda entries: send(
                {n: dict(list(some.items())[n % 2 :: 2]) for n, some in entries.items()}
            )
        original(checkpoint)
        if step == "decide":
            at_stake = any(p.engine.outbox() for p in partitions)
        if at_stake and not sprung:
            sprung.append(True)
            os.kill(os.getpid(), number)

    trapped.__name__ = step
    setattr(Checkpoint, step, trapped)


load_kernels()
