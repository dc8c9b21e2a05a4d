"""Files that become part of a store together, or not at all."""

import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import partial
from itertools import chain
from typing import Self

import msgspec
import pyarrow as pa
from msgspec.structs import replace

from schemas.inputs import LedgerInput, kind_name
from schemas.outputs import Decision, Reject
from schemas.tables import DECISIONS, REJECTS
from streams.store import layout
from streams.store.catalog import Catalog, Change, DataFile
from streams.store.keyed import Row, write_rows
from streams.store.layout import Appended, Keyed, Replaced
from streams.store.log import Log, abandoned_files, new_id
from streams.store.rows import table_of
from streams.store.writing import Writer, writing

Claims = Mapping[int, str]  # by partition


class Superseded(OSError):
    """Another writer has taken a partition, or has rewritten a file, since this work began."""


class _Counted(Exception):
    """An earlier attempt counted, so long ago that only its files still show it."""


class Transaction:
    """Write any number of files, and then `commit`. Threads may only append and clear together.

    A method that raises OSError has added nothing, and can be called again. Leaving the `with`
    block removes what is known not to be committed.

    An owner gives its `claims`, and is refused once any has passed to another. Any other writer is
    refused if a partition that it writes to is claimed meanwhile.
    """

    def __init__(self, log: Log, catalog: Catalog, claims: Claims | None = None) -> None:
        self.partitions = catalog.partitions  # how many the new files' trucks are spread over
        self._log, self._began, self._claims = log, catalog, dict(claims or {})
        self._id, self._stamp_us, self._stamping = new_id(), 0, threading.Lock()
        self._added: list[DataFile] = []
        self._removed: set[str] = set()
        self._replaced: set[tuple[str, int | None]] = set()
        self._gone: list[str] = []
        self._in_doubt = False
        self._tried_after: int | None = None  # the version that the last attempt was to follow

    def __bool__(self) -> bool:
        return bool(self._added or self._removed or self._replaced)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.abandon()

    @property
    def added(self) -> Sequence[DataFile]:
        return self._added

    def next_stamp(self, after_us: int = 0) -> int:
        """Above that of every earlier commit, whatever this machine's clock says."""
        floor = max(self._began.stamp_us, self._log.last_read.stamp_us, after_us)
        with self._stamping:
            self._stamp_us = max(self._stamp_us or time.time_ns() // 1000, floor) + 1
            return self._stamp_us

    @contextmanager
    def writer(self, table: Appended, partition: int = 0) -> Iterator[Writer]:
        """Append any number of batches in bounded memory. Their rows outrank all earlier ones."""
        stamp_us = self.next_stamp()
        path = layout.new_path(table, partition, stamp_us)
        written = partial(self._add, self.partitions, 0)
        with writing(self._log.folder, path, written, stamp_us) as writer:
            if table == "rejects" and self._began.erased:
                from streams.store.erased import without_erased_rejects  # loads numba

                writer.sift = partial(without_erased_rejects, self._began)
            yield writer

    def append(self, table: Appended, data: pa.Table | pa.RecordBatch, partition: int = 0) -> None:
        if data.num_rows:
            with self.writer(table, partition) as writer:
                writer.write(data)

    def append_rejects(self, rejects: Sequence[Reject], partition: int = 0) -> None:
        self.append("rejects", table_of(rejects, REJECTS), partition)

    def append_decisions(self, decisions: Sequence[Decision], partition: int = 0) -> None:
        self.append("decisions", table_of(decisions, DECISIONS), partition)

    def append_inputs(self, inputs: Sequence[LedgerInput], partition: int = 0) -> None:
        rows = [
            {
                "vin": item.vin,
                "kind": kind_name(type(item)),
                "body": msgspec.json.encode(item).decode(),
                "sequence": sequence,
            }
            for sequence, item in enumerate(inputs)
        ]
        self.append("inputs", table_of(rows, layout.INPUTS), partition)

    def append_rows(self, table: Keyed, rows: Iterable[Row], partition: int = 0) -> None:
        """The rows must be in order, and have a `written_us` from `next_stamp`."""
        rows = iter(rows)
        if (first := next(rows, None)) is not None:
            path = layout.new_path(table, partition, self.next_stamp())
            self._add(self.partitions, 0, write_rows(self._log.folder, path, chain([first], rows)))

    def replace(self, table: Replaced, data: pa.Table, partition: int = 0) -> None:
        """Take the place of all of a partition's rows."""
        path, earlier = layout.new_path(table, partition, self.next_stamp()), list(self._added)
        with writing(self._log.folder, path, partial(self._add, self.partitions, 0)) as writer:
            writer.write(data)
        self._drop([file for file in earlier if (file.table, file.partition) == (table, partition)])
        self.clear(table, partition)

    def replace_current(self, tables: Sequence[pa.Table], partition: int = 0) -> None:
        """The same for its trucks, ages and doubts, as the engine gives them."""
        for name, rows in zip(layout.CURRENT, tables, strict=True):
            self.replace(name, rows, partition)

    def clear(self, table: str, partition: int | None = None) -> None:
        """Remove the files that the table has at the commit, in one partition or in all."""
        self._replaced.add((table, partition))

    def discard(self, table: str) -> None:
        """Take back the files that have been written to the table here."""
        self._drop([file for file in self._added if file.table == table])

    def rewriter(self, files: Sequence[DataFile]) -> AbstractContextManager[Writer]:
        """Write what takes the place of some files of one table, partition and partition count."""
        path, written = self._successor(files)
        return writing(self._log.folder, path, written, dense=True, sources=[f.path for f in files])

    def rewrite_rows(self, files: Sequence[DataFile], rows: Iterable[Row]) -> None:
        """The same for a keyed table."""
        path, written = self._successor(files)
        written(write_rows(self._log.folder, path, rows))

    def remove(self, paths: Iterable[str]) -> None:
        """The commit is refused if one of them has gone by then."""
        self._removed.update(paths)

    def commit(self, amend: Callable[[Catalog, Change], None] | None = None) -> Catalog:
        """On return it all counts. `amend` may add to the change, given the catalog before it.

        After an OSError, call it again. After Superseded, start over: the work has not counted,
        unless that was hundreds of commits ago and all its files have been rewritten since.
        """

        def plan(catalog: Catalog) -> Change:
            if self._tried_after is not None and not catalog.remembers(self._tried_after):
                if any(file.path in catalog.listed for file in self._added):
                    raise _Counted
                raise Superseded(f"{self._log.folder.location} has moved on during a commit")
            self._check(catalog)
            cleared = {
                file.path
                for file in (catalog.listed.values() if self._replaced else ())
                if {(file.table, None), (file.table, file.partition)} & self._replaced
            }
            number = catalog.version + 1
            added = [file if file.commit else replace(file, commit=number) for file in self._added]
            change = Change(added, sorted(self._removed | cleared))
            if amend:
                amend(catalog, change)
            self._gone, self._tried_after = change.remove, catalog.version
            return change

        self._in_doubt = True
        try:
            catalog = self._log.commit(plan, self._id)
        except _Counted:
            catalog = self._log.last_read
        except Superseded:
            # A repair may have listed them.
            self._in_doubt = any(file.path in self._log.last_read.listed for file in self._added)
            raise
        self._added = []
        self._delete(self._gone)
        return catalog

    def abandon(self) -> None:
        """Never raises. What may have been committed is left to the next claim."""
        if not self._in_doubt:
            self._drop(list(self._added))

    def _check(self, catalog: Catalog) -> None:
        paths = [*self._removed, *(file.path for file in self._added)]
        touched = {DataFile(path, 0).partition for path in paths}
        claims = {number: self._began.of(number).claim for number in touched} | self._claims
        place = self._log.folder.location
        if catalog.store_id != self._began.store_id or catalog.version < self._began.version:
            raise Superseded(f"{place} has been replaced, or restored from a backup")
        if any(catalog.of(number).claim != claim for number, claim in claims.items()):
            raise Superseded(f"another writer has taken over {place}")
        if not self._removed <= catalog.listed.keys():
            raise Superseded(f"another writer has rewritten files of {place}")

    def _successor(self, files: Sequence[DataFile]) -> tuple[str, Callable[[DataFile], None]]:
        self.remove(file.path for file in files)
        one, stamp_us = files[0], max(file.stamp_us for file in files)
        commit = max(file.commit for file in files) or -1  # from before the log
        path = layout.new_path(one.table, one.partition, stamp_us)
        return path, partial(self._add, one.partitions, commit)

    def _add(self, partitions: int, commit: int, file: DataFile) -> None:
        # Those tables have all of a partition's trucks, and are written too often to list them.
        trucks = None if file.table in layout.CURRENT else file.trucks
        self._added.append(replace(file, trucks=trucks, partitions=partitions, commit=commit))

    def _drop(self, files: Sequence[DataFile]) -> None:
        self._added = [file for file in self._added if file not in files]
        self._delete([file.path for file in files])

    def _delete(self, paths: Iterable[str]) -> None:
        for path in paths:
            with suppress(OSError):  # the next claim removes it
                self._log.folder.remove(path)


def claim(
    log: Log,
    partitions: Iterable[int],
    amend: Callable[[Catalog, Change], None] | None = None,
) -> dict[int, str]:
    """Take partitions, so that no work on them that has begun can be committed.

    `amend` is as for a commit. What earlier writers left uncommitted there is removed, unless
    files are missing: then it may hold the only copy of their rows.
    """
    claims = dict.fromkeys(partitions, new_id())
    before = log.read()
    present = {entry.path for table in layout.TABLES for entry in log.folder.entries(table)}

    def plan(catalog: Catalog) -> Change:
        change = Change(progress={n: replace(catalog.of(n), claim=c) for n, c in claims.items()})
        if amend:
            amend(catalog, change)
        return change

    after = log.commit(plan)
    if before.listed.keys() & after.listed.keys() <= present:
        for path in abandoned_files(present, after):
            if DataFile(path, 0).partition in claims:
                log.folder.remove(path)
    return claims
