"""Bringing a store up to the present format.

Reading needs no upgrade, since the tables only ever gain columns. Writing does: it needs the log,
and a plain glob over a table's files, as users run it, needs them all to have the same columns.
"""

import logging
from collections.abc import Iterable
from contextlib import suppress

import msgspec
import pyarrow.parquet as pq
from msgspec.structs import replace

from streams.store.catalog import UNREADABLE, Catalog, DataFile, Progress
from streams.store.checksums import DamagedFile, describe, unreadable
from streams.store.folder import Folder
from streams.store.layout import APPENDED, GROWN, NOTES, SCHEMAS, Kind, new_path
from streams.store.log import Log, found_files, new_id
from streams.store.marker import needs_upgrade, write_marker
from streams.store.writing import writing

_log = logging.getLogger(__name__)


class _PartitionNote(msgspec.Struct):
    """How a worker of format 1 gave its progress."""

    partitions: int
    epoch: int = 0
    clock: int | None = None


def upgrade(log: Log, kind: Kind) -> bool:
    """Safe to interrupt, to repeat and to race: at worst a row is left twice, as views allow.

    The marker changes first, which keeps earlier releases from writing here again. The tables that
    are replaced whole get their new columns when they are next written.
    """
    folder = log.folder
    if not needs_upgrade(folder):
        return False
    if not log.entries():
        if any(folder.entries(table) for table in SCHEMAS):
            write_marker(folder, kind, has_log=False)
        for table in APPENDED.keys() & GROWN:
            # A glob takes its columns from the first file, so that one changes last.
            for file in reversed(found_files(folder, table)):
                with suppress(FileNotFoundError, DamagedFile):  # or another process was first
                    _add_columns(folder, file)
        while not log.entries():
            with suppress(FileNotFoundError):
                log.begin_with(_first_catalog(folder))
    for path in _notes(folder):
        folder.remove(path)
    write_marker(folder, kind, store_id=log.read().store_id)
    return True


def released_partitions(folder: Folder, files: Iterable[DataFile]) -> int:
    """How many partitions a store of format 1 has."""
    noted = (note.partitions for note in _read_notes(folder).values())
    return max([1, *noted, *(file.partition + 1 for file in files)])


def _add_columns(folder: Folder, file: DataFile) -> None:
    with folder.local_copy(file.path) as local, unreadable(folder, file):
        old = pq.ParquetFile(local)
        if old.schema_arrow.names == APPENDED[file.table].names:
            return
        path = new_path(file.table, file.partition, file.stamp_us)
        with old, writing(folder, path, lambda _: None, dense=True) as writer:
            for batch in old.iter_batches():
                writer.write(batch)
    folder.remove(file.path)


def _first_catalog(folder: Folder) -> Catalog:
    notes = _read_notes(folder)
    found = [file for table in SCHEMAS for file in found_files(folder, table)]
    count = released_partitions(folder, found)
    if found:
        _log.info("upgrading %s: reading %d files for their checksums", folder.location, len(found))
    files = [replace(_described(folder, file), partitions=count) for file in found]
    return Catalog(
        store_id=new_id(),
        stamp_us=max((file.stamp_us for file in files), default=0),
        partitions=count,
        listed={file.path: file for file in files},
        progress={n: Progress(epoch=note.epoch, clock=note.clock) for n, note in notes.items()},
    )


def _described(folder: Folder, file: DataFile) -> DataFile:
    try:
        return describe(folder, file.path)
    except DamagedFile:
        return replace(file, crc=UNREADABLE)


def _read_notes(folder: Folder) -> dict[int, _PartitionNote]:
    notes = {}
    for path, number in _notes(folder).items():
        with suppress(FileNotFoundError, msgspec.DecodeError, UnicodeDecodeError):
            notes[number] = msgspec.json.decode(folder.read(path), type=_PartitionNote)
    return notes


def _notes(folder: Folder) -> dict[str, int]:
    prefix = f"{NOTES}/partition-"
    names = (entry.path for entry in folder.entries(NOTES) if entry.path.startswith(prefix))
    numbers = {path: path.removeprefix(prefix).removesuffix(".json") for path in names}
    return {path: int(number) for path, number in numbers.items() if number.isdecimal()}
