"""The commit order. A worker may die between any two steps, or inside one, and lose nothing."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import chain

from msgspec.structs import replace

from schemas.errors import Restart
from streams.engine.ledger import OutboxEntry
from streams.engine.settings import CatchUp
from streams.store.catalog import Catalog, Change
from streams.store.losses import doubt_details
from streams.store.transaction import Transaction
from streams.worker import cadence, changelog
from streams.worker.alerting import message, send_outbox
from streams.worker.changelog import Entries
from streams.worker.context import WorkerContext
from streams.worker.kafka_io import Message, Place
from streams.worker.loading import stored_offsets
from streams.worker.partition import Partition
from streams.worker.state_publisher import Occasion


class Checkpoint:
    """One checkpoint of all owned partitions, as one transaction. Run its `steps` in order.

    A step that raises OSError or ServiceError can be run again. After Fenced, Superseded or
    Restart, none may be run.
    """

    def __init__(
        self,
        context: WorkerContext,
        partitions: Sequence[Partition],
        generation: int,
        work: Transaction,
        occasion: Occasion,
    ) -> None:
        self._context, self._partitions, self._generation = context, partitions, generation
        self._work, self._occasion = work, occasion
        self._topics, self._kafka = context.settings.topics, context.kafka
        self._done: set[tuple[str, int]] = set()
        self._entries: dict[int, Entries] = {}
        self._stamp_us = 0
        self.changed: set[int] = set()  # the partitions whose state or offsets it has changed

    @property
    def steps(self) -> list[Callable[[], None]]:
        return [
            self.confirm_owner,  # 1. a worker that was away finds out before it does anything
            self.forward,  # 2. strays reach their truck's partition, and rejects their topic
            self.archive,  # 3. files of records, inputs and rejects
            self.decide,  # 4. decisions that are due go into the outbox
            self.write_history,  # 5. files of snapshots, finished lives and decisions
            self.write_state,  # 6. changed ledgers, with the outbox; now and then the ages
            self.write_current,  # 7. now and then, the tables of trucks, ages and doubts
            self.commit,  # 8. all those files count, together with the offsets they reflect
            self.mirror,  # 9. the changelog has the offsets and the outbox too
            self.send_decisions,  # 10. the outbox is sent; the next checkpoint saves it empty
            self.commit_offsets,  # 11. the group's offsets, for whoever watches the lag
        ]

    def confirm_owner(self) -> None:
        confirm_owner(self._context, self._generation, self._partitions_read())

    def forward(self) -> None:
        messages = [message for p in self._partitions for message in p.pending.forwards]
        messages += [
            message(self._topics.rejects, reject.vin, reject)
            for partition in self._partitions
            for reject in partition.pending.rejects
        ]
        self._kafka.send(messages)
        for partition in self._partitions:
            partition.pending.forwards = []

    def archive(self) -> None:
        self._side_by_side("archive", self._archive)

    def decide(self) -> None:
        settings, losses = self._context.settings, self._context.store.log.last_read.losses
        event_clock = settings.clock == "event"
        replaced_by = int(self._context.timer.time()) if event_clock else None
        catch_up = None if event_clock else CatchUp(quiet_s=settings.catch_up_s)
        for partition in self._partitions:
            engine, known = partition.engine, [*losses, *partition.pending.losses]
            if (doubted := (known, bool(known) and len(engine))) != partition.doubted:
                partition.publisher.outdated |= engine.set_losses(doubt_details(known, engine.vins))
                partition.doubted = doubted
            if partition.clock is not None:
                engine.decide(partition.clock, replaced_by, catch_up)
            in_haste = self._occasion.last or self._occasion.budget.is_spent
            partition.ready = partition.next_ready(not in_haste)

    def write_history(self) -> None:
        self._side_by_side("write_history", self._write_history)

    def write_state(self) -> None:
        self._side_by_side("write_state", self._write_state)
        self.changed |= {file.partition for file in self._work.added}

    def write_current(self) -> None:
        oldest_first = sorted(self._partitions, key=lambda p: p.publisher.published_at)
        for partition in self._each("write_current", oldest_first):
            partition.publisher.outdated |= partition.number in self.changed
            partition.publisher.write(
                self._work, partition.clock, self._occasion, partition.turns_ready
            )

    def commit(self) -> None:
        partitions = self._partitions
        due = any(p.is_overdue or p.publisher.epoch != p.progress.epoch for p in partitions)
        if not (self.changed or self._work or due):
            return
        after_us = max(max(p.progress.stamp_us, p.changelog.stamp_us) for p in partitions)
        self._stamp_us = self._stamp_us or self._work.next_stamp(after_us)
        catalog = self._work.commit(self._amend)
        for partition in partitions:
            partition.committed(catalog)

    def mirror(self) -> None:
        for partition in self._each("mirror"):
            own, last = partition.progress, None
            # After a restore, the changelog stays ahead until the store has caught up.
            if partition.number in self.changed and own.restored_us is None:
                last = changelog.last_checkpoint(self._context.store.log.last_read, own)
            outbox, now = self._outbox(partition), self._context.timer.time()
            self._entries[partition.number] = partition.changelog.next_entries(last, outbox, now)
        for number, offset in self._send_entries(self._entries).items():
            self._kafka.keep_state(number, self._entries[number], offset)

    def send_decisions(self) -> None:
        for partition in self._partitions:
            send_outbox(self._kafka, self._topics, self._outbox(partition))
            partition.engine.mark_sent()
            partition.pending.missed = changelog.Missed([], [])

    def commit_offsets(self) -> None:
        if self.changed:
            self._kafka.commit(self._generation, self._partitions_read())

    def _each(self, step: str, order: Sequence[Partition] = ()) -> Iterable[Partition]:
        """The partitions for which an earlier try of this step has not succeeded."""
        for partition in order or self._partitions:
            if (step, partition.number) not in self._done:
                yield partition
                self._done.add((step, partition.number))

    def _side_by_side(self, step: str, write: Callable[[Partition], None]) -> None:
        """Like `_each`, for work that is mostly kernels, compression and waiting for the store."""
        left = [one for one in self._partitions if (step, one.number) not in self._done]
        writes = {one.number: self._context.writers.submit(write, one) for one in left}
        # All run to their end, so that none goes on behind an error.
        errors = {number: one.exception() for number, one in writes.items()}
        self._done |= {(step, number) for number, error in errors.items() if not error}
        for error in filter(None, errors.values()):
            raise error

    def _archive(self, partition: Partition) -> None:
        number, pending = partition.number, partition.pending
        if pending.records:
            with self._work.writer("records", number) as writer:
                for batch in pending.records:
                    writer.write(batch)
            pending.records = []
        self._work.append_inputs(pending.inputs, number)
        pending.inputs = []
        self._work.append_rejects(pending.rejects, number)
        pending.rejects = []

    def _write_history(self, partition: Partition) -> None:
        # A snapshot walks the truck's whole window, and one walk serves any number of days.
        if self._occasion.last or not self._occasion.draining or partition.turns_ready:
            partition.engine.update_history()
        partition.history.write(self._work)
        outbox = chain(partition.pending.missed.entries, partition.engine.iter_outbox())
        # An outbox can hold a revision twice: the later has the fresher figures.
        latest = {(e.decision.id, e.decision.revision): e.decision for e in outbox}
        self._work.append_decisions(list(latest.values()), partition.number)

    def _write_state(self, partition: Partition) -> None:
        saved, recompute = partition.saved, partition.recompute
        paid = partition.input_bytes + recompute.bytes_applied
        ages = saved.must_save_ages or cadence.pays_for(paid, partition.engine.changed_ages_bytes)
        ages &= not recompute.is_refolding
        saved.save(self._work, ages)
        if ages:
            partition.input_bytes = recompute.bytes_applied = 0
        if ages or partition.has_news:
            self.changed.add(partition.number)

    def _amend(self, before: Catalog, change: Change) -> None:
        for partition in self._partitions:
            partition.check_stored(before)
            own = partition.next_progress(before)
            changed = partition.number in self.changed
            change.progress[partition.number] = (
                replace(own, stamp_us=self._stamp_us) if changed else own
            )
        if losses := [loss for p in self._partitions for loss in p.pending.losses]:
            change.losses = [*before.losses, *losses]

    def _outbox(self, partition: Partition) -> list[OutboxEntry]:
        return [*partition.pending.missed.unsent, *partition.engine.outbox()]

    def _send_entries(self, entries: Mapping[int, Entries]) -> dict[int, int]:
        """Write each partition's entries to the changelog. Returns each one's last offset."""
        topic = self._context.settings.changelog
        keys = [(number, key) for number, some in entries.items() for key in some]
        offsets = self._kafka.send([Message(topic, k, entries[n][k], n) for n, k in keys])
        return {number: offset for (number, _), offset in zip(keys, offsets, strict=True)}

    def _partitions_read(self) -> dict[Place, int]:
        return stored_offsets(self._context, {p.number: p.progress for p in self._partitions})


def confirm_owner(context: WorkerContext, generation: int, offsets: Mapping[Place, int]) -> None:
    """Raises Fenced or Restart. Kafka takes offsets only from the present generation."""
    if cause := context.layout.change(context.kafka.layout(), context.settings.topics):
        raise Restart(cause)
    context.kafka.commit(generation, offsets)
