"""Reading the files of an earlier format, and bringing a store up to the present one.

A format only ever adds tables, columns and kinds of input, so reading needs no upgrade. Writing
does: a plain glob over a table's files, as users run it, needs them all to have the same columns.
"""

from contextlib import suppress

import pyarrow as pa
import pyarrow.parquet as pq

from streams.store.folder import Folder
from streams.store.layout import APPENDED, GROWN, DataFile, Kind, list_files, new_path
from streams.store.marker import needs_upgrade, write_marker
from streams.store.writing import writing


def read_whole(folder: Folder, path: str, schema: pa.Schema) -> pa.Table:
    """One version of a file, in these columns. Those that it lacks are null."""
    file = pq.ParquetFile(pa.BufferReader(folder.read(path)))
    rows = file.read([name for name in schema.names if name in file.schema_arrow.names])
    columns = [
        rows[field.name] if field.name in rows.column_names else pa.nulls(len(rows), field.type)
        for field in schema
    ]
    return pa.table(columns, schema.names).cast(schema)


def upgrade(folder: Folder, kind: Kind) -> bool:
    """Safe to interrupt, to repeat and to race: at worst a row is left twice, as views allow.

    The marker changes first, which keeps earlier releases from writing here again. The tables that
    are replaced whole get their new columns when they are next written.
    """
    if not needs_upgrade(folder):
        return False
    write_marker(folder, kind, upgrading=True)
    for table in APPENDED.keys() & GROWN:
        # A glob takes its columns from the first file, so that one changes last.
        for file in reversed(list_files(folder, table)):
            with suppress(FileNotFoundError):  # another process was first
                _add_columns(folder, table, file)
    write_marker(folder, kind)
    return True


def _add_columns(folder: Folder, table: str, file: DataFile) -> None:
    with folder.open(file.path) as source:
        old = pq.ParquetFile(source)
        if old.schema_arrow.names == APPENDED[table].names:
            return
        path = new_path(table, file.partition, file.stamp_us)
        with writing(folder, path, APPENDED[table], dense=True) as writer:
            for batch in old.iter_batches():
                writer.write(batch)
    folder.remove(file.path)
