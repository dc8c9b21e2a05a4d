"""DuckDB in memory over the store's files."""

import os
import re
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from itertools import chain, islice
from pathlib import Path
from tempfile import TemporaryDirectory

import duckdb
import pyarrow as pa

from schemas.errors import InputError, log_warning
from schemas.tables import DOUBTS
from streams.store.catalog import Catalog, DataFile
from streams.store.checksums import DamagedFile, describe, read_whole, verify, verify_footer
from streams.store.folder import Folder, LocalFolder
from streams.store.layout import APPENDED, GROWN, SCHEMAS
from streams.store.log import Log
from streams.store.losses import doubt_details, held_by, homes_of, shortfalls
from streams.store.rows import table_of
from streams.store.standing_inputs import STANDING, standing_bodies
from streams.store.views import VIEWS, views_needed, words_in

Parameters = Sequence[object] | Mapping[str, object]

_ANY_VIEW = {"query", "query_table", "show", "information_schema"}
# These are in the SQL, and no reason to search the files for damage.
_MISTAKES = (
    duckdb.ParserException,
    duckdb.BinderException,
    duckdb.CatalogException,
    duckdb.ConversionException,
)
_BATCH_ROWS = 1 << 16
_MOST_CONSTANTS = 500
_FETCHED_WHOLE_BYTES = 1 << 20
_TRUSTED_S = 3600
_DESCRIPTORS = Path("/dev/fd")


class Session:
    """A private database, to which tables are attached as `{table}_files`."""

    def __init__(self, folder: Folder, db: duckdb.DuckDBPyConnection, stack: ExitStack) -> None:
        self.db = db
        self.aliases: dict[str, str] = {}
        self._folder, self._stack = folder, stack
        self._attached: list[DataFile] = []

    def attach(self, table: str, files: Sequence[DataFile], strict: bool = True) -> None:
        """Raises DamagedFile, or FileNotFoundError if a file has gone since it was listed.

        Unless `strict`, a file is only checked now and then, and a large remote one page by page.
        """
        folder, name = self._folder, f"{table}_files"
        self._attached += files
        hour = int(time.monotonic() // _TRUSTED_S)
        for file in files:
            if strict:
                verify(folder, file)
            elif isinstance(folder, LocalFolder):
                _verify_once(folder, file, hour, (folder.root / file.path).stat().st_ctime_ns)
            elif table in APPENDED and file.crc is not None:
                _verify_once(folder, file, hour, 0)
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
            self.db.register(name, _dataset(folder, table, files))
        else:
            parts = (read_whole(folder, file, SCHEMAS[table]) for file in files)
            self.db.register(name, pa.concat_tables(parts))

    def batches(self, sql: str, parameters: Parameters = ()) -> pa.RecordBatchReader:
        return self.db.sql(sql, params=parameters or None).to_arrow_reader(_BATCH_ROWS)

    def find_fault(self) -> None:
        """After a failure: raises DamagedFile or FileNotFoundError, if a file is the cause."""
        for file in self._attached:
            if file.crc is None:
                describe(self._folder, file.path)
            else:
                verify(self._folder, file)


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
        except (DamagedFile, FileNotFoundError, *_MISTAKES):
            raise
        except (duckdb.Error, OSError, pa.ArrowException) as error:
            opened.find_fault()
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
    log: Log,
    sql: str,
    parameters: Parameters = (),
    tables: Mapping[str, pa.Table] | None = None,
    **settings: str,
) -> pa.Table:
    """Run SQL over the views, and over `tables` by their names. The settings are DuckDB's."""
    tables = tables or {}
    # Listing a large archive takes time, so only the views that the text needs are opened.
    views = views_needed(sql)
    if words_in(sql) & _ANY_VIEW or not (views or tables):
        views = list(VIEWS)

    def run(catalog: Catalog) -> pa.Table:
        with session(log.folder, **settings) as opened:
            for table in filter(None, {VIEWS[view][0] for view in views}):
                opened.attach(table, catalog.files(table), strict=False)
                if causes := shortfalls(catalog, table):
                    _warn_once(log.folder, table, causes[0], len(causes))
            for view in STANDING.keys() & views:
                tangled = opened.db.sql(STANDING[view].tangled).fetchall()
                opened.db.register(f"{view}_worked_out", standing_bodies(view, tangled))
            if "doubts" in views:
                opened.db.register("lost_data", _lost_data(log.folder, catalog))
            for view in views:
                opened.db.execute(f"CREATE VIEW {view} AS {VIEWS[view][1]}")
            for name, rows in tables.items():
                opened.db.register(name, rows)
            _check(opened.db.extract_statements(sql))
            result = opened.db.sql(sql, params=parameters or None)
            return pa.table({}) if result is None else result.to_arrow_table()

    try:
        return log.reading(run)
    except duckdb.Error as error:
        raise InputError(f"SQL: {error}") from error


def read_records(
    log: Log, vins: Sequence[str] | None, partition: int | None
) -> Iterator[pa.RecordBatch]:
    def chosen(catalog: Catalog) -> list[DataFile]:
        files = catalog.files("records", partition)
        return files if vins is None or catalog.version < 0 else held_by(files, vins)

    # Format 1 kept J1939's delimiter in a VIN.
    whole = vins is None and partition is None
    for batch in sorted_records(log, chosen, vins, trim_vins=whole):
        count = log.last_read.partitions
        if vins is None and any(f.partitions != count for f in chosen(log.last_read)) and not whole:
            homes = homes_of(batch["vin"].to_pylist(), count)
            yield batch.filter([home == partition for home in homes])
        else:
            yield batch


def sorted_records(
    log: Log,
    chosen: Callable[[Catalog], Sequence[DataFile]],
    vins: Sequence[str] | None = None,
    trim_vins: bool = False,
) -> Iterator[pa.RecordBatch]:
    """The records of the chosen files, by vin and time. Raises DamagedFile before the first."""

    def start(catalog: Catalog) -> Iterator[pa.RecordBatch]:
        batches = _sorted(log.folder, chosen(catalog), vins, trim_vins)
        # The sort has read every file by the time that it gives its first row.
        return chain(list(islice(batches, 1)), batches)

    yield from log.reading(start)


def _sorted(
    folder: Folder, files: Sequence[DataFile], vins: Sequence[str] | None, trim_vins: bool
) -> Iterator[pa.RecordBatch]:
    if not files:
        return
    try:
        with session(folder, memory_limit="512MB", threads="2") as opened:
            opened.attach("records", files, strict=not folder.remote)
            columns = "* REPLACE (coalesce(nullif(rtrim(vin, '* '), ''), vin) AS vin)"
            rows = f"(SELECT {columns} FROM records_files)" if trim_vins else "records_files"
            for batch in opened.batches(f"FROM {rows} {_only(opened, vins)} ORDER BY vin, time"):
                yield batch.cast(SCHEMAS["records"])
    except duckdb.Error as error:
        raise OSError(f"{folder.location}: {error}") from error


def _lost_data(folder: Folder, catalog: Catalog) -> pa.Table:
    """From the catalog, so that these doubts show even while nothing runs on the store."""
    column = pa.schema({"vin": pa.string()})
    tables = ("trucks", "ages") if shortfalls(catalog, "trucks") else ("trucks",)
    files = [file for table in tables for file in catalog.files(table)] if catalog.losses else ()
    vins = {vin for file in files for vin in read_whole(folder, file, column)["vin"].to_pylist()}
    details = doubt_details(catalog.losses, sorted(vins)).items()
    return table_of([{"vin": v, "code": "lost_data", "detail": d} for v, d in details], DOUBTS)


@lru_cache(maxsize=1 << 14)
def _verify_once(folder: Folder, file: DataFile, hour: int, changed_ns: int) -> None:
    by_page = folder.remote and file.footer is not None and file.size > _FETCHED_WHOLE_BYTES
    (verify_footer if by_page else verify)(folder, file)


@lru_cache(maxsize=1 << 10)
def _warn_once(folder: Folder, table: str, first: str, count: int) -> None:
    more = f", and {count - 1:,} more" if count > 1 else ""
    place = folder.location
    log_warning(f"{table} may lack rows. {first}{more}; see `fleetwear check {place}`")


def _check(statements: Sequence[duckdb.Statement]) -> None:
    if not statements:
        raise InputError("SQL: the query is empty")
    if any(statement.type == duckdb.StatementType.LOAD for statement in statements):
        raise InputError("SQL: extensions are not installed or loaded here; use DuckDB itself")


def _only(opened: Session, vins: Sequence[str] | None) -> str:
    if vins is None:
        return ""
    if len(vins) > _MOST_CONSTANTS:
        opened.db.register("wanted", pa.table({"vin": pa.array(vins, pa.string())}))
        return "SEMI JOIN wanted USING (vin)"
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
    options = dataset.ParquetFragmentScanOptions(page_checksum_verification=True)
    parquet = dataset.ParquetFileFormat(default_fragment_scan_options=options)
    return dataset.FileSystemDataset.from_paths(paths, SCHEMAS[table], parquet, filesystem)
