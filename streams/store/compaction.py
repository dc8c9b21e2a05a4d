"""Merging small files, and applying retention, while others read and write.

A merged file is durable before its sources are removed, and the views ignore repeats. So a crash,
or a second compaction at the same time, can only leave repeats, which a later merge removes.
"""

import time
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq

from decision.calendar import DAY
from schemas.errors import InputError
from streams.store import retention
from streams.store.folder import TEMPORARY_SUFFIX, Folder
from streams.store.layout import APPENDED, NOTES, SCHEMAS, DataFile, list_files, new_path
from streams.store.sql import session
from streams.store.store import Store
from streams.store.views import UNIQUE_ROWS
from streams.store.writing import writing

# Files are merged with others of their size, so a row is rewritten about once for each tier.
# Files above the last limit are left alone.
TIER_LIMITS_BYTES = (512 << 10, 4 << 20, 32 << 20)
FILES_PER_TIER = 8

_MERGE_BYTES = 256 << 20
_MERGE_FILES = 128
_ABANDONED_AFTER_S = 3600
_ORDER = {
    "records": "vin, time",
    "rejects": "written",
    "snapshots": "vin, component, mode, as_of",
    "lives": "vin, component, mode, time",
    "decisions": "vin, id, revision",
    "inputs": "written, sequence",
}


@dataclass
class Compacted:
    """What one call did."""

    files_merged: int = 0
    files_written: int = 0
    files_erased: int = 0  # rewritten for retention
    temporary_files_removed: int = 0


def compact(
    store: Store,
    partition: int | None = None,
    position_retention_days: int | None = None,
    now: float | None = None,
    *,
    thorough: bool = False,
) -> Compacted:
    """Merge the files that are due, in one partition or all. Blocks; cheap if nothing is due.

    `thorough` merges all small files, however few. Positions are erased by whole days in UTC:
    those of every day that ended `position_retention_days` or more before `now`, which is in
    seconds since the epoch. Raises OSError if storage fails, and then loses nothing.
    """
    if position_retention_days is not None and position_retention_days < 0:
        raise InputError(f"position retention is {position_retention_days} days, below 0")
    store.upgrade()
    folder, done = store.folder, Compacted()
    done.temporary_files_removed = _remove_abandoned(folder)
    # Retention goes first, so that the merge can remove the repeats that it uncovers.
    if position_retention_days is not None:
        today = int(time.time() if now is None else now) // DAY
        cutoff_us = max(today - position_retention_days, 0) * DAY * 1_000_000
        for table in retention.TABLES:
            for file in list_files(folder, table, partition):
                with suppress(FileNotFoundError):  # another compaction was first
                    if retention.has_expired_rows(folder, table, file.path, cutoff_us):
                        _erase(folder, table, file, cutoff_us)
                        done.files_erased += 1
    for table in APPENDED:
        # What arrives meanwhile waits for the next call, or a busy store would keep this one.
        files = list_files(folder, table, partition)
        while group := next(_due(files, thorough), None):
            files = [file for file in files if file not in group]
            with suppress(FileNotFoundError):
                path = _merge(folder, table, group)
                files += [f for f in list_files(folder, table, partition) if f.path == path]
                done.files_merged += len(group)
                done.files_written += 1
    return done


def _due(files: Sequence[DataFile], thorough: bool) -> Iterator[list[DataFile]]:
    tiers: dict[tuple[int, int], list[DataFile]] = defaultdict(list)
    for file in files:
        tier = bisect_right(TIER_LIMITS_BYTES, file.size)
        if tier < len(TIER_LIMITS_BYTES):
            tiers[file.partition, 0 if thorough else tier].append(file)
    for _, tier_files in sorted(tiers.items()):
        if len(tier_files) >= (2 if thorough else FILES_PER_TIER):
            group = tier_files[:_MERGE_FILES]
            while sum(file.size for file in group) > _MERGE_BYTES:
                group.pop()
            yield group


def _merge(folder: Folder, table: str, files: Sequence[DataFile]) -> str:
    try:
        with session(folder, memory_limit="384MB", threads="1") as opened:
            opened.attach(table, files)
            batches = opened.batches(f"FROM ({UNIQUE_ROWS[table]}) ORDER BY {_ORDER[table]}")
            return _supersede(folder, table, files, iter(batches))
    except duckdb.Error as error:
        raise OSError(f"{folder.location}: compacting {table}: {error}") from error


def _erase(folder: Folder, table: str, file: DataFile, cutoff_us: int) -> None:
    with folder.open(file.path) as source:
        batches = pq.ParquetFile(source, pre_buffer=False).iter_batches(use_threads=False)
        _supersede(folder, table, [file], (retention.erase(b, table, cutoff_us) for b in batches))


def _supersede(
    folder: Folder, table: str, files: Sequence[DataFile], batches: Iterator[pa.RecordBatch]
) -> str:
    partition = files[0].partition
    path = new_path(table, partition, max(file.stamp_us for file in files))
    with writing(folder, path, APPENDED[table], dense=True) as writer:
        for batch in batches:
            writer.write(batch)
        # Whoever removed a source has merged it already, or meant its rows to go.
        if not set(files) <= set(list_files(folder, table, partition)):
            raise FileNotFoundError(path)
    for file in files:
        folder.remove(file.path)
    return path


def _remove_abandoned(folder: Folder) -> int:
    abandoned = [
        entry.path
        for directory in (*SCHEMAS, NOTES)
        for entry in folder.entries(directory)
        if entry.path.startswith(f"{directory}/.")
        and entry.path.endswith(TEMPORARY_SUFFIX)
        and entry.modified < time.time() - _ABANDONED_AFTER_S
    ]
    for path in abandoned:
        folder.remove(path)
    return len(abandoned)
