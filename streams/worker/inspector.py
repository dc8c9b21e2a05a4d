"""Looking at the worker's topics from outside its group."""

import threading
import time
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import closing, contextmanager, suppress

from kafka import KafkaAdminClient, KafkaConsumer, TopicPartition

from schemas.errors import ServiceError
from streams.kafka.clients import kafka_errors, open_client
from streams.kafka.topics import Layout, Topic
from streams.worker.fetch import Fetch, Messages
from streams.worker.kafka_io import KafkaFailure, Place
from streams.worker.settings import WorkerSettings

_WATCH_S = 2.0


class Inspector:
    """`KafkaIO.layout` and `KafkaIO.read`, for any thread."""

    def __init__(self, settings: WorkerSettings) -> None:
        """Raises ServiceError."""
        self._settings = settings
        self._names = [*settings.topics.inputs, settings.changelog]
        self._admin = open_client(KafkaAdminClient, settings.kafka)
        self._lock = threading.Lock()
        with self._errors():
            self._cluster = str(self._admin.describe_cluster().get("cluster_id") or "")

    def layout(self) -> Layout:
        with self._lock, self._errors():
            described = self._admin.describe_topics(self._names)
        topics = {
            topic["name"]: Topic(str(topic.get("topic_id") or ""), len(topic["partitions"]))
            for topic in described
            if topic["partitions"]
        }
        return Layout(self._cluster, topics)

    def whole_layout(self) -> Layout:
        """The same, once the broker that answers has heard of all topics and partitions."""
        deadline = time.monotonic() + self._settings.kafka.timeout_s
        while True:
            layout = self.layout()
            counts = {layout.topics[n].partitions if n in layout.topics else 0 for n in self._names}
            if len(counts) == 1 and 0 not in counts:
                return layout
            if time.monotonic() > deadline:
                raise KafkaFailure(f"Kafka: one of {', '.join(self._names)} has changed meanwhile")
            time.sleep(0.2)

    def watch(self, layout: Layout) -> Future[str]:
        """Gets what has changed, once that has. A worker with no partitions must learn it too."""
        changed: Future[str] = Future()

        def run() -> None:
            while not changed.done():
                time.sleep(_WATCH_S)
                with suppress(KafkaFailure):
                    if cause := layout.change(self.layout(), self._settings.topics):
                        changed.set_result(cause)

        threading.Thread(target=run, name="topics", daemon=True).start()
        return changed

    def read(self, place: Place, start: int | None) -> tuple[range, Fetch]:
        kafka, partition = self._settings.kafka, TopicPartition(*place)
        options = {"enable_auto_commit": False, "isolation_level": "read_committed"}
        with self._errors(), closing(open_client(KafkaConsumer, kafka, **options)) as consumer:
            first = consumer.beginning_offsets([partition])[partition]
            held = range(first, consumer.end_offsets([partition])[partition])
            start, found = held.stop if start is None else max(start, first), []
            consumer.assign([partition])
            consumer.seek(partition, start)
            deadline = time.monotonic() + kafka.timeout_s
            while start < held.stop and consumer.position(partition) < held.stop:
                if time.monotonic() > deadline:
                    raise KafkaFailure(f"Kafka: no answer from {place[0]}/{place[1]}")
                if polled := consumer.poll(200).get(partition):
                    deadline = time.monotonic() + kafka.timeout_s
                    found.append(Messages.of([one for one in polled if one.offset < held.stop]))
        return held, Fetch(*place, start, held.stop, Messages.joined(found))

    @contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            with kafka_errors(self._settings.kafka):
                yield
        except ServiceError as error:
            raise KafkaFailure(str(error)) from error
