"""One seeded run of workers on Kafka in memory, with the means to break it."""

import random
from contextlib import contextmanager

import pytest

from schemas.errors import InputError, ServiceError
from streams.worker.background_jobs import BackgroundJobs
from streams.worker.kafka_io import Message
from tests.faults.mistakes import is_all_stored
from tests.faults.outcome import Expected, outcome_of
from tests.faults.traps import Killed, Traps
from tests.streams.worker.in_memory import Cluster

_PATIENCE_S = 120
_SEARCH_S = 10


class MemoryTrial(Cluster):
    """Has the methods of `KafkaTrial` that `mistakes.py` uses."""

    def __init__(self, feed, folder, seed, advisor, partitions=None):
        self.feed, self.folder, self.out = feed, folder, folder / "store"
        self.random = random.Random(seed)
        partitions = partitions or self.random.randint(2, 3)
        checkpoint_s = self.random.choice([0.5, 2, 5])
        super().__init__(self.out, partitions=partitions, checkpoint_s=checkpoint_s)
        self.kafka.fetch_messages = self.random.choice([25, 500])
        self.changelog, self._advisor = self.settings.changelog, advisor
        self.traps, self.expected, self.sent = Traps(), Expected(), 0
        self.acting = None  # the worker whose turn it is
        self.struck = []  # where the traps have sprung
        self._disks = []  # the local state that workers have left

    def undergo(self, faults):
        with self.traps:
            for fault in faults:
                fault(self)
            self.get_going()
            while self.sent < len(self.feed.slices):
                self.send(self.random.randint(10, 40))
                self.run(1)
            self.wait_until_stored()
            if self.random.random() < 0.5:  # so that what was saved has to be right, too
                self.halt()
                self.start()
            self.settle()
            self.stop()
        return outcome_of(self)

    @property
    def running(self):
        return self.workers

    @property
    def partitions(self):
        return self.kafka.partitions

    def start(self, local=None, **changes):
        """None if it dies or fails before it has joined the group."""
        local = self._disks.pop() if self._disks else None
        with self.turn_of(None):
            try:
                worker = super().start(local, **changes)
            except (OSError, ServiceError) as error:
                if "no answer" not in str(error):
                    raise
                return None
            jobs = BackgroundJobs(worker.store, None, lambda: worker.runner.partitions)
            worker.find_damage, worker.search_at = jobs._find_damage, 0
            return worker

    def kill(self, worker):
        super().kill(worker)
        self._disks.append(worker.io.local)

    def step(self, worker):
        with self.turn_of(worker):
            super().step(worker)
            if worker in self.workers and self.timer.time() >= worker.search_at:
                worker.search_at = self.timer.time() + _SEARCH_S
                worker.find_damage()

    @contextmanager
    def turn_of(self, worker):
        earlier, self.acting = self.acting, worker
        try:
            yield
        except Killed:
            self.traps.dying = False
            if worker in self.workers:
                self.kill(worker)
        finally:
            self.acting = earlier

    def get_going(self):
        if not self.workers:
            for _ in range(self.random.randint(1, 3)):
                self.start()

    def halt(self):
        """Stop all workers, or kill them."""
        end = self.random.choice([self.leave, self.kill])
        for worker in list(self.workers):
            end(worker)

    def lose_local_state(self):
        self._disks.clear()

    def send(self, count):
        for number in range(self.sent, min(self.sent + count, len(self.feed.slices))):
            self.feed.send(self, number)
            self.sent += 1
            self.expected.rejects += 1
            self.expected.rejects_sent += 1

    def flow(self, count):
        """Send slices while the workers work, and come back at any moment."""
        for _ in range(count):
            self.send(1)
            self.run(self.random.randint(0, 4) / 2)

    def wait_for(self, what, condition):
        deadline = self.timer.time() + _PATIENCE_S
        while not condition():
            troubles = [worker.runner.trouble for worker in self.workers]
            assert self.timer.time() < deadline, f"waited in vain for {what}: {troubles}"
            self.run(0.5)

    def wait_until_ready(self):
        def ready():
            troubles = [worker.runner.trouble for worker in self.workers]
            return not self.kafka.rebalancing and not any(troubles)

        self.run(1)
        self.wait_for("the workers to be ready", lambda: not self.workers or ready())

    def wait_until_stored(self):
        self.wait_for("all to be stored", lambda: is_all_stored(self))

    def ends(self):
        """The id and the end of each partition of the input topics."""
        logs = [(p, log) for p, log in self.kafka.logs.items() if p[0] in self.topics.inputs]
        return {place: (self.kafka.ids[place[0]], len(log.messages)) for place, log in logs}

    def held(self, topic):
        """The partition, offset and value of each message."""
        return [
            (number, offset, message.value)
            for number in range(self.partitions)
            for log in [self.kafka.logs[topic, number]]
            for offset, message in enumerate(log.messages[log.earliest :], log.earliest)
        ]

    def append(self, topic, partition, values):
        self.kafka.append(Message(topic, None, value, partition) for value in values)

    def recreate(self, topic):
        self.kafka.create(topic)

    def delete(self, topic):
        self.kafka.create(topic)  # as the first worker to start over would

    def add_partitions(self, count):
        self.kafka.add_partitions(count)

    def expire(self, topic, partition, before):
        self.kafka.logs[topic, partition].earliest = before

    @contextmanager
    def paused(self):
        yield

    def refusal(self, group="fleetwear", prefix=""):
        """What a worker of another deployment says as it ends."""
        other = Cluster(self.out, self.timer.time(), prefix=prefix, group=group)
        with pytest.raises(InputError) as refused:
            other.start()
        return str(refused.value)
