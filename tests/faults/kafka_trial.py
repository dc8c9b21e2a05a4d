"""One seeded run of worker processes on Apache Kafka, with the means to break it."""

import dataclasses
import random
import shutil
import signal
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress

import psutil
from kafka import KafkaAdminClient, KafkaProducer, TopicPartition
from kafka.admin import OffsetSpec
from kafka.errors import KafkaError, TopicAlreadyExistsError

from streams.kafka.clients import open_client
from streams.kafka.sender import Sender
from streams.kafka.settings import KafkaSettings
from streams.kafka.topics import ensure_topics
from tests.faults.mistakes import is_all_stored
from tests.faults.outcome import Expected, outcome_of
from tests.kafka_support import read_topic
from tests.streams.worker.support import Deployment

_SLICE_S = 0.1


class KafkaTrial(Deployment):
    """A deployment with a feed that flows in the background, as far as `let` has let it."""

    def __init__(self, brokers, feed, folder, seed):
        prefix = f"f{uuid.uuid4().hex[:8]}."
        super().__init__(KafkaSettings(brokers.address, prefix, 3, timeout_s=120), folder)
        self.brokers, self.feed, self.random = brokers, feed, random.Random(seed)
        self.expected, self.sent = Expected(), 0
        self._feeder, self._feeding, self._sender = ThreadPoolExecutor(1), [], None

    def undergo(self, faults):
        with self:
            try:
                ensure_topics(self.settings)
                for fault in faults:
                    fault(self)
                self.get_going()
                self.send(len(self.feed.slices))
                self.wait_until_stored()
                self.wait_until_ready()
                self.settle(self.feed.newest)
                return outcome_of(self)
            finally:
                self._feeder.shutdown(cancel_futures=True)
                self._reconnect()

    def get_going(self):
        if not self.running:
            for _ in range(self.random.randint(1, 2)):
                self.start()

    def halt(self):
        """Stop all workers, or kill them."""
        if self.running and self.random.random() < 0.5:
            self.wait_until_ready()
            self.stop()
        for worker in self.running:
            worker.kill()

    def lose_local_state(self):
        shutil.rmtree(self.out / ".state", ignore_errors=True)

    def let(self, count):
        for number in range(self.sent, min(self.sent + count, len(self.feed.slices))):
            self._feeding.append(self._feeder.submit(self._send_slice, number))
            self.sent += 1
            self.expected.rejects += 1
            self.expected.rejects_sent += 1

    def send(self, count):
        self.let(count)
        while self._feeding:
            self._feeding.pop(0).result()

    def flow(self, count):
        """Send slices while the workers work, and come back at any moment."""
        self.let(count)
        time.sleep(self.random.uniform(0, count * _SLICE_S + 0.5))

    def flow_until(self, what, condition):
        """Let records flow, a little at a time, until something has happened."""

        def happened():
            if not condition() and is_all_stored(self):
                self.send(1)
            return condition()

        self.wait_for(what, happened)

    def wait_until_stored(self):
        self.send(0)
        self.wait_for("all to be stored", lambda: is_all_stored(self))

    def ends(self):
        """The id and the end of each partition of the input topics."""

        def read():
            with suppress(KafkaError):  # a topic is new, or has lost its leader
                topics = self.admin.describe_topics(list(self.topics.inputs))
                ids = {topic["name"]: str(topic["topic_id"]) for topic in topics}
                places = [TopicPartition(t, n) for t in ids for n in range(self.partitions)]
                ends = self.admin.list_partition_offsets(dict.fromkeys(places, OffsetSpec.LATEST))
                return {tuple(place): (ids[place.topic], ends[place].offset) for place in places}

        return self.wait_for("the broker", read)

    def held(self, topic):
        """The partition, offset and value of each message."""
        return [(m.partition, m.offset, m.value) for m in read_topic(self.settings, topic)]

    def append(self, topic, partition, values, key=None):
        with closing(open_client(KafkaProducer, self.settings, acks="all")) as producer:
            sending = [producer.send(topic, value, key, partition=partition) for value in values]
            for sent in sending:
                sent.get()

    def delete(self, topic):
        self.send(0)
        self.admin.delete_topics([topic])

    def recreate(self, topic):
        self.delete(topic)
        with suppress(TopicAlreadyExistsError):  # a worker that was starting has made it
            self.admin.create_topics({topic: {"num_partitions": self.partitions}})
        self.admin.wait_for_topics([topic])
        self._reconnect()

    def add_partitions(self, count, topics=None):
        """If only to some topics, the workers add those of the others as they start over."""
        self._added_partitions += count
        topics = topics or (*self.topics.inputs, self.changelog)
        self.admin.create_partitions(dict.fromkeys(topics, self.partitions))
        self._reconnect()

    def expire(self, topic, partition, before):
        self.admin.delete_records({TopicPartition(topic, partition): before})

    @contextmanager
    def paused(self):
        self.send(0)
        processes = [psutil.Process(worker.pid) for worker in self.running]
        for process in processes:
            process.send_signal(signal.SIGSTOP)
        stopped = lambda: all(p.status() == psutil.STATUS_STOPPED for p in processes)  # noqa: E731
        self.wait_for("the workers to pause", stopped, 0.01)
        time.sleep(0.05)  # for their other threads
        try:
            yield
        finally:
            for process in processes:
                process.send_signal(signal.SIGCONT)

    def refusal(self, group="fleetwear", prefix=""):
        """What a worker of another deployment says as it ends."""
        settings = dataclasses.replace(
            self.settings, prefix=prefix + self.settings.prefix, partitions=None
        )
        with Deployment(settings, self.folder / "other", out=self.out, group=group) as other:
            worker = other.start()
            assert worker.wait() == 2, worker.said
            return " ".join(worker.said.split())

    def _send_slice(self, number):
        def follows():
            with closing(open_client(KafkaAdminClient, self.settings)) as admin:
                topics = admin.describe_topics(list(self.topics.inputs))
            return all(len(topic["partitions"]) == self.partitions for topic in topics)

        if self._sender is None:
            self.wait_for("the new partitions", follows)
            self._sender = Sender(dataclasses.replace(self.settings, partitions=None))
        time.sleep(_SLICE_S)
        self.feed.send(self._sender, number)

    def _reconnect(self):
        """A producer would take a minute to notice that a topic has changed."""
        if self._sender:
            self._sender.__exit__(Exception)
        self._sender = None
