"""Before a worker joins its group: making sure that the store is its deployment's alone."""

import logging
from contextlib import suppress

import msgspec
from msgspec.structs import replace

from schemas.errors import InputError
from streams.engine.settings import EngineSettings
from streams.store.catalog import Catalog, Change, Deployment, heartbeat_s
from streams.store.marker import (
    folder_at,
    read_kind,
    require_conditional_writes,
    write_marker,
    wrong_kind,
)
from streams.store.store import Store
from streams.store.transaction import Superseded, claim
from streams.worker.context import WorkerContext
from streams.worker.repartition import repartition, same_topics
from streams.worker.settings import WorkerSettings
from streams.worker.timer import Timer

_ADOPTED = "adopted"  # a note with the settings of the last replay
_log = logging.getLogger(__name__)


def stored_partitions(settings: WorkerSettings) -> int | None:
    """How many partitions the workers last had, if any have run on the store. Writes nothing."""
    if read_kind(folder_at(settings.out)) != "live":
        return None
    store = Store.open(settings.out)
    counts = [note["partitions"] for note in store.notes("partition-").values()]  # format 1
    catalog = store.log.read()
    return catalog.partitions if catalog.progress else max(counts, default=None)


def open_store(settings: WorkerSettings, deployment: Deployment, timer: Timer) -> Store:
    """The store, upgraded. Raises InputError unless these workers may take it."""
    folder = folder_at(settings.out)
    if read_kind(folder) == "replay":
        store = Store(folder, "replay")
        if not settings.adopt and store.log.read().deployment is None:
            raise wrong_kind(folder, "replay")
    else:
        store = Store.create(settings.out, "live")
    require_conditional_writes(store.folder)
    store.upgrade()
    _wait_for_others(store, deployment, settings.adopt, timer)
    return store


def replayed_settings(store: Store) -> EngineSettings:
    """Those of the replays that made the store; the defaults if it has had none."""
    summary = store.read_note("summary") or {}
    return msgspec.convert(
        summary.get("settings") or store.read_note(_ADOPTED) or {}, EngineSettings
    )


def take_store(context: WorkerContext) -> None:
    """Make the store this deployment's, with its state in as many partitions as the topics have.

    Safe to kill and to race. Raises OSError, ServiceError or InputError.
    """
    store = context.store
    while not belongs(catalog := store.log.read(), context):
        with suppress(Superseded):  # another worker was first
            _take(context, catalog)
    if store.kind == "replay":
        if store.read_note("summary"):
            store.write_note(_ADOPTED, replayed_settings(store))
            for name in ("replay", "summary"):
                store.remove_note(name)
        write_marker(store.folder, "live")
        store.kind = "live"


def belongs(catalog: Catalog, context: WorkerContext) -> bool:
    return (catalog.deployment, catalog.partitions) == (context.deployment, context.partition_count)


def _take(context: WorkerContext, catalog: Catalog) -> None:
    replayed = context.store.kind == "replay" and catalog.deployment is None
    if catalog.listed and (replayed or catalog.partitions != context.partition_count):
        repartition(context, catalog, replayed)
        return

    def amend(latest: Catalog, change: Change) -> None:
        if (latest.deployment, latest.partitions) != (catalog.deployment, catalog.partitions):
            raise Superseded
        change.deployment, change.partitions = context.deployment, context.partition_count
        for number, own in change.progress.items():
            known = own.positions if same_topics(latest.deployment, context.deployment) else {}
            change.progress[number] = replace(own, positions=known, alive_at=0)

    claim(context.store.log, range(max(catalog.partitions, context.partition_count)), amend)


def _wait_for_others(store: Store, own: Deployment, adopt: bool, timer: Timer) -> None:
    catalog, place = store.log.read(), store.location
    other = catalog.deployment
    if other is None or other == own:
        return
    named = (
        f'{place} belongs to the workers of group "{other.group}", with topic prefix '
        f'"{other.prefix}" on Kafka cluster {other.cluster}'
    )
    running = f"{named}, which are running. Give this worker their settings, or another --out"
    beat = _last_heartbeat(catalog)
    if _is_alive(catalog, store, timer):
        if not adopt:
            raise InputError(f"{running}. If they have died, give --adopt")
        _log.info("%s; waiting to see whether they still run", named)
        deadline = timer.monotonic() + 3 * heartbeat_s(store.folder.remote)
        while _is_alive(catalog, store, timer) and timer.monotonic() < deadline:
            timer.sleep(1)
            catalog = store.log.read()
            if catalog.deployment == own:
                return
            if _last_heartbeat(catalog) > beat:
                raise InputError(running)
    if not adopt and not same_topics(other, own):
        raise InputError(
            f"{named}. Choose another --out or, to move it here for good, give --adopt"
        )


def _is_alive(catalog: Catalog, store: Store, timer: Timer) -> bool:
    return any(own.is_alive(timer.time(), store.folder.remote) for own in catalog.progress.values())


def _last_heartbeat(catalog: Catalog) -> int:
    return max((own.alive_at for own in catalog.progress.values()), default=0)
