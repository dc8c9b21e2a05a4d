"""Whole workers in this thread, on Kafka in memory and a real store. Time moves when told to."""

import json
import time
from types import SimpleNamespace
from unittest.mock import Mock

import msgspec

from streams.kafka.settings import KafkaSettings
from streams.policy_cache import cached_advisor
from streams.store.store import Store
from streams.worker.checkpoint import Checkpoint
from streams.worker.context import WorkerContext
from streams.worker.kafka_io import Message
from streams.worker.memory_kafka import MemoryIO, MemoryKafka
from streams.worker.model_watcher import ModelWatcher, activate_model
from streams.worker.runner import Runner
from streams.worker.settings import WorkerSettings

STEPS = [step.__name__ for step in Checkpoint(Mock(), [], 0).steps]


class Timer:
    def __init__(self, now):
        self.now = now

    def time(self):
        return self.now

    monotonic = time

    def sleep(self, seconds):
        self.now += seconds


class Cluster:
    """Workers that share topics and a store. It can stand in for a `Sender`."""

    def __init__(self, folder, now=None, clock="event", **settings):
        kafka = KafkaSettings("memory:1")
        self.settings = WorkerSettings(kafka=kafka, out=str(folder), clock=clock, **settings)
        self.topics, self.kafka = self.settings.topics, MemoryKafka(self.settings, 2)
        self.store, self.timer = Store.create(folder, "live"), Timer(now or time.time())
        self.workers, self._advisor = [], None

    def start(self, local=None):
        """`local` is an earlier worker's local copy of the changelog."""
        io, store = MemoryIO(self.kafka, local), Store.open(self.store.location)
        models = ModelWatcher(store, activate_model(store, self.settings.model))
        self._advisor = self._advisor or cached_advisor(models.active.model)
        runner = Runner(
            WorkerContext(self.settings, 2, store, io, models, self.timer, self._advisor)
        )
        io.join(runner)
        self.workers.append(SimpleNamespace(io=io, store=store, runner=runner))
        return self.workers[-1]

    def kill(self, worker):
        """It does nothing more, and its session times out."""
        self.workers.remove(worker)
        self.kafka.expel(worker.io)

    def stop(self):
        """As on SIGTERM."""
        for worker in list(self.workers):
            released = worker.runner.release(for_good=True)
            worker.runner.run_once()
            assert released.result(0)
            self.kill(worker)

    def run(self, seconds, step_s=0.5):
        for _ in range(round(seconds / step_s)):
            for worker in list(self.workers):
                if worker in self.workers:
                    worker.io.poll()
                    worker.runner.run_once()
            self.timer.sleep(step_s)

    def settle(self):
        """Run until all is committed, and long enough after that for every clock to follow."""
        for _ in range(100):
            self.run(1)
            ends = {p: len(log.messages) for p, log in self.kafka.logs.items()}
            inputs = {place: end for place, end in ends.items() if place[0] in self.topics.inputs}
            ready = all(worker.runner.trouble is None for worker in self.workers)
            if ready and not self.kafka.rebalancing and self.kafka.committed == inputs:
                return self.run(5)
        raise AssertionError(f"not settled: {[worker.runner.trouble for worker in self.workers]}")

    def messages(self, topic):
        return [json.loads(message.value) for message in self.kafka.read(topic)]

    def send_inputs(self, inputs):
        encode = msgspec.json.encode
        self.kafka.append(Message(self.topics.of(i), i.vin.encode(), encode(i)) for i in inputs)

    def send_statuses(self, vins, values):
        pairs = zip(vins, values, strict=True)
        self.kafka.append(Message(self.topics.status, vin.encode(), value) for vin, value in pairs)

    def flush(self):
        pass
