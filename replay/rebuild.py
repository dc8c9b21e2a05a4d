"""State anew from a store's archive, for a replayed store or a live one."""

import time

import msgspec

from replay.earlier import last_run
from replay.run import Progress, Summary, replay
from schemas.model import Model
from schemas.model_file import dump_model
from streams.engine.engine import Engine
from streams.engine.similar_ids import COLUMNS, similar_ids
from streams.policy_cache import cached_advisor
from streams.store.store import Store

_NOTE_PREFIX = "partition-"
_GONE_AFTER_S = 60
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
    return replay([], [], store, model or store.read_model(), last.settings, until, (), on_progress)


def rebuild_live(store: Store, model: Model | None, on_progress: Progress) -> LiveRebuild:
    """Ask the workers to recompute every truck, and block until they have.

    A partition with no worker gets its ages rebuilt here. Its decisions are left to the worker
    that next takes it, which alone knows what the dealers have been told.
    """
    earlier = store.read_note("rebuild") or {"epoch": 0, "model": None}
    epoch = earlier["epoch"] + 1
    # A model that no worker has taken up yet must not be lost to this request.
    pending = (store.read_note("workers") or {}).get("epoch", 0) < earlier["epoch"]
    text = dump_model(model) if model else earlier["model"] if pending else None
    store.write_note("rebuild", {"epoch": epoch, "model": text})
    done: dict[str, bool] = {}
    while waiting := store.notes(_NOTE_PREFIX).keys() - done.keys():
        for name in waiting:
            note = store.read_note(name)
            by_worker = note["epoch"] >= epoch
            if not by_worker:
                if time.time() - note["alive_at"] < _GONE_AFTER_S:
                    continue
                partition = int(name.removeprefix(_NOTE_PREFIX))
                _rebuild_ages(store, model or store.read_model(), partition, note["clock"])
            done[name] = by_worker
            on_progress(1)
        time.sleep(_POLL_S)
    if model is not None:
        store.write_model(model)
    return LiveRebuild(epoch, len(done), sum(done.values()))


def _rebuild_ages(store: Store, model: Model, partition: int, now: int | None) -> None:
    if now is None:
        return
    engine = Engine(model, advisor=cached_advisor(model))
    engine.add_stored(store.read_inputs(partition))
    store.upgrade()
    with (
        store.writer("snapshots", partition) as snapshots,
        store.writer("lives", partition) as lives,
    ):

        def write_history(_: int = 0) -> None:
            history = engine.take_history()
            snapshots.write(history.snapshots)
            lives.write(history.lives)

        engine.recompute([], store.read_records(None, partition), write_history)
        engine.set_similar_ids(similar_ids(store.read_columns("trucks", COLUMNS)))
        engine.advance(now)
        write_history()
    store.replace_current(engine.current(now), partition)
