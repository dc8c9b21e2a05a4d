"""The tables in memory: sheets are read or built when a look-up first needs them."""

from typing import Protocol

import numpy as np

from decision.arrays import Floats, Ints
from decision.policy.blends import blends_of
from decision.policy.lookup import ABSENT, HEAD, View, look_up, room_for
from decision.policy.table import (
    SHEET_SHAPE,
    ContractClass,
    Sheet,
    build_sheet,
    sheet_count,
    suits_a_table,
)
from schemas.model_file import fingerprint

# About 220 MB, of which only the sheets in use take memory.
MAX_SHEETS = 4096


class SheetStore(Protocol):
    """Keeps sheets between runs. It may forget any of them."""

    def read(self, table: str, number: int) -> Sheet | None: ...

    def write(self, table: str, number: int, sheet: Sheet) -> None: ...


class Tables:
    """The tables of one climate. Not thread-safe.

    A sheet depends only on its class and number, so what is cached never shows in a result.
    """

    def __init__(
        self, factors: Floats, monthly_cv: float, version: int, cache: SheetStore | None
    ) -> None:
        self._blends, self._monthly_cv = blends_of(factors), float(monthly_cv)
        self._identity = (version, SHEET_SHAPE, factors.tolist(), monthly_cv)
        self._cache = cache
        self._pool = np.empty((MAX_SHEETS, *SHEET_SHAPE), np.float32)
        self._heads = np.empty((MAX_SHEETS, SHEET_SHAPE[0], HEAD), np.float32)
        self._used, self._room = 0, room_for(factors.shape[1])
        self._views: dict[ContractClass, View] = {}

    def look_up(
        self, kind: ContractClass, queries: Floats, mixes: Floats, rows: Ints, results: Floats
    ) -> None:
        """Fill those of these rows that the table can answer. Blocks while sheets are built."""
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
                sheet = self._sheet(kind, number)
                self._pool[self._used], self._heads[self._used] = sheet, sheet[:, :HEAD]
                self._used += 1
                view.slots[number] = self._used

    def _view(self, kind: ContractClass) -> View:
        if kind not in self._views:
            self._views[kind] = View(
                self._blends,
                np.zeros(sheet_count(len(self._blends.means)), np.int32),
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

    def _sheet(self, kind: ContractClass, number: int) -> Sheet:
        table = fingerprint(self._identity, kind)
        sheet = self._cache.read(table, number) if self._cache else None
        if sheet is None:
            sheet = build_sheet(kind, self._blends, self._monthly_cv, number)
            if self._cache:
                self._cache.write(table, number, sheet)
        return sheet
