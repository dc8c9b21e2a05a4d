"""The disk cache of policy table slices, as `policy/TABLE/NUMBER.sheet`.

A cache that is damaged, full or read-only only costs time: nothing here raises for it.
"""

import os
import re
import shutil
import sys
import zlib
from contextlib import suppress
from pathlib import Path
from uuid import uuid4

import numpy as np

from decision.advice.advisor import Advisor
from decision.policy.table_slice import SLICE_SHAPE, TableSlice
from schemas.model import Model

FORMAT_VERSION = 1
MAX_BYTES = 1 << 30

_SLICE_BYTES = 4 * SLICE_SHAPE[0] * SLICE_SHAPE[1]
_TABLE_NAME = re.compile("[0-9a-f]{12}")


def cached_advisor(model: Model, cache_dir: Path | None = None) -> Advisor:
    """An advisor that keeps its policy tables on disk."""
    return Advisor(model, SliceCache(cache_dir))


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

    def read(self, table: str, number: int) -> TableSlice | None:
        """The slice, or None if it is missing or damaged."""
        if self._root is None:
            return None
        try:
            with (self._root / table / f"{number}.sheet").open("rb") as file:
                header, body = file.readline(100), file.read(_SLICE_BYTES + 1)
        except OSError:
            return None
        if len(body) != _SLICE_BYTES or header != _header(table, number, body):
            return None
        return np.frombuffer(body, "<f4").reshape(SLICE_SHAPE)

    def write(self, table: str, number: int, cells: TableSlice) -> None:
        """Store the slice if possible, and drop old tables if the cache is full.

        On return other processes see the whole file or none. It is not flushed, so a power cut can
        damage it, which `read` detects by the checksum.
        """
        if self._root is None:
            return
        body, folder = cells.astype("<f4").tobytes(), self._root / table
        draft = folder / f"{uuid4().hex}.tmp"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(_header(table, number, body) + body)
            draft.replace(folder / f"{number}.sheet")
            self._bytes_until_trim -= len(body)
            if self._bytes_until_trim < 0:
                self._bytes_until_trim = MAX_BYTES // 16
                _trim(self._root, folder)
        except OSError:
            with suppress(OSError):
                draft.unlink()


def _header(table: str, number: int, body: bytes) -> bytes:
    return f"fleetwear-policy {FORMAT_VERSION} {table} {number} {zlib.crc32(body):08x}\n".encode()


def _trim(root: Path, keep: Path) -> None:
    """Remove the tables that were written longest ago, until the rest fit."""
    tables = [path for path in root.iterdir() if _TABLE_NAME.fullmatch(path.name) and path.is_dir()]
    size = 0
    for path in sorted(tables, key=lambda path: (path == keep, path.stat().st_mtime), reverse=True):
        size += _SLICE_BYTES * len(os.listdir(path))  # noqa: PTH208 - names alone are far faster
        if size > MAX_BYTES and path != keep:
            shutil.rmtree(path, ignore_errors=True)
