"""CSV files: Arrow's parser for the chunks that it can take, and a careful one for the rest."""

import csv
import io
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path

import pyarrow as pa
import pyarrow.csv as arrow_csv

from replay.readers import text
from replay.readers.header import HEAD_ROWS, find_layout, split_line, with_units
from replay.readers.options import ReadOptions
from replay.readers.source import Block, Recognise, unique_names
from replay.readers.text import Chunk, CodePage, open_text, read_chunks
from schemas.errors import InputError
from schemas.limits import MAX_COLUMNS, MAX_LINE_BYTES
from streams.intake.cells import CellError, trim
from streams.intake.parsed import Origin, make_reject

CHUNK_BYTES = 24 * 1024 * 1024
_PIECE_BYTES = 512 * 1024
_NULLS = ["", "-", "NA", "N/A", "NaN", "nan", "null", "NULL"]


class CsvFile:
    counted_in = "line"

    def __init__(self, path: Path, options: ReadOptions, recognise: Recognise) -> None:
        self.name, self._path = str(path), path
        self._code_page = CodePage(self.name, options)
        head = self._head()
        lines = [self._code_page.decode_header(line) for line in head]
        layout = find_layout(lines, recognise, options.separator)
        if layout is None:
            raise InputError(f"{path}: no row of column names in the first {HEAD_ROWS} lines")
        self.separator, first = layout
        last = first  # a header cell can hold a line break
        while "".join(lines[first : last + 1]).count('"') % 2 and last < first + 5:
            last += 1
        if "".join(lines[first : last + 1]).count('"') % 2:
            last = first
        header = " ".join(line.rstrip("\r\n") for line in lines[first : last + 1])
        self._header = split_line(header, self.separator)
        if len(self._header) > MAX_COLUMNS:
            raise InputError(f"{path}: more columns than the limit of {MAX_COLUMNS:,}")
        self._header_line = head[last].strip()
        below = split_line("".join(lines[last + 1 : last + 2]), self.separator)
        named = with_units(self._header, below)
        self.names = unique_names(named or self._header)
        self._above = head[: last + (2 if named else 1)]

    def blocks(self, wanted: Mapping[str, pa.DataType | None], mark: str = ".") -> Iterator[Block]:
        as_text = dict.fromkeys(wanted)
        with open_text(self._path) as stream:
            stream.read(sum(map(len, self._above)))
            for chunk in read_chunks(stream, len(self._above) + 1, CHUNK_BYTES, quotes=True):
                if chunk.too_long:
                    yield self._carefully(chunk, list(wanted))
                elif any(wanted.values()) and (typed := self._quickly(chunk, wanted, mark)):
                    yield typed
                else:
                    lines = io.BytesIO(chunk.data)
                    for piece in read_chunks(lines, chunk.line, _PIECE_BYTES, quotes=True):
                        block = self._quickly(piece, wanted, mark) or self._quickly(piece, as_text)
                        yield block or self._carefully(piece, list(wanted))

    def _head(self) -> list[bytes]:
        lines: list[bytes] = []
        with open_text(self._path) as stream:
            while len(lines) < HEAD_ROWS and sum(map(len, lines)) < text.HEAD_BYTES:
                line = stream.readline(MAX_LINE_BYTES + 1)
                if len(line) > MAX_LINE_BYTES and not lines:
                    raise InputError(f"{self.name} line 1: {text.long_line()}")
                if not line or len(line) > MAX_LINE_BYTES:
                    break
                lines.append(line)
        return lines

    def _quickly(
        self, chunk: Chunk, wanted: Mapping[str, pa.DataType | None], mark: str = "."
    ) -> Block | None:
        """None unless every line is one whole row that fits the types."""
        data, typed = chunk.data, any(pa.types.is_timestamp(t) for t in wanted.values() if t)
        quoted = b'"' in data
        if self.separator == " " or (quoted and (b' "' in data or text.count_byte(data, b'"') % 2)):
            return None
        if not typed and self._has_rows_to_skip(data):  # these cannot pass as times
            return None
        try:
            table = arrow_csv.read_csv(
                pa.BufferReader(data),
                arrow_csv.ReadOptions(column_names=self.names, block_size=2 * MAX_LINE_BYTES),
                arrow_csv.ParseOptions(delimiter=self.separator),
                arrow_csv.ConvertOptions(
                    column_types={name: kind or pa.string() for name, kind in wanted.items()},
                    include_columns=list(wanted),
                    null_values=_NULLS,
                    decimal_point=mark,
                ),
            )
        except pa.ArrowInvalid:
            return None
        columns = {name: table[name].combine_chunks() for name in wanted}
        if any(c.null_count for c in columns.values() if pa.types.is_timestamp(c.type)):
            return None

        @cache
        def lines() -> list[tuple[int, bytes]]:
            return [entry for entry in enumerate(data.splitlines(), chunk.line) if entry[1]]

        if table.num_rows != chunk.newlines and table.num_rows != len(lines()):
            return None
        origin = Origin(self.name, lambda rows: [lines()[row] for row in rows])
        return Block(columns, table.num_rows, origin, [])

    def _has_rows_to_skip(self, data: bytes) -> bool:
        """Whether a row may be blank, a comment, or the header again."""
        blank = rb'\n(?:#|```|[ \t"\x1a' + re.escape(self.separator.encode()) + rb"]+\r?\n)"
        return bool(re.search(blank, b"\n" + data + b"\n")) or self._header_line in data

    def _carefully(self, chunk: Chunk, wanted: Sequence[str]) -> Block:
        places = [self.names.index(name) for name in wanted]
        width, rows, located, rejects, short = len(self.names), [], [], [], 0
        filled_width = max(index for index, cell in enumerate(self._header, 1) if cell)
        for line, raw, cells in self._split(chunk):
            try:
                if isinstance(cells, CellError):
                    raise cells
                if not any(map(trim, cells)) or self._is_header(cells):
                    continue
                if len(cells) < filled_width and cells[0].startswith(("#", "```")):
                    continue
                if any(map(trim, cells[width:])) or len(cells) == 1 < filled_width - 1:
                    problem = f"the header has {width} cells, and this row has {len(cells)}"
                    raise CellError("bad_row", "", problem)
                is_last = not chunk.data.endswith((b"\n", b"\r")) and chunk.data.endswith(raw)
                if len(cells) < filled_width and is_last and not short:
                    raise CellError("bad_row", "", "the file ends in the middle of this row")
            except CellError as error:
                rejects.append(make_reject(self.name, line, error.code, str(error), raw))
                continue
            row = [cells[place] if place < len(cells) else "" for place in places]
            if not raw.isascii():
                row = [self._code_page.decode(_as_bytes(cell)) for cell in row]
            short += len(cells) < filled_width
            rows.append(row)
            located.append((line, raw))
        columns = {
            name: pa.array([row[index] for row in rows], pa.string())
            for index, name in enumerate(wanted)
        }
        origin = Origin(self.name, lambda rows: [located[row] for row in rows])
        return Block(columns, len(rows), origin, rejects, short)

    def _is_header(self, cells: Sequence[str]) -> bool:
        return all(trim(a) == b for a, b in zip(cells, self._header, strict=False)) and (
            len(cells) == len(self._header)
        )

    def _split(self, chunk: Chunk) -> Iterator[tuple[int, bytes, list[str] | CellError]]:
        """Each row's line number, bytes and cells. A stray quote costs only its own line."""
        if chunk.too_long:
            yield chunk.line, chunk.data, text.long_line()
            return
        raws = chunk.data.splitlines()
        lines = [raw.decode(errors="surrogateescape") for raw in raws]
        at = 0
        while at < len(lines):
            used = 1
            cells: list[str] | CellError
            if '"' in lines[at] or self.separator == " ":
                cells, used = self._split_quoted(lines[at : at + text.MAX_LINES_PER_ROW])
            else:
                cells = lines[at].rstrip("\x1a").split(self.separator)  # DOS ends a file with ^Z
            if lines[at]:
                yield chunk.line + at, b"\n".join(raws[at : at + used]), cells
            at += used

    def _split_quoted(self, lines: Sequence[str]) -> tuple[list[str] | CellError, int]:
        if lines[0].count('"') % 2 == 0:
            return split_line(lines[0], self.separator), 1
        reader = csv.reader(
            (f"{line}\n" for line in lines),
            delimiter=self.separator,
            skipinitialspace=True,
            strict=True,
        )
        with suppress(csv.Error):
            cells = next(reader)
            if reader.line_num == 1 or len(cells) == len(self.names):
                return cells, reader.line_num
        return CellError("bad_row", "", "a quote is opened and never closed"), 1


def _as_bytes(cell: str) -> bytes:
    return cell.encode(errors="surrogateescape")
