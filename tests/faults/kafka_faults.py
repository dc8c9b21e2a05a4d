"""The faults on Apache Kafka. Each checks that it has struck, and leaves workers running."""

import resource
import signal
import time
from functools import partial

import psutil

from schemas.errors import InputError
from schemas.inputs import Truck
from streams.intake.messages import decode_input
from tests.faults import mistakes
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


def kill_at_random(trial):
    trial.get_going()
    for _ in range(2):
        trial.wait_until_ready()
        trial.flow(5)
        trial.random.choice(trial.running).kill()
        trial.start()


def kill_while_recovering(trial):
    mistakes.catch_up(trial, 5)
    trial.halt()
    trial.lose_local_state()
    worker = trial.start()
    trial.let(5)
    trial.wait_for("the table to open", lambda: any(trial.out.glob(".state/**/*.db")), 0.005)
    time.sleep(trial.random.uniform(0, 0.3))
    worker.kill()
    trial.start()


def kill_after(step, trial):
    trial.halt()
    trial.send(trial.random.randint(1, 6))
    worker = trial.start(trap=(step, signal.SIGKILL))
    trial.flow_until(f"the kill after {step}", lambda: worker.status == -signal.SIGKILL)
    if trial.random.random() < 0.3:
        trial.lose_local_state()
    trial.start()


def freeze_after(step, trial):
    """A zombie: it wakes when its successor has taken the corrections of what it holds."""
    trial.halt()
    trial.send(trial.random.randint(1, 4))
    zombie = trial.start(trap=(step, signal.SIGSTOP))
    process = psutil.Process(zombie.pid)
    trial.flow_until(f"the stop after {step}", lambda: process.status() == psutil.STATUS_STOPPED)
    successor = trial.start()
    mistakes.catch_up(trial, 3)
    zombie.signal(signal.SIGCONT)
    trial.wait_for("the zombie to find out", lambda: "left to be redone" in zombie.said)
    # So that a new worker has to recover from whatever the zombie has left.
    successor.kill()
    zombie.kill()
    if trial.random.random() < 0.5:
        trial.lose_local_state()
    trial.start()


def add_and_remove_workers(trial):
    trial.get_going()
    trial.wait_until_ready()
    for _ in range(4):
        trial.flow(3)
        running = trial.running
        if len(running) == 3 or (len(running) == 2 and trial.random.random() < 0.6):
            trial.wait_until_ready()
            trial.random.choice(running).stop()
        else:
            trial.start()


def delete_local_state(trial):
    mistakes.catch_up(trial, 4)
    trial.flow(2)
    if trial.random.random() < 0.5:
        trial.lose_local_state()  # under their feet
        trial.flow(2)
        for worker in trial.running:
            worker.kill()
    trial.halt()
    trial.lose_local_state()
    trial.get_going()


def fill_disk(trial):
    """The system refuses the worker's writes beyond a file size, in the store and in RocksDB."""
    trial.halt()
    worker = trial.start(session_timeout=10)  # a rebalance would end it, with no room
    mistakes.catch_up(trial, 3)
    limits = resource.prlimit(worker.pid, resource.RLIMIT_FSIZE)
    trial.flow(2)
    resource.prlimit(worker.pid, resource.RLIMIT_FSIZE, (trial.random.choice([0, 600]), limits[1]))
    trial.send(2)
    trial.wait_for("a failure", lambda: worker.metric("fleetwear_failures_total", source="store"))
    assert worker.get("/readyz")[0] == 503
    assert worker.get("/healthz")[0] == 200
    committed, _ = trial.offsets()
    trial.send(2)
    time.sleep(1.5)
    assert trial.offsets()[0] == committed, "offsets were committed with a full disk"
    if trial.random.random() < 0.3:
        worker.kill()
        trial.start()
    else:
        resource.prlimit(worker.pid, resource.RLIMIT_FSIZE, limits)
        if trial.random.random() < 0.7:  # a rebalance reads the local state that has failed
            trial.wait_until_stored()
            trial.start()
            trial.wait_until_ready()


def _names_a_truck(value):
    """A vin is all that a truck needs, so such a message is no poison there."""
    try:
        return bool(decode_input(Truck, value))
    except InputError:
        return False


def send_poison(trial):
    trial.get_going()
    for topic in trial.topics.inputs:
        trial.flow(1)
        values = [v for v in POISON if topic != trial.topics.trucks or not _names_a_truck(v)]
        trial.append(topic, trial.random.randrange(trial.partitions), values, key=b"\xff")
        trial.expected.rejects += len(values)
        trial.expected.rejects_sent += len(values)
    if trial.random.random() < 0.5:
        trial.halt()
    trial.get_going()


def add_partitions_to_status(trial):
    mistakes.add_partitions(trial, stopped=False, topics=[trial.topics.status])


def adopt_and_die(trial):
    def interrupt(trial):
        worker = trial.start(adopt=True)
        trial.wait_for("the adoption", lambda: "spreading the trucks" in worker.said, 0.002)
        time.sleep(trial.random.uniform(0, 0.1))
        worker.kill()

    mistakes.adopt(trial, interrupt)


def restart_broker(trial, kill):
    mistakes.catch_up(trial, 4)
    trial.flow(8)
    trial.brokers.restart(kill=kill)


def kill_leader(trial, topic):
    """It stays away while the workers store and send what comes next."""
    mistakes.catch_up(trial, 3)
    topic = trial.changelog if topic == "changelog" else getattr(trial.topics, topic)
    busy = trial.random.choice(trial.held(topic) or [(0,)])[0]
    leader = trial.brokers.leader(topic, busy)
    trial.flow(6)
    leader.kill()
    mistakes.catch_up(trial, 6)
    trial.brokers.start()


def _both(name, mistake, seeds):
    """With the workers running, and with them stopped or killed."""
    return {
        name: (partial(mistake, stopped=False), seeds),
        f"{name}_stopped": (partial(mistake, stopped=True), seeds),
    }


# Each with its number of seeds in one round. These can share a broker with other runs.
SHARING = {
    "kill_at_random": (kill_at_random, 3),
    "kill_while_recovering": (kill_while_recovering, 2),
    **{f"kill_after_{step}": (partial(kill_after, step), 1) for step in STEPS},
    **{
        f"freeze_after_{step}": (partial(freeze_after, step), 1)
        for step in ("confirm_owner", "archive", "write_current", "commit", "mirror")
    },
    "add_and_remove_workers": (add_and_remove_workers, 2),
    "delete_local_state": (delete_local_state, 2),
    "fill_disk": (fill_disk, 2),
    "send_poison": (send_poison, 1),
    **_both("recreate_topic", mistakes.recreate_topic, 2),
    **_both("delete_changelog", mistakes.delete_changelog, 1),
    **_both("add_partitions", mistakes.add_partitions, 1),
    "add_partitions_to_status": (add_partitions_to_status, 2),
    **_both("restore", mistakes.restore, 2),
    "second_deployment": (mistakes.second_deployment, 2),
    "adopt": (mistakes.adopt, 1),
    "adopt_and_die": (adopt_and_die, 1),
    "damage_state": (mistakes.damage_state, 2),
    "damage_records": (mistakes.damage_records, 1),
    "pass_retention": (partial(mistakes.pass_retention, restored=False), 2),
    "restore_past_retention": (partial(mistakes.pass_retention, restored=True), 1),
}
ALONE = {
    "stop_broker": (partial(restart_broker, kill=False), 1),
    "kill_broker": (partial(restart_broker, kill=True), 1),
}
ON_THREE_BROKERS = {
    f"kill_leader_of_{topic}": (partial(kill_leader, topic=topic), 2)
    for topic in ("status", "changelog", "alerts")
}
FAULTS = SHARING | ALONE | ON_THREE_BROKERS
