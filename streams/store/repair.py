"""Making a damaged store fit for use. What cannot be got back stays on record as a loss."""

from collections.abc import Callable
from contextlib import suppress

from schemas.errors import InputError
from schemas.model_file import dump_model, parse_model
from streams.store import notes, version_notes
from streams.store.damage import Findings, find_damage
from streams.store.erased import ERASED_NOTE, note_erasures
from streams.store.erasure import erase_again
from streams.store.layout import BACKUP_NOTE, LOG, MARKER, NOTES
from streams.store.log import LOG_NOTE
from streams.store.losses import keep_aside, set_aside
from streams.store.marker import write_marker
from streams.store.recovery import recover
from streams.store.salvage import remake_log
from streams.store.store import Store
from streams.store.version_notes import Choice, Pins


def repair(store: Store, found: Findings, on_progress: Callable[[float], None]) -> list[str]:
    """Deal with what was found, and return what else was done, in sentences.

    Safe beside writers, and to run again after a kill. The derived tables are left to the next
    writer. A damaged model stays if the store has no second copy.
    """
    folder, log, done = store.folder, store.log, []
    if MARKER in found.others:
        has_log = bool(log.entries()) or not found.has_sound_log
        write_marker(folder, found.kind, has_log, found.catalog.store_id)
        done.append(f"{MARKER} is written anew, for a {found.kind} store.")
    if not found.has_sound_log:
        done += remake_log(log, found.kind)
    if not found.has_sound_log or (found.files and store.upgrade()):
        found.files |= find_damage(folder, on_progress).files
    listed = log.read().listed
    for path, cause in {file.path: cause for file, cause in found.files.items()}.items():
        if path in listed:
            set_aside(log, listed[path], cause)
        else:
            _move_aside(store, path)
    for path in found.others:
        if path.startswith(f"{LOG}/") and not path.endswith("/"):
            _move_aside(store, path)
    done += recover_rows(store)
    # The model goes first, since the workers' note is made from it.
    for path in sorted(found.others, key=lambda path: path != notes.MODEL):
        if path.startswith(f"{NOTES}/"):
            done += _repair_note(store, path)
    return done


def recover_rows(store: Store) -> list[str]:
    """Take back the lost files that are in place again. Returns what was done, in sentences."""
    recovered = recover(store.log)
    erase_again(store)
    done = [f"The rows of {path} are back." for path in recovered.mended]
    taken = (file for file in recovered.files if file.path not in recovered.mended)
    return done + [f"{file.path} is taken in from a file that no commit listed." for file in taken]


def _repair_note(store: Store, path: str) -> list[str]:
    catalog = store.log.read()
    epoch = max((own.epoch for own in catalog.progress.values()), default=0)

    def model() -> None:
        in_force = store.read_note("workers") or {}
        store.write_model(parse_model(in_force["model"], "the workers' model"))

    # Without the last two, the workers would take the built-in model, and ignore a rebuild.
    makers: dict[str, Callable[[], None]] = {
        LOG_NOTE: store.log.note_version,
        ERASED_NOTE: lambda: note_erasures(store.folder, catalog),
        BACKUP_NOTE: lambda: store.write_note(BACKUP_NOTE, {"store_id": catalog.store_id}),
        "workers": lambda: store.write_note(
            "workers", {"model": dump_model(store.read_model()), "epoch": epoch, "given": None}
        ),
        "rebuild": lambda: store.write_note("rebuild", {"epoch": epoch, "model": None}),
    }
    # Without this one, a store that has learned would go back to the user's model.
    makers[version_notes.name_of(Choice)] = lambda: version_notes.write(
        store.folder, Choice(learn=bool(version_notes.stored_quarters(store.folder)))
    )
    by_path = {notes.MODEL: model} | {notes.note_path(name): one for name, one in makers.items()}
    if path not in by_path:
        _move_aside(store, path)
        return _for_learning(store, path)
    with suppress(InputError, KeyError):
        by_path[path]()
        return [f"{path} is written anew.", *_for_learning(store, path)]
    return []


def _for_learning(store: Store, path: str) -> list[str]:
    """What it means for the advice that this note's content is gone."""
    if path == notes.note_path(version_notes.name_of(Choice)):
        state = "on" if version_notes.read(store.folder, Choice).learn else "off"
        return [f"Learning is now {state}; --learn or --no-learn changes that."]
    if path == notes.note_path(version_notes.name_of(Pins)):
        return ["The pins are lost, so the latest version decides; `fleetwear versions` pins anew."]
    if name := version_notes.version_at(path):
        again = ", until a replay or a rebuild fits it again" if store.kind == "replay" else ""
        return [f"Version {name} is lost, and the one before it stands in{again}."]
    return []


def _move_aside(store: Store, path: str) -> None:
    keep_aside(store.folder, path)
    store.folder.remove(path)
