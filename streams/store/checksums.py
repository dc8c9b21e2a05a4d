"""Describing a file for the catalog, and finding out that it is no longer as described."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from crc32c import crc32c
from msgspec.structs import replace

from streams.store.catalog import MOST_NAMED_TRUCKS, UNREADABLE, DataFile, packed_hashes
from streams.store.folder import Folder

# Of these, the first that a table has dates its rows.
DATED_BY = ("time", "as_of", "decided_at", "written")
_READ_BYTES = 1 << 20


class DamagedFile(OSError):
    """A file that the catalog lists is missing, or is not the one that was written."""

    def __init__(self, folder: Folder, file: DataFile, cause: str) -> None:
        place = folder.location
        super().__init__(f"{place}: {file.path} {cause}; run `fleetwear check {place} --repair`")
        self.file, self.cause = file, cause


class Contents:
    """The trucks and times of the rows that it is shown."""

    def __init__(self) -> None:
        self._rows = 0
        self._vins: set[str] | None = set()
        self._times: list[int] = []

    def add(self, rows: pa.Table | pa.RecordBatch) -> None:
        self._rows += len(rows)
        if "vin" not in rows.schema.names:
            return
        if self._vins is not None:
            found = pc.unique(rows["vin"]).drop_null()
            self.name(found[: MOST_NAMED_TRUCKS + 1].cast(pa.string()).to_pylist())
        if name := next((name for name in DATED_BY if name in rows.schema.names), None):
            ends = pc.min_max(rows[name].cast(pa.int64())).as_py().values()
            self._times += [end // 1_000_000 for end in ends if end is not None]

    def name(self, vins: Iterable[str]) -> None:
        if self._vins is not None:
            self._vins.update(vins)
            if len(self._vins) > MOST_NAMED_TRUCKS:
                self._vins = None

    def describe(self, path: str, local: Path, paged: bool = False) -> DataFile:
        size, crc = checksum(local)
        first, last = min(self._times, default=None), max(self._times, default=None)
        trucks = None if self._vins is None else packed_hashes(self._vins)
        file = DataFile(path, size, crc, paged, self._rows, first, last, trucks)
        if not paged:
            return file
        with pa.OSFile(str(local)) as source:
            return replace(file, footer=_footer_checksum(source))


def checksum(local: Path) -> tuple[int, int]:
    """The size and the CRC-32C."""
    size = crc = 0
    buffer = memoryview(bytearray(_READ_BYTES))
    with local.open("rb", buffering=0) as file:
        while count := file.readinto(buffer):
            size, crc = size + count, crc32c(buffer[:count], crc)
    return size, crc


def describe(folder: Folder, path: str) -> DataFile:
    """Of a Parquet file that no catalog describes. Raises FileNotFoundError, or DamagedFile."""
    contents = Contents()
    with verified(folder, DataFile(path, 0)) as local, unreadable(folder, DataFile(path, 0)):
        with pq.ParquetFile(local, page_checksum_verification=True) as file:
            for batch in file.iter_batches():
                contents.add(batch)
        contents.name(coded_vins(local))
        return contents.describe(path, local)


def coded_vins(local: Path) -> set[str]:
    """Every VIN in a file's column. In format 1 its dictionary can have some that no row has."""
    if "vin" not in pq.read_schema(local).names:
        return set()
    with pq.ParquetFile(local, read_dictionary=["vin"]) as file:
        groups = (file.read_row_group(n, ["vin"])[0] for n in range(file.num_row_groups))
        return {vin for one in groups for part in one.chunks for vin in part.dictionary.to_pylist()}


@contextmanager
def unreadable(folder: Folder, file: DataFile) -> Iterator[None]:
    """Around the parsing of a local file. Turns Arrow's complaints into DamagedFile."""
    try:
        yield
    except (OSError, pa.ArrowInvalid, pa.ArrowNotImplementedError, UnicodeDecodeError) as error:
        if getattr(error, "errno", None) or isinstance(error, DamagedFile | FileNotFoundError):
            raise  # it is the system that fails
        cause = f"cannot be read ({str(error).splitlines()[0]})"
        raise DamagedFile(folder, file, cause) from error


@contextmanager
def verified(folder: Folder, file: DataFile) -> Iterator[Path]:
    """Yield a local copy that is as described. Raises FileNotFoundError, or DamagedFile."""
    with folder.local_copy(file.path) as local:
        size, crc = checksum(local)
        if not size:
            raise DamagedFile(folder, file, "is empty")
        if file.crc == UNREADABLE:
            raise DamagedFile(folder, file, "cannot be read")
        if file.crc is not None and size != file.size:
            raise DamagedFile(folder, file, f"has {size:,} bytes, not {file.size:,}")
        if file.crc not in (None, crc):
            raise DamagedFile(folder, file, "has changed since it was written")
        yield local


def verify(folder: Folder, file: DataFile) -> None:
    with verified(folder, file):
        pass


def verify_footer(folder: Folder, file: DataFile) -> None:
    """Check what the checksums of its pages leave out, without fetching the rest."""
    with folder.open(file.path) as source:
        if source.size() != file.size or _footer_checksum(source) != file.footer:
            verify(folder, file)


def _footer_checksum(source: pa.NativeFile) -> int:
    size = source.size()
    length = min(int.from_bytes(source.read_at(4, size - 8), "little") + 8, size)
    return crc32c(source.read_at(length, size - length))


def read_whole(folder: Folder, file: DataFile, schema: pa.Schema) -> pa.Table:
    """A verified file, in these columns. Those that it lacks are null."""
    with verified(folder, file) as local, unreadable(folder, file), pq.ParquetFile(local) as source:
        rows = source.read([name for name in schema.names if name in source.schema_arrow.names])
    columns = [
        rows[field.name] if field.name in rows.column_names else pa.nulls(len(rows), field.type)
        for field in schema
    ]
    return pa.table(columns, schema.names).cast(schema)
