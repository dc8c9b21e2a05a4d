"""The faults. Each starts its own workers, checks that it has struck, and leaves one running."""

import resource
import shutil
import signal
import time
from functools import partial

import psutil
from kafka import KafkaProducer

from schemas.errors import InputError
from schemas.inputs import Truck
from streams.intake.messages import decode_input
from streams.kafka.clients import open_client
from tests.streams.worker.in_memory import STEPS

POISON = [
    None,
    b"",
    b"\xff\xfe\x00not text",
    b'{"vin": "CUT SHORT", "time": "2024-',
    b"[1, 2, 3]",
    b'{"vin": ["a list"], "time": {"an": "object"}}',
    b'{"vin": "FUTURE", "time": "2099-01-01T00:00:00Z"}',
    b'{"vin": "\\ud800", "time": "\\udfff"}',
    b'{"vin": "TWO", "time": "2024-01-01T00:00:00Z"},{"vin": "IN ONE"}',
    b"[" * 20_000,
    b'{"vin": "' + b"X" * 200_000 + b'"}',
]


def undisturbed(trial):
    trial.start()
    trial.wait_until_ready()


def kill_at_random(trial):
    for _ in range(trial.random.randint(1, 2)):
        trial.start()
    for _ in range(2):
        trial.wait_until_ready()
        trial.flow_for_a_moment(0.4)
        trial.random.choice(trial.running).kill()
        trial.start()


def kill_while_recovering(trial):
    _get_going(trial).kill()
    shutil.rmtree(trial.out / ".state")
    worker = trial.start()
    trial.flow(0.7)
    trial.wait_for("the table to open", lambda: any(trial.out.glob(".state/**/*.db")), 0.005)
    time.sleep(trial.random.uniform(0, 0.1))
    worker.kill()
    trial.start()


def kill_after(step, trial):
    trial.flow(trial.random.uniform(0.05, 0.5))
    worker = trial.start(trap=(step, signal.SIGKILL))
    trial.flow_until(f"the kill after {step}", lambda: worker.status == -signal.SIGKILL)
    if trial.random.random() < 0.3:
        shutil.rmtree(trial.out / ".state")
    trial.start()


def freeze_after(step, trial):
    """A zombie: it wakes in the middle of a checkpoint, when its successor has long gone on."""
    trial.flow(trial.random.uniform(0.05, 0.3))
    zombie = trial.start(trap=(step, signal.SIGSTOP))
    process = psutil.Process(zombie.pid)
    trial.flow_until(f"the stop after {step}", lambda: process.status() == psutil.STATUS_STOPPED)
    successor = trial.start()
    trial.flow(0.9)
    trial.wait_for("the successor", lambda: successor.ready)
    trial.wait_until_committed()
    zombie.signal(signal.SIGCONT)
    trial.wait_for("the zombie to find out", lambda: "left to be redone" in zombie.said)
    # What the zombie wrote is now the end of the changelog, for a new worker to recover from.
    successor.kill()
    zombie.kill()
    if trial.random.random() < 0.5:
        shutil.rmtree(trial.out / ".state")
    trial.start()


def add_and_remove_workers(trial):
    _get_going(trial, 0.1)
    for _ in range(4):
        trial.flow_for_a_moment(0.2)
        running = trial.running
        if len(running) == 3 or (len(running) == 2 and trial.random.random() < 0.6):
            trial.random.choice(running).stop()
        else:
            worker = trial.start()
            trial.wait_for("it to listen", lambda worker=worker: worker.address)
        if trial.random.random() < 0.6:
            trial.wait_until_ready()


def restart_broker(trial, kill):
    for _ in range(trial.random.randint(1, 2)):
        trial.start()
    trial.wait_until_ready()
    trial.flow(0.3)
    trial.wait_for("records", lambda: trial.store.files("records"))
    trial.flow_for_a_moment(0.5)
    trial.node.restart(kill=kill)


def delete_local_state(trial):
    worker = _get_going(trial)
    trial.flow_for_a_moment(0.3)
    if trial.random.random() < 0.5:
        shutil.rmtree(trial.out / ".state", ignore_errors=True)  # under its feet
        trial.flow_for_a_moment(0.2)
    trial.random.choice([worker.kill, worker.stop])()
    shutil.rmtree(trial.out / ".state", ignore_errors=True)
    trial.start()


def fill_disk(trial):
    """The system refuses the worker's writes beyond a file size, in the store and in RocksDB."""
    worker = _get_going(trial, session_timeout=10)  # a rebalance would end it, with no room
    limits = resource.prlimit(worker.pid, resource.RLIMIT_FSIZE)
    trial.flow_for_a_moment(0.2)
    resource.prlimit(worker.pid, resource.RLIMIT_FSIZE, (trial.random.choice([0, 600]), limits[1]))
    trial.flow(0.8)
    trial.wait_for("a failure", lambda: worker.metric("fleetwear_failures_total", source="store"))
    assert worker.get("/readyz")[0] == 503
    assert worker.get("/healthz")[0] == 200
    committed, _ = trial.offsets()
    trial.flow(0.9)
    time.sleep(1.5)
    assert trial.offsets()[0] == committed, "offsets were committed with a full disk"
    if trial.random.random() < 0.3:
        worker.kill()
        trial.start()
    else:
        resource.prlimit(worker.pid, resource.RLIMIT_FSIZE, limits)
        if trial.random.random() < 0.7:  # a rebalance reads the local state that has failed
            trial.wait_until_committed()
            trial.start()
            trial.wait_until_ready()


def _names_a_truck(value):
    """A vin is all that a truck needs, so such a message is no poison there."""
    try:
        return bool(decode_input(Truck, value))
    except InputError:
        return False


def send_poison(trial):
    worker = _get_going(trial, 0.1)
    producer = open_client(KafkaProducer, trial.settings, acks="all")
    for topic in trial.topics.inputs:
        trial.flow_for_a_moment(0.15)
        for value in POISON:
            if topic == trial.topics.trucks and _names_a_truck(value):
                continue
            key = trial.random.choice([b"\xff", trial.fleet.statuses[0][0].encode()])
            partition = trial.random.randrange(trial.settings.partitions)
            producer.send(topic, value, key, partition=partition)
            trial.rejects += 1
        producer.flush()
    producer.close()
    if trial.random.random() < 0.5:
        worker.kill()
        trial.start()


def _get_going(trial, share=0.3, **options):
    worker = trial.start(**options)
    trial.wait_until_ready()
    trial.flow(share)
    trial.wait_for("a commit", lambda: any(trial.offsets()[0].values()))
    return worker


# Each with its number of seeds in one round.
FAULTS = {
    "kill_at_random": (kill_at_random, 6),
    "kill_while_recovering": (kill_while_recovering, 3),
    **{f"kill_after_{step}": (partial(kill_after, step), 1) for step in STEPS},
    "kill_after_half_of_the_blocks": (partial(kill_after, "half_of_the_blocks"), 3),
    **{
        f"freeze_after_{step}": (partial(freeze_after, step), 1)
        for step in ("confirm_owner", "decide", "write_history", "write_blocks", "keep_state")
    },
    "add_and_remove_workers": (add_and_remove_workers, 8),
    "delete_local_state": (delete_local_state, 5),
    "fill_disk": (fill_disk, 5),
    "send_poison": (send_poison, 3),
    "stop_broker": (partial(restart_broker, kill=False), 2),
    "kill_broker": (partial(restart_broker, kill=True), 2),
}
