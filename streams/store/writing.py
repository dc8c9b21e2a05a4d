"""Writing a table's rows as one Parquet file."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from schemas.tables import TIME
from streams.store.catalog import DataFile
from streams.store.checksums import Contents
from streams.store.folder import Folder
from streams.store.layout import APPENDED, SCHEMAS, WRITTEN

_GROUP_ROWS = 1 << 18
_DENSE_GROUP_ROWS = 1 << 16

_SOURCES = b"fleetwear.sources"
_CODED_TEXT = pa.dictionary(pa.int32(), pa.string())
_UNIQUE_TEXT = {"record_id", "id", "body", "raw", "raw_base64", "position", "reason"}


class Writer:
    """Gathers batches into row groups, and encodes one while the caller prepares the next.

    Every file of a table has all of the table's columns, so that a plain glob reads them.
    """

    def __init__(
        self, path: Path, schema: pa.Schema, stamp_us: int, dense: bool, paged: bool
    ) -> None:
        self.rows = 0
        self.contents = Contents()
        self.sift: Callable[[pa.Table], pa.Table] | None = None  # gives the rows to keep
        self._paged = paged
        self._path, self._schema = path, schema
        self._stamp_us, self._dense = stamp_us, dense
        self._group_rows = _DENSE_GROUP_ROWS if dense else _GROUP_ROWS
        self._blanks: dict[pa.DataType, pa.Array] = {}
        self._waiting: list[pa.Table] = []
        self._waiting_rows = 0
        self._file: pq.ParquetWriter | None = None
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="store-writer")
        self._encoding: Future[None] | None = None

    def write(self, batch: pa.RecordBatch | pa.Table) -> None:
        """Add rows, whose buffers must not change afterwards. Columns left out are null."""
        if not batch.num_rows:
            return
        if not self.rows:
            self._schema = _keep_dictionaries(self._schema, batch.schema)
        rows = self._conform(batch) if self.sift is None else self.sift(self._conform(batch))
        if not len(rows):
            return
        self._waiting.append(rows)
        self.rows += len(rows)
        self._waiting_rows += len(rows)
        if self._waiting_rows >= self._group_rows // 2:
            self._wait()
            self._encoding = self._thread.submit(self._encode, self._take())

    def finish(self, sources: Sequence[str]) -> None:
        self._wait()
        if self._waiting or self._file is None:
            self._encode(self._take())
        assert self._file is not None
        if sources:
            self._file.add_key_value_metadata({_SOURCES: " ".join(sources)})
        self._file.close()

    def release(self) -> None:
        self._thread.shutdown()
        if self._file is not None:
            with suppress(OSError, pa.ArrowException):  # the first error is already on its way
                self._file.close()
            self._file.is_open = False

    def _wait(self) -> None:
        if self._encoding is not None:
            self._encoding.result()

    def _take(self) -> pa.Table:
        waiting, self._waiting, self._waiting_rows = self._waiting, [], 0
        return pa.concat_tables(waiting) if waiting else pa.Table.from_batches([], self._schema)

    def _encode(self, rows: pa.Table) -> None:
        if self._file is None:
            self._file = _open(self._path, self._schema, self._dense, self._paged)
        rows = _without_unused_vins(rows.unify_dictionaries())
        self.contents.add(rows)
        self._file.write_table(rows, row_group_size=self._group_rows)

    def _conform(self, batch: pa.RecordBatch | pa.Table) -> pa.Table:
        given = set(batch.schema.names)
        if unknown := given - set(self._schema.names):
            raise ValueError(f"the table has no column {min(unknown)!r}")
        columns = []
        for field in self._schema:
            if field.name in given:
                column = batch.column(field.name)
                if column.type != field.type:
                    column = column.cast(field.type)
            elif field.name == WRITTEN.name:
                stamps = pa.py_buffer(np.full(batch.num_rows, self._stamp_us, np.int64))
                column = pa.Array.from_buffers(TIME, batch.num_rows, [None, stamps])
            else:
                column = self._blank(field.type, batch.num_rows)
            columns.append(column)
        return pa.Table.from_arrays(columns, schema=self._schema)

    def _blank(self, kind: pa.DataType, rows: int) -> pa.Array:
        if len(self._blanks.get(kind, ())) < rows:
            self._blanks[kind] = pa.nulls(rows, kind)
        return self._blanks[kind].slice(0, rows)


@contextmanager
def writing(
    folder: Folder,
    path: str,
    written: Callable[[DataFile], None],
    stamp_us: int = 0,
    dense: bool = False,
    sources: Sequence[str] = (),
) -> Iterator[Writer]:
    """The file is durable when the block ends. After an error, nothing of it is left.

    `written` gets its description, unless it would have appended no rows.
    `dense` is for rows sorted by vin: a smaller file, in which a reader can skip to a truck.
    `sources` are the files whose place it takes.
    """
    # A local file is checked whole before it is read. That would be dear on S3.
    paged = dense or folder.remote
    with suppress(_NoRows):
        with folder.publishing(path) as temporary:
            writer = Writer(temporary, SCHEMAS[path.partition("/")[0]], stamp_us, dense, paged)
            try:
                yield writer
                if not writer.rows and path.startswith(tuple(APPENDED)):
                    raise _NoRows
                writer.finish(sources)
            finally:
                writer.release()
            file = writer.contents.describe(path, temporary, paged)
        written(file)


def sources_of(local: Path) -> list[str]:
    """The files whose place a sound file took."""
    text: bytes = (pq.read_metadata(local).metadata or {}).get(_SOURCES, b"")
    return text.decode().split()


class _NoRows(Exception):
    pass


def _without_unused_vins(rows: pa.Table) -> pa.Table:
    """Parquet stores a dictionary whole, and so would name trucks whose rows were filtered out."""
    at = rows.schema.get_field_index("vin")
    if at < 0 or not len(rows) or rows.field(at).type != _CODED_TEXT:
        return rows
    used = pc.unique(rows["vin"]).drop_null()
    if len(used) == len(used.dictionary):
        return rows
    vins = used.dictionary_decode()
    numbers = pc.index_in(used.dictionary, vins)
    chunks = [
        pa.DictionaryArray.from_arrays(numbers.take(c.indices), vins) for c in rows[at].chunks
    ]
    return rows.set_column(at, rows.field(at), pa.chunked_array(chunks))


def _keep_dictionaries(schema: pa.Schema, given: pa.Schema) -> pa.Schema:
    coded = {field.name for field in given if pa.types.is_dictionary(field.type)}
    return pa.schema(
        field.with_type(_CODED_TEXT) if field.name in coded else field for field in schema
    )


def _open(path: Path, schema: pa.Schema, dense: bool, paged: bool) -> pq.ParquetWriter:
    text = [field.name for field in schema if field.type in (pa.string(), _CODED_TEXT)]
    # Compressing numbers costs a fifth of the time and saves little, so it waits for compaction.
    light = {name: "snappy" for name in text if name in _UNIQUE_TEXT}
    light |= {
        f"{field.name}.key_value.{part}": "snappy"
        for field in schema
        if pa.types.is_map(field.type)
        for part in ("key", "value")
    }
    return pq.ParquetWriter(
        str(path),
        schema,
        compression="zstd" if dense else light or "none",
        use_dictionary=[name for name in text if name not in _UNIQUE_TEXT],
        column_encoding={f.name: "DELTA_BINARY_PACKED" for f in schema if f.type == TIME},
        # Retention reads those of time and lat. A range of VINs only helps in sorted rows.
        write_statistics=["time", "lat", "as_of", *(["vin"] if dense else [])],
        write_page_checksum=paged,
        write_batch_size=1 << 16,
        max_rows_per_page=1 << 17,
        store_schema=False,  # so that text reads back as text, however it came
    )
