"""The store, as writers and readers see it."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import Any, Self

import pyarrow as pa
import pyarrow.compute as pc

from schemas.errors import InputError
from schemas.inputs import LedgerInput
from schemas.model import Model
from schemas.outputs import Decision, Reject
from streams.store import layout, notes
from streams.store.catalog import Catalog, Change
from streams.store.checksums import read_whole
from streams.store.folder import Folder
from streams.store.layout import LOG, NOTES, SCHEMAS, TABLES, Appended, Kind, Replaced
from streams.store.log import Log
from streams.store.losses import homes_of
from streams.store.marker import folder_at, mark, read_kind
from streams.store.standing_inputs import decode_input
from streams.store.transaction import Claims, Superseded, Transaction
from streams.store.upgrade import upgrade
from streams.store.writing import Writer

_ATTEMPTS = 10


class Store:
    """A folder of Parquet files, local or `s3://BUCKET/PREFIX`. Thread-safe.

    Every write blocks until it is durable, is safe to redo, and leaves nothing behind if it fails
    (OSError). Any number of processes can read and write at once. Reading a damaged file raises
    OSError, which names it.
    """

    def __init__(self, folder: Folder, kind: Kind) -> None:
        self.folder = folder
        self.kind = kind
        self.location = folder.location
        self.log = Log(folder)

    @classmethod
    def open(cls, location: str | Path) -> Self:
        """Raises InputError if this is not a store, or one of a newer format."""
        folder = folder_at(location)
        kind = read_kind(folder)
        if kind is None:
            raise InputError(f"{location} is not a fleetwear store: it has no {layout.MARKER}")
        return cls(folder, kind)

    @classmethod
    def create(cls, location: str | Path, kind: Kind) -> Self:
        """Open a store, making it if need be.

        Raises InputError if it is of the other kind, or if other files are in the way.
        """
        folder = folder_at(location)
        mark(folder, kind)
        return cls(folder, kind)

    @classmethod
    @contextmanager
    def tentative(cls, location: str | Path, kind: Kind) -> Iterator[Self]:
        """As `create`, but a new store is removed again if the block fails and leaves it empty."""
        folder = folder_at(location)
        new, absent = read_kind(folder) is None, folder.absent_folders(["", *TABLES, NOTES, LOG])
        store = cls.create(location, kind)
        try:
            yield store
        except BaseException:
            with suppress(OSError):
                if new and not store.log.read().listed:
                    for entry in store.log.entries().values():
                        folder.remove(entry.path)
                    folder.remove(layout.MARKER)
                    for path in absent:
                        with suppress(OSError):  # it was never made, or holds the user's files
                            path.rmdir()
            raise

    def upgrade(self) -> bool:
        """Bring the store up to the present format, as writing needs. False if it already was."""
        return upgrade(self.log, self.kind)

    def begin(self, claims: Claims | None = None) -> Transaction:
        """Several writes that count together. An owner of partitions gives its claims."""
        # An owner's commit fails if its catalog is out of date in any way that matters.
        catalog = self.log.last_read if claims else self.log.read()
        if catalog.version < 0:
            self.upgrade()
            catalog = self.log.read()
        return Transaction(self.log, catalog, claims)

    def append(self, table: Appended, data: pa.Table | pa.RecordBatch, partition: int = 0) -> None:
        self._commit(lambda work: work.append(table, data, partition))

    def writer(self, table: Appended, partition: int = 0) -> AbstractContextManager[Writer]:
        """Append any number of batches in bounded memory. They appear together, at the end."""
        return self._writer(table, partition)

    def append_rejects(self, rejects: Sequence[Reject], partition: int = 0) -> None:
        self._commit(lambda work: work.append_rejects(rejects, partition))

    def append_decisions(self, decisions: Sequence[Decision], partition: int = 0) -> None:
        self._commit(lambda work: work.append_decisions(decisions, partition))

    def append_inputs(self, inputs: Sequence[LedgerInput], partition: int = 0) -> None:
        self._commit(lambda work: work.append_inputs(inputs, partition))

    def replace(self, table: Replaced, data: pa.Table, partition: int = 0) -> None:
        """Overwrite a partition's rows. A reader sees the old ones or the new ones."""
        self._commit(lambda work: work.replace(table, data, partition))

    def read_columns(self, table: Replaced, names: Sequence[str]) -> pa.Table:
        """Some columns of every partition, without DuckDB."""
        schema = pa.schema(map(SCHEMAS[table].field, names))
        parts = self.log.reading(
            lambda catalog: [read_whole(self.folder, file, schema) for file in catalog.files(table)]
        )
        return pa.concat_tables([schema.empty_table(), *parts])

    def files(self, table: str) -> list[str]:
        """A table's files, relative to the store."""
        if table not in TABLES:
            raise ValueError(f"the store has no table {table!r}")
        return [file.path for file in self.log.read().files(table)]

    def remove(self, files: Iterable[str]) -> None:
        paths = set(files)
        self._commit(lambda work: work.remove(paths & self.log.last_read.listed.keys()))

    def read_inputs(
        self, partition: int | None = None, vins: Sequence[str] | None = None
    ) -> list[LedgerInput]:
        """Trucks, contracts, stops and replacements, in order of arrival."""
        return self.log.reading(lambda catalog: self._read_inputs(catalog, partition, vins))

    def read_records(
        self, vins: Iterable[str] | None = None, partition: int | None = None
    ) -> Iterator[pa.RecordBatch]:
        """Archived records by vin and time, repeats included. A large sort spills to TMPDIR."""
        from streams.store import sql

        return sql.read_records(self.log, None if vins is None else list(vins), partition)

    def query(self, sql: str, parameters: Sequence[object] | Mapping[str, object] = ()) -> pa.Table:
        """Run DuckDB SQL over the views, in UTC. Raises InputError if the SQL is wrong."""
        from streams.store.sql import query

        return query(self.log, sql, parameters)

    def announce(self) -> None:
        """Have the workers read the notes now."""
        self.upgrade()
        self.log.commit(lambda _: Change(announce=True))

    def write_model(self, model: Model) -> None:
        notes.write_model(self.folder, model)

    def read_model(self) -> Model:
        """The model of the latest run. Raises InputError if there has been none."""
        if (model := notes.read_model(self.folder)) is None:
            raise InputError(f"{self.location} has no model yet: nothing has run on it")
        return model

    def write_note(self, name: str, value: object) -> None:
        """Keep a small JSON value under a name, in place of any earlier one."""
        notes.write_note(self.folder, name, value)

    def read_note(self, name: str) -> Any:
        """The note's value, or None."""
        return notes.read_note(self.folder, name)

    def remove_note(self, name: str) -> None:
        self.folder.remove(notes.note_path(name))

    def notes(self, prefix: str = "") -> dict[str, Any]:
        """The notes whose names start with `prefix`, by their full names."""
        names = notes.note_names(self.folder)
        values = {name: self.read_note(name) for name in names if name.startswith(prefix)}
        return {name: value for name, value in values.items() if value is not None}

    def _commit(self, write: Callable[[Transaction], None]) -> None:
        for left in reversed(range(_ATTEMPTS)):
            try:
                with self.begin() as work:
                    write(work)
                    if work:
                        work.commit()
                return
            except Superseded:
                if not left:
                    raise

    @contextmanager
    def _writer(self, table: Appended, partition: int) -> Iterator[Writer]:
        with self.begin() as work:
            with work.writer(table, partition) as writer:
                yield writer
            if work:
                work.commit()

    def _read_inputs(
        self, catalog: Catalog, partition: int | None, vins: Sequence[str] | None
    ) -> list[LedgerInput]:
        rows: dict[tuple[int, int, int], LedgerInput] = {}
        for file in catalog.files("inputs", partition):
            table = read_whole(self.folder, file, SCHEMAS["inputs"])
            if vins is not None:  # format 1 kept J1939's delimiter in a VIN
                cleaned = pc.utf8_rtrim(table["vin"], "* ")
                table = table.filter(pc.is_in(cleaned, pa.array(vins, pa.string())))
            if partition is not None and file.partitions != catalog.partitions:
                homes = homes_of(table["vin"].to_pylist(), catalog.partitions)
                table = table.filter([home == partition for home in homes])
            columns = [table["written"].cast(pa.int64())]
            columns += [table[name] for name in ("sequence", "kind", "body")]
            values, number = (column.to_pylist() for column in columns), file.partition
            for written, sequence, kind, body in zip(*values, strict=True):
                rows[written, number, sequence] = decode_input(kind, body)
        return [rows[arrival] for arrival in sorted(rows)]
