"""Whole workers in this thread, on Kafka in memory and a real store. Time moves when told to."""

import json
import time
from concurrent.futures import Executor, Future
from contextlib import suppress
from dataclasses import replace
from types import SimpleNamespace
from unittest.mock import Mock

import msgspec

from schemas.errors import Restart
from streams.analysis.versions import is_learning
from streams.kafka.settings import KafkaSettings
from streams.policy_cache import cached_advisor
from streams.store.store import Store
from streams.worker.adoption import open_store, take_store
from streams.worker.checkpoint import Checkpoint
from streams.worker.context import WorkerContext
from streams.worker.kafka_io import Message
from streams.worker.memory_kafka import MemoryIO, MemoryKafka
from streams.worker.model_watcher import ModelWatcher, activate_model
from streams.worker.refitter import Refitter
from streams.worker.runner import Runner
from streams.worker.settings import WorkerSettings
from streams.worker.version_watcher import choose_learning

STEPS = [step.__name__ for step in Checkpoint(Mock(), [], 0, Mock(), Mock()).steps]


class AtOnce(Executor):
    def submit(self, work, *arguments):
        done = Future()
        try:
            done.set_result(work(*arguments))
        except Exception as error:
            done.set_exception(error)
        return done


class Held(Executor):
    """Runs what it is given only when told to."""

    def __init__(self):
        self.jobs = []

    def submit(self, work, *arguments):
        self.jobs.append((Future(), work, arguments))
        return self.jobs[-1][0]

    def run(self):
        while self.jobs:
            future, work, arguments = self.jobs.pop()
            try:
                future.set_result(work(*arguments))
            except MemoryError as error:
                future.set_exception(error)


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

    def __init__(self, folder, now=None, clock="event", partitions=2, prefix="", **settings):
        kafka = KafkaSettings("memory:1", prefix)
        self.settings = WorkerSettings(kafka=kafka, out=str(folder), clock=clock, **settings)
        self.topics, self.kafka = self.settings.topics, MemoryKafka(self.settings, partitions)
        self.builder = AtOnce()  # of policy tables; set another before the first start
        self.timer, self.workers, self._advisor = Timer(now or time.time()), [], None

    @property
    def store(self):
        return Store.open(self.settings.out)

    def start(self, local=None, **changes):
        """`local` is an earlier worker's local copy of the changelog."""
        settings, io = replace(self.settings, **changes), MemoryIO(self.kafka, local)
        store = open_store(settings, settings.deployment(io.layout()), self.timer)
        models = ModelWatcher(store, activate_model(store, settings.model))
        self._advisor = self._advisor or cached_advisor(models.active.model, builder=self.builder)
        context = WorkerContext(
            settings,
            io.layout(),
            store,
            io,
            models,
            self.timer,
            AtOnce(),
            AtOnce(),
            self.builder,
            self._advisor,
        )
        take_store(context)
        choose_learning(store, settings.learn)
        io.join(runner := Runner(context))
        worker = SimpleNamespace(io=io, store=store, runner=runner, changes=changes)
        worker.refit = Refitter(store, lambda: runner.partitions, self.timer).step
        self.workers.append(worker)
        return self.workers[-1]

    def kill(self, worker):
        """It does nothing more, and its session times out."""
        self.workers.remove(worker)
        self.kafka.expel(worker.io)

    def stop(self):
        for worker in list(self.workers):
            assert self.leave(worker)

    def leave(self, worker):
        """As on SIGTERM. False if work was left to be redone."""
        released = worker.runner.release(for_good=True)
        with suppress(Restart):
            while not released.done():
                worker.runner.run_once()
        self.kill(worker)
        return released.done() and released.result()

    def run(self, seconds, step_s=0.5):
        for _ in range(round(seconds / step_s)):
            for worker in list(self.workers):
                if worker in self.workers:
                    self.step(worker)
            self.timer.sleep(step_s)

    def step(self, worker):
        worker.io.poll()
        try:
            worker.runner.run_once()
            worker.refit()
        except Restart:
            self.kill(worker)
            self.start(worker.io.local, **worker.changes)

    def settle(self):
        """Run until all is committed, and long enough after that for every clock to follow."""
        for _ in range(100):
            self.run(1)
            ends = {p: len(log.messages) for p, log in self.kafka.logs.items()}
            inputs = {place: end for place, end in ends.items() if place[0] in self.topics.inputs}
            ready = all(worker.runner.trouble is None for worker in self.workers)
            ready &= not any(worker.runner.awaits_tables for worker in self.workers)
            if ready and not self.kafka.rebalancing and self.kafka.committed == inputs:
                return self.run(15 if is_learning(self.store) else 5)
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
