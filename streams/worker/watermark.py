"""When a partition may apply its status records, and how far its clock may go."""

import logging
from collections.abc import Sequence
from typing import NamedTuple

from streams import metrics
from streams.worker.context import WorkerContext
from streams.worker.fetch import Fetch
from streams.worker.fleet_watermark import SETTLE_S
from streams.worker.partition import Partition

_STALLED_S = 3.0
_log = logging.getLogger(__name__)


class _Target(NamedTuple):
    """The ends of a partition's topics, and what was known just before they were asked for."""

    ends: Sequence[int]
    statuses_seen: int
    time: int | None  # the wall clock, or the fleet's newest record
    asked_at: float


class Watermark:
    """Keeps one partition's input topics in step, and moves its clock.

    Status records wait until the other inputs that were sent before them are applied.
    The clock moves to a time only once all that Kafka held at that time is applied, so that no
    decision is made on part of the input.
    """

    def __init__(self, partition: Partition, context: WorkerContext) -> None:
        self.partition = partition
        self._topics, self._kafka = context.settings.topics, context.kafka
        self._timer, self._event_clock = context.timer, context.settings.clock == "event"
        self._gate: _Target | None = None  # status records wait until the other inputs are here
        self._goal: _Target | None = None  # the clock waits until all topics are here
        self._fetched_at = self._timer.monotonic()
        self._moved_at = dict.fromkeys(partition.feeds, self._fetched_at)
        self._sought = dict.fromkeys(partition.feeds, -1)
        self._lost = set(partition.feeds)
        self.lag = 0

    def offer(self, fetch: Fetch) -> None:
        feed = self.partition.feeds[fetch.topic]
        if feed.offer(fetch):
            self._moved_at[fetch.topic] = self._fetched_at = self._timer.monotonic()
        elif self._sought[fetch.topic] != feed.expected:  # or else it is from before that seek
            self._lost.add(fetch.topic)

    def step(self, ends: Sequence[int], now: int | None, held: bool) -> None:
        """Apply what may be applied. `ends` must be newer than every fetch offered, and `now`.

        While `held`, and until all that Kafka has by then is applied, the clock stands still.
        Raises KafkaFailure, and can then be run again.
        """
        partition = self.partition
        partition.ends = list(ends)
        self._find_place(ends)
        statuses_seen = partition.feeds[self._topics.status].expected
        target = _Target(ends, statuses_seen, now, self._timer.monotonic())
        held |= partition.is_behind
        partition.held |= held
        partition.apply_inputs()
        gate = self._gate = self._gate or target
        if _reached(partition.offsets[1:], gate.ends[1:]):
            partition.apply_statuses(gate.statuses_seen)
            self._gate = None
            if self._event_clock and not partition.held:
                # Whether a lone record far ahead is a stray, only the whole fleet can tell.
                self._move_clock(partition.engine.clock.certain, partition.start_clock)
        goal = self._goal = self._goal or target
        if held:
            self._goal = None
            partition.catch_up()
        elif _reached(partition.offsets, goal.ends):
            self._goal, partition.held = None, False
            partition.readiness.note_read(goal.asked_at)
            idle = self._timer.monotonic() - self._fetched_at > SETTLE_S
            if idle or not self._event_clock:
                self._move_clock(goal.time)
        lags = [max(0, end - offset) for end, offset in zip(ends, partition.offsets, strict=True)]
        for label, lag in zip(metrics.TOPICS, lags, strict=False):
            metrics.LAG.labels(label, partition.number).set(lag)
        self.lag = sum(lags)

    def _move_clock(self, *times: int | None) -> None:
        known = [moment for moment in (self.partition.clock, *times) if moment is not None]
        self.partition.clock = max(known, default=None)

    def _find_place(self, ends: Sequence[int]) -> None:
        """Seek at the start, after a hole, and when messages that Kafka has do not come."""
        for (topic, feed), end in zip(self.partition.feeds.items(), ends, strict=True):
            if end == feed.expected:
                self._moved_at[topic] = self._timer.monotonic()
            if topic in self._lost or self._timer.monotonic() - self._moved_at[topic] > _STALLED_S:
                self._seek(topic, end)

    def _seek(self, topic: str, end: int) -> None:
        feed, place = self.partition.feeds[topic], (topic, self.partition.number)
        earliest = self._kafka.earliest(place)
        if end < feed.expected:
            _log.warning("%s/%d has been cut short, and is read again", *place)
            feed.restart_at(earliest)
            self._gate = self._goal = None
        elif earliest > feed.expected:
            self.partition.note_gap(topic, feed.expected, earliest)
            feed.restart_at(earliest)
        self._kafka.seek(place, feed.expected)
        self._lost.discard(topic)
        self._sought[topic], self._moved_at[topic] = feed.expected, self._timer.monotonic()


def _reached(offsets: Sequence[int], ends: Sequence[int]) -> bool:
    return all(offset >= end for offset, end in zip(offsets, ends, strict=True))
