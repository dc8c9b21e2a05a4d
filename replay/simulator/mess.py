"""Spoils a simulated fleet's paperwork and records, as real ones are. The trucks stay the same.

All the shares and lengths here are assumed.
"""

from collections.abc import Sequence
from datetime import UTC, date, datetime, time, timedelta

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from msgspec.structs import replace

from decision.calendar import DAY, add_months, date_of, day_of
from schemas.inputs import Contract, Replacement, Truck

KINDS = ("used", "renewal", "gap", "sale", "double_booking")

_SECOND_KIND = 0.25  # of messy trucks
_REPORTED = 0.8  # of the days in service, and of the sales
_GAP_DAYS = (20, 180)
_OVERLAP_DAYS = (1, 60)


class Mess:
    """What goes wrong with a share of the trucks.

    `contracts` and `trucks` are the paperwork as it is handed in. `sales` are all the true ones,
    reported or not. `kinds` says what befell each messy truck.
    """

    def __init__(
        self,
        contracts: Sequence[Contract],
        components: Sequence[str],
        share: float,
        seed: int,
        logged: range,
    ) -> None:
        """`logged` has the days that have records."""
        self._rng, self._logged = np.random.default_rng([seed, 4]), logged
        self._components, self._seed = components, seed
        self._vins = pa.array([contract.vin for contract in contracts])
        self._heard = np.tile([0, logged.stop + 1], (len(contracts), 1))
        self._gaps = np.zeros((len(contracts), 2), np.int64)
        self._booked_twice: dict[str, Contract] = {}
        self._trucks: dict[str, Truck] = {}
        self.contracts: list[Contract] = []
        self.sales: list[Truck] = []
        self.kinds: dict[str, list[str]] = {}
        messy = self._rng.permutation(len(contracts)) < round(share * len(contracts))
        for row, contract in enumerate(contracts):
            self.contracts += self._spoil(row, contract) if messy[row] else [contract]

    @property
    def trucks(self) -> list[Truck]:
        return list(self._trucks.values())

    def hide(self, batch: pa.RecordBatch) -> pa.RecordBatch:
        """The records that are left: none in a gap, before a purchase, or after a sale."""
        rows = pc.index_in(batch["vin"], self._vins).to_numpy()
        days = batch["time"].to_numpy().view(np.int64) // (DAY * 1_000_000)
        heard, gap = (
            (spans[rows, 0] <= days) & (days < spans[rows, 1])
            for spans in (self._heard, self._gaps)
        )
        return batch.filter(heard & ~gap)

    def book(self, replacements: Sequence[Replacement]) -> list[Replacement]:
        """The workshops' rows: some twice, some cancelled, and none after a sale."""
        rng, sold = np.random.default_rng([self._seed, 5]), {t.vin: t.retired for t in self.sales}
        rows = [job for job in replacements if job.time.date() < (sold.get(job.vin) or date.max)]
        rows += [
            replace(job, time=job.time + timedelta(days=int(rng.integers(3))), kind=None, mode=None)
            for job in rows
            if job.vin in self._booked_twice
        ]
        for vin, contract in self._booked_twice.items():
            day = date_of(int(rng.integers(day_of(contract.start), self._logged.stop)))
            component = self._components[int(rng.integers(len(self._components)))]
            when = datetime.combine(day, time(), UTC)
            order = Replacement(vin=vin, component=component, time=when, id=f"{vin}-order")
            rows += [order, replace(order, cancelled=True)]
        return [rows[index] for index in rng.permutation(len(rows))]

    def _spoil(self, row: int, contract: Contract) -> list[Contract]:
        rng, contracts = self._rng, [contract]
        kinds = rng.choice(KINDS, 1 + (rng.random() < _SECOND_KIND), replace=False).tolist()
        for kind in sorted(kinds, key=KINDS.index):
            current = contracts[-1]
            if kind in ("used", "renewal") and (start := self._later_start(current)):
                if kind == "used":
                    contracts = [replace(current, start=date_of(start))]
                    self._heard[row, 0] = start
                    self._report(Truck(vin=contract.vin, in_service=contract.start))
                else:
                    end = min(date_of(start + int(rng.integers(*_OVERLAP_DAYS))), current.end)
                    contracts = [replace(current, start=date_of(start)), replace(current, end=end)]
            elif kind == "gap":
                first = self._some_day(contracts[0])
                self._gaps[row] = first, first + rng.integers(*_GAP_DAYS)
            elif kind == "sale":
                self._heard[row, 1] = self._some_day(contracts[0])
                sale = Truck(vin=contract.vin, retired=date_of(int(self._heard[row, 1])))
                self.sales.append(sale)
                self._report(sale)
            else:  # also for a truck that is too new to have been sold on or renewed
                kind, contracts = "double_booking", contracts * 2
                self._booked_twice[contract.vin] = contract
            self.kinds.setdefault(contract.vin, []).append(kind)
        return contracts

    def _later_start(self, contract: Contract) -> int | None:
        """One of the contract's past stops, other than the last."""
        step = contract.service_interval_months
        days = (day_of(add_months(contract.start, months)) for months in range(step, 240, step))
        past = [day for day in days if day < min(self._logged.stop, day_of(contract.end))][:-1]
        return int(self._rng.choice(past)) if past else None

    def _some_day(self, contract: Contract) -> int:
        first = min(max(self._logged.start, day_of(contract.start)) + 1, self._logged.stop - 1)
        return int(self._rng.integers(first, self._logged.stop))

    def _report(self, truck: Truck) -> None:
        if self._rng.random() < _REPORTED:
            known = self._trucks.get(truck.vin, truck)
            self._trucks[truck.vin] = replace(truck, in_service=known.in_service)
