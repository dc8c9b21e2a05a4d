"""A text file as a stream of UTF-8 lines, whatever its compression, encoding and line ends."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from replay.readers.options import ReadOptions
from schemas.errors import InputError
from schemas.limits import MAX_EXPANSION, MAX_LINE_BYTES
from streams.intake.cells import UNDECODED, CellError, quoted

HEAD_BYTES = 256 * 1024
MAX_LINES_PER_ROW = 50
ALWAYS_UNPACKED_BYTES = 4 * 1024 * 1024

_BOMS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_ACCENTED = "À-ÖØ-öø-ÿŠŒŽšœžŸ"
_RARE = "\xa1-\xa8\xac\xaf\xb1\xb6\xb8\xb9\xbc-\xbf\xd7\xf7\u0192\u02c6\u02dc\u2020\u2021\u2030"
# Other code pages, read as 1252, give runs of accents, and capitals or symbols inside words.
_NOT_WESTERN = re.compile(
    rf"[\xa1-\u0192]{{3}}|[a-z][À-ÞŠŒŽŸ]|[{_RARE}][a-zA-Z]|[a-zA-Z][{_RARE}]|[£³][{_ACCENTED}a-z]"
)


class Chunk(NamedTuple):
    """Whole lines, from line number `line`; or else the start of one line that is too long."""

    data: bytes
    line: int
    newlines: int
    too_long: bool = False


@contextmanager
def open_text(path: Path) -> Iterator[IO[bytes]]:
    """Raises InputError, also while reading, for a damaged gzip file or one that is a bomb."""
    with ExitStack() as stack:
        stream: IO[bytes] = stack.enter_context(path.open("rb"))
        if _peek(stream).startswith(b"\x1f\x8b"):
            stream = _as_stream(_unpack(stream, path))
        head = _peek(stream)
        if encoding := _wide_encoding(head):
            stream = _as_stream(_transcode(stream, encoding))
            head = _peek(stream)
        if head.startswith(codecs.BOM_UTF8):
            stream.read(len(codecs.BOM_UTF8))
        if head.count(b"\r") > 2 * head.count(b"\n") and b"\r\n" not in head:
            stream = _as_stream(part.replace(b"\r", b"\n") for part in _parts(stream))
        yield stream


def read_chunks(
    stream: IO[bytes], line: int, size: int, *, quotes: bool, limit: int = MAX_LINE_BYTES
) -> Iterator[Chunk]:
    """Chunks of about `size` bytes, after a small first one. With `quotes`, no cell is cut."""
    wanted = min(size, HEAD_BYTES)
    while data := stream.read(wanted):
        wanted = size
        tail = [b"" if data.endswith(b"\n") else _rest_of_line(stream, limit)]
        if quotes and (b'"' in data or b'"' in tail[0]):
            count = count_byte(data, b'"') + tail[0].count(b'"')
            while count % 2 and len(tail) <= MAX_LINES_PER_ROW:
                tail.append(_rest_of_line(stream, limit))
                count += tail[-1].count(b'"')
        for part, too_long in _split_at_long_lines(b"".join([data, *tail]), limit):
            newlines = 1 if too_long else count_byte(part, b"\n")
            yield Chunk(part, line, newlines, too_long)
            line += newlines


def count_byte(data: bytes, byte: bytes) -> int:
    values, step = np.frombuffer(data, np.uint8), 256 * 1024  # steps that stay in the cache
    starts = range(0, len(data), step)
    return sum(int(np.count_nonzero(values[at : at + step] == ord(byte))) for at in starts)


def long_line(limit: int = MAX_LINE_BYTES) -> CellError:
    return CellError("too_large", "", f"the line is over the limit of {limit:,} bytes")


class CodePage:
    """Decodes the text of one file that turns out not to be UTF-8."""

    def __init__(self, name: str, options: ReadOptions) -> None:
        self._name, self._options = name, options
        self._warned: set[str] = set()

    def decode(self, data: bytes, mark: str = UNDECODED) -> str:
        """`mark` stands for bytes that make no sense in the given or the usual code page."""
        try:
            return data.decode()
        except UnicodeDecodeError as error:
            sample = data[max(error.start - 20, 0) : error.start + 20]
        try:
            text = data.decode(self._options.encoding or "cp1252")
        except UnicodeError:
            text = ""
        if text and self._options.encoding:
            return text
        if not text or _NOT_WESTERN.search(text):
            self._warn_once(
                "has text that is damaged or in another code page, which is left out",
                sample.decode(errors="replace"),
                "Give --encoding, such as cp1250",
            )
            return data.decode(errors="replace").replace("\ufffd", mark)
        self._warn_once(
            "is not UTF-8, and is read as Windows code page 1252",
            sample.decode("cp1252"),
            "If that looks wrong, give --encoding",
        )
        return text

    def _warn_once(self, problem: str, sample: str, remedy: str) -> None:
        if problem not in self._warned:
            self._warned.add(problem)
            shown = quoted(" ".join(sample.split()))
            self._options.warn(f"{self._name} {problem}: {shown}. {remedy}")

    def decode_header(self, data: bytes) -> str:
        try:
            return data.decode()
        except UnicodeError:
            try:
                return data.decode(self._options.encoding or "cp1252")
            except UnicodeError:
                return data.decode("latin-1")


class _Joined(io.RawIOBase):
    def __init__(self, parts: Iterator[bytes]) -> None:
        self._parts, self._left = filter(None, parts), memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        self._left = self._left or memoryview(next(self._parts, b""))
        size = min(len(buffer), len(self._left))
        buffer[:size], self._left = self._left[:size], self._left[size:]
        return size


def _as_stream(parts: Iterator[bytes]) -> IO[bytes]:
    return io.BufferedReader(_Joined(parts), HEAD_BYTES)


def _peek(stream: Any) -> bytes:
    return bytes(stream.peek(4096)[:4096])


def _parts(stream: IO[bytes] | gzip.GzipFile) -> Iterator[bytes]:
    return iter(partial(stream.read, HEAD_BYTES), b"")


def _unpack(packed: IO[bytes], path: Path) -> Iterator[bytes]:
    size = 0
    try:
        for part in _parts(gzip.GzipFile(fileobj=packed)):
            size += len(part)
            if size > max(ALWAYS_UNPACKED_BYTES, MAX_EXPANSION * packed.tell()):
                raise InputError(
                    f"{path}: unpacks to over {MAX_EXPANSION} times its size, which is the limit"
                )
            yield part
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path}: the gzip file is damaged or cut short ({error})") from None


def _wide_encoding(head: bytes) -> str | None:
    for bom, encoding in _BOMS.items():
        if head.startswith(bom):
            return encoding
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 10 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _transcode(stream: IO[bytes], encoding: str) -> Iterator[bytes]:
    for text in codecs.iterdecode(_parts(stream), encoding, errors="replace"):
        yield text.replace("\ufffd", UNDECODED).encode()


def _rest_of_line(stream: IO[bytes], limit: int) -> bytes:
    """Past the limit, the line is skipped without being held."""
    rest = last = stream.readline(limit + 1)
    if len(rest) <= limit or rest.endswith(b"\n"):
        return rest
    while last and not last.endswith(b"\n"):
        last = stream.readline(limit)
    return rest + b"\n"


def _split_at_long_lines(data: bytes, limit: int) -> Iterator[tuple[bytes, bool]]:
    start = at = 0
    while len(data) - at > limit:
        if (end := data.rfind(b"\n", at, at + limit + 1)) >= 0:
            at = end + 1
            continue
        if at > start:
            yield data[start:at], False
        yield data[at : at + limit], True
        start = at = data.find(b"\n", at) + 1 or len(data)
    if start < len(data):
        yield data[start:], False
