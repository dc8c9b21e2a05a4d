"""The store, as writers and readers see it."""

import threading
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import Any, Self
from urllib.parse import quote, unquote

import msgspec
import pyarrow as pa
import pyarrow.parquet as pq

from schemas.errors import InputError
from schemas.inputs import LedgerInput, kind_name
from schemas.model import Model
from schemas.model_file import dump_model, parse_model
from schemas.outputs import Decision, Reject
from schemas.tables import DECISIONS, REJECTS
from streams.store import layout
from streams.store.folder import Folder
from streams.store.layout import NOTES, SCHEMAS, Appended, Kind, Replaced
from streams.store.marker import claim, folder_at, read_kind
from streams.store.rows import table_of
from streams.store.standing_inputs import decode_input
from streams.store.upgrade import read_whole, upgrade
from streams.store.writing import Writer, writing

_MODEL = f"{NOTES}/model.toml"


class Store:
    """A folder of Parquet files, local or `s3://BUCKET/PREFIX`. Thread-safe.

    Every write blocks until it is durable, is safe to redo, and leaves nothing behind if it fails
    (OSError). Any number of processes can read and write at once.
    """

    def __init__(self, folder: Folder, kind: Kind) -> None:
        self.folder = folder
        self.kind = kind
        self.location = folder.location
        self._lock = threading.Lock()
        self._stamp_us = 0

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
        claim(folder, kind)
        return cls(folder, kind)

    @classmethod
    @contextmanager
    def tentative(cls, location: str | Path, kind: Kind) -> Iterator[Self]:
        """As `create`, but a new store is removed again if the block fails and leaves it empty."""
        folder = folder_at(location)
        new, absent = read_kind(folder) is None, folder.absent_folders(["", *SCHEMAS, NOTES])
        store = cls.create(location, kind)
        try:
            yield store
        except BaseException:
            with suppress(OSError):
                if new and not any(store.files(table) for table in SCHEMAS):
                    folder.remove(layout.MARKER)
                    for path in absent:
                        with suppress(OSError):  # it was never made, or holds the user's files
                            path.rmdir()
            raise

    def upgrade(self) -> bool:
        """Bring the store up to the present format, as writing needs. False if it already was."""
        return upgrade(self.folder, self.kind)

    def append(self, table: Appended, data: pa.Table | pa.RecordBatch, partition: int = 0) -> None:
        if data.num_rows:
            with self.writer(table, partition) as writer:
                writer.write(data)

    def writer(self, table: Appended, partition: int = 0) -> AbstractContextManager[Writer]:
        """Append any number of batches in bounded memory. They appear together, at the end."""
        stamp_us = self._next_stamp(table, partition)
        path = layout.new_path(table, partition, stamp_us)
        return writing(self.folder, path, layout.APPENDED[table], stamp_us)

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

    def replace(self, table: Replaced, data: pa.Table, partition: int = 0) -> None:
        """Overwrite a partition's rows. A reader sees the old ones or the new ones."""
        with writing(self.folder, layout.fixed_path(table, partition), SCHEMAS[table]) as writer:
            writer.write(data)

    def replace_current(self, tables: Sequence[pa.Table], partition: int = 0) -> None:
        """Overwrite a partition's trucks, ages and doubts, as the engine gives them."""
        trucks, ages, doubts = tables
        self.replace("ages", ages, partition)
        self.replace("doubts", doubts, partition)
        self.replace("trucks", trucks, partition)

    def read_columns(self, table: Replaced, names: Sequence[str]) -> pa.Table:
        """Some columns of every partition, without DuckDB."""
        schema = pa.schema(map(SCHEMAS[table].field, names))
        parts = (read_whole(self.folder, path, schema) for path in self.files(table))
        return pa.concat_tables([schema.empty_table(), *parts])

    def files(self, table: str) -> list[str]:
        """A table's files, relative to the store."""
        return [file.path for file in layout.settled_files(self.folder, table)]

    def remove(self, files: Iterable[str]) -> None:
        for path in files:
            self.folder.remove(path)

    def read_inputs(self, partition: int | None = None) -> list[LedgerInput]:
        """Trucks, contracts, stops and replacements, in order of arrival."""
        rows: dict[tuple[int, int, int], LedgerInput] = {}
        while True:
            with suppress(FileNotFoundError):  # compacted since the listing
                for file in layout.settled_files(self.folder, "inputs", partition):
                    table = pq.ParquetFile(pa.BufferReader(self.folder.read(file.path))).read()
                    columns = [table["written"].cast(pa.int64())]
                    columns += [table[name] for name in ("sequence", "kind", "body")]
                    values = (column.to_pylist() for column in columns)
                    for written, sequence, kind, body in zip(*values, strict=True):
                        rows[written, file.partition, sequence] = decode_input(kind, body)
                return [rows[arrival] for arrival in sorted(rows)]

    def read_records(
        self, vins: Iterable[str] | None = None, partition: int | None = None
    ) -> Iterator[pa.RecordBatch]:
        """Archived records by vin and time, repeats included. A large sort spills to TMPDIR."""
        from streams.store import sql

        return sql.read_records(self.folder, None if vins is None else list(vins), partition)

    def query(self, sql: str, parameters: Sequence[object] | Mapping[str, object] = ()) -> pa.Table:
        """Run DuckDB SQL over the views, in UTC. Raises InputError if the SQL is wrong."""
        from streams.store.sql import query

        return query(self.folder, sql, parameters)

    def write_model(self, model: Model) -> None:
        self._write(_MODEL, dump_model(model).encode())

    def read_model(self) -> Model:
        """The model of the latest run. Raises InputError if there has been none."""
        try:
            return parse_model(self.folder.read(_MODEL).decode(), f"{self.location}/{_MODEL}")
        except FileNotFoundError:
            raise InputError(f"{self.location} has no model yet: nothing has run on it") from None

    def write_note(self, name: str, value: object) -> None:
        """Keep a small JSON value under a name, in place of any earlier one."""
        self._write(_note_path(name), msgspec.json.encode(value))

    def read_note(self, name: str) -> Any:
        """The note's value, or None."""
        try:
            return msgspec.json.decode(self.folder.read(_note_path(name)))
        except FileNotFoundError:
            return None
        except msgspec.DecodeError as error:
            raise InputError(f"{self.location}/{_note_path(name)}: {error}") from error

    def remove_note(self, name: str) -> None:
        self.folder.remove(_note_path(name))

    def notes(self, prefix: str = "") -> dict[str, Any]:
        """The notes whose names start with `prefix`, by their full names."""
        names = (
            unquote(entry.path.removeprefix(f"{NOTES}/").removesuffix(".json"))
            for entry in self.folder.entries(NOTES)
            if entry.path.endswith(".json")
        )
        values = {name: self.read_note(name) for name in names if name.startswith(prefix)}
        return {name: value for name, value in values.items() if value is not None}

    def _write(self, path: str, data: bytes) -> None:
        with self.folder.publishing(path) as temporary:
            temporary.write_bytes(data)

    def _next_stamp(self, table: str, partition: int) -> int:
        # The latest write must win even after a partition moves to a machine whose clock is behind.
        files = [] if table == "records" else layout.settled_files(self.folder, table, partition)
        floor = max((file.stamp_us for file in files), default=0)
        with self._lock:
            self._stamp_us = max(time.time_ns() // 1000, self._stamp_us + 1, floor + 1)
            return self._stamp_us


def _note_path(name: str) -> str:
    return f"{NOTES}/{quote(name, safe='')}.json"
