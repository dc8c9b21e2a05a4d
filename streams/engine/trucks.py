"""The engine's trucks: their numbers, books and ages, kept in step."""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from decision.ages import layout as at
from decision.ages.fleet import FleetAges
from decision.ages.forecast import declared_shares
from decision.ages.rules import AgeRules
from decision.arrays import Ints
from decision.calendar import seconds_of
from streams.engine.book import Book
from streams.engine.columns import encoded
from streams.engine.settings import EngineSettings
from streams.engine.text_index import TextIndex


class Trucks:
    """A truck keeps its number for good, since the number says which block stores it.

    `vins` has None where a block was lost in a crash; new trucks fill those holes. Only trucks
    with a contract, stop or replacement have a book.
    """

    def __init__(self, rules: AgeRules, settings: EngineSettings) -> None:
        self.rules = rules
        self.settings = settings
        self.ages = FleetAges(rules, settings.lateness_days)
        self.vins: list[str | None] = []
        self.numbers: dict[str, int] = {}
        self.books: dict[int, Book] = {}
        self.stale: set[int] = set()
        self.holes: list[int] = []
        self._vin_array: pa.Array | None = None
        self._index, self._unindexed = TextIndex(pa.array([], pa.string())), 0

    def vin(self, truck: int) -> str:
        return self.vins[truck] or ""

    def vin_array(self) -> pa.Array:
        if self._vin_array is None:
            self._vin_array = pa.array(self.vins, pa.string())
        return self._vin_array

    def place(self, vin: str, truck: int) -> None:
        """Give a VIN this number, which must be free."""
        self.vins.extend([None] * (truck + 1 - len(self.vins)))
        self.vins[truck], self.numbers[vin] = vin, truck
        self._vin_array = None

    def number(self, vins: Iterable[str]) -> list[int]:
        """The trucks' numbers, adding those that are new."""
        numbers = []
        for vin in vins:
            if vin not in self.numbers:
                self.place(vin, self.holes.pop() if self.holes else len(self.vins))
            numbers.append(self.numbers[vin])
        if len(self.vins) > len(self.ages):
            self.ages.grow_to(len(self.vins))
        return numbers

    def number_column(self, column: pa.Array) -> NDArray[np.int32]:
        """The same for a column, with no Python for each known truck."""
        column = encoded(column)
        indices, names = column.indices.to_numpy(), column.dictionary
        # A new index for each new truck would be too dear, so the latest ones go by `number`.
        if self._unindexed > len(self.vins) // 4:
            self._index, self._unindexed = TextIndex(self.vin_array()), 0
        table = self._index.find(names)
        if (table < 0).any():
            # A dictionary may name trucks whose rows were filtered out.
            used = np.zeros(len(table), np.bool_)
            used[indices] = True
            new = np.flatnonzero(used & (table < 0))
            table[new] = self.number(names.take(new).to_pylist())
            self._unindexed += len(new)
        numbers: NDArray[np.int32] = table.take(indices)
        return numbers

    def apply_book(self, truck: int) -> bool:
        """Pass a truck's book on to its ages. True if where or how its ages start has changed."""
        book, head, components = self.books[truck], self.ages.heads[truck], self.rules.components
        marks = [(book.due(stop, self.settings.lead_days), at.REPORT) for stop in book.open_stops()]
        marks += [
            (seconds_of(replacement.time), components.index(replacement.component))
            for replacement in book.replacements
            if replacement.component in components
        ]
        self.ages.set_marks(truck, sorted(marks))
        if not book.contracts:
            return False
        declared = declared_shares(self.rules.model, book.contracts[0].declared_mix())
        before = (head[at.ORIGIN], self.ages.declared[truck].tolist())
        head[at.ORIGIN], self.ages.declared[truck] = book.origin(), declared
        return before != (book.origin(), declared)

    def forget_records(self, trucks: Ints) -> None:
        """Blank these trucks' ages. They stay stale until they have been refolded."""
        self.ages.forget_records(trucks)
        for truck in trucks.tolist():
            self.stale.add(truck)
            if truck in self.books:
                self.books[truck].totals.clear()
