"""The disk cache of policy table slices, as `policy/TABLE/NODE.sheet`.

A cache that is damaged, full or read-only only costs time: nothing here raises for it.
"""

import os
import re
import shutil
import sys
import zlib
from concurrent.futures import Executor
from contextlib import suppress
from pathlib import Path
from uuid import uuid4

import numpy as np

from decision.advice.advisor import Advisor
from decision.policy.table_slice import Cells
from schemas.model import Model

FORMAT_VERSION = 2
MAX_BYTES = 1 << 30

_TABLE_NAME = re.compile("[0-9a-f]{12}")


def cached_advisor(
    model: Model, cache_dir: Path | None = None, builder: Executor | None = None
) -> Advisor:
    """An advisor that keeps its policy tables on disk, and with a `builder` builds them there."""
    return Advisor(model, SliceCache(cache_dir), builder)


def default_cache_dir() -> Path | None:
    """FLEETWEAR_CACHE_DIR, or a folder in the user's cache; None for a user with no home."""
    if chosen := os.environ.get("FLEETWEAR_CACHE_DIR"):
        return Path(chosen)
    if base := os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA"):
        return Path(base, "fleetwear")
    with suppress(RuntimeError):
        return (
            Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache") / "fleetwear"
        )
    return None


class SliceCache:
    """A folder per table and a file per slice. Several processes may share it."""

    def __init__(self, cache_dir: Path | None) -> None:
        base = default_cache_dir() if cache_dir is None else Path(cache_dir)
        self._root = None if base is None else base / "policy"
        self._bytes_until_trim = 0

    def read(self, table: str, name: str) -> Cells | None:
        """The slice, or None if it is missing or damaged."""
        if self._root is None:
            return None
        try:
            with (self._root / table / f"{name}.sheet").open("rb") as file:
                header, body = file.readline(2000), np.fromfile(file, np.uint8)
        except OSError:
            return None
        if header != _header(table, name, body.data):
            return None
        return body.view("<f4")

    def write(self, table: str, name: str, cells: Cells) -> None:
        """Store the slice if possible, and drop old tables if the cache is full.

        On return other processes see the whole file or none. It is not flushed, so a power cut can
        damage it, which `read` detects by the checksum.
        """
        if self._root is None:
            return
        body, folder = cells.astype("<f4", copy=False).view(np.uint8).data, self._root / table
        draft = folder / f"{uuid4().hex}.tmp"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            with draft.open("wb") as file:
                file.writelines([_header(table, name, body), body])
            draft.replace(folder / f"{name}.sheet")
            self._bytes_until_trim -= len(body)
            if self._bytes_until_trim < 0:
                self._bytes_until_trim = MAX_BYTES // 16
                _trim(self._root, folder)
        except OSError:
            with suppress(OSError):
                draft.unlink()


def _header(table: str, name: str, body: memoryview) -> bytes:
    checks = f"{len(body)} {zlib.crc32(body):08x}"
    return f"fleetwear-policy {FORMAT_VERSION} {table} {name} {checks}\n".encode()


def _trim(root: Path, keep: Path) -> None:
    """Remove the tables that were written longest ago, until the rest fit."""
    tables = [path for path in root.iterdir() if _TABLE_NAME.fullmatch(path.name) and path.is_dir()]
    size = 0
    for path in sorted(tables, key=lambda path: (path == keep, path.stat().st_mtime), reverse=True):
        # A table's slices are about equal in size, and names alone are far faster to get.
        names = os.listdir(path)  # noqa: PTH208
        with suppress(OSError, ValueError):
            size += len(names) * (path / min(names, key=len)).stat().st_size
        if size > MAX_BYTES and path != keep:
            shutil.rmtree(path, ignore_errors=True)
