"""One owned partition: its engine, and how far it has read."""

import logging
from collections.abc import Mapping

from msgspec.structs import replace

from decision.ages.layout import ALWAYS
from decision.calendar import time_of
from streams import metrics
from streams.engine.engine import Engine
from streams.saved_state import SavedState
from streams.store.catalog import Catalog, Loss, Position, Progress, heartbeat_s
from streams.store.losses import told
from streams.store.transaction import Superseded
from streams.worker.cadence import RECORD_BYTES
from streams.worker.changelog import Changelog
from streams.worker.context import WorkerContext
from streams.worker.fetch import Feed, Fetch
from streams.worker.fleet_watermark import stored_days
from streams.worker.history import HistoryWriter
from streams.worker.intake import Intake
from streams.worker.recompute import Recompute
from streams.worker.refit_readiness import Ready, RefitReadiness
from streams.worker.state_publisher import StatePublisher

_log = logging.getLogger(__name__)


class Partition:
    """The same partition number of all the input topics."""

    def __init__(
        self,
        context: WorkerContext,
        number: int,
        engine: Engine,
        saved: SavedState,
        changelog: Changelog,
        start: Progress,
    ) -> None:
        """`start` is the stored progress, with what the changelog adds to it."""
        self.number, self.engine, self.saved, self.changelog = number, engine, saved, changelog
        self.progress = context.store.log.last_read.of(number)  # as last committed
        self.history = HistoryWriter(engine, number)
        self.recompute = Recompute(context, number, engine, saved)
        self.publisher = StatePublisher(context, number, engine, start.epoch)
        self.readiness = RefitReadiness(context)
        self.ready = self.progress.ready  # as the present checkpoint will store it
        self._intake = Intake(context, number, engine, self.recompute.note)
        self.pending = self._intake.pending
        self.clock: int | None = None  # decisions may be made up to here
        self.start_clock, self.held = start.clock, start.held
        self.input_bytes = RECORD_BYTES * saved.unsaved_records  # since the ages were saved
        self.doubted: object = None  # from which the engine's doubts about losses were made
        self.leaving = False
        self._context, self._labels, self._start = context, context.labels, start
        self._awaited, self._restored_us = dict(start.awaited), start.restored_us
        self.feeds = {topic: Feed(self._resume_at(topic)) for topic in self._labels}
        self.ends = self.offsets

    @property
    def offsets(self) -> list[int]:
        return [feed.applied for feed in self.feeds.values()]

    @property
    def is_behind(self) -> bool:
        """Whether it has yet to read what it must before anything is decided."""
        return bool(self._awaited) or self._restored_us is not None

    @property
    def has_news(self) -> bool:
        """Whether it has come further than the store says. Time alone is no news."""
        stored = self.progress
        return (
            _places(stored.positions) != _places(self._positions())
            or (self._awaited, self._restored_us) != (stored.awaited, stored.restored_us)
            or bool(self.pending.losses)
            or self.ready != stored.ready
            or (self._context.settings.clock == "event" and self.clock not in (None, stored.clock))
        )

    @property
    def turns_ready(self) -> bool:
        """Whether a refit may follow the present checkpoint, which must then write all tables."""
        ready, stored = self.ready, self.progress.ready or ("", -1)
        return ready is not None and ready[1] > (stored[1] if stored[0] == ready[0] else -1)

    @property
    def is_overdue(self) -> bool:
        """Whether the store must hear that its worker is alive, or that it has stopped."""
        stored, now = self.progress, self._context.timer.time()
        if self.leaving:
            return bool(stored.alive_at)
        return abs(now - stored.alive_at) >= heartbeat_s(self._context.store.folder.remote)

    def next_ready(self, may_advance: bool = True) -> Ready:
        """How far its history would be ready for a refit, after a checkpoint now."""
        whole = not (self.engine.stale_count or self.held or self.is_behind)
        return self.readiness.ready(self.clock, self.progress.ready, may_advance and whole)

    def apply_inputs(self) -> None:
        """Apply the waiting trucks, contracts, stops and replacements."""
        known = len(self.pending.inputs)
        for topic in list(self.feeds)[1:]:
            while fetch := self._take(topic, self.feeds[topic].expected):
                self._intake.apply_paperwork(fetch)
        self.readiness.note_inputs(self.pending.inputs[known:])

    def apply_statuses(self, before: int) -> None:
        """Apply the waiting status records, up to an offset at which a fetch ends."""
        known = len(self.pending.records)
        while fetch := self._take(self._context.settings.topics.status, before):
            if messages := fetch.messages:
                self._intake.apply_statuses(fetch)
                self.input_bytes += messages.values.total_values_length
                if messages.sent_at:
                    delay_s = self._context.timer.time() - messages.sent_at
                    metrics.RECORD_DELAY.observe(max(0.0, delay_s))
        self.readiness.note_records(self.pending.records[known:])

    def catch_up(self) -> None:
        """Notice that what was awaited has been read, and take up what a restored store missed."""
        self._awaited = {
            label: own
            for label, offset, end in zip(
                self._labels.values(), self.offsets, self.ends, strict=True
            )
            if (own := self._awaited.get(label)) and offset < min(own.offset, end)
        }
        if self._restored_us is not None and not self._awaited:
            self.pending.missed = self.changelog.take_missed(self.engine.vins)
            latest = {entry.decision.id: entry.decision for entry in self.pending.missed.entries}
            whole = self.changelog.since_us <= self._restored_us
            if not whole:
                _log.warning(
                    "the changelog of partition %d does not reach back to the backup. Decisions "
                    "that it lacks are made anew, and may be sent again",
                    self.number,
                )
            self.engine.add_issued(latest.values(), as_of=self.start_clock if whole else ALWAYS)
            self._restored_us = None

    def note_gap(self, topic: str, first: int, end: int) -> None:
        """Kafka no longer has these offsets. That is no loss before the partition's first read."""
        if self._labels[topic] not in self._start.positions | self.progress.positions:
            return
        metrics.EXPIRED.labels(self._labels[topic]).inc(end - first)
        cause = "Kafka deleted them before they were read"
        if self._restored_us is not None:
            cause = "the store is from a backup that lacks them, and Kafka has deleted them"
        self._lose(topic, first, end, cause)

    def check_stored(self, catalog: Catalog) -> None:
        """Raises Superseded if the store has gone back. A copy of it has the same claims."""
        if catalog.of(self.number).stamp_us < self.progress.stamp_us:
            raise Superseded(f"{self._context.store.location} has been restored from a backup")

    def heartbeat(self, before: Catalog) -> Progress:
        alive_at = 0 if self.leaving else int(self._context.timer.time())
        return replace(before.of(self.number), alive_at=alive_at)

    def next_progress(self, before: Catalog) -> Progress:
        """As it is once the checkpoint's transaction follows `before`."""
        event_clock = self._context.settings.clock == "event"
        return replace(
            self.saved.progress(before),
            clock=self.clock or self.start_clock,
            positions=self._positions(),
            awaited=dict(self._awaited),
            held=self.held,
            restored_us=self._restored_us,
            epoch=self.publisher.epoch,
            alive_at=self.heartbeat(before).alive_at,
            days=stored_days(self.engine.clock) if event_clock else [],
            ready=self.ready,
        )

    def committed(self, catalog: Catalog) -> None:
        self.progress, self.pending.losses = catalog.of(self.number), []
        self.saved.committed()

    def _positions(self) -> dict[str, Position]:
        topics = self._context.layout.topics
        return {
            label: Position(topics[topic].id, feed.applied, max(end, feed.applied))
            for (topic, label), feed, end in zip(
                self._labels.items(), self.feeds.values(), self.ends, strict=True
            )
        }

    def _take(self, topic: str, before: int) -> Fetch | None:
        if fetch := self.feeds[topic].take(before):
            metrics.MESSAGES.labels(self._labels[topic]).inc(len(fetch.messages))
        return fetch

    def _resume_at(self, topic: str) -> int:
        label, topic_id = self._labels[topic], self._context.layout.topics[topic].id
        known, awaited = self._start.positions.get(label), self._awaited.get(label)
        if awaited and awaited.topic_id != topic_id:
            del self._awaited[label]
        if known is None or known.topic_id == topic_id:
            return known.offset if known else 0
        _log.warning(
            "%s/%d has been deleted and made anew, and is read from its start. Any messages "
            "of the old one from offset %d on are lost",
            topic,
            self.number,
            known.offset,
        )
        end = max(known.end, awaited.end if awaited and awaited.topic_id == known.topic_id else 0)
        if end > known.offset:
            self._lose(topic, known.offset, end, "the topic was deleted before they were read")
        return 0

    def _lose(self, topic: str, first: int, end: int, cause: str) -> None:
        if (newest := self.engine.newest) is not None:
            cause += f". The last record before is of {time_of(newest):%F %T} UTC"
        name = f"{topic}/{self.number}, offsets {first} to {end - 1}"
        self.pending.losses.append(
            loss := Loss(name, cause, self.number, self._context.partition_count)
        )
        _log.warning("%s. The partition's trucks get the doubt lost_data", told(loss))


def _places(positions: Mapping[str, Position]) -> dict[str, tuple[str, int]]:
    return {label: (own.topic_id, own.offset) for label, own in positions.items()}
