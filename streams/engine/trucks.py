"""The engine's trucks: the number of each VIN, and each one's ledger, ages and review times."""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from decision.ages import layout
from decision.ages.fleet import FleetAges
from decision.ages.forecast import declared_shares
from decision.ages.rules import AgeRules
from decision.arrays import Bools, Ints
from decision.calendar import DAY, day_of, seconds_of
from schemas.inputs import Replacement
from streams.engine.columns import encoded
from streams.engine.ledger import TruckLedger
from streams.engine.review_schedule import ReviewSchedule
from streams.engine.settings import EngineSettings
from streams.engine.text_index import TextIndex


class Trucks:
    """A truck keeps its number for good, since the number says which block stores it.

    `vins` has None where a block was lost in a crash; new trucks fill those holes. Only trucks
    with some paperwork have a ledger. `similar` names the id that a truck may also go by.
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
        self.similar: dict[int, str] = {}
        self.to_check: set[int] = set()  # those whose paperwork may give a doubt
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

    def components(self, truck: int) -> list[str]:
        """The components that the truck has."""
        lacks = int(self.ages.heads[truck, layout.LACKS])
        return [name for bit, name in enumerate(self.rules.components) if not lacks >> bit & 1]

    def lacks(self, truck: int) -> list[str]:
        fitted = self.components(truck)
        return [name for name in self.rules.components if name not in fitted]

    def fitted(self, numbers: Ints) -> Bools:
        """For each of these trucks and each mode, whether the truck has that component."""
        lacks = self.ages.heads[numbers, layout.LACKS]
        fitted: Bools = lacks[:, None] >> self.rules.arrays.component & 1 == 0
        return fitted

    def jobs(self, truck: int) -> dict[tuple[int, int], Replacement]:
        """The replacements that renew a part of the truck, by time and component number."""
        ledger, components = self.ledgers[truck], self.rules.components
        if not ledger.replacements:
            return {}
        fitted = self.components(truck)
        return {
            (seconds_of(job.time), components.index(job.component)): job
            for job in ledger.jobs()
            if job.component in fitted and not ledger.is_retired(day_of(job.time) - 1)
        }

    def apply_ledger(self, truck: int) -> int:
        """Pass a truck's ledger on to its ages, apart from the replacements' own effect.

        Returns the time from which its ages have changed, or NEVER.
        """
        ledger, head, model = self.ledgers[truck], self.ages.heads[truck], self.rules.model
        own = ledger.truck
        fitted = model.components_of(own.powertrain) if own else self.rules.components
        lacks = sum(1 << bit for bit, name in enumerate(model.components) if name not in fitted)
        contracted = min((contract.start for contract in ledger.contracts), default=None)
        dates = (contracted, own and own.in_service, own and own.retired)
        facts = [lacks, *(day_of(day) * DAY if day else layout.NEVER for day in dates)]
        declared = declared_shares(model, ledger.declared_mix())
        *began, retired = head[layout.LACKS : layout.RETIRED + 1].tolist()
        changed_from = layout.NEVER if retired == facts[-1] else min(retired, facts[-1])
        if began != facts[:-1] or self.ages.declared[truck].tolist() != declared:
            changed_from = layout.ALWAYS
        head[layout.LACKS : layout.RETIRED + 1], self.ages.declared[truck] = facts, declared

        dues = {ledger.due(stop, self.settings.lead_days) for stop in ledger.open_stops()}
        marks = [(due, layout.REPORT, 0) for due in dues]
        marks += [(*key, round(1000 * (j.odometer_km or 0))) for key, j in self.jobs(truck).items()]
        self.ages.set_marks(truck, sorted(marks))
        odd = (
            ledger.refused
            or lacks
            or len(ledger.contracts) > 1
            or ledger.ends_at_a_distance()
            or any(time < head[layout.IN_SERVICE] < layout.NEVER for time, _, _ in marks)
        )
        (self.to_check.add if odd else self.to_check.discard)(truck)
        return changed_from

    def forget_records(self, trucks: Ints) -> None:
        """Blank these trucks' ages. They stay stale until they have been recomputed."""
        self.ages.forget_records(trucks)
        for truck in trucks.tolist():
            self.stale.add(truck)
            if truck in self.ledgers:
                self.ledgers[truck].totals.clear()
