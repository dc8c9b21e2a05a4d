"""When a partition may apply its status records, and how far its clock may go."""

import logging
import time
from collections.abc import Sequence
from typing import NamedTuple

from streams import metrics
from streams.kafka.topics import Topics
from streams.worker.fetch import Fetch
from streams.worker.link import Link
from streams.worker.partition import Partition, topic_label

# The time that a publisher gets to reach this partition too, before its clock follows the others.
SETTLE_S = 1.5
_STALLED_S = 3.0
_log = logging.getLogger(__name__)


class Mark(NamedTuple):
    """The ends of a partition's topics, and what was known just before they were asked for."""

    ends: Sequence[int]
    statuses_seen: int
    time: int | None  # the wall clock, or the fleet's newest record


class Pace:
    """Keeps one partition's topics in step with each other and with Kafka."""

    def __init__(self, partition: Partition, topics: Topics, link: Link, event_clock: bool) -> None:
        self.partition = partition
        self._topics, self._link, self._event_clock = topics, link, event_clock
        self._gate: Mark | None = None  # status records wait until the other inputs are here
        self._goal: Mark | None = None  # the clock waits until all topics are here
        self._fetched_at = time.monotonic()
        self._moved_at = dict.fromkeys(partition.feeds, self._fetched_at)
        self._sought = dict.fromkeys(partition.feeds, -1)
        self._lost = set(partition.feeds)
        self.lag = 0

    def offer(self, fetch: Fetch) -> None:
        feed = self.partition.feeds[fetch.topic]
        if feed.offer(fetch):
            self._moved_at[fetch.topic] = self._fetched_at = time.monotonic()
        elif self._sought[fetch.topic] != feed.expected:  # or else it is from before that seek
            self._lost.add(fetch.topic)

    def step(self, ends: Sequence[int], now: int | None) -> None:
        """Apply what may be applied. `ends` must be newer than every fetch offered, and `now`."""
        partition = self.partition
        self._find_place(ends)
        mark = Mark(ends, partition.feeds[self._topics.status].expected, now)
        partition.apply_inputs()
        gate = self._gate = self._gate or mark
        if _reached(partition.offsets[1:], gate.ends[1:]):
            partition.apply_statuses(gate.statuses_seen)
            self._gate = None
            if self._event_clock:
                self._move_clock(partition.engine.newest, partition.saved.clock)
        goal = self._goal = self._goal or mark
        if _reached(partition.offsets, goal.ends):
            self._goal = None
            idle = time.monotonic() - self._fetched_at > SETTLE_S
            if idle or not self._event_clock:
                self._move_clock(goal.time)
        lags = [max(0, end - offset) for end, offset in zip(ends, partition.offsets, strict=True)]
        for label, lag in zip(metrics.TOPICS, lags, strict=True):
            metrics.LAG.labels(label, partition.number).set(lag)
        self.lag = sum(lags)

    def _move_clock(self, *times: int | None) -> None:
        known = [moment for moment in (self.partition.clock, *times) if moment is not None]
        self.partition.clock = max(known, default=None)

    def _find_place(self, ends: Sequence[int]) -> None:
        """Seek at the start, after a hole, and when messages that Kafka has do not come."""
        for (topic, feed), end in zip(self.partition.feeds.items(), ends, strict=True):
            if end == feed.expected:
                self._moved_at[topic] = time.monotonic()
            if topic in self._lost or time.monotonic() - self._moved_at[topic] > _STALLED_S:
                self._seek(topic, end)

    def _seek(self, topic: str, end: int) -> None:
        feed, place = self.partition.feeds[topic], (topic, self.partition.number)
        earliest = self._link.earliest(place)
        if end < feed.expected:
            _log.warning("%s/%d has been cut short or made anew, and is read again", *place)
            feed.restart_at(earliest)
            self._gate = self._goal = None
        elif earliest > feed.expected:
            if self.partition.saved.offsets is not None:
                gone = earliest - feed.expected
                metrics.EXPIRED.labels(topic_label(self._topics, topic)).inc(gone)
                _log.warning("%s/%d: Kafka deleted %d offsets before they were read", *place, gone)
            feed.restart_at(earliest)
        self._link.seek(place, feed.expected)
        self._lost.discard(topic)
        self._sought[topic], self._moved_at[topic] = feed.expected, time.monotonic()


def _reached(offsets: Sequence[int], ends: Sequence[int]) -> bool:
    return all(offset >= end for offset, end in zip(offsets, ends, strict=True))
