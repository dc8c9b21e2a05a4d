"""`KafkaIO` in memory: a broker and a group, for testing the worker without Apache Kafka.

Nothing happens until a member's `poll` is called, so a test decides the order of events. There are
no threads, transactions, compaction or failures; a test injects those that it wants.
"""

import secrets
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field
from types import SimpleNamespace

from streams.kafka.topics import Layout, Topic, partition_for
from streams.worker.changelog import Entries
from streams.worker.fetch import Fetch, Messages
from streams.worker.kafka_io import Fenced, Listener, Message, Place
from streams.worker.settings import WorkerSettings


@dataclass
class Log:
    """One partition. A message's offset is its index; those before `earliest` are deleted."""

    messages: list[Message] = field(default_factory=list)
    earliest: int = 0


@dataclass
class LocalCopy:
    """What RocksDB would hold of one partition of the changelog."""

    entries: dict[bytes, bytes] = field(default_factory=dict)
    next_offset: int = 0
    topic_id: str = ""

    def update(self, entries: Entries, next_offset: int) -> None:
        for key, value in entries.items():
            if value is None:
                self.entries.pop(key, None)
            else:
                self.entries[key] = value
        self.next_offset = next_offset


class MemoryKafka:
    """The topics that these settings name, and the workers' one group. Not thread-safe."""

    def __init__(self, settings: WorkerSettings, partitions: int) -> None:
        self.settings, self.partitions = settings, partitions
        self.logs: dict[Place, Log] = {}
        self.ids: dict[str, str] = {}
        self.committed: dict[Place, int] = {}
        topics = settings.topics
        for topic in (*topics.inputs, *topics.outputs, topics.call_ins, settings.changelog):
            self.create(topic)
        self.members: list[MemoryIO] = []
        self.generation = 0
        self.rebalancing = False
        self.fetch_messages = 500

    def create(self, topic: str) -> None:
        """Make a topic, in place of any earlier one of that name."""
        self.ids[topic] = secrets.token_hex(8)
        for number in range(self.partitions):
            self.logs[topic, number] = Log()
            self.committed.pop((topic, number), None)

    def add_partitions(self, count: int) -> None:
        """To every topic."""
        self.partitions += count
        self.logs = {(t, n): Log() for t in self.ids for n in range(self.partitions)} | self.logs

    def layout(self) -> Layout:
        names = (*self.settings.topics.inputs, self.settings.changelog)
        return Layout("memory", {name: Topic(self.ids[name], self.partitions) for name in names})

    def append(self, messages: Iterable[Message]) -> list[int]:
        """Add messages, as any producer would, and return their offsets."""
        offsets = []
        for message in messages:
            number = message.partition
            if number is None:
                number = partition_for(message.key or b"", self.partitions)
            log = self.logs[message.topic, number]
            offsets.append(len(log.messages))
            log.messages.append(Message(*message[:3], number, message.headers))
        return offsets

    def read(self, topic: str) -> list[Message]:
        """What the topic holds, one partition after another."""
        logs = (self.logs[topic, number] for number in range(self.partitions))
        return [message for log in logs for message in log.messages[log.earliest :]]

    def admit(self, member: "MemoryIO") -> None:
        self.members.append(member)
        self.rebalancing = True

    def expel(self, member: "MemoryIO") -> None:
        """As when a member leaves, or its session times out. If polled again, it rejoins."""
        if member in self.members:
            self.members.remove(member)
            self.rebalancing = True


class MemoryIO:
    """One member. Give a new one another's `local`, and it is a restart on the same disk."""

    def __init__(self, kafka: MemoryKafka, local: dict[int, LocalCopy] | None = None) -> None:
        self.local = {} if local is None else local
        self._kafka = kafka
        self._listener: Listener | None = None
        self._generation: int | None = None  # None while it owns nothing
        self._releasing: Future[bool] | None = None
        self._positions: dict[Place, int] = {}

    def join(self, listener: Listener) -> None:
        self._listener = listener
        self._kafka.admit(self)

    @property
    def waiting(self) -> bool:
        """Whether it has let go of its partitions, so that a rebalance can go on."""
        return self._generation is None

    def poll(self) -> None:
        """Take the next step of a rebalance, or hand the listener a fetch from each partition."""
        kafka, listener = self._kafka, self._listener
        assert listener, "join first"
        if not self.waiting and not kafka.rebalancing and self._generation == kafka.generation:
            self._fetch(listener)
        elif not self.waiting:
            self._releasing = self._releasing or listener.release()
            if self._releasing.done():
                self._generation, self._releasing, self._positions = None, None, {}
        elif self not in kafka.members:
            kafka.admit(self)
        elif not kafka.rebalancing:
            self._take_share(listener)
        elif all(member.waiting for member in kafka.members):
            kafka.generation, kafka.rebalancing = kafka.generation + 1, False

    def send(self, messages: Sequence[Message]) -> list[int]:
        return self._kafka.append(messages)

    def commit(self, generation: int, offsets: Mapping[Place, int]) -> None:
        if self not in self._kafka.members or generation != self._kafka.generation:
            raise Fenced
        self._kafka.committed.update(offsets)

    def seek(self, place: Place, offset: int) -> None:
        if place in self._positions:
            self._positions[place] = offset

    def ends(self, places: Iterable[Place]) -> dict[Place, int]:
        return {place: len(self._kafka.logs[place].messages) for place in places}

    def earliest(self, place: Place) -> int:
        return self._kafka.logs[place].earliest

    def layout(self) -> Layout:
        return self._kafka.layout()

    def read(self, place: Place, start: int | None) -> tuple[range, Fetch]:
        log = self._kafka.logs[place]
        held = range(log.earliest, len(log.messages))
        return held, self._fetch_of(place, held.stop if start is None else start, len(held))

    def read_state(self, partition: int) -> dict[bytes, bytes]:
        return dict(self.local[partition].entries)

    def keep_state(self, partition: int, entries: Entries, offset: int) -> None:
        self.local[partition].update(entries, offset + 1)

    def _take_share(self, listener: Listener) -> None:
        kafka = self._kafka
        owned = list(range(kafka.partitions))[kafka.members.index(self) :: len(kafka.members)]
        for number in owned:
            topic_id = kafka.ids[kafka.settings.changelog]
            if number not in self.local or self.local[number].topic_id != topic_id:
                self.local[number] = LocalCopy(topic_id=topic_id)
            copy = self.local[number]
            log = kafka.logs[kafka.settings.changelog, number]
            unread = log.messages[max(copy.next_offset, log.earliest) :]
            copy.update(
                {message.key or b"": message.value for message in unread}, len(log.messages)
            )
        places = [(topic, number) for topic in kafka.settings.topics.inputs for number in owned]
        self._positions = {place: kafka.committed.get(place, 0) for place in places}
        self._generation = kafka.generation
        listener.assign(owned, kafka.generation)

    def _fetch(self, listener: Listener) -> None:
        for place, position in self._positions.items():
            if (fetch := self._fetch_of(place, position, self._kafka.fetch_messages)).messages:
                self._positions[place] = fetch.end
                listener.offer(fetch)

    def _fetch_of(self, place: Place, position: int, most: int) -> Fetch:
        log = self._kafka.logs[place]
        start = max(position, log.earliest)
        records = [
            SimpleNamespace(value=message.value, offset=offset, headers=message.headers)
            for offset, message in enumerate(log.messages[start : start + most], start)
        ]
        return Fetch(*place, start, start + len(records), Messages.of(records))
