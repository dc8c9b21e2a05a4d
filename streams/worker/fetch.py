"""One fetch from one partition of a topic, and the reading position that fetches must follow."""

from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pyarrow as pa

from decision.arrays import Bools, Ints

FORWARDED_HEADER = "fleetwear-forwarded"
_BATCH = 16_384


@dataclass(slots=True, frozen=True, eq=False, repr=False)
class Messages:
    """Of one partition, in order."""

    values: pa.LargeBinaryArray
    offsets: Ints
    forwarded: Bools  # a worker has sent it here
    sent_at: float = 0.0  # Kafka's timestamp of about the first, if it is known

    def __len__(self) -> int:
        return len(self.offsets)

    @classmethod
    def of(cls, records: Sequence[Any], sent_at: float = 0.0) -> Self:
        """From any client's records, which have a `value`, an `offset` and `headers`."""
        marks = [bool(one.headers) and one.headers[0][0] == FORWARDED_HEADER for one in records]
        values = pa.array([one.value for one in records], pa.large_binary())
        offsets = np.array([one.offset for one in records], np.int64)
        return cls(values, offsets, np.array(marks, np.bool_), sent_at)

    @classmethod
    def joined(cls, parts: Iterable[Self]) -> Self:
        parts = [part for part in parts if len(part)] or [cls.of([])]
        if len(parts) == 1:
            return parts[0]
        return cls(
            pa.concat_arrays([part.values for part in parts]),
            np.concatenate([part.offsets for part in parts]),
            np.concatenate([part.forwarded for part in parts]),
            parts[0].sent_at,
        )

    def since(self, offset: int) -> Self:
        kept = slice(int(self.offsets.searchsorted(offset)), None)
        return type(self)(self.values[kept], self.offsets[kept], self.forwarded[kept], self.sent_at)

    def value(self, row: int) -> bytes | None:
        value: bytes | None = self.values[row].as_py()
        return value


@dataclass(slots=True, frozen=True)
class Fetch:
    """Every message from offset `start` up to `end`. Offsets that it skips hold no message."""

    topic: str
    partition: int
    start: int
    end: int
    messages: Messages

    def since(self, offset: int) -> Self:
        return replace(self, start=offset, messages=self.messages.since(offset))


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
        taken, count = [], 0
        while self.waiting and self.waiting[0].start < before and count < _BATCH:
            taken.append(self.waiting.popleft())
            count += len(taken[-1].messages)
        self.applied = taken[-1].end if self.waiting else self.expected
        messages = Messages.joined(fetch.messages for fetch in taken)
        return replace(taken[0], end=taken[-1].end, messages=messages)

    def restart_at(self, offset: int) -> None:
        """Go on from `offset`, since Kafka no longer has the expected one."""
        self.expected = offset
        if not self.waiting:
            self.applied = offset
