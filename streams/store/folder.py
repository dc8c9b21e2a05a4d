"""The few file operations that a store needs, on a local disk."""

import os
import secrets
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple, Protocol

import pyarrow as pa
from pyarrow import fs

TEMPORARY_SUFFIX = ".tmp"


class Entry(NamedTuple):
    """A file. Its path is relative to the store, with forward slashes."""

    path: str
    size: int
    modified: float


class Folder(Protocol):
    """Every method raises OSError when the storage fails or is full."""

    location: str

    def __hash__(self) -> int: ...

    def entries(self, directory: str) -> list[Entry]:
        """The files directly in `directory`, by name; none if it does not exist."""

    def open(self, path: str) -> pa.NativeFile:
        """Open for reading. Raises FileNotFoundError."""

    def read(self, path: str) -> bytes:
        """One version of a file, whole, even if it is being replaced. Raises FileNotFoundError."""

    def arrow_paths(self, paths: list[str]) -> tuple[fs.FileSystem, list[str]]:
        """The files as Arrow's datasets name them."""

    def publishing(self, path: str) -> AbstractContextManager[Path]:
        """Yield a local file to fill. It appears at `path` whole and durable, or not at all."""

    def remove(self, path: str) -> None:
        """Remove a file, if it is still there."""

    def absent_folders(self, directories: list[str]) -> list[Path]:
        """The local folders that writing into these would make, the innermost first."""


class LocalFolder:
    def __init__(self, location: str | Path) -> None:
        self.location = str(location)
        self.root = Path(location).expanduser().absolute()

    def entries(self, directory: str) -> list[Entry]:
        found = []
        with suppress(FileNotFoundError), os.scandir(self.root / directory) as listing:
            for item in listing:
                with suppress(FileNotFoundError):
                    if item.is_file():
                        status = item.stat()
                        path = f"{directory}/{item.name}".lstrip("/")
                        found.append(Entry(path, status.st_size, status.st_mtime))
        return sorted(found)

    def open(self, path: str) -> pa.NativeFile:
        return pa.OSFile(str(self.root / path))

    def read(self, path: str) -> bytes:
        return (self.root / path).read_bytes()

    def arrow_paths(self, paths: list[str]) -> tuple[fs.FileSystem, list[str]]:
        return fs.LocalFileSystem(), [str(self.root / path) for path in paths]

    @contextmanager
    def publishing(self, path: str) -> Iterator[Path]:
        target = self.root / path
        _make_directory(target.parent)
        # The leading dot hides it from Arrow's datasets, and the suffix from `*.parquet`.
        temporary = target.with_name(f".{secrets.token_hex(8)}{TEMPORARY_SUFFIX}")
        try:
            yield temporary
            _sync(temporary)
            temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)
        _sync(target.parent)

    def remove(self, path: str) -> None:
        (self.root / path).unlink(missing_ok=True)

    def absent_folders(self, directories: list[str]) -> list[Path]:
        paths = {*(self.root / directory for directory in directories), *self.root.parents}
        return sorted((path for path in paths if not path.exists()), reverse=True)


def _make_directory(path: Path) -> None:
    if not path.is_dir():
        _make_directory(path.parent)
        path.mkdir(exist_ok=True)
        _sync(path.parent)


def _sync(path: Path) -> None:
    if os.name == "nt" and path.is_dir():
        return
    descriptor = os.open(path, os.O_RDWR if os.name == "nt" else os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
