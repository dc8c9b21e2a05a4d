"""The slices of policy tables in memory, each read or built when first needed."""

from collections import OrderedDict
from collections.abc import Hashable, Iterable
from concurrent.futures import Executor, Future
from threading import Lock
from typing import TYPE_CHECKING, Protocol

from decision.advice.cases import TablesNotReady
from decision.policy.size import MAX_BYTES

if TYPE_CHECKING:
    from decision.policy.table_slice import Cells, Slice


class SliceStore(Protocol):
    """Keeps table slices between runs. It may forget any of them, and neither method raises."""

    def read(self, table: str, name: str) -> "Cells | None": ...

    def write(self, table: str, name: str, cells: "Cells") -> None: ...


class Source(Protocol):
    """Where a slice comes from."""

    def read(self, key: Hashable) -> "Slice | None": ...

    def build(self, key: Hashable) -> "Slice": ...


class TablePool:
    """The slices in use. Past the memory limit, those that were used longest ago are dropped.

    A slice depends on its key alone, so what is held never shows in a result.
    """

    def __init__(self, builder: Executor | None = None) -> None:
        self._builder, self._lock = builder, Lock()
        self._slices: OrderedDict[Hashable, Slice] = OrderedDict()
        self._bytes = 0
        self._jobs: dict[Hashable, Future[None]] = {}
        self._built: set[Hashable] = set()

    @property
    def building(self) -> bool:
        with self._lock:
            return not all(job.done() for job in self._jobs.values())

    def prepare(self, keys: Iterable[Hashable], source: Source) -> None:
        """Raises TablesNotReady while the builder works on any of these, and its error if it fails.

        A slice goes to the builder once. If it is dropped later, `get` fetches it itself, so
        asking again always ends in an answer, however few slices fit.
        """
        if self._builder is None:
            return
        missing = [key for key in keys if key not in self._built]
        for key in missing:
            if key in self._jobs:
                continue
            if (found := source.read(key)) is not None:
                self._keep(key, found)
                self._built.add(key)
            else:
                job = self._builder.submit(self._build, key, source)
                with self._lock:
                    self._jobs[key] = job
        for key in missing:
            if key in self._jobs and self._jobs[key].done():
                with self._lock:
                    job = self._jobs.pop(key)
                job.result()
                self._built.add(key)
        if not self._built.issuperset(missing):
            raise TablesNotReady

    def get(self, key: Hashable, source: Source) -> "Slice":
        """Blocks while a missing slice is read or built."""
        with self._lock:
            if key in self._slices:
                self._slices.move_to_end(key)
                return self._slices[key]
        found = source.read(key) or source.build(key)
        self._keep(key, found)
        return found

    def _build(self, key: Hashable, source: Source) -> None:
        self._keep(key, source.build(key))

    def _keep(self, key: Hashable, found: "Slice") -> None:
        with self._lock:
            if key not in self._slices:
                self._slices[key] = found
                self._bytes += _size(found)
            while self._bytes > MAX_BYTES:
                self._bytes -= _size(self._slices.popitem(last=False)[1])


def _size(held: "Slice") -> int:
    return held.waits.nbytes + held.failures.nbytes + held.fresh.nbytes + held.climate.nbytes
