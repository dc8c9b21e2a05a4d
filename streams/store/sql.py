"""DuckDB in memory over the store's files."""

import os
import re
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import duckdb
import pyarrow as pa

from schemas.errors import InputError, ServiceError
from streams.store.folder import Folder, LocalFolder
from streams.store.layout import APPENDED, GROWN, SCHEMAS, DataFile, settled_files
from streams.store.standing_inputs import STANDING, standing_bodies
from streams.store.upgrade import read_whole
from streams.store.views import VIEWS, views_needed, words_in

Parameters = Sequence[object] | Mapping[str, object]

ATTEMPTS = 10
_ANY_VIEW = {"query", "query_table", "show", "information_schema"}
_BATCH_ROWS = 1 << 16
_DESCRIPTORS = Path("/dev/fd")


class Session:
    """A private database, to which tables are attached as `{table}_files`."""

    def __init__(self, folder: Folder, db: duckdb.DuckDBPyConnection, stack: ExitStack) -> None:
        self.db = db
        self.aliases: dict[str, str] = {}
        self._folder, self._stack = folder, stack
        self._attached: list[tuple[str, Sequence[DataFile]]] = []

    def attach(self, table: str, files: Sequence[DataFile]) -> None:
        """Raises FileNotFoundError if a file has gone since it was listed."""
        folder, name = self._folder, f"{table}_files"
        if not files:
            self.db.register(name, pa.Table.from_batches([], SCHEMAS[table]))
        elif isinstance(folder, LocalFolder) and _can_hold_open(len(files)):
            # DuckDB reads through descriptors held here. A file that is compacted or replaced
            # meanwhile stays as it was, and no character of the store's path reaches a glob.
            held = [self._stack.enter_context(folder.open(file.path)) for file in files]
            aliases = [f"{_DESCRIPTORS}/{file.fileno()}" for file in held]
            self.aliases.update(zip(aliases, (file.path for file in files), strict=True))
            paths = ", ".join(f"'{alias}'" for alias in aliases)
            rows = f"FROM read_parquet([{paths}])"
            if table in GROWN:
                self.db.register(f"{name}_columns", pa.Table.from_batches([], SCHEMAS[table]))
                rows = (
                    f"FROM {name}_columns WHERE false UNION ALL BY NAME "
                    f"FROM read_parquet([{paths}], union_by_name = true)"
                )
            self.db.execute(f"CREATE VIEW {name} AS {rows}")
        elif table in APPENDED:
            self._attached.append((table, files))
            self.db.register(name, _dataset(folder, table, files))
        else:
            # A replaced file keeps its name, so it is fetched in one piece.
            parts = (read_whole(folder, file.path, SCHEMAS[table]) for file in files)
            self.db.register(name, pa.concat_tables(parts))

    def batches(self, sql: str, parameters: Parameters = ()) -> pa.RecordBatchReader:
        return self.db.sql(sql, params=parameters or None).to_arrow_reader(_BATCH_ROWS)

    def lost_a_file(self) -> bool:
        """Whether a file that is not held open has been compacted since it was attached."""
        return any(
            not set(files) <= set(settled_files(self._folder, table))
            for table, files in self._attached
        )


@contextmanager
def session(folder: Folder, **settings: str) -> Iterator[Session]:
    """Raises FileNotFoundError if a compaction got in the way, and OSError if storage fails."""
    with ExitStack() as stack:
        db = duckdb.connect(
            config={
                "autoinstall_known_extensions": False,
                "python_enable_replacements": False,
                "temp_directory": stack.enter_context(TemporaryDirectory(prefix="fleetwear-")),
                **settings,
            }
        )
        opened = Session(folder, db, stack)
        try:
            db.execute("SET TimeZone = 'UTC'; SET enable_progress_bar = false")
            yield opened
        except (duckdb.Error, OSError, pa.ArrowException) as error:
            if opened.lost_a_file():
                raise FileNotFoundError(f"{folder.location}: a file was compacted") from error
            alias = re.search(rf"{_DESCRIPTORS}/\d+", str(error))
            if alias and (path := opened.aliases.get(alias[0])):
                cause = str(error).splitlines()[0].replace(alias[0], path)
                raise OSError(f"{folder.location}: {cause}") from error
            if isinstance(error, duckdb.OutOfMemoryException):
                raise OSError(f"{folder.location}: {error}") from error
            raise
        finally:
            db.close()


def query(
    folder: Folder,
    sql: str,
    parameters: Parameters = (),
    tables: Mapping[str, pa.Table] | None = None,
) -> pa.Table:
    """Run SQL over the views, and over `tables` by their names."""
    tables = tables or {}
    # Listing a large archive takes time, so only the views that the text needs are opened.
    views = views_needed(sql)
    if words_in(sql) & _ANY_VIEW or not (views or tables):
        views = list(VIEWS)
    for attempt in range(ATTEMPTS):
        try:
            with session(folder) as opened:
                for table in filter(None, {VIEWS[view][0] for view in views}):
                    opened.attach(table, settled_files(folder, table))
                for view in STANDING.keys() & views:
                    tangled = opened.db.sql(STANDING[view].tangled).fetchall()
                    opened.db.register(f"{view}_worked_out", standing_bodies(view, tangled))
                for view in views:
                    opened.db.execute(f"CREATE VIEW {view} AS {VIEWS[view][1]}")
                for name, rows in tables.items():
                    opened.db.register(name, rows)
                _check(opened.db.extract_statements(sql))
                result = opened.db.sql(sql, params=parameters or None)
                return pa.table({}) if result is None else result.to_arrow_table()
        except FileNotFoundError:
            time.sleep(0.01 * attempt)
        except duckdb.Error as error:
            raise InputError(f"SQL: {error}") from error
    raise ServiceError(f"{folder.location}: files were compacted during each of {ATTEMPTS} tries")


def read_records(
    folder: Folder, vins: Sequence[str] | None, partition: int | None
) -> Iterator[pa.RecordBatch]:
    schema = SCHEMAS["records"]
    started = False
    for _ in range(ATTEMPTS):
        try:
            with session(folder, memory_limit="512MB", threads="2") as opened:
                opened.attach("records", settled_files(folder, "records", partition))
                # Format 1 kept J1939's delimiter in a VIN.
                whole = vins is None and partition is None
                columns = "* REPLACE (coalesce(nullif(rtrim(vin, '* '), ''), vin) AS vin)"
                rows = f"(SELECT {columns} FROM records_files)" if whole else "records_files"
                sql = f"FROM {rows} {_only(vins)} ORDER BY vin, time"
                # The sort has read every file by the time that it gives its first row.
                for batch in opened.batches(sql):
                    started = True
                    yield batch.cast(schema)
                return
        except FileNotFoundError:
            if started:
                raise
        except duckdb.Error as error:
            raise OSError(f"{folder.location}: {error}") from error
    raise ServiceError(f"{folder.location}: files were compacted during each of {ATTEMPTS} tries")


def _check(statements: Sequence[duckdb.Statement]) -> None:
    if not statements:
        raise InputError("SQL: the query is empty")
    if any(statement.type == duckdb.StatementType.LOAD for statement in statements):
        raise InputError("SQL: extensions are not installed or loaded here; use DuckDB itself")


def _only(vins: Sequence[str] | None) -> str:
    if vins is None:
        return ""
    # Constants, unlike a list parameter, let DuckDB skip row groups.
    texts = ", ".join(str(duckdb.ConstantExpression(vin)) for vin in vins)
    return f"WHERE vin IN ({texts})" if texts else "WHERE false"


def _can_hold_open(count: int) -> bool:
    if not _DESCRIPTORS.is_dir():
        return False
    in_use = sum(1 for _ in _DESCRIPTORS.iterdir())
    return in_use + count < os.sysconf("SC_OPEN_MAX") * 3 // 4


def _dataset(folder: Folder, table: str, files: Sequence[DataFile]) -> object:
    from pyarrow import dataset

    filesystem, paths = folder.arrow_paths([file.path for file in files])
    return dataset.FileSystemDataset.from_paths(
        paths, SCHEMAS[table], dataset.ParquetFileFormat(), filesystem
    )
