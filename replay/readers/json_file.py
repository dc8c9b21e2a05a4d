"""JSON files: an object on each line, or whole documents that hold lists of objects."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import chain, repeat
from pathlib import Path
from typing import Any

import msgspec
import pyarrow as pa

from replay.readers import text
from replay.readers.names import key_of
from replay.readers.options import ReadOptions
from replay.readers.source import Block
from replay.readers.text import CodePage, open_text, read_chunks
from schemas import rfms
from schemas.errors import InputError
from schemas.limits import MAX_COLUMNS, MAX_DOCUMENT_BYTES, MAX_LINE_BYTES
from schemas.outputs import Reject
from streams.intake.cells import UNDECODED, CellError
from streams.intake.columns import column_of
from streams.intake.json_values import decode_each, decode_json
from streams.intake.parsed import Origin, make_reject, valid_text
from streams.intake.readings import map_column, map_parts

_CHUNK_BYTES = 4 * 1024 * 1024
_BLOCK_ITEMS = 20_000
_UNDECODED = json.dumps(UNDECODED).strip('"')
_MAPS = ("readings", "mix")
_PAGE = re.compile(
    rf'"(?:{"|".join(rfms.LISTS + rfms.ENVELOPES)})"\s*:\s*[\[{{]|"{rfms.MORE}"\s*:'.encode(), re.I
)
_ITEM = re.compile(rb'"(?:triggerType"\s*:\s*\{|receivedDateTime"|snapshotData")', re.I)
_ONE_LINE_OBJECT = re.compile(rb"^\{.*\}[ \t\r]*$", re.MULTILINE)
_WRAPPER = re.compile(rb'\s*\{[^{}]*"\s*:\s*\[\s*\{')


class JsonFile:
    """Nested objects give columns like `position.lat`. `is_rfms` files are read by `objects`."""

    separator = ""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self.name, self._path = str(path), path
        self._code_page = CodePage(self.name, options)
        with open_text(path) as stream:
            head = stream.read(text.HEAD_BYTES).strip()
        has_pages = bool(_PAGE.search(head))
        self.is_rfms = has_pages or (
            bool(_ITEM.search(head)) and rfms.CREATED.encode() in head.lower()
        )
        whole_lines = len(_ONE_LINE_OBJECT.findall(head))
        in_a_list = head.startswith(b"[") and whole_lines < 2
        wrapped = (has_pages or _WRAPPER.match(head)) and whole_lines < 2
        self._by_line = whole_lines > 0 and not in_a_list and not wrapped
        self._line_limit = MAX_DOCUMENT_BYTES if has_pages else MAX_LINE_BYTES
        self.counted_in = "line" if self._by_line else "item"
        first = None if self.is_rfms else next((b for b in self.blocks({}) if b.rows), None)
        self.names = list(first.columns) if first else []

    def blocks(self, wanted: Mapping[str, pa.DataType | None], mark: str = ".") -> Iterator[Block]:
        for objects, origin, rejects in self.objects():
            yield Block(self._columns(objects), len(objects), origin, rejects)

    def objects(self) -> Iterator[tuple[list[dict[str, Any]], Origin, list[Reject]]]:
        """The file's objects in batches, each with what among them was no object."""
        return self._lines() if self._by_line else self._items()

    def _lines(self) -> Iterator[tuple[list[dict[str, Any]], Origin, list[Reject]]]:
        with open_text(self._path) as stream:
            chunks = read_chunks(stream, 1, _CHUNK_BYTES, quotes=False, limit=self._line_limit)
            for chunk in chunks:
                lines = chunk.data.split(b"\n")
                numbers = [at for at, line in enumerate(lines, chunk.line) if line.strip()]
                lines = list(filter(bytes.strip, lines))
                if chunk.too_long:
                    objects: list[dict[str, Any]] = []
                    faults = dict.fromkeys(range(len(lines)), text.long_line(self._line_limit))
                else:
                    texts = list(map(self._as_utf8, lines))
                    objects, faults = decode_each(texts, dict, self._line_limit)
                rejects = [
                    make_reject(
                        self.name, numbers[at], fault.code, str(fault), self._raw(lines[at])
                    )
                    for at, fault in sorted(faults.items())
                ]
                for at in sorted(faults, reverse=True):
                    del numbers[at], lines[at]
                yield objects, Origin(self.name, partial(_locate_lines, numbers, lines)), rejects

    def _as_utf8(self, data: bytes) -> bytes:
        if data.isascii():
            return data
        return self._code_page.decode(data, _UNDECODED).encode(errors="replace")

    def _raw(self, line: bytes) -> bytes:
        """Who drove cannot be taken out of an rFMS line that does not parse, so none is kept."""
        return b"" if self.is_rfms else line

    def _items(self) -> Iterator[tuple[list[dict[str, Any]], Origin, list[Reject]]]:
        items = [item for document in self._documents() for item in self._unwrap(document)]
        for start in range(0, len(items), _BLOCK_ITEMS):
            numbered = list(enumerate(items[start : start + _BLOCK_ITEMS], start + 1))
            rejects = [
                make_reject(
                    self.name, at, "bad_json", "not a JSON object", self._raw(_encode(item))
                )
                for at, item in numbered
                if not isinstance(item, dict)
            ]
            numbered = [(at, item) for at, item in numbered if isinstance(item, dict)]
            origin = Origin(self.name, partial(_locate_items, numbered), self.counted_in)
            yield [item for _, item in numbered], origin, rejects

    def _unwrap(self, document: Any) -> list[Any]:
        if isinstance(document, list):
            return document
        if isinstance(document, dict) and not self.is_rfms and "vin" not in map(key_of, document):
            lists = [v for v in document.values() if v and isinstance(v, list)]
            if len(lists) == 1 and isinstance(lists[0][0], dict):
                return lists[0]
        return [document]

    def _documents(self) -> list[Any]:
        with open_text(self._path) as stream:
            data = stream.read(MAX_DOCUMENT_BYTES + 1)
        if len(data) <= MAX_DOCUMENT_BYTES:
            data = self._as_utf8(data)
        try:
            return [decode_json(data, MAX_DOCUMENT_BYTES)]
        except CellError as error:
            if error.code != "bad_json":
                hint = "; save it as JSON Lines" if error.code == "too_large" else ""
                raise InputError(f"{self.name}: {error}{hint}") from None
        documents, whole, at = [], data.decode(), 0  # several documents, one after the other
        while start := re.compile(r"\S").search(whole, at):
            try:
                document, at = json.JSONDecoder().raw_decode(whole, start.start())
            except (ValueError, RecursionError) as error:
                raise InputError(f"{self.name}: not valid JSON: {error}") from None
            documents.append(document)
        return documents

    def _columns(self, objects: Sequence[dict[str, Any]], prefix: str = "") -> dict[str, pa.Array]:
        names = dict.fromkeys(chain.from_iterable(objects))
        if prefix:  # a key with no letter or digit would pass for its parent
            names = dict.fromkeys(filter(key_of, names))
        if len(names) > MAX_COLUMNS:
            raise InputError(f"{self.name}: more keys than the limit of {MAX_COLUMNS:,}")
        columns = {}
        for name, *others in _spellings(names, objects):
            values = list(map(dict.get, objects, repeat(name)))
            for other in others:
                pairs = zip(values, objects, strict=True)
                values = [item.get(other) if value is None else value for value, item in pairs]
            label = prefix + valid_text(name)
            if key_of(name) in _MAPS and not prefix:
                columns[label] = map_column(map_parts(values))
                continue
            columns[label] = column_of(values)
            if pa.types.is_string(columns[label].type) and dict in set(map(type, values)):
                inner = [value if isinstance(value, dict) else {} for value in values]
                columns.update(self._columns(inner, f"{label}."))
            if len(columns) > MAX_COLUMNS:
                raise InputError(f"{self.name}: more keys than the limit of {MAX_COLUMNS:,}")
        return columns


def _spellings(names: Iterable[str], objects: Sequence[dict[str, Any]]) -> list[list[str]]:
    """Keys that are one column: `oil_temp` and `oilTemp`, unless some object has both."""
    alike: dict[str, list[str]] = {}
    for name in names:
        alike.setdefault(key_of(name) or name, []).append(name)
    groups = []
    for keys in alike.values():
        apart = len(keys) > 1 and any(sum(key in item for key in keys) > 1 for item in objects)
        groups += [[key] for key in keys] if apart else [keys]
    return groups


def _encode(item: object) -> bytes:
    try:
        return msgspec.json.encode(item)
    except UnicodeError:
        return json.dumps(item).encode()


def _locate_lines(
    numbers: Sequence[int], lines: Sequence[bytes], rows: Sequence[int]
) -> list[tuple[int, bytes]]:
    return [(numbers[row], lines[row].rstrip(b"\r")) for row in rows]


def _locate_items(
    numbered: Sequence[tuple[int, object]], rows: Sequence[int]
) -> list[tuple[int, bytes]]:
    return [(numbered[row][0], _encode(numbered[row][1])) for row in rows]
