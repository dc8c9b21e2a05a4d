"""The engine's trucks: the number of each VIN, and each one's ledger, ages and review times."""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from decision.ages import layout
from decision.ages.fleet import FleetAges
from decision.ages.forecast import declared_shares
from decision.ages.rules import AgeRules
from decision.arrays import Ints
from decision.calendar import seconds_of
from streams.engine.columns import encoded
from streams.engine.ledger import TruckLedger
from streams.engine.review_schedule import ReviewSchedule
from streams.engine.settings import EngineSettings
from streams.engine.text_index import TextIndex


class Trucks:
    """A truck keeps its number for good, since the number says which block stores it.

    `vins` has None where a block was lost in a crash; new trucks fill those holes. Only trucks
    with a contract, stop or replacement have a ledger.
    """

    def __init__(self, rules: AgeRules, settings: EngineSettings) -> None:
        self.rules = rules
        self.settings = settings
        self.ages = FleetAges(rules, settings.lateness_days)
        self.schedule = ReviewSchedule()
        self.vins: list[str | None] = []
        self.numbers: dict[str, int] = {}
        self.ledgers: dict[int, TruckLedger] = {}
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
            self.grow_to(len(self.vins))
        return numbers

    def grow_to(self, size: int) -> None:
        """Add blank places until there are `size`."""
        self.vins.extend([None] * (size - len(self.vins)))
        self.ages.grow_to(len(self.vins))
        self.schedule.grow_to(len(self.vins))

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

    def apply_ledger(self, truck: int) -> bool:
        """Pass a truck's ledger on to its ages. True if where or how its ages start has changed."""
        ledger, head, components = (
            self.ledgers[truck],
            self.ages.heads[truck],
            self.rules.components,
        )
        marks = [
            (ledger.due(stop, self.settings.lead_days), layout.REPORT)
            for stop in ledger.open_stops()
        ]
        marks += [
            (seconds_of(replacement.time), components.index(replacement.component))
            for replacement in ledger.replacements
            if replacement.component in components
        ]
        self.ages.set_marks(truck, sorted(marks))
        if not ledger.contracts:
            return False
        declared = declared_shares(self.rules.model, ledger.contracts[0].declared_mix())
        before = (head[layout.ORIGIN], self.ages.declared[truck].tolist())
        head[layout.ORIGIN], self.ages.declared[truck] = ledger.origin(), declared
        return before != (ledger.origin(), declared)

    def forget_records(self, trucks: Ints) -> None:
        """Blank these trucks' ages. They stay stale until they have been recomputed."""
        self.ages.forget_records(trucks)
        for truck in trucks.tolist():
            self.stale.add(truck)
            if truck in self.ledgers:
                self.ledgers[truck].totals.clear()
