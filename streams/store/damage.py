"""Finding what is damaged in a store, while others write. Nothing here writes."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

import pyarrow as pa
import pyarrow.compute as pc
from msgspec.structs import replace

from schemas.errors import InputError
from streams.store import notes
from streams.store.catalog import UNREADABLE, Catalog, DataFile
from streams.store.checksums import DamagedFile, describe, read_whole, verify
from streams.store.erased import ERASED_NOTE
from streams.store.folder import Folder
from streams.store.layout import BACKUP_NOTE, LOG, MARKER, SCHEMAS, TABLES, Kind
from streams.store.log import LOG_NOTE, MISSING, DamagedLog, Log, found_catalog, unlisted_files
from streams.store.marker import marker_fits, read_kind
from streams.store.salvage import readable_catalog
from streams.store.upgrade import released_partitions

# A busy store has new files after every pass.
_PASSES = 3
_THREADS = 4


@dataclass
class Findings:
    """`files` and `others` are the damage: the cause by table file, and by any other's path."""

    kind: Kind
    catalog: Catalog
    has_sound_log: bool = True
    verified: int = 0
    files: dict[DataFile, str] = field(default_factory=dict)
    others: dict[str, str] = field(default_factory=dict)
    put_back: list[str] = field(default_factory=list)  # lost files that are sound and in place
    unlisted: list[str] = field(default_factory=list)


def find_damage(folder: Folder, on_progress: Callable[[float], None]) -> Findings:
    """Reads every file. Raises InputError if this is no store, or one of a newer format."""
    log, others = Log(folder), {}
    try:
        if (kind := read_kind(folder)) is None:
            _require_traces(log)
            others[MARKER] = MISSING
    except notes.DamagedNote as error:
        kind, others[MARKER] = None, error.cause
    readable, bad_entries = readable_catalog(log)
    found = Findings(kind or _likely_kind(folder, readable), readable, others=others)
    found.others |= {error.path: error.cause for error in bad_entries}
    try:
        read = log.read if kind or log.entries() else partial(_without_marker_or_log, log)
        _verify_listed(found, folder, read, on_progress)
    except DamagedLog as error:
        found.has_sound_log, found.others[error.path] = False, error.cause
        _verify_listed(found, folder, lambda: readable, on_progress)
        # The entries that are lost may have removed these.
        found.files = {file: cause for file, cause in found.files.items() if cause != MISSING}
    if kind and not marker_fits(folder, found.catalog.store_id):
        found.others[MARKER] = "has changed since it was written"
    _look_at_the_rest(found, folder)
    found.others |= _damaged_notes(folder)
    return found


def fault_of(folder: Folder, file: DataFile) -> str | None:
    """What is wrong with a file, if anything. One with no checksum is parsed."""
    try:
        if file.crc in (None, UNREADABLE):
            describe(folder, file.path)
        else:
            verify(folder, file)
    except FileNotFoundError:
        return MISSING
    except DamagedFile as error:
        return error.cause
    return None


def vins_in(folder: Folder, files: Iterable[DataFile]) -> set[str]:
    """The trucks that have rows in those of the Parquet files that are sound."""
    column = pa.schema({"vin": pa.string()})
    vins: set[str] = set()
    for file in files:
        if file.table in SCHEMAS and "vin" in SCHEMAS[file.table].names:
            with suppress(FileNotFoundError, DamagedFile):
                found = pc.unique(read_whole(folder, file, column)["vin"])
                vins.update(found.drop_null().to_pylist())
    return vins


def _require_traces(log: Log) -> None:
    """Of a store, in a folder with no marker."""
    folder = log.folder
    if not log.entries():
        if BACKUP_NOTE in notes.note_names(folder):
            raise InputError(
                f"{folder.location} is a backup that was never finished; make it again"
            )
        if not found_catalog(folder).listed:
            raise InputError(f"{folder.location} is not a fleetwear store: it has no {MARKER}")


def _without_marker_or_log(log: Log) -> Catalog:
    """Only a store of format 1 may have no log."""
    if {LOG_NOTE, ERASED_NOTE} & set(notes.note_names(log.folder)):
        raise DamagedLog.of(log.folder, f"{LOG}/", MISSING)
    return found_catalog(log.folder)


def _verify_listed(
    found: Findings, folder: Folder, read: Callable[[], Catalog], advance: Callable[[float], None]
) -> None:
    faults: dict[DataFile, str | None] = {}
    catalog = read()
    with ThreadPoolExecutor(_THREADS) as pool:
        for _ in range(_PASSES):
            due = [file for file in catalog.listed.values() if file not in faults]
            for file, fault in zip(due, pool.map(partial(fault_of, folder), due), strict=True):
                faults[file] = fault
                advance(1)
            # A file is removed only after the commit that says so.
            catalog = read()
    listed = [file for file in catalog.listed.values() if file in faults]
    found.catalog, found.verified = catalog, len(listed)
    found.files = {file: fault for file in listed if (fault := faults[file])}
    found.put_back = [f.path for f in listed if f.crc == UNREADABLE and not faults[f]]
    if catalog.version < 0 and found.files:
        count = released_partitions(folder, listed)
        found.files = {replace(f, partitions=count): cause for f, cause in found.files.items()}


def _look_at_the_rest(found: Findings, folder: Folder) -> None:
    present = {entry.path for table in TABLES for entry in folder.entries(table)}
    if found.catalog.version >= 0 and found.has_sound_log:  # or a lost entry may list them
        found.unlisted = unlisted_files(sorted(present), found.catalog)
    for loss in found.catalog.losses:
        if loss.file and loss.name in present:
            if (fault := fault_of(folder, loss.file)) is None:
                found.put_back.append(loss.name)
            elif fault != MISSING:
                found.files[loss.file] = fault


def _damaged_notes(folder: Folder) -> dict[str, str]:
    damaged, names = {}, notes.note_names(folder)
    for name in names:
        try:
            notes.read_note(folder, name)
        except notes.DamagedNote as error:
            damaged[notes.note_path(name)] = error.cause
    try:
        # A run writes the model before either of these.
        if notes.read_model(folder) is None and {"summary", "workers"} & set(names):
            damaged[notes.MODEL] = MISSING
    except notes.DamagedNote as error:
        damaged[notes.MODEL] = error.cause
    # And a replay writes its summary before that one; going live leaves another in its place.
    # One listing can miss a file that is being replaced.
    if "replay" in names and not {"summary", "adopted"} & {*names, *notes.note_names(folder)}:
        damaged[notes.note_path("summary")] = MISSING
    return damaged


def _likely_kind(folder: Folder, catalog: Catalog) -> Kind:
    has_workers = catalog.deployment or "workers" in notes.note_names(folder)
    return "live" if has_workers else "replay"
