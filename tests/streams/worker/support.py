"""Real worker processes on a real Kafka node, and what they leave behind."""

import json
import multiprocessing
import os
import re
import signal
import time
import urllib.error
import urllib.request
from contextlib import suppress
from itertools import count

from kafka import KafkaAdminClient, TopicPartition
from kafka.admin import OffsetSpec
from kafka.errors import KafkaError
from prometheus_client.parser import text_string_to_metric_families

from streams.kafka.clients import open_client
from streams.kafka.topics import Topics
from streams.store.store import Store
from tests.kafka_support import environment, read_topic

PATIENCE_S = 180
_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(["tests.streams.worker.process"])
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def _run(*arguments):
    from tests.streams.worker.process import run

    run(*arguments)


class Worker:
    """`fleetwear worker`. `rigging` is what `process.rig` takes."""

    def __init__(self, arguments, variables, log, rigging):
        self.log = log
        log.touch()
        self._process = _FORKS.Process(target=_run, args=(arguments, variables, log, rigging))
        self._process.start()
        self.pid = self._process.pid

    @property
    def status(self):
        """The exit status, or None while it runs."""
        return self._process.exitcode

    @property
    def said(self):
        return self.log.read_text(errors="replace")

    @property
    def address(self):
        """Such as http://127.0.0.1:9464; None until it listens."""
        found = re.findall(r"metrics on (\S+)/metrics", self.said.rpartition("starting over")[2])
        return found[-1] if found else None

    def get(self, route):
        try:
            with _DIRECT.open(self.address + route, timeout=30) as answer:
                return answer.status, answer.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()

    @property
    def ready(self):
        assert self.status is None, f"the worker ended with {self.status}:\n{self.said}"
        with suppress(OSError, TypeError):  # it is starting, or starting over
            return self.get("/readyz")[0] == 200
        return False

    def metric(self, name, **labels):
        """The sum of the series that have these labels."""
        lines = [line for line in self.get("/metrics")[1].splitlines() if line.startswith(name)]
        return sum(
            sample.value
            for family in text_string_to_metric_families("\n".join(lines))
            for sample in family.samples
            if sample.name == name and labels.items() <= sample.labels.items()
        )

    def signal(self, number):
        if self.status is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def wait(self):
        self._process.join(PATIENCE_S)
        return self.status

    def kill(self):
        self.signal(signal.SIGKILL)
        self.wait()

    def stop(self):
        self.signal(signal.SIGTERM)
        assert self.wait() == 0, f"the worker ended with {self.status}:\n{self.said}"


class Deployment:
    """Workers that share topics and a store. Leaving the `with` block kills them."""

    def __init__(self, settings, folder, **options):
        self.settings, self.topics = settings, Topics(settings.prefix)
        self._added_partitions = 0
        self.group = settings.prefix + options.get("group", "fleetwear")
        self.changelog = f"{self.group}-state-changelog"
        self.folder, self.out = folder, folder / "store"
        self.workers, self._numbers = [], count()
        self.options = {"out": self.out, "clock": "event", "http_port": 0}
        self.options |= {"checkpoint_seconds": 0.3, "session_timeout": 3, "catch_up_seconds": 1}
        self.options |= options
        self._admin = None
        self._time_passed = _FORKS.RawValue("d")
        folder.mkdir(parents=True, exist_ok=True)

    def start(self, trap=None, hold_checkpoints=False, **options):
        """Start a worker. Options are flags with underscores; None leaves one out."""
        arguments = [
            f"--{name.replace('_', '-')}" + ("" if value is True else f"={value}")
            for name, value in (self.options | options).items()
            if value is not None
        ]
        variables = os.environ | environment(self.settings)
        rigging = self._time_passed, trap, hold_checkpoints
        log = self.folder / f"worker-{next(self._numbers)}.log"
        self.workers.append(Worker(arguments, variables, log, rigging))
        return self.workers[-1]

    def pass_time(self, seconds):
        """Move the workers' wall clock forward."""
        self._time_passed.value += seconds

    @property
    def partitions(self):
        return self.settings.partitions + self._added_partitions

    @property
    def running(self):
        return [worker for worker in self.workers if worker.status is None]

    @property
    def store(self):
        return Store.open(self.options["out"])

    @property
    def admin(self):
        self._admin = self._admin or open_client(KafkaAdminClient, self.settings)
        return self._admin

    def rows(self, sql):
        return self.store.query(sql).to_pylist()

    def messages(self, topic):
        return [json.loads(message.value) for message in read_topic(self.settings, topic)]

    @property
    def logs(self):
        return "".join(f"\n--- {w.log.name}\n{w.said[-3000:]}" for w in self.workers)

    def wait_for(self, what, condition, pause_s=0.2):
        deadline = time.monotonic() + PATIENCE_S
        while not (result := condition()):
            assert time.monotonic() < deadline, f"waited in vain for {what}{self.logs}"
            failed = [w for w in self.workers if w.status not in (None, 0, -signal.SIGKILL)]
            assert not failed, f"a worker failed before {what}{self.logs}"
            time.sleep(pause_s)
        return result

    def wait_until_ready(self):
        """Until the running workers own all partitions between them, and each has some."""

        def shared():
            owned = [w.ready and w.metric("fleetwear_owned_partitions") for w in self.running]
            return all(owned) and sum(owned) == self.partitions

        self.wait_for("the workers to be ready", shared)

    def offsets(self):
        """The group's committed offsets, and the ends of the input topics."""
        return self.wait_for("the broker", self._read_offsets)

    def _read_offsets(self):
        numbers = range(self.partitions)
        places = [TopicPartition(t, n) for t in self.topics.inputs for n in numbers]
        # In this order, so that what was forwarded before a commit counts towards the ends.
        try:
            committed = self.admin.list_group_offsets(self.group)[self.group]
            ends = self.admin.list_partition_offsets(dict.fromkeys(places, OffsetSpec.LATEST))
        except KafkaError as error:
            if not error.retriable:  # a new or restarted broker has no coordinator or leaders yet
                raise
            return None
        return (
            {place: committed[place].offset if place in committed else 0 for place in places},
            {place: ends[place].offset for place in places},
        )

    def wait_until_committed(self):
        self.wait_for("all offsets", lambda: (both := self.offsets())[0] == both[1])

    def delete_read_messages(self):
        self.admin.delete_records(self.offsets()[0])

    def settle(self, newest):
        """Wait until the workers have done everything, and stop them."""
        self.wait_until_committed()
        self.wait_for_clocks(newest)
        self.stop()

    def wait_for_clocks(self, newest):
        """Until every partition has caught up with the fleet's newest record."""

        def clocks():
            ready = [worker for worker in self.running if worker.ready]
            total = sum(worker.metric("fleetwear_clock_timestamp_seconds") for worker in ready)
            stale = sum(worker.metric("fleetwear_stale_trucks") for worker in ready)
            return total == newest * self.partitions and not stale

        self.wait_for("the clocks", clocks)

    def stop(self):
        for worker in (running := self.running):
            worker.signal(signal.SIGTERM)
        for worker in running:
            assert worker.wait() == 0, f"a worker ended with {worker.status}:\n{worker.said}"

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for worker in self.workers:
            worker.kill()
        if self._admin:
            self._admin.close()
