"""What a worker keeps for as long as it runs, whichever partitions it owns."""

import dataclasses
from concurrent.futures import Executor

from decision.advice.advisor import Advisor
from streams import metrics
from streams.engine.engine import Engine
from streams.kafka.topics import Layout
from streams.policy_cache import cached_advisor
from streams.store.catalog import Deployment
from streams.store.store import Store
from streams.worker.kafka_io import KafkaIO
from streams.worker.model_watcher import ModelWatcher
from streams.worker.settings import WorkerSettings
from streams.worker.timer import Timer


@dataclasses.dataclass
class WorkerContext:
    settings: WorkerSettings
    layout: Layout  # as the worker found it at its start
    store: Store
    kafka: KafkaIO
    models: ModelWatcher
    timer: Timer
    reader: Executor  # reads the store beside the feed
    writers: Executor  # write a checkpoint's partitions side by side
    builder: Executor  # builds policy tables beside the feed
    advisor: Advisor | None = None  # kept, with its policy tables, until the model changes

    @property
    def partition_count(self) -> int:
        return self.layout.topics[self.settings.topics.status].partitions

    @property
    def deployment(self) -> Deployment:
        return self.settings.deployment(self.layout)

    @property
    def labels(self) -> dict[str, str]:
        """Each input topic's name without the prefix, as the store and the metrics have it."""
        return dict(zip(self.settings.topics.inputs, metrics.TOPICS, strict=False))

    def new_engine(self) -> Engine:
        """An empty engine under the active model."""
        model, epoch = self.models.active
        if self.advisor is None or self.advisor.model != model:
            self.advisor = cached_advisor(model, builder=self.builder)
            metrics.POLICY.clear()
            metrics.POLICY.labels(self.advisor.version).set(1)
        wall = self.settings.clock == "wall"
        settings = dataclasses.replace(self.settings.engine, epoch=epoch, skip_past_stops=wall)
        return Engine(model, settings, self.advisor)
