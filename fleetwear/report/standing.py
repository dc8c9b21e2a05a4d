"""Where each part stands at its truck's next stop: as decided, or else as now expected."""

from datetime import date
from typing import NamedTuple

import msgspec
import numpy as np

from decision.advice.advisor import Advisor
from decision.advice.cases import Cases
from decision.advice.rows import advice_rows
from decision.calendar import date_of
from fleetwear.report.source import Source
from streams.analysis.outlook import next_stop_cases
from streams.store.views import OPEN_DECISIONS


class Standing(msgspec.Struct, kw_only=True):
    """The fields are those of a decision. One that is only expected has no `reason`."""

    vin: str
    dealer: str | None
    component: str
    stop_date: date
    action: str
    mode: str
    unit: str
    age: float
    threshold: float | None
    cost_wait: float | None
    cost_replace: float | None
    failure_probability: float | None
    expected_saving: float
    basis: str
    old_data: bool
    withdrawn: bool = False
    reason: str | None = None
    doubts: tuple[str, ...] = ()

    @property
    def decided(self) -> bool:
        return self.reason is not None


class NextStops(NamedTuple):
    """One component of the trucks that have a stop to come, in one order."""

    standings: list[Standing]
    cases: Cases


def open_decisions(source: Source) -> list[Standing]:
    """The decisions whose stops have not passed, soonest first."""
    rows = source.rows(f"FROM {OPEN_DECISIONS} WHERE {{ours}} ORDER BY stop_date, vin, component")
    return msgspec.convert(rows, list[Standing])


def next_stops(source: Source, advisor: Advisor, name: str, decided: list[Standing]) -> NextStops:
    vins = None if source.vin is None else [source.vin]
    trucks, cases = next_stop_cases(source.store, source.model, name, vins)
    cases = cases.take(np.flatnonzero([vin in source.trucks for vin in trucks["vin"].to_pylist()]))
    issued = {(s.vin, s.stop_date): s for s in decided if s.component == name}
    rows = advice_rows(source.model.components[name], advisor.advise(name, cases))
    columns = (cases.contracts, cases.stop_day.tolist(), cases.connected.tolist(), rows)
    standings = [
        issued.get((contract.vin, date_of(day)))
        or Standing(
            **row,
            vin=contract.vin,
            dealer=contract.dealer,
            component=name,
            stop_date=date_of(day),
            basis="telemetry" if connected else "contract",
            old_data=source.is_silent(source.trucks[contract.vin]),
            doubts=tuple(doubt.code for doubt in source.doubts.get(contract.vin, ())),
        )
        for contract, day, connected, row in zip(*columns, strict=True)
    ]
    return NextStops(standings, cases)
