"""Parquet files, read in batches with their text columns left dictionary-encoded."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import msgspec
import pyarrow as pa
import pyarrow.parquet as pq

from replay.readers.source import Block
from schemas.errors import InputError
from streams.intake.columns import to_text
from streams.intake.parsed import Origin

BATCH_ROWS = 512 * 1024
_TEXT_BATCH_ROWS = 16 * 1024


class ParquetFile:
    separator = ""
    counted_in = "row"

    def __init__(self, path: Path) -> None:
        self.name, self._path = str(path), path
        with self._blaming_the_file(), pq.ParquetFile(path) as file:
            self._schema = file.schema_arrow
            self.names = list(self._schema.names)
        if len(set(self.names)) < len(self.names):
            raise InputError(f"{path}: two columns have the same name")

    def blocks(self, wanted: Mapping[str, pa.DataType | None], mark: str = ".") -> Iterator[Block]:
        encoded = [name for name, kind in wanted.items() if kind and pa.types.is_dictionary(kind)]
        size, first = BATCH_ROWS if any(wanted.values()) else _TEXT_BATCH_ROWS, 1
        with (
            self._blaming_the_file(),
            pq.ParquetFile(
                self._path,
                read_dictionary=[name for name in encoded if _is_text(self._schema.field(name))],
                pre_buffer=False,  # it would hold all that it has read
                buffer_size=1024 * 1024,
                page_checksum_verification=True,
            ) as file,
        ):
            for batch in file.iter_batches(size, columns=list(wanted)):
                columns = {name: batch[name] for name in wanted}
                for column in columns.values():
                    # Parquet's text is not checked on reading, and Arrow's kernels trust it.
                    words = column.dictionary if pa.types.is_dictionary(column.type) else column
                    words.validate(full=True)
                origin = Origin(self.name, partial(_locate, columns, first), self.counted_in)
                yield Block(columns, batch.num_rows, origin, [])
                first += batch.num_rows

    @contextmanager
    def _blaming_the_file(self) -> Iterator[None]:
        try:
            yield
        except (pa.ArrowException, OSError, UnicodeError) as error:
            problem = " ".join(str(error).split())
            raise InputError(f"{self.name}: the Parquet file is damaged: {problem}") from None


def _is_text(field: pa.Field) -> bool:
    return bool(pa.types.is_string(field.type) or pa.types.is_large_string(field.type))


def _locate(
    columns: Mapping[str, pa.Array], first: int, rows: Sequence[int]
) -> list[tuple[int, bytes]]:
    """A row has no bytes of its own, so its columns stand in, as JSON."""
    cells = [_plain(column, pa.array(rows, pa.int64())) for column in columns.values()]
    return [
        (first + row, msgspec.json.encode(dict(zip(columns, values, strict=True)), enc_hook=str))
        for row, *values in zip(rows, *cells, strict=True)
    ]


def _plain(column: pa.Array, rows: pa.Array) -> list[object]:
    try:
        if pa.types.is_nested(column.type) or pa.types.is_floating(column.type):
            return list(column.take(rows).to_pylist())
        return list(to_text(column.take(rows)).to_pylist())
    except (pa.ArrowException, ValueError, OverflowError):
        return list(to_text(column).take(rows).to_pylist())
