"""The policy tables in memory: one pool of slices, each read or built when first needed."""

from typing import Protocol

import numpy as np

from decision.arrays import Floats, Ints
from decision.policy.blends import blends_of
from decision.policy.lookup import ABSENT, HEAD, View, look_up, room_for
from decision.policy.table_slice import (
    SLICE_SHAPE,
    ContractClass,
    TableSlice,
    build_slice,
    slice_count,
    suits_a_table,
)
from schemas.model_file import fingerprint

# About 220 MB, of which only the slices in use take memory.
MAX_SLICES = 4096


class SliceStore(Protocol):
    """Keeps table slices between runs. It may forget any of them, and neither method raises."""

    def read(self, table: str, number: int) -> TableSlice | None: ...

    def write(self, table: str, number: int, cells: TableSlice) -> None: ...


class TablePool:
    """The slices in use, of all classes of contract under one climate. Not thread-safe.

    A missing slice is read from `cache`, or else built and written there. A pool that would pass
    MAX_SLICES is emptied. A slice depends only on its class and number, so what is cached never
    shows in a result.
    """

    def __init__(
        self, factors: Floats, monthly_cv: float, version: int, cache: SliceStore | None
    ) -> None:
        self._blends, self._monthly_cv = blends_of(factors), float(monthly_cv)
        self._identity = (version, SLICE_SHAPE, factors.tolist(), monthly_cv)
        self._cache = cache
        self._pool = np.empty((MAX_SLICES, *SLICE_SHAPE), np.float32)
        self._heads = np.empty((MAX_SLICES, SLICE_SHAPE[0], HEAD), np.float32)
        self._used, self._room = 0, room_for(factors.shape[1])
        self._views: dict[ContractClass, View] = {}

    def look_up(
        self, kind: ContractClass, queries: Floats, mixes: Floats, rows: Ints, results: Floats
    ) -> None:
        """Write the answers for `rows` into `results`. Blocks while slices are built.

        Columns are those of `decision.policy.lookup`. Fill `results` with NaN first: a row whose
        cost of waiting is NaN afterwards needs an exact solve.
        """
        if kind not in self._views and not suits_a_table(kind, self._blends, self._monthly_cv):
            return
        rows, wanted = rows.copy(), np.empty(len(self._pool), np.int64)
        while len(rows):
            view = self._view(kind)
            waiting, asked = look_up(view, queries, mixes, rows, results, wanted)
            rows, numbers = rows[:waiting], wanted[:asked]
            view.slots[numbers] = ABSENT
            if self._used + asked > len(self._pool):
                self._views.clear()
                self._used = 0
                continue
            for number in numbers.tolist():
                cells = self._load_slice(kind, number)
                self._pool[self._used], self._heads[self._used] = cells, cells[:, :HEAD]
                self._used += 1
                view.slots[number] = self._used

    def _view(self, kind: ContractClass) -> View:
        if kind not in self._views:
            self._views[kind] = View(
                self._blends,
                np.zeros(slice_count(len(self._blends.means)), np.int32),
                self._pool.reshape(-1),
                self._heads.reshape(-1),
                float(kind.shape),
                float(kind.scale),
                kind.age_step,
                float(kind.interval_months),
                float(kind.preventive_cost),
                float(kind.corrective_cost),
                self._monthly_cv,
                self._room,
            )
        return self._views[kind]

    def _load_slice(self, kind: ContractClass, number: int) -> TableSlice:
        table = fingerprint(self._identity, kind)
        cells = self._cache.read(table, number) if self._cache else None
        if cells is None:
            cells = build_slice(kind, self._blends, self._monthly_cv, number)
            if self._cache:
                self._cache.write(table, number, cells)
        return cells
