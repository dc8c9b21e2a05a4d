"""The topics: their names, their creation, and the partition of a key."""

import time
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

from kafka import KafkaAdminClient
from kafka.errors import (
    ClusterAuthorizationFailedError,
    InvalidPartitionsError,
    PolicyViolationError,
    TopicAlreadyExistsError,
    TopicAuthorizationFailedError,
)
from kafka.partitioner import murmur2

from schemas.errors import InputError
from schemas.inputs import Contract, FleetInput, Stop, Truck
from streams.kafka.clients import kafka_errors, open_client
from streams.kafka.settings import KafkaSettings

DEFAULT_PARTITIONS = 6

# These are small, and a worker that starts late still needs last year's contracts.
_KEEP_FOR_EVER = {"retention.ms": "-1"}
_NOT_ALLOWED = (
    TopicAuthorizationFailedError,
    ClusterAuthorizationFailedError,
    PolicyViolationError,
)


@dataclass(frozen=True)
class Topics:
    """The names of the topics, each with `prefix` in front."""

    prefix: str = ""
    has_trucks: bool = True  # false where that topic is missing, and may not be created
    has_call_ins: bool = True  # likewise

    @property
    def status(self) -> str:
        return f"{self.prefix}fms.status"

    @property
    def trucks(self) -> str:
        return f"{self.prefix}fleet.trucks"

    @property
    def contracts(self) -> str:
        return f"{self.prefix}fleet.contracts"

    @property
    def stops(self) -> str:
        return f"{self.prefix}fleet.stops"

    @property
    def replacements(self) -> str:
        return f"{self.prefix}fleet.replacements"

    @property
    def decisions(self) -> str:
        return f"{self.prefix}fleet.decisions"

    @property
    def alerts(self) -> str:
        return f"{self.prefix}dealer.alerts"

    @property
    def call_ins(self) -> str:
        """Apart from the alerts, whose subscribers take each for advice on a planned stop."""
        return f"{self.prefix}dealer.call_ins"

    @property
    def rejects(self) -> str:
        return f"{self.prefix}fms.rejects"

    @property
    def inputs(self) -> tuple[str, ...]:
        """The topics that a worker reads. A truck has the same partition in all of them.

        The saved offsets are in this order.
        """
        topics = self.status, self.contracts, self.stops, self.replacements
        return (*topics, self.trucks) if self.has_trucks else topics

    @property
    def outputs(self) -> tuple[str, ...]:
        return self.decisions, self.alerts, self.rejects

    def of(self, item: FleetInput) -> str:
        if isinstance(item, Truck):
            return self.trucks
        if isinstance(item, Contract):
            return self.contracts
        return self.stops if isinstance(item, Stop) else self.replacements


class Topic(NamedTuple):
    id: str  # another one after the topic is deleted and made again; empty if the broker has none
    partitions: int


class Layout(NamedTuple):
    """A cluster's id, and those of some topics that exist."""

    cluster: str
    topics: dict[str, Topic]

    def change(self, now: "Layout", names: Topics) -> str | None:
        """What has changed since this layout, if anything. A missing input may yet come back."""
        for name, old in self.topics.items():
            new = now.topics.get(name)
            if new is None and name not in names.inputs:
                return f"{name} has been deleted"
            if new is not None and new.id != old.id:
                return f"{name} has been deleted and made anew"
            if new is not None and new.partitions > old.partitions:
                return f"{name} now has {new.partitions} partitions"
        return None


class Prepared(NamedTuple):
    topics: Topics
    partitions: int  # of each input topic


def partition_for(key: bytes, count: int) -> int:
    """The partition that Kafka's Java client gives `key`."""
    return int(murmur2(key) & 0x7FFFFFFF) % count


def ensure_topics(
    settings: KafkaSettings,
    partitions: int | None = None,
    extra: Mapping[str, Mapping[str, str]] | None = None,
    earlier: int | None = None,
) -> Prepared:
    """Create the topics that are missing. Those of trucks and call-ins may be refused.

    New topics follow the inputs that exist, or else `partitions` or the settings, and have the
    broker's replication factor. `extra` gives the full names and configs of more topics that must
    be partitioned like the inputs. If some have gained partitions since they all had `earlier`, the
    others follow. Safe to race. Blocks; raises ServiceError, or InputError if the partition counts
    disagree.
    """
    topics = Topics(settings.prefix)
    asked = partitions or settings.partitions
    aligned = {
        topics.status: {},
        **dict.fromkeys(topics.inputs[1:], _KEEP_FOR_EVER),
        **(extra or {}),
    }
    configs = {**aligned, **{name: {} for name in (*topics.outputs, topics.call_ins)}}
    admin = open_client(KafkaAdminClient, settings)
    try:
        with kafka_errors(settings):
            found = _partition_counts(admin)
            most = max(found.get(name, 0) for name in aligned)
            if earlier and most > earlier:
                found = _follow(admin, found, aligned, settings.timeout_s)
            if earlier and most >= earlier:
                asked = None  # it was for the first start, and may have been outgrown since
            count = _shared_count(found, aligned, asked) or asked or DEFAULT_PARTITIONS
            missing = {
                name: {"num_partitions": count, "configs": dict(config)}
                for name, config in configs.items()
                if name not in found
            }
            optional = {n: missing.pop(n) for n in (topics.trucks, topics.call_ins) if n in missing}
            if missing:
                _create(admin, missing)
            for name, wanted in optional.items():
                with suppress(*_NOT_ALLOWED):
                    _create(admin, {name: wanted})
                    missing[name] = wanted
            if missing:
                admin.wait_for_topics(list(missing), timeout_ms=settings.timeout_s * 1000)
                count = _shared_count(_partition_counts(admin), aligned, asked) or count
            there = (name in found | missing for name in (topics.trucks, topics.call_ins))
            return Prepared(Topics(settings.prefix, *there), count)
    finally:
        admin.close()


def _create(admin: Any, topics: dict[str, dict[str, Any]]) -> None:
    try:
        admin.create_topics(topics)
    except TopicAlreadyExistsError:
        return  # another process is making them too


def _follow(
    admin: Any, found: dict[str, int], names: Collection[str], timeout_s: float
) -> dict[str, int]:
    """Give all these topics as many partitions as the largest, where that is allowed."""
    most, deadline = max(found.get(name, 0) for name in names), time.monotonic() + timeout_s
    with suppress(*_NOT_ALLOWED):
        for name in names:
            if found.get(name, most) < most:
                with suppress(InvalidPartitionsError):  # another process was first
                    admin.create_partitions({name: most})
        while any(found.get(name, most) < most for name in names) and time.monotonic() < deadline:
            time.sleep(0.1)
            found = _partition_counts(admin)
    return found


def _partition_counts(admin: Any) -> dict[str, int]:
    return {topic["name"]: len(topic["partitions"]) for topic in admin.describe_topics()}


def _shared_count(found: dict[str, int], names: Iterable[str], asked: int | None) -> int | None:
    counts = {name: found[name] for name in names if found.get(name)}
    if len(set(counts.values())) > 1:
        listed = ", ".join(f"{name} has {count}" for name, count in counts.items())
        raise InputError(
            f"these topics need the same number of partitions, or a truck's inputs would reach "
            f"different workers: {listed}"
        )
    for name, count in counts.items():
        if asked not in (None, count):
            raise InputError(f"--partitions is {asked}, but {name} exists and has {count}")
    return next(iter(counts.values()), None)
