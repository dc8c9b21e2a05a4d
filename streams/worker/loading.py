"""Loading a partition from the store, and comparing that with the changelog."""

import logging
from collections.abc import Mapping
from functools import partial

from msgspec.structs import replace

from schemas.errors import InputError
from streams.saved_state import SavedState
from streams.store.catalog import Catalog, Position, Progress
from streams.store.erased import erased_among
from streams.store.losses import despite_damage
from streams.store.transaction import Transaction
from streams.worker.changelog import Changelog, DamagedState
from streams.worker.context import WorkerContext
from streams.worker.history import HistoryWriter
from streams.worker.kafka_io import Place
from streams.worker.partition import Partition
from streams.worker.released_state import ReleasedState, released_state

_log = logging.getLogger(__name__)


def stored_offsets(context: WorkerContext, progress: Mapping[int, Progress]) -> dict[Place, int]:
    """Where these partitions resume, in each input topic as it now is."""
    return {
        (topic, number): known.offset if known.topic_id == context.layout.topics[topic].id else 0
        for number, own in progress.items()
        for topic, label in context.labels.items()
        for known in [own.positions.get(label, Position("", 0))]
    }


def load_partition(context: WorkerContext, number: int, work: Transaction) -> Partition:
    """It must have been claimed. History that the loading makes may be written to `work`.

    Raises OSError, DamagedState, or InputError for a changelog of another release or store.
    """
    store, entries = context.store, context.kafka.read_state(number)

    def load(catalog: Catalog) -> Partition:
        changelog, start = Changelog(catalog, number, entries), catalog.of(number)
        released = _released(context, catalog, number, entries)
        if (changelog.is_foreign and not (context.settings.adopt and catalog.listed)) or (
            released and released.blocks and not catalog.listed
        ):
            raise InputError(
                f"the group's state in Kafka belongs to another store than {store.location}: give "
                "every worker the same --out, start over with a new --group, or give --adopt if "
                "this store takes the other's place"
            )
        engine = context.new_engine()
        engine.on_full = partial(HistoryWriter(engine, number).write, work)
        saved = SavedState(store, number, engine)
        if released:
            engine.load_released(released.blocks, lambda: store.read_inputs(number))
            engine.erase(erased_among(catalog, engine.vins))
            offsets = zip(context.labels.items(), released.offsets, strict=False)
            positions = {
                label: Position(context.layout.topics[t].id, n) for (t, label), n in offsets
            }
            start = replace(start, positions=positions, clock=released.clock)
        else:
            saved.load(catalog)
        if start.restored_us is None and changelog.stamp_us > start.stamp_us:
            start = _restored(context, number, start, changelog)
        if start.restored_us is not None:
            changelog.hold(entries, start.restored_us)
        return Partition(context, number, engine, saved, changelog, start)

    return despite_damage(store.log, lambda: store.log.reading(load))


def _released(
    context: WorkerContext, catalog: Catalog, number: int, entries: Mapping[bytes, bytes]
) -> ReleasedState | None:
    """The state of format 1, unless it has already been moved into the store."""
    own = catalog.of(number)
    if own.has_state or own.positions:
        return None
    try:
        return released_state(entries)
    except DamagedState as error:
        _log.warning("%s: %s; going on from the store alone", context.settings.changelog, error)
        return None


def _restored(
    context: WorkerContext, number: int, start: Progress, changelog: Changelog
) -> Progress:
    _log.warning(
        "partition %d of %s is behind what the workers had done, as after a restore from a backup. "
        "Reading the gap again from Kafka; nothing is decided until then",
        number,
        context.store.location,
    )
    last = changelog.last
    clocks = [clock for clock in (start.clock, last and last.clock) if clock]
    return replace(
        start,
        restored_us=start.stamp_us,
        awaited=start.awaited | (last.positions if last else {}),
        clock=max(clocks, default=None),
    )
