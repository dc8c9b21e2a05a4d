"""The faults on Kafka in memory, and which of them a seed gives. Each leaves workers running."""

import random
import shutil
from functools import partial
from pathlib import Path

from streams.store.compaction import compact
from streams.worker.kafka_io import Message
from tests.faults import mistakes
from tests.released.support import saved_messages
from tests.streams.worker.in_memory import STEPS

RELEASED = Path(__file__).parents[1] / "released" / "674b320" / "live"
_ANYWHERE, _LOADING = "Runner.run_once", "Assignment.__init__"
# `decide` makes no call, so the last one of the step before stands for it.
_PLACES = [_LOADING, _ANYWHERE, *(f"Checkpoint.{step}" for step in STEPS if step != "decide")]


def _strike(trial, action):
    """Let records flow until the action has run, in the midst of some worker's work."""
    trial.get_going()
    trial.flow(trial.random.randint(0, 2))
    place = trial.random.choice(_PLACES)
    trial.traps.arm(place, trial.random.randrange(60 if place == _LOADING else 12), action)
    if place == _LOADING:
        trial.start()
    for _ in range(5):
        if trial.traps.armed:
            trial.send(1)
            trial.run(2)
    if trial.traps.armed:  # that step has had too little to do
        trial.traps.arm(place := _ANYWHERE, 0, action)
        trial.wait_for("the trap", lambda: not trial.traps.armed)
    trial.struck.append(place)
    trial.get_going()


def die(trial):
    _strike(trial, trial.traps.die)


def fail(trial):
    """A call is refused or its answer is lost, and maybe one of the next few too."""

    def raise_it(left, error):
        if left:
            trial.traps.arm(_ANYWHERE, trial.random.randrange(8), partial(raise_it, left - 1))
        raise error

    _strike(trial, partial(raise_it, trial.random.randint(0, 2)))
    trial.run(1)
    trial.traps.disarm()


def freeze(trial):
    """A zombie: it wakes when its successor has taken the corrections of what it holds."""

    def sleep(_):
        trial.kill(zombie := trial.acting)
        trial.lose_local_state()  # the zombie has its lock
        mistakes.catch_up(trial, trial.random.randint(1, 3))
        if trial.random.random() < 0.3:
            trial.halt()
        trial.workers.append(zombie)

    _strike(trial, sleep)


def add_and_remove_workers(trial):
    trial.get_going()
    for _ in range(4):
        trial.flow(1)
        if len(trial.workers) < trial.random.randint(2, 3):
            trial.start()
        else:
            trial.leave(trial.random.choice(trial.workers))


def compact_meanwhile(trial):
    """In the midst of a worker's work. The compaction may itself be killed."""

    def merge(_):
        if trial.random.random() < 0.4:
            trial.traps.arm("compact", trial.random.randrange(150), trial.traps.die)
        with trial.turn_of(None):
            compact(trial.store, trial.random.randrange(trial.partitions), thorough=True)
        trial.traps.disarm()

    mistakes.catch_up(trial)
    _strike(trial, merge)


def lose_local_state(trial):
    trial.get_going()
    trial.flow(3)
    trial.halt()
    trial.lose_local_state()
    trial.get_going()


def _die_while_starting(trial, calls=150, **changes):
    for _ in range(trial.random.randint(1, 2)):
        trial.traps.arm("Cluster.start", trial.random.randrange(calls), trial.traps.die)
        trial.start(**changes)
        trial.struck += [] if trial.traps.armed else ["Cluster.start"]
        trial.traps.disarm()


def add_partitions_and_die(trial):
    mistakes.add_partitions(trial, stopped=False)
    trial.halt()
    _die_while_starting(trial)
    trial.get_going()


def restore_past_another_fault(trial):
    fault = trial.random.choice(["die", "freeze", "delete_changelog", "add_partitions"])
    mistakes.restore(trial, trial.random.random() < 0.5, FAULTS[fault])


def restore_in_the_midst(trial):
    mistakes.catch_up(trial, 1)
    backup = mistakes.back_up(trial)
    mistakes.catch_up(trial, 1)
    _strike(trial, lambda _: mistakes.put_back(trial, backup))


def restore_beside_a_slow_worker(trial):
    """By the time that it looks, other writers have brought the log past its old length."""
    trial.get_going()
    trial.start()
    trial.wait_until_ready()
    mistakes.catch_up(trial, 1)
    backup = mistakes.back_up(trial)
    mistakes.catch_up(trial, 1)
    version, slow = trial.store.log.read().version, trial.workers.pop(0)
    mistakes.put_back(trial, backup)
    while trial.store.log.read().version <= version:
        trial.store.announce()
    trial.flow(1)
    trial.workers.append(slow)


def take_up_the_release(trial):
    """In place of the feed: the store and the topics that a worker of format 1 has left."""
    shutil.copytree(RELEASED / "store", trial.out)
    saved = saved_messages(RELEASED / "topics.jsonl")
    trial.kafka.append(Message(topic, key, value, number) for topic, number, key, value in saved)
    trial.sent = len(trial.feed.slices)


def die_while_migrating(trial):
    take_up_the_release(trial)
    if trial.random.random() < 0.5:
        _die_while_starting(trial, calls=300)
    else:
        trial.start()
        trial.traps.arm(_ANYWHERE, trial.random.randrange(200), trial.traps.die)
        trial.wait_for("the trap", lambda: not trial.traps.armed)


OPENINGS = {
    "adopt": mistakes.adopt,
    "adopt_and_die": partial(mistakes.adopt, interrupt=partial(_die_while_starting, adopt=True)),
}
ANY_TIME = {
    "die": die,
    "fail": fail,
    "freeze": freeze,
    "add_and_remove_workers": add_and_remove_workers,
    "compact": compact_meanwhile,
    "lose_local_state": lose_local_state,
    "delete_changelog": partial(mistakes.delete_changelog, stopped=False),
    "delete_changelog_stopped": partial(mistakes.delete_changelog, stopped=True),
    "recreate_topic": partial(mistakes.recreate_topic, stopped=False),
    "recreate_topic_stopped": partial(mistakes.recreate_topic, stopped=True),
    "add_partitions": partial(mistakes.add_partitions, stopped=False),
    "add_partitions_stopped": partial(mistakes.add_partitions, stopped=True),
    "add_partitions_and_die": add_partitions_and_die,
    "restore": partial(mistakes.restore, stopped=False),
    "restore_stopped": partial(mistakes.restore, stopped=True),
    "restore_in_the_midst": restore_in_the_midst,
    "restore_beside_a_slow_worker": restore_beside_a_slow_worker,
    "restore_past_another_fault": restore_past_another_fault,
    "damage_state": mistakes.damage_state,
    "second_deployment": mistakes.second_deployment,
}
LOSSES = {
    "pass_retention": partial(mistakes.pass_retention, restored=False),
    "restore_past_retention": partial(mistakes.pass_retention, restored=True),
    "damage_records": mistakes.damage_records,
}
MIGRATION = "die_while_migrating"
FAULTS = OPENINGS | ANY_TIME | LOSSES | {MIGRATION: die_while_migrating}


def faults_of(seed):
    """One to three names. The seeds take each kind in turn, and draw the others."""
    chance, name = random.Random(seed), list(FAULTS)[seed % len(FAULTS)]
    if name == MIGRATION:
        return [name]
    others = chance.choices([*ANY_TIME, *["die", "fail", "freeze"] * 4], k=chance.randint(0, 2))
    return [name, *others] if name in OPENINGS else [*others, name]
