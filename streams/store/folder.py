"""The few file operations that a store needs, on a local disk."""

import errno
import os
import secrets
import shutil
from collections.abc import Callable, Iterator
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
    remote: bool  # each call is a request, which takes time and costs money

    def __hash__(self) -> int: ...

    def entries(self, directory: str) -> list[Entry]:
        """The files directly in `directory`, by name; none if it does not exist."""

    def all_entries(self) -> list[Entry]:
        """The files at any depth, by name."""

    def open(self, path: str) -> pa.NativeFile:
        """Open for reading. Raises FileNotFoundError."""

    def read(self, path: str) -> bytes:
        """One version of a file, whole, even if it is being replaced. Raises FileNotFoundError."""

    def arrow_paths(self, paths: list[str]) -> tuple[fs.FileSystem, list[str]]:
        """The files as Arrow's datasets name them."""

    def publishing(self, path: str) -> AbstractContextManager[Path]:
        """Yield a local file to fill. It appears at `path` whole and durable, or not at all."""

    def create(self, path: str, data: bytes) -> None:
        """Write a small file, whole and durable. Raises FileExistsError if there is one."""

    def local_copy(self, path: str) -> AbstractContextManager[Path]:
        """Yield a local file with the same bytes, to read. Raises FileNotFoundError."""

    def remove(self, path: str) -> None:
        """Remove a file, if it is still there."""

    def absent_folders(self, directories: list[str]) -> list[Path]:
        """The local folders that writing into these would make, the innermost first."""


class LocalFolder:
    remote = False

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

    def all_entries(self) -> list[Entry]:
        folders = (Path(top).relative_to(self.root).parts for top, _, _ in os.walk(self.root))
        return sorted(entry for parts in folders for entry in self.entries("/".join(parts)))

    def open(self, path: str) -> pa.NativeFile:
        return pa.OSFile(str(self.root / path))

    def read(self, path: str) -> bytes:
        return (self.root / path).read_bytes()

    def arrow_paths(self, paths: list[str]) -> tuple[fs.FileSystem, list[str]]:
        return fs.LocalFileSystem(), [str(self.root / path) for path in paths]

    def publishing(self, path: str) -> AbstractContextManager[Path]:
        return self._naming(path, os.replace)

    def create(self, path: str, data: bytes) -> None:
        with self._naming(path, _link) as temporary:
            temporary.write_bytes(data)

    @contextmanager
    def local_copy(self, path: str) -> Iterator[Path]:
        (self.root / path).stat()
        yield self.root / path

    def remove(self, path: str) -> None:
        (self.root / path).unlink(missing_ok=True)

    def absent_folders(self, directories: list[str]) -> list[Path]:
        paths = {*(self.root / directory for directory in directories), *self.root.parents}
        return sorted((path for path in paths if not path.exists()), reverse=True)

    @contextmanager
    def _naming(self, path: str, name: Callable[[Path, Path], None]) -> Iterator[Path]:
        target = self.root / path
        _make_directory(target.parent)
        # The leading dot hides it from Arrow's datasets, and the suffix from `*.parquet`.
        temporary = target.with_name(f".{secrets.token_hex(8)}{TEMPORARY_SUFFIX}")
        try:
            yield temporary
            _sync(temporary)
            name(temporary, target)
        finally:
            temporary.unlink(missing_ok=True)
        _sync(target.parent)


def write_file(folder: Folder, path: str, data: bytes) -> None:
    with folder.publishing(path) as temporary:
        temporary.write_bytes(data)


def is_temporary(path: str) -> bool:
    return path.rpartition("/")[2].startswith(".") and path.endswith(TEMPORARY_SUFFIX)


def copy_file(source: Folder, path: str, target: Folder, new_path: str) -> None:
    """Raises FileNotFoundError if there is no such file."""
    with source.local_copy(path) as original, target.publishing(new_path) as copy:
        shutil.copyfile(original, copy)


def _link(temporary: Path, target: Path) -> None:
    try:
        os.link(temporary, target)
    except OSError as error:
        if error.errno not in (errno.EPERM, errno.EOPNOTSUPP, errno.ENOSYS, errno.EINVAL):
            raise
        # With no hard links, the name is reserved by an empty file for a moment.
        target.touch(exist_ok=False)
        temporary.replace(target)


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
