"""What a worker keeps for as long as it runs, whichever partitions it owns."""

import dataclasses
from collections.abc import Iterable

from decision.advice.advisor import Advisor
from streams import metrics
from streams.engine.engine import Engine
from streams.policy_cache import cached_advisor
from streams.store.store import Store
from streams.worker.kafka_io import KafkaIO
from streams.worker.model_watcher import ModelWatcher
from streams.worker.settings import WorkerSettings
from streams.worker.timer import Timer


@dataclasses.dataclass
class WorkerContext:
    settings: WorkerSettings
    partition_count: int
    store: Store
    kafka: KafkaIO
    models: ModelWatcher
    timer: Timer
    advisor: Advisor | None = None  # kept, with its policy tables, until the model changes

    def new_engine(self, blocks: Iterable[tuple[int, bytes]], partition: int) -> Engine:
        """An engine under the active model, restored from saved blocks.

        Raises InputError if a block cannot be read.
        """
        model, epoch = self.models.active
        if self.advisor is None or self.advisor.model != model:
            self.advisor = cached_advisor(model)
            metrics.POLICY.clear()
            metrics.POLICY.labels(self.advisor.version).set(1)
        wall = self.settings.clock == "wall"
        settings = dataclasses.replace(self.settings.engine, epoch=epoch, skip_past_stops=wall)
        engine = Engine(model, settings, self.advisor)
        engine.load(blocks, lambda: self.store.read_inputs(partition))
        return engine
