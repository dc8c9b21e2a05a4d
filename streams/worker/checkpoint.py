"""The commit order. A worker may die between any two steps, or inside one, and lose nothing."""

import logging
from collections.abc import Callable, Mapping, Sequence

import msgspec

from streams import metrics
from streams.engine.engine import Engine
from streams.engine.tables import History
from streams.worker.context import WorkerContext
from streams.worker.kafka_io import Message
from streams.worker.partition import Partition
from streams.worker.saved_state import Entries, Write

# In one checkpoint and partition, so that a rebuild leaves room for the feed.
RECOMPUTE_TRUCKS = 2048
_log = logging.getLogger(__name__)


class Checkpoint:
    """One checkpoint of all owned partitions. Run its `steps` in order.

    A step's writes are durable when it returns. One that raises OSError or ServiceError can be
    run again. After Fenced, none may be run.
    """

    def __init__(
        self, context: WorkerContext, partitions: Sequence[Partition], generation: int
    ) -> None:
        self._partitions, self._generation = partitions, generation
        self._topics, self._changelog = context.settings.topics, context.settings.changelog
        self._kafka, self._store = context.kafka, context.store
        self._replaced_by = int(context.timer.time()) if context.settings.clock == "event" else None
        self._before = {p: p.saved.offsets or [0] * len(p.feeds) for p in partitions}
        self._history: dict[Partition, History] = {}
        self._writes: dict[int, Write] = {}
        self._written: dict[int, int] = {}
        self.changed: set[int] = set()  # the partitions whose state this checkpoint wrote

    @property
    def steps(self) -> list[Callable[[], None]]:
        return [
            self.confirm_owner,  # 1. a worker that was away must find out before it writes
            self.forward,  # 2. strays reach their truck's partition, and rejects their topic
            self.archive,  # 3. records, inputs and rejects are in the store
            self.recompute,  # 4. stale trucks are worked out anew from that archive
            self.decide,  # 5. decisions that are due go into the state's outbox
            self.write_history,  # 6. snapshots and finished lives are in the store
            self.write_blocks,  # 7. changed blocks are in the changelog, beside the old ones
            self.write_manifest,  # 8. they now count, together with the offsets they reflect
            self.keep_state,  # 9. still the owner, so any successor will see this very outbox
            self.store_decisions,  # 10. the outbox is in the store
            self.send_decisions,  # 11. and in the topics; the next checkpoint saves it empty
            self.commit_offsets,  # 12. the group's offsets, for whoever watches the lag
        ]

    @property
    def state_bytes(self) -> int:
        blocks = (block for write in self._writes.values() for block in write.blocks.values())
        return sum(map(len, filter(None, blocks)))

    def confirm_owner(self) -> None:
        self._commit(self._before)

    def forward(self) -> None:
        messages = [message for p in self._partitions for message in p.pending.forwards]
        messages += [
            Message(self._topics.rejects, _key(reject.vin), msgspec.json.encode(reject))
            for partition in self._partitions
            for reject in partition.pending.rejects
        ]
        self._kafka.send(messages)
        for partition in self._partitions:
            partition.pending.forwards = []

    def archive(self) -> None:
        for partition in self._partitions:
            number, pending = partition.number, partition.pending
            if pending.records:
                with self._store.writer("records", number) as writer:
                    for batch in pending.records:
                        writer.write(batch)
                pending.records = []
            if pending.inputs:
                self._store.append_inputs(pending.inputs, number)
                pending.inputs = []
            if pending.rejects:
                self._store.append_rejects(pending.rejects, number)
                pending.rejects = []

    def recompute(self) -> None:
        for partition in self._partitions:
            # Kept until done: a recompute that fails half way leaves its trucks without records.
            vins = partition.pending.to_recompute
            vins.update(partition.engine.stale()[:RECOMPUTE_TRUCKS])
            if vins:
                self._recompute(partition, sorted(vins))
            vins.clear()

    def decide(self) -> None:
        for partition in self._partitions:
            if partition.clock is not None:
                partition.engine.advance(partition.clock, self._replaced_by)

    def write_history(self) -> None:
        for partition in self._partitions:
            if partition not in self._history:
                self._history[partition] = partition.engine.take_history()
            snapshots, lives = self._history[partition]
            self._store.append("snapshots", snapshots, partition.number)
            self._store.append("lives", lives, partition.number)

    def write_blocks(self) -> None:
        for partition in self._partitions:
            changed = partition.engine.take_changed()
            if changed or partition.offsets != partition.saved.offsets:
                write = partition.saved.next_write(changed, partition.offsets, partition.clock)
                self._writes[partition.number] = write
                self.changed.add(partition.number)
        self._send_state({number: write.blocks for number, write in self._writes.items()})

    def write_manifest(self) -> None:
        manifests = {number: write.manifest for number, write in self._writes.items()}
        self._written = self._send_state(manifests)

    def keep_state(self) -> None:
        if self._writes:
            self._commit(self._before)
        for number, (blocks, manifest) in self._writes.items():
            self._kafka.keep_state(number, blocks | manifest, self._written[number])

    def store_decisions(self) -> None:
        for partition in self._partitions:
            if outbox := partition.engine.outbox():
                # A recovered outbox can hold a revision twice: the later has the fresher figures.
                latest = {(n.decision.id, n.decision.revision): n.decision for n in outbox}
                self._store.append_decisions(list(latest.values()), partition.number)

    def send_decisions(self) -> None:
        for partition in self._partitions:
            self._send_outbox(partition.engine)

    def commit_offsets(self) -> None:
        if self._writes:
            self._commit({partition: partition.offsets for partition in self._partitions})

    def _recompute(self, partition: Partition, vins: Sequence[str]) -> None:
        archived = self._store.read_records(vins, partition.number)
        if shortened := partition.engine.recompute(vins, archived):
            _log.warning(
                "the archive in %s lacks the oldest records of %d trucks, such as %r; "
                "their ages now rest on the contract for that time",
                self._store.location,
                len(shortened),
                shortened[0],
            )

    def _send_state(self, entries: Mapping[int, Entries]) -> dict[int, int]:
        """Write each partition's entries to the changelog. Returns each one's last offset."""
        keys = [(number, key) for number, some in entries.items() for key in some]
        offsets = self._kafka.send([Message(self._changelog, k, entries[n][k], n) for n, k in keys])
        return {number: offset for (number, _), offset in zip(keys, offsets, strict=True)}

    def _send_outbox(self, engine: Engine) -> None:
        outbox, encode = engine.outbox(), msgspec.json.encode
        decisions = [entry.decision for entry in outbox if entry.publish]
        alerts = [alert for entry in outbox for alert in entry.alerts]
        self._kafka.send(
            [Message(self._topics.alerts, _key(alert.dealer), encode(alert)) for alert in alerts]
            + [Message(self._topics.decisions, _key(one.vin), encode(one)) for one in decisions]
        )
        engine.mark_sent()
        for decision in decisions:
            metrics.DECISIONS.labels(decision.component, decision.action).inc()
        for alert in alerts:
            metrics.ALERTS.labels("withdrawn" if alert.withdrawn else "replace").inc()

    def _commit(self, offsets: dict[Partition, list[int]]) -> None:
        """Also the check of ownership: Kafka takes offsets only from the present generation."""
        places = {
            (topic, partition.number): offset
            for partition, values in offsets.items()
            for topic, offset in zip(partition.feeds, values, strict=True)
        }
        self._kafka.commit(self._generation, places)


def _key(text: str | None) -> bytes:
    # Never null: messages without a key would be spread at random, and lose their order.
    return (text or "").encode()
