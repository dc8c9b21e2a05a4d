"""What is left of an erased truck outside the tables: in notes, copies and damaged files."""

import shutil
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from streams.store import notes, version_notes
from streams.store.catalog import DataFile
from streams.store.erased import ERASED_NOTE
from streams.store.folder import Folder, LocalFolder, is_temporary
from streams.store.layout import DAMAGED, LOG, MARKER, NAME, NOTES, STATE_COPIES
from streams.store.losses import aside_path, held_by
from streams.store.mentions import TEXTS, Mentions
from streams.store.store import Store

_REPORT = "report.html"
# These have a model or hashes, in which a short id would be found by chance.
_NAME_NO_TRUCK = ("workers", "rebuild", ERASED_NOTE)
_READ_BYTES, _OVERLAP_BYTES = 1 << 22, 1 << 10


class Leftovers(NamedTuple):
    removed: list[str]
    left: list[str]  # the user's own files that name the truck in clear
    in_use: list[str]  # running workers' copies of the changelog


def may_name(files: Iterable[DataFile], mentions: Mentions) -> list[DataFile]:
    """The files that may hold the truck, or another truck's text about it."""
    files = [file for file in files if file.table != "demand"]
    held = set(held_by(files, mentions.forms))
    return [f for f in files if f in held or f.table in (*TEXTS, "ledgers", "windows")]


def remove_leftovers(store: Store, mentions: Mentions, uncommitted: Sequence[str]) -> Leftovers:
    """Call it once the tables are clean. `uncommitted` are files that no writer can still list."""
    folder, catalog = store.folder, store.log.read()
    _clean_notes(folder, mentions)
    lost = [loss.file for loss in catalog.losses if loss.file]
    suspect = {file.path for file in may_name(lost, mentions)}
    cleared = {aside_path(file.path) for file in lost if file.path not in suspect}
    unwanted = {*uncommitted, *suspect} - catalog.listed.keys()
    found = Leftovers([], [], [])
    for path, _, _ in folder.all_entries():
        top = path.partition("/")[0]
        if path in unwanted or _is_suspect_copy(path, cleared):
            found.removed.append(path)
        elif path == _REPORT or (top == NOTES and is_temporary(path)):
            found.removed.extend([path] if _names(folder, path, mentions) else [])
        elif not _is_the_stores(path) and _names(folder, path, mentions):
            found.left.append(path)
    for path in found.removed:
        folder.remove(path)
    if isinstance(folder, LocalFolder):
        _remove_state_copies(folder.root, found)
    return found


def _clean_notes(folder: Folder, mentions: Mentions) -> None:
    for name in set(notes.note_names(folder)) - set(_NAME_NO_TRUCK):
        if name.startswith(version_notes.PREFIX):  # models and counts
            continue
        try:
            value = notes.read_note(folder, name)
        except notes.DamagedNote:
            if _names(folder, notes.note_path(name), mentions):
                folder.remove(notes.note_path(name))
            continue
        if (cleaned := mentions.note_without(value)) != value:
            notes.write_note(folder, name, cleaned)


def _is_suspect_copy(path: str, cleared: set[str]) -> bool:
    is_aside = path.startswith(f"{DAMAGED}/")
    return is_aside and path not in cleared and not path.startswith(aside_path(f"{LOG}/"))


def _remove_state_copies(root: Path, found: Leftovers) -> None:
    """Copies of the changelog, in which format 1 kept every truck's state."""
    for copy in sorted(root.glob(f"{STATE_COPIES}/*/changelog-*")):
        import fcntl  # Windows has none, and no workers

        with (copy.parent / "lock").open("a") as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                found.in_use.append(str(copy.relative_to(root)))
            else:
                shutil.rmtree(copy)
                found.removed.append(str(copy.relative_to(root)))


def _is_the_stores(path: str) -> bool:
    own = path.partition("/")[0] in (MARKER, LOG, NOTES, DAMAGED, STATE_COPIES)
    return own or is_temporary(path) or bool(NAME.fullmatch(path))


def _names(folder: Folder, path: str, mentions: Mentions) -> bool:
    if mentions.are_in(path):
        return True
    with suppress(FileNotFoundError), folder.open(path) as file:
        tail = b""
        while part := file.read(_READ_BYTES):
            if mentions.are_in(tail + part):
                return True
            tail = part[-_OVERLAP_BYTES:]
    return False
