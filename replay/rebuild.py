"""State anew from a store's archive, for a replayed store or a live one."""

import time
from contextlib import suppress
from functools import partial

import msgspec

from decision.advice.advisor import check_size
from replay.archiving import unless_erased
from replay.earlier import last_run
from replay.history import drop_folded, writing_history
from replay.run import Progress, replay
from replay.summary import Summary
from schemas.errors import log_warning
from schemas.model import Model
from schemas.model_file import dump_model
from streams.engine.engine import Engine
from streams.engine.similar_ids import COLUMNS, similar_ids
from streams.policy_cache import cached_advisor
from streams.store.catalog import Change, Loss
from streams.store.erased import erased_among
from streams.store.losses import aside_path, despite_damage
from streams.store.store import Store
from streams.store.transaction import Superseded

_POLL_S = 0.5


class LiveRebuild(msgspec.Struct):
    epoch: int
    partitions: int
    by_workers: int


def rebuild_replayed(
    store: Store, model: Model | None, until: int | None, on_progress: Progress | None = None
) -> Summary:
    """Run again with no new log. The model, `until` and settings default to the last run's."""
    last = last_run(store.location)
    until = last.until if until is None else until
    model = model or store.read_model()
    return replay([], [], store, model, last.settings, until, (), on_progress, rebuild=True)


def rebuild_live(store: Store, model: Model | None, on_progress: Progress) -> LiveRebuild:
    """Ask the workers to recompute every truck, and block until they have.

    A partition with no worker gets its ages rebuilt here. Its decisions are left to the worker
    that next takes it, which alone knows what the dealers have been told.
    """
    if model is not None:
        check_size(model)
    store.upgrade()
    losses = store.log.read().losses
    mended = [loss for loss in losses if loss.file and loss.file.table in ("snapshots", "lives")]
    earlier = store.read_note("rebuild") or {"epoch": 0, "model": None}
    epoch = earlier["epoch"] + 1
    # A model that no worker has taken up yet must not be lost to this request.
    pending = (store.read_note("workers") or {}).get("epoch", 0) < earlier["epoch"]
    text = dump_model(model) if model else earlier["model"] if pending else None
    store.write_note("rebuild", {"epoch": epoch, "model": text})
    store.announce()
    done: dict[int, bool] = {}
    while waiting := store.log.read().progress.keys() - done.keys():
        for partition in sorted(waiting):
            own = store.log.read().of(partition)
            by_worker = own.epoch >= epoch
            if not by_worker:
                if own.is_alive(time.time(), store.folder.remote):
                    continue
                rebuild = partial(_rebuild_ages, store, model or store.read_model(), partition)
                try:
                    despite_damage(store.log, rebuild, log_warning)
                except Superseded:  # a worker has taken it meanwhile
                    continue
            done[partition] = by_worker
            on_progress(1)
        if not waiting <= done.keys():
            time.sleep(_POLL_S)
    if model is not None:
        store.write_model(model)
    _clear(store, mended)
    return LiveRebuild(epoch, len(done), sum(done.values()))


def _rebuild_ages(store: Store, model: Model, partition: int) -> None:
    with store.begin() as work:
        catalog = store.log.last_read
        if (now := catalog.of(partition).clock) is None:
            return
        engine = Engine(model, advisor=cached_advisor(model))
        engine.restate(store.read_inputs(partition))
        engine.erase(erased_among(catalog, engine.vins))
        with writing_history(engine, work, partition):
            batches = (unless_erased(catalog, one) for one in store.read_records(None, partition))
            engine.recompute([], batches, lambda _: drop_folded(engine))
            engine.set_similar_ids(similar_ids(store.read_columns("trucks", COLUMNS)))
            engine.advance(now)
        work.replace_current(engine.current(now), partition)
        work.commit()


def _clear(store: Store, mended: list[Loss]) -> None:
    if mended:
        store.log.commit(
            lambda catalog: Change(losses=[one for one in catalog.losses if one not in mended])
        )
    for loss in mended:
        with suppress(OSError):
            store.folder.remove(aside_path(loss.name))
