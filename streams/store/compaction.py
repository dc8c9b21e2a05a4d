"""Merging small files, and applying retention, while others read and write.

A merged file takes the place of its sources in one commit. So a crash, or a second compaction at
the same time, only wastes work.
"""

import time
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache, partial

import pyarrow.parquet as pq

from decision.calendar import DAY
from schemas.errors import InputError, log_warning
from streams.store import retention
from streams.store.catalog import Catalog, DataFile, Loss
from streams.store.checksums import verified
from streams.store.folder import Folder, is_temporary
from streams.store.keyed import read_rows
from streams.store.layout import APPENDED, DAMAGED, KEYED, LOG, NOTES, TABLES
from streams.store.log import abandoned_files
from streams.store.losses import aside_path, despite_damage
from streams.store.store import Store
from streams.store.transaction import Superseded, Transaction, claim
from streams.store.views import UNIQUE_ROWS

# Files are merged with others of their size, so a row is rewritten about once for each tier.
# Files above the last limit are left alone.
TIER_LIMITS_BYTES = (512 << 10, 4 << 20, 32 << 20)
FILES_PER_TIER = 8

_MERGE_BYTES = 256 << 20
_MERGE_FILES = 128
_ABANDONED_AFTER_S = 3600
_ATTEMPTS = 10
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
    done = Compacted(temporary_files_removed=_remove_abandoned(store, partition))
    # Retention goes first, so that the merge can remove the repeats that it uncovers.
    if position_retention_days is not None:
        done.files_erased = erase_positions(store, partition, position_retention_days, now)
    merge_files(store, (*APPENDED, *KEYED), partition, thorough, done)
    return done


def merge_files(
    store: Store,
    tables: Iterable[str],
    partition: int | None = None,
    thorough: bool = False,
    done: Compacted | None = None,
) -> None:
    """Goes by the catalog as last read, and so makes no request unless a merge is due."""
    done = done or Compacted()
    for table in tables:
        # What arrives meanwhile waits for the next call, or a busy store would keep this one.
        catalog = store.log.last_read
        files = _own(catalog, table, partition)
        while group := next(_due(catalog, files, thorough), None):
            files = [file for file in files if file not in group]
            if (merged := _rewrite(store, group, partial(_merge, store, group))) is not None:
                files += merged
                done.files_merged += len(group)
                done.files_written += len(merged)


def erase_positions(store: Store, partition: int | None, days: int, now: float | None) -> int:
    """Returns how many files were rewritten. Goes by the catalog as last read.

    What is left of damaged files cannot be rewritten, and is removed.
    """
    today = int(time.time() if now is None else now) // DAY
    cutoff_us, count = max(today - days, 0) * DAY * 1_000_000, 0
    for _ in range(_ATTEMPTS):
        catalog = store.log.last_read
        rewritten = [
            _rewrite(store, [file], partial(_erase, store, file, cutoff_us)) is not None
            for table in retention.TABLES
            for file in _own(catalog, table, partition)
            if _may_have_expired(store, file, cutoff_us)
        ]
        count += sum(rewritten)
        # Otherwise the positions may be in a file that another writer has merged meanwhile.
        if all(rewritten):
            _remove_expired_remains(store.folder, tuple(store.log.last_read.losses), cutoff_us)
            return count
    raise OSError(f"{store.location} changes too fast for its old positions to be erased")


def _own(catalog: Catalog, table: str, partition: int | None) -> list[DataFile]:
    """Each file has one owner, also if it is from another partition count."""
    files = catalog.files(table)
    if partition is None:
        return files
    count = catalog.partitions
    return [
        f
        for f in files
        if partition == (f.partition % count if f.partitions > count else f.partition)
    ]


def _due(catalog: Catalog, files: Sequence[DataFile], thorough: bool) -> Iterator[list[DataFile]]:
    tiers: dict[tuple[int, ...], list[DataFile]] = defaultdict(list)
    for file in files:
        tier = bisect_right(TIER_LIMITS_BYTES, file.size)
        # A recovery reads the records that the saved ages lack, and should find no others there.
        unsaved = file.table == "records" and catalog.is_unsaved(file)
        if tier < len(TIER_LIMITS_BYTES):
            tiers[file.partition, file.partitions, unsaved, 0 if thorough else tier].append(file)
    for _, tier_files in sorted(tiers.items()):
        if len(tier_files) >= (2 if thorough else FILES_PER_TIER):
            group = tier_files[:_MERGE_FILES]
            while sum(file.size for file in group) > _MERGE_BYTES:
                group.pop()
            yield group


def _rewrite(
    store: Store, files: Sequence[DataFile], write: Callable[[Transaction], None]
) -> list[DataFile] | None:
    """The new files; None if there was nothing to do, or another writer was first."""

    def attempt(catalog: Catalog) -> list[DataFile] | None:
        if all(file.path in catalog.listed for file in files):
            with suppress(Superseded), Transaction(store.log, catalog) as work:
                write(work)
                if work:
                    added = list(work.added)
                    work.commit()
                    return added
        return None

    return despite_damage(store.log, partial(store.log.reading, attempt), log_warning)


def _merge(store: Store, files: Sequence[DataFile], work: Transaction) -> None:
    table = files[0].table
    if table in KEYED:
        work.rewrite_rows(files, read_rows(store.folder, files))
        return
    import duckdb

    from streams.store.sql import session

    try:
        with session(store.folder, memory_limit="384MB", threads="1") as opened:
            opened.attach(table, files)
            with work.rewriter(files) as writer:
                for batch in opened.batches(
                    f"FROM ({UNIQUE_ROWS[table]}) ORDER BY {_ORDER[table]}"
                ):
                    writer.write(batch)
    except duckdb.Error as error:
        raise OSError(f"{store.location}: compacting {table}: {error}") from error


@lru_cache(maxsize=16)
def _remove_expired_remains(folder: Folder, losses: tuple[Loss, ...], cutoff_us: int) -> None:
    """Cached, so that an idle worker looks once a day. Those of accepted losses have no dates."""
    newer = {aside_path(one.name) for one in losses if one.file and _is_newer(one.file, cutoff_us)}
    personal = tuple(aside_path(f"{table}/") for table in retention.TABLES)
    for path, _, _ in folder.entries(DAMAGED):
        if path.startswith(personal) and path not in newer:
            folder.remove(path)
            log_warning(f"{folder.location}: {path} may have held old positions, and is removed")


def _is_newer(file: DataFile, cutoff_us: int) -> bool:
    return (file.first or 0) * 1_000_000 >= cutoff_us


def _may_have_expired(store: Store, file: DataFile, cutoff_us: int) -> bool:
    if _is_newer(file, cutoff_us):
        return False
    try:
        return retention.has_expired_rows(store.folder, file.table, file.path, cutoff_us)
    except (OSError, ValueError):
        return True  # the rewrite finds out why


def _erase(store: Store, file: DataFile, cutoff_us: int, work: Transaction) -> None:
    with verified(store.folder, file) as local, work.rewriter([file]) as writer:
        for batch in pq.ParquetFile(local, pre_buffer=False).iter_batches(use_threads=False):
            writer.write(retention.erase(batch, file.table, cutoff_us))


def _remove_abandoned(store: Store, partition: int | None) -> int:
    """Remove what writers that died have left behind."""
    folder, old = store.folder, time.time() - _ABANDONED_AFTER_S
    entries = (entry for name in (*TABLES, NOTES, LOG) for entry in folder.entries(name))
    paths = [entry.path for entry in entries if entry.modified < old]
    abandoned = list(filter(is_temporary, paths))
    for path in abandoned:
        folder.remove(path)
    # Only a claim makes sure that their writer cannot still commit them.
    numbers = {DataFile(path, 0).partition for path in abandoned_files(paths, store.log.read())}
    if numbers := numbers if partition is None else numbers & {partition}:
        claim(store.log, numbers)
    return len(abandoned)
