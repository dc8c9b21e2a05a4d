"""The store's commit log: numbered entries, each of which is made only if it is absent.

Of two writers, one gets the next number, and the other must look again. Every hundredth entry has
the whole catalog, so a reader needs few entries, and older ones are removed.
"""

import re
import secrets
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Self, TypeVar

import msgspec
from crc32c import crc32c
from msgspec.structs import replace

from streams.store.catalog import Catalog, Change, DataFile
from streams.store.checksums import DamagedFile
from streams.store.folder import Entry, Folder
from streams.store.layout import FORMAT_VERSION, LOG, NAME, SCHEMAS
from streams.store.marker import needs_upgrade, read_kind
from streams.store.notes import DamagedNote, read_note, write_note

WHOLE_EVERY = 100
LOG_NOTE = "log"
MISSING = "is missing"
_NAME = re.compile(rf"{LOG}/(\d{{12}})\.json")
_REMOVED_AT_ONCE = 2
_ATTEMPTS = 20
_RESERVED_S = 0.2
_Result = TypeVar("_Result")


class DamagedLog(OSError):
    """An entry that the catalog needs is missing or has changed."""

    path = cause = ""

    @classmethod
    def of(cls, folder: Folder, path: str, cause: str) -> Self:
        place = folder.location
        error = cls(f"{place}: {path} {cause}; run `fleetwear check {place} --repair`")
        error.path, error.cause = path, cause
        return error


class LogEntry(msgspec.Struct, omit_defaults=True):
    id: str
    change: Change | None = None
    whole: Catalog | None = None


class _Sealed(msgspec.Struct):
    format_version: int
    crc: int
    entry: msgspec.Raw


def entry_path(number: int) -> str:
    return f"{LOG}/{number:012d}.json"


def unlisted_files(paths: Iterable[str], catalog: Catalog) -> list[str]:
    """Those that are named like a table's files, and that no commit has made part of it."""
    known = catalog.listed.keys() | {loss.name for loss in catalog.losses}
    return [path for path in paths if NAME.fullmatch(path) and path not in known]


def abandoned_files(paths: Iterable[str], catalog: Catalog) -> list[str]:
    """The unlisted ones, less those that may have the rows of a file that went missing."""
    missing = {
        (loss.file.table, loss.partition)
        for loss in catalog.losses
        if loss.file and loss.cause == MISSING
    }
    files = (DataFile(path, 0) for path in unlisted_files(paths, catalog))
    return [file.path for file in files if (file.table, file.partition) not in missing]


class Log:
    """Thread-safe. Methods raise OSError if the storage fails, and DamagedLog."""

    def __init__(self, folder: Folder) -> None:
        self.folder = folder
        self.last_read = Catalog()
        self._lock = threading.RLock()
        self._entries: dict[int, Entry] = {}

    def read(self) -> Catalog:
        """The latest catalog. That of a store with no log yet has the files as they are found."""
        with self._lock:
            while True:
                entries = self.entries()
                if not entries:
                    if (catalog := self._without_log()) is None:
                        continue
                elif (catalog := self._follow(entries)) is None:
                    continue
                self.last_read, self._entries = catalog, entries
                return catalog

    def commit(self, plan: Callable[[Catalog], Change], commit_id: str | None = None) -> Catalog:
        """Commit what `plan` gives for the latest catalog, and return the catalog after that.

        `plan` is asked again if another writer was first, and may raise to refuse. After a failure
        the commit may have counted; it is safe to repeat under the same `commit_id`.
        """
        commit_id = commit_id or new_id()
        with self._lock:
            catalog = self.read()
            while commit_id not in catalog.recent:
                change = plan(catalog)
                number, entry = catalog.version + 1, LogEntry(commit_id, change)
                if number % WHOLE_EVERY == 0:
                    entry = LogEntry(commit_id, whole=catalog.after(change, commit_id))
                self._put(number, entry)
                # Also after a success: the number may only have been free because it is so old.
                catalog = self.read()
            self._remove_old(catalog.version)
            return catalog

    def reading(self, work: Callable[[Catalog], _Result]) -> _Result:
        """Run `work` on the latest catalog, and again if a file of that is rewritten meanwhile.

        Raises DamagedFile if one is missing that should be there.
        """
        for _ in range(_ATTEMPTS):
            catalog = self.read()
            try:
                return work(catalog)
            except FileNotFoundError:
                # In this order: a file is removed only after the commit that says so.
                tables = {file.table for file in catalog.listed.values()}
                present = {entry.path for table in tables for entry in self.folder.entries(table)}
                absent = catalog.listed.keys() - present
                if not absent:
                    raise
                if missing := absent & self.read().listed.keys():
                    raise DamagedFile(self.folder, catalog.listed[min(missing)], MISSING) from None
        raise OSError(f"{self.folder.location}: files were rewritten in each of {_ATTEMPTS} tries")

    def begin_with(self, catalog: Catalog) -> bool:
        """Write a whole catalog, past all entries so far. False if another writer was first."""
        with self._lock:
            # Also past its own version, since files and ages are dated by their commits.
            number = (max([catalog.version, *self.entries()]) // WHOLE_EVERY + 1) * WHOLE_EVERY
            if number and catalog.version < 0:
                return False
            entry = LogEntry(new_id(), whole=replace(catalog, version=number, recent=[]))
            self._put(number, entry)
            return self.read_entry(number).id == entry.id

    def note_version(self) -> None:
        """Leave word of the commit last read, so that a log which loses its end shows it."""
        write_note(self.folder, LOG_NOTE, {"version": self.last_read.version})

    def noted_version(self) -> int:
        """The log has reached at least this."""
        with suppress(DamagedNote):
            match read_note(self.folder, LOG_NOTE):
                case {"version": int(version)}:
                    return version
        return -1

    def entries(self) -> dict[int, Entry]:
        found = ((_NAME.fullmatch(entry.path), entry) for entry in self.folder.entries(LOG))
        return {int(match[1]): entry for match, entry in found if match}

    def read_entry(self, number: int) -> LogEntry:
        """Raises FileNotFoundError too."""
        if not (data := self.folder.read(entry_path(number))):
            time.sleep(_RESERVED_S)  # on a disk with no hard links, an entry is empty at first
            data = self.folder.read(entry_path(number))
        try:
            sealed = msgspec.json.decode(data, type=_Sealed)
            if crc32c(bytes(sealed.entry)) == sealed.crc:
                return msgspec.json.decode(sealed.entry, type=LogEntry)
        except (msgspec.DecodeError, UnicodeDecodeError):
            pass
        cause = "has changed since it was written" if data else "is empty"
        raise DamagedLog.of(self.folder, entry_path(number), cause)

    def _put(self, number: int, entry: LogEntry) -> None:
        body = msgspec.json.encode(entry)
        sealed = _Sealed(FORMAT_VERSION, crc32c(body), msgspec.Raw(body))
        with suppress(FileExistsError):
            self.folder.create(entry_path(number), msgspec.json.encode(sealed) + b"\n")

    def _follow(self, entries: dict[int, Entry]) -> Catalog | None:
        """None if entries were added or removed meanwhile."""
        catalog, latest = self.last_read, max(entries)
        first = latest - latest % WHOLE_EVERY
        known = self._entries.get(catalog.version)
        # The store may also have been restored from a backup, or made anew.
        if catalog.version >= first and known and entries.get(catalog.version) == known:
            first = catalog.version + 1
        elif (noted := self.noted_version()) > latest:
            if max(self.entries(), default=-1) >= noted:
                return None
            raise DamagedLog.of(self.folder, entry_path(noted), MISSING)
        for number in range(first, latest + 1):
            try:
                entry = self.read_entry(number)
            except FileNotFoundError:
                if max(self.entries(), default=-1) // WHOLE_EVERY != latest // WHOLE_EVERY:
                    return None
                raise DamagedLog.of(self.folder, entry_path(number), MISSING) from None
            catalog = entry.whole or catalog.after(entry.change or Change(), entry.id)
        return catalog

    def _without_log(self) -> Catalog | None:
        """None if an upgrade has made the log meanwhile."""
        if not needs_upgrade(self.folder):
            if read_kind(self.folder) is None:
                raise OSError(f"{self.folder.location}: the store is no longer there")
            if not self.entries():
                raise DamagedLog.of(self.folder, f"{LOG}/", MISSING)
            return None
        return found_catalog(self.folder)

    def _remove_old(self, version: int) -> None:
        # A few at a time, so that no commit of an idle worker makes a burst of requests.
        keep_from = version - version % WHOLE_EVERY - WHOLE_EVERY
        for number in sorted(self._entries)[:_REMOVED_AT_ONCE]:
            if number < keep_from:
                with suppress(OSError):
                    self.folder.remove(entry_path(number))


def found_catalog(folder: Folder) -> Catalog:
    """Of a store with no log."""
    files = (file for table in SCHEMAS for file in found_files(folder, table))
    return Catalog(listed={file.path: file for file in files})


def found_files(folder: Folder, table: str) -> list[DataFile]:
    """Without a log: files that together hold every row, even while some are being rewritten.

    A listing is not atomic: it can pass a new file's place too early and the old one's too late.
    A second listing with the same names shows that this did not happen.
    """
    earlier: set[str] | None = None
    while True:
        entries = [entry for entry in folder.entries(table) if NAME.fullmatch(entry.path)]
        paths = {entry.path for entry in entries}
        if not paths or (earlier is not None and earlier <= paths):
            return [DataFile(entry.path, entry.size) for entry in entries]
        earlier = paths


def new_id() -> str:
    return secrets.token_hex(6)
