"""Checking a store, and repairing it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from fleetwear.workflows.store.damage import Damage, damage_of, told_losses
from schemas.errors import InputError
from streams.store.catalog import Catalog, Loss
from streams.store.damage import Findings, find_damage
from streams.store.layout import ARCHIVE
from streams.store.marker import folder_at
from streams.store.store import Store


@dataclass(frozen=True, kw_only=True)
class CheckedStore:
    """The store as the call leaves it. It is `sound` if nothing damaged is still in place."""

    sound: bool
    files: int  # of the tables, verified
    has_checksums: bool  # not in format 1, whose files can only be parsed
    damaged: list[Damage]
    losses: list[Damage]  # on record; their trucks have a doubt
    put_back: list[str]  # lost files that are in place again, and that a repair takes back
    unwritten: list[str]  # files of trucks, ages or doubts that wait for their next writer
    unlisted: list[str]  # no damage: being written, or left by a writer that died
    repaired: list[Damage] = field(default_factory=list)
    accepted: list[Damage] = field(default_factory=list)
    done: list[str] = field(default_factory=list)  # what else was done, in sentences


def check_store(
    location: str | Path,
    *,
    repair: bool = False,
    accept_losses: bool = False,
    on_progress: Callable[[float], None] = lambda _: None,
) -> CheckedStore:
    """Verify every file. Safe while workers run, and writes nothing unless it is asked to.

    `repair` sets damaged files aside, takes back lost ones that are in place again, and makes a
    damaged log anew. `accept_losses` forgets the losses, and so their doubts. After either, a
    replayed store is brought up to date. `on_progress` gets numbers of files done.
    """
    folder = folder_at(location)
    found = find_damage(folder, on_progress)
    store, first = Store(folder, found.kind), found
    repaired, accepted, done = [], [], []
    if repair or accept_losses:
        from streams.store.recovery import forget_losses
        from streams.store.repair import recover_rows
        from streams.store.repair import repair as repair_store

        if repair:
            done += repair_store(store, found, on_progress)
            repaired = damage_of(folder, found)
        elif found.files or found.others:
            raise InputError(f"{location} has damage that is not yet on record; add --repair")
        else:
            done += recover_rows(store)
        if accept_losses:
            catalog = store.log.read()
            # A replay works those of its derived tables out again.
            losses = [one for one in catalog.losses if store.kind == "live" or not _is_derived(one)]
            accepted = told_losses(folder, catalog, store.kind, losses)
            forget_losses(store.log, losses)
        if store.kind == "replay":
            done += _bring_up_to_date(store, first)
        found = find_damage(folder, on_progress)
    damaged = damage_of(folder, found)
    left = {one.name for one in damaged}
    return CheckedStore(
        sound=not damaged,
        files=found.verified,
        has_checksums=found.catalog.version >= 0 or not found.verified,
        damaged=damaged,
        losses=told_losses(folder, found.catalog, found.kind, found.catalog.losses),
        put_back=found.put_back,
        unwritten=found.catalog.unwritten,
        unlisted=found.unlisted,
        repaired=list({one.name: one for one in repaired if one.name not in left}.values()),
        accepted=accepted,
        done=done,
    )


def _bring_up_to_date(store: Store, found: Findings) -> list[str]:
    """By a replay with no logs, which goes on from the saved state if there is one."""
    from replay.earlier import last_run
    from replay.run import replay

    catalog, has_summary = store.log.read(), store.read_note("summary") is not None
    last = last_run(store.location)
    # A run with `until` may have saved no state; nor did format 1.
    lost_state = not catalog.of(0).has_state and last.until is None and store.read_note("replay")
    derived = any(map(_is_derived, catalog.losses))
    changed = _doubted(catalog) != _doubted(found.catalog) or not found.has_sound_log
    due = (
        changed or derived or lost_state or catalog.unwritten or (found.others and not has_summary)
    )
    if not due or not catalog.listed:
        return []
    lacks_archive = any(loss.file and loss.file.table in ARCHIVE for loss in catalog.losses)
    if derived and lacks_archive and catalog.of(0).has_state:
        return [
            "The derived tables are left as they are. To work them out anew would cost the ages "
            "all that the lost archive held: put that back first, or run `fleetwear rebuild`."
        ]
    try:
        model = store.read_model()
    except InputError:
        return ["The derived tables are left as they are, since the store has no sound model."]
    done = ["Ages and decisions are brought up to date."]
    if catalog.files("demand"):
        done.append("As after any replay, `fleetwear plan spares --save` must write demand again.")
    if not has_summary:
        done.append("The last run's --until, --lateness-days and --lead-days are the defaults now.")
    replay([], [], store, model, last.settings, last.until)
    return done


def _doubted(catalog: Catalog) -> list[Loss]:
    return [loss for loss in catalog.losses if not (loss.file and loss.file.table == "rejects")]


def _is_derived(loss: Loss) -> bool:
    return loss.file is not None and loss.file.table not in (*ARCHIVE, "rejects")
