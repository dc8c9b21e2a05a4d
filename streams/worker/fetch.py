"""One fetch from one partition of a topic, and the reading position that fetches must follow."""

from bisect import bisect_left
from collections import deque
from dataclasses import dataclass, field, replace

FORWARDED_HEADER = "fleetwear-forwarded"
_BATCH = 16_384


@dataclass(slots=True)
class Fetch:
    """Every message from offset `start` up to `end`. Offsets that it skips hold no message."""

    topic: str
    partition: int
    start: int
    end: int
    values: list[bytes | None] = field(default_factory=list, repr=False)
    offsets: list[int] = field(default_factory=list, repr=False)
    forwarded: list[range] = field(default_factory=list)  # offsets that a worker sent here
    sent_at: float | None = None  # Kafka's timestamp of the first message

    def since(self, offset: int) -> "Fetch":
        skip = bisect_left(self.offsets, offset)
        return replace(self, start=offset, values=self.values[skip:], offsets=self.offsets[skip:])

    def extend(self, following: "Fetch") -> None:
        self.end = following.end
        self.values += following.values
        self.offsets += following.offsets
        self.forwarded += following.forwarded
        self.sent_at = self.sent_at or following.sent_at


class Feed:
    """Lets through each offset of a partition once, and never one that lies past a hole.

    Faust drops queued events at a rebalance, and can fetch before it has sought. A fetch knows
    where it started, which tells such a hole from the lawful gaps of transactions and compaction.
    """

    def __init__(self, applied: int) -> None:
        self.applied = applied  # the next offset for the engine
        self.expected = applied  # the next offset to let through
        self.waiting: deque[Fetch] = deque()

    def offer(self, fetch: Fetch) -> bool:
        """Queue what is new in `fetch`. False if it starts past a hole, and was dropped."""
        if fetch.start > self.expected:
            return False
        if fetch.end > self.expected:
            self.waiting.append(
                fetch.since(self.expected) if fetch.start < self.expected else fetch
            )
            self.expected = fetch.end
        return True

    def take(self, before: int) -> Fetch | None:
        """The next waiting fetches that start before an offset, as one. They count as applied."""
        if not self.waiting or self.waiting[0].start >= before:
            return None
        fetch = self.waiting.popleft()
        while self.waiting and self.waiting[0].start < before and len(fetch.values) < _BATCH:
            fetch.extend(self.waiting.popleft())
        self.applied = fetch.end if self.waiting else self.expected
        return fetch

    def restart_at(self, offset: int) -> None:
        """Go on from `offset`, since Kafka no longer has the expected one."""
        self.expected = offset
        if not self.waiting:
            self.applied = offset
