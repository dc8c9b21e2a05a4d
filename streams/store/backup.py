"""Copying one catalog's files to another folder, which is then a store itself.

Files never change, so only new ones are copied. They count from the moment that the copy's log
lists them, and only then are the earlier backup's other files removed.
"""

import shutil
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from msgspec.structs import replace

from schemas.errors import InputError
from streams.store import notes
from streams.store.catalog import Catalog, DataFile
from streams.store.checksums import describe, verified, verify
from streams.store.damage import fault_of
from streams.store.folder import Entry, Folder, LocalFolder, is_temporary, write_file
from streams.store.layout import APPENDED, BACKUP_NOTE, DAMAGED, MARKER, NOTES
from streams.store.log import LOG_NOTE, Log, new_id, unlisted_files
from streams.store.losses import aside_path
from streams.store.marker import read_kind
from streams.store.store import Store

_OWN_NOTES = (notes.note_path(BACKUP_NOTE), notes.note_path(LOG_NOTE))
_THREADS = 8
_ELSEWHERE = "choose an empty folder"


@dataclass
class BackedUp:
    """The backup's files, and those of them that this call had to copy."""

    files: int = 0
    bytes: int = 0
    files_copied: int = 0
    bytes_copied: int = 0


def back_up(
    store: Store, target: Folder, on_progress: Callable[[float], None] = lambda _: None
) -> BackedUp:
    """Safe beside writers. If it fails or is killed, an earlier backup in `target` stays whole.

    Raises InputError unless `target` is empty, or an earlier backup of this store. Raises
    DamagedFile for a file that the store has damaged and `target` lacks.
    """
    _refuse_nesting(store.folder, target)
    read_kind(target)  # refuses what is no folder
    log, catalog, present = Log(target), store.log.read(), target.all_entries()
    entries = log.entries()
    earlier = _earlier_backup(log, catalog, present)
    notes.write_note(target, BACKUP_NOTE, {"store_id": catalog.store_id})
    copier = _Copier(store.folder, target, earlier, present, on_progress)
    catalog, small = store.log.reading(copier.copy_all)
    if catalog.version >= 0:
        # No worker of the original, however long it was frozen, may write to a restored store.
        progress = {n: replace(p, claim=new_id(), alive_at=0) for n, p in catalog.progress.items()}
        if log.entries() != entries or not log.begin_with(replace(catalog, progress=progress)):
            raise OSError(f"{target.location} was written to during the backup")
        log.read()
        log.note_version()
    for path, data in small.items():
        write_file(target, path, data)
    paths = {*(entry.path for entry in present), *copier.copied}
    # A file that the store has lost stays, for this may be the last sound copy.
    kept = {*small, *_OWN_NOTES, *(aside_path(loss.name) for loss in catalog.losses)}
    others = {path for path in paths if path.startswith((f"{NOTES}/", f"{DAMAGED}/"))} - kept
    outdated = [*unlisted_files(paths, catalog), *others, *filter(is_temporary, paths)]
    for path in (*outdated, *(entry.path for entry in entries.values())):
        target.remove(path)
    sizes = {file.path: file.size for file in catalog.listed.values()}
    copied = [sizes[path] for path in copier.copied & sizes.keys()]
    return BackedUp(len(sizes), sum(sizes.values()), len(copied), sum(copied))


class _Copier:
    def __init__(
        self,
        source: Folder,
        target: Folder,
        earlier: Catalog,
        present: list[Entry],
        advance: Callable[[float], None],
    ) -> None:
        self.copied: set[str] = set()
        self._source, self._target, self._advance = source, target, advance
        self._earlier, self._sizes = earlier, {entry.path: entry.size for entry in present}
        self._sound: set[str] = set()

    def copy_all(self, catalog: Catalog) -> tuple[Catalog, Mapping[str, bytes]]:
        """Also returns the notes and, last, the marker. Raises FileNotFoundError at the end."""
        small = self._small_files()
        due = [file for file in catalog.listed.values() if file.path not in self._sound]
        due.sort(key=lambda file: (file.table in APPENDED, file.size))  # the short-lived first
        gone: FileNotFoundError | None = None
        pool = ThreadPoolExecutor(_THREADS)
        try:
            for task in [pool.submit(self._copy, file) for file in due]:
                try:
                    task.result()
                except FileNotFoundError as error:
                    gone = error
                self._advance(1)
        finally:
            pool.shutdown(cancel_futures=True)
        if gone:
            raise gone
        return catalog, small

    def _copy(self, file: DataFile) -> None:
        if not self._is_there(file):
            if file.crc is None:
                file = describe(self._source, file.path)
            with verified(self._source, file) as local, self._target.publishing(file.path) as copy:
                shutil.copyfile(local, copy)
            self.copied.add(file.path)
            verify(self._target, file)
        self._sound.add(file.path)

    def _is_there(self, file: DataFile) -> bool:
        if file.crc is None or self._sizes.get(file.path) != file.size:
            return False
        # Fetching a whole earlier backup again would cost more than making this one.
        trusted = self._target.remote and file.path in self._earlier.listed
        return trusted or fault_of(self._target, file) is None

    def _small_files(self) -> dict[str, bytes]:
        folder, small = self._source, {}
        checks: dict[str, Callable[[], object]] = {
            notes.note_path(name): partial(notes.read_note, folder, name)
            for name in notes.note_names(folder)
        }
        checks |= {notes.MODEL: partial(notes.read_model, folder), MARKER: lambda: None}
        for path, check in checks.items():
            if path not in _OWN_NOTES:
                check()
                with suppress(FileNotFoundError):
                    small[path] = folder.read(path)
        return small


def _earlier_backup(log: Log, source: Catalog, present: list[Entry]) -> Catalog:
    """Its catalog; an empty one if there is none yet."""
    folder, place = log.folder, log.folder.location
    note, is_store = notes.read_note(folder, BACKUP_NOTE), read_kind(folder) is not None
    if note is None and not is_store:
        if other := next((e.path for e in present if not is_temporary(e.path)), None):
            raise InputError(f"{place} holds other files, such as {other}; {_ELSEWHERE}")
        return Catalog()
    earlier = log.read() if is_store else Catalog(note["store_id"])
    if is_store and not earlier.store_id:
        raise InputError(f"{place} is a store of format 1, which is not added to; {_ELSEWHERE}")
    if earlier.store_id != source.store_id:
        raise InputError(f"{place} is another store; {_ELSEWHERE}")
    in_use = any(own.is_alive(time.time(), folder.remote) for own in earlier.progress.values())
    if note is None or in_use or earlier.stamp_us > source.stamp_us:
        raise InputError(
            f"{place} is in use, or newer than what would be copied over it. To restore a backup, "
            "stop the workers and move that folder away first"
        )
    if set(earlier.erased) - set(source.erased):
        raise InputError(f"a truck is erased in {place} that this would bring back; erase it first")
    return earlier


def _refuse_nesting(source: Folder, target: Folder) -> None:
    if _place(target).startswith(_place(source)):
        raise InputError(f"{target.location} is within the store; choose a folder outside it")


def _place(folder: Folder) -> str:
    root = folder.root.resolve() if isinstance(folder, LocalFolder) else folder.location
    return f"{str(root).rstrip('/')}/"
