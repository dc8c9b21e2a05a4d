"""All that a worker asks of Kafka, and all that Kafka tells it.

`faust_io.py` implements this on Apache Kafka, and `memory_kafka.py` in memory. One test suite holds
both to the contract below.
"""

from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Future
from typing import NamedTuple, Protocol

from schemas.errors import ServiceError
from streams.kafka.topics import Layout
from streams.worker.changelog import Entries
from streams.worker.fetch import Fetch

Place = tuple[str, int]  # topic and partition


class Message(NamedTuple):
    topic: str
    key: bytes | None
    value: bytes | None
    partition: int | None = None  # None: by the key
    headers: list[tuple[str, bytes]] | None = None


class KafkaFailure(ServiceError):
    """A call failed or timed out. It may have taken effect, and is safe to repeat."""


class Fenced(Exception):
    """The partitions may have gone to another worker, and what is in memory no longer counts."""


class KafkaIO(Protocol):
    """One member of the workers' group. Every call blocks, and may raise KafkaFailure."""

    def send(self, messages: Sequence[Message]) -> list[int]:
        """Send in order and return the offsets. All the messages are durable on return.

        After a failure any of them may have arrived. Ownership is not checked.
        """

    def commit(self, generation: int, offsets: Mapping[Place, int]) -> None:
        """Set the group's offsets, durably. Raises Fenced if `generation` has passed.

        A return proves that no other worker had been given this one's partitions by then.
        """

    def seek(self, place: Place, offset: int) -> None:
        """Fetch an owned partition from `offset` on. Earlier fetches may still arrive."""

    def ends(self, places: Iterable[Place]) -> dict[Place, int]:
        """The offset after each partition's last committed message."""

    def earliest(self, place: Place) -> int:
        """The first offset that Kafka has not deleted."""

    def layout(self) -> Layout:
        """The input topics and the changelog, as they now are. Needs no membership."""

    def read(self, place: Place, start: int | None) -> tuple[range, Fetch]:
        """The offsets that Kafka has, and their messages from `start` on, or none of them.

        Needs no membership.
        """

    def read_state(self, partition: int) -> dict[bytes, bytes]:
        """The latest value of each key in a partition of the changelog, less the deleted ones.

        Only right once `Listener.assign` has named the partition.
        """

    def keep_state(self, partition: int, entries: Entries, offset: int) -> None:
        """Add entries that the changelog holds, up to `offset`, to the local copy of it.

        The next recovery here reads only what follows. The copy is a cache, so this never raises.
        """


class Listener(Protocol):
    """Where a member's fetches and assignments go. No call blocks."""

    @property
    def backlog(self) -> int:
        """How much it has been handed and has yet to look at."""

    def offer(self, fetch: Fetch) -> None:
        """Take messages of an input topic. Fetches can repeat, overlap or leave a hole."""

    def assign(self, partitions: Sequence[int], generation: int) -> None:
        """These partitions of every input topic are now owned, and their state can be read."""

    def release(self) -> Future[bool]:
        """Let go of all partitions. The group waits for the result, up to a time limit."""
