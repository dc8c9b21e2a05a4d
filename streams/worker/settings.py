"""The worker's settings."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from schemas.errors import InputError
from schemas.model import Model
from streams.engine.settings import EngineSettings
from streams.kafka.settings import KafkaSettings
from streams.kafka.topics import Layout, Topics
from streams.store.catalog import Deployment


@dataclass(frozen=True, kw_only=True)
class WorkerSettings:
    """Workers with the same brokers, topic prefix and `group` share the work, and one `out`."""

    kafka: KafkaSettings
    out: str
    model: Model | None = None  # None: the one in force
    clock: Literal["wall", "event"] = "wall"
    engine: EngineSettings = field(default_factory=EngineSettings)
    group: str = "fleetwear"
    state_dir: Path | None = None
    checkpoint_s: float = 5.0
    session_timeout_s: float = 20.0
    position_retention_days: int | None = None
    http_host: str = "127.0.0.1"
    http_port: int | None = None  # None: the first free one of the usual range
    has_trucks_topic: bool = True
    has_call_ins_topic: bool = True
    adopt: bool = False  # take a store that replays made, or that other workers had
    learn: bool | None = None  # None: as the store has it
    catch_up_s: int = 30  # advice waits until a truck's history has paused for this long
    # Fields of `engine` that were not given, and follow the replays that made the store.
    inherited: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9._-]{0,99}", self.group):
            raise InputError("--group takes up to 100 letters, digits, '.', '_' and '-'")
        if not 0.05 <= self.checkpoint_s <= 3600:
            raise InputError("--checkpoint-seconds must be between 0.05 and 3600")
        if not 1 <= self.session_timeout_s <= 600:
            raise InputError("--session-timeout must be between 1 and 600 seconds")
        if not 0 <= self.catch_up_s <= 3600:
            raise InputError("--catch-up-seconds must be between 0 and 3600")

    def deployment(self, layout: Layout) -> Deployment:
        return Deployment(layout.cluster, self.kafka.prefix, self.group)

    @property
    def topics(self) -> Topics:
        return Topics(self.kafka.prefix, self.has_trucks_topic, self.has_call_ins_topic)

    @property
    def group_id(self) -> str:
        return f"{self.kafka.prefix}{self.group}"

    @property
    def changelog(self) -> str:
        return f"{self.group_id}-state-changelog"
