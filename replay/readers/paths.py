"""Files, folders and glob patterns to a list of files."""

import glob
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from schemas.errors import InputError

_SUFFIXES = frozenset(
    (".csv", ".tsv", ".txt", ".log", ".json", ".jsonl", ".ndjson", ".parquet", ".pq", ".xlsx")
)


class Found(NamedTuple):
    """`named` is false for a file that only lay in a folder or matched a pattern."""

    path: Path
    named: bool


def find_files(paths: Iterable[str | Path]) -> list[Found]:
    """Each file once, in the order given and then by name. Raises InputError if a path has none."""
    files: dict[str, Found] = {}
    for path in map(Path, paths):
        if os.path.isdir(path):  # noqa: PTH112  # unlike Path's, it never raises
            found = [Found(file, False) for file in _walk(path)]
        elif os.path.lexists(path):
            found = [Found(path, True)]
        elif glob.has_magic(str(path)):
            matches = sorted(map(Path, glob.glob(str(path), recursive=True)))  # noqa: PTH207
            found = [Found(f, False) for m in matches for f in (_walk(m) if m.is_dir() else [m])]
        else:
            raise InputError(f"{path}: no such file or folder")
        if not found:
            raise InputError(f"{path}: no CSV, Parquet, JSON or xlsx files found")
        for file in found:
            files.setdefault(os.path.realpath(file.path), file)
    return list(files.values())


def _walk(folder: Path) -> Iterator[Path]:
    for parent, folders, names in os.walk(folder):
        folders[:] = sorted(
            name
            for name in folders
            if not _hidden(name) and not Path(parent, name, "fleetwear.json").exists()  # a store
        )
        for name in sorted(names):
            suffix = Path(name.lower().removesuffix(".gz")).suffix
            if suffix in _SUFFIXES and not _hidden(name):
                yield Path(parent, name)


def _hidden(name: str) -> bool:
    return name.startswith((".", "~$", "__MACOSX"))
