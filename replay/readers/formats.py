"""Opens a file as the format that its first bytes show, whatever its name says."""

import re
from pathlib import Path

from replay.readers.options import ReadOptions
from replay.readers.source import Recognise, Source
from replay.readers.text import HEAD_BYTES, open_text
from schemas.errors import InputError

_UNREAD = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file; save it as plain xlsx or as CSV",
    b"\x28\xb5\x2f\xfd": "packed with zstd; unpack it, or use gzip",
    b"\xfd7zXZ": "packed with xz; unpack it, or use gzip",
    b"BZh9": "packed with bzip2; unpack it, or use gzip",
    b"PAR1": "a Parquet file inside gzip; unpack it",
    b"PK\x03\x04": "a zip or xlsx file inside gzip; unpack it",
    b"%PDF": "a PDF file; export the table as CSV or xlsx",
    b"<?xml": "XML; export the table as CSV or xlsx",
}
_JSON = re.compile(
    rb'(?:(?://|```).*\n){0,9}\s*(?:\{\s*["}]|\[\s*(?:[\[{\]]|null|$))'
    rb'|(?:.*\n){1,3}\{"[^"\n]*": ?["\d]'
)


class EmptyFileError(InputError):
    """The file holds nothing at all."""


def open_source(path: Path, options: ReadOptions, recognise: Recognise) -> Source:
    """Raises InputError if the file cannot be read, or is of no known format."""
    try:
        if not path.is_file():
            problem = "is a folder" if path.is_dir() else "is not a regular file; save it first"
            raise InputError(f"{path}: {problem if path.exists() else 'no such file'}")
        with path.open("rb") as file:
            magic = file.read(4)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    # Each format is imported when it is met, so that a run pays only for those it reads.
    if magic == b"PAR1":
        from replay.readers.parquet_file import ParquetFile

        return ParquetFile(path)
    if magic == b"PK\x03\x04":
        from replay.readers.xlsx_file import XlsxFile

        return XlsxFile(path, options, recognise)
    with open_text(path) as stream:
        head = stream.read(HEAD_BYTES)
    if not head.strip() and len(head) < HEAD_BYTES:
        raise EmptyFileError(f"{path}: the file is empty")
    for start, what in _UNREAD.items():
        if head.startswith(start):
            raise InputError(f"{path}: this is {what}")
    if _JSON.match(head):
        from replay.readers.json_file import JsonFile

        return JsonFile(path, options)
    if b"\0" in head.partition(b"\n")[0]:
        raise InputError(f"{path}: not a CSV, Parquet, JSON or xlsx file")
    from replay.readers.csv_file import CsvFile

    return CsvFile(path, options, recognise)
