"""Where each part stands at its truck's next stop: as decided, or else as now expected."""

from collections import defaultdict
from datetime import date, datetime
from typing import NamedTuple

import msgspec
import numpy as np

from decision.advice.advisor import Advisor
from decision.advice.cases import Advice, Cases
from decision.advice.rows import advice_rows
from decision.advice.signal_weights import signal_weights
from decision.calendar import date_of
from fleetwear.report.source import Source
from schemas.outputs import SignalWeight
from streams.analysis.outlook import next_stop_advice
from streams.store.views import OPEN_CALL_INS, OPEN_DECISIONS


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
    decided_at: datetime | None = None
    doubts: tuple[str, ...] = ()
    signals: tuple[SignalWeight, ...] = ()
    together_with: tuple[str, ...] = ()
    model_version: str | None = None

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


def open_call_ins(source: Source) -> list[Standing]:
    """The trucks to bring in now, the latest warning first."""
    sql = f"FROM {OPEN_CALL_INS} WHERE {{ours}} ORDER BY decided_at DESC, vin, component"
    return msgspec.convert(source.rows(sql), list[Standing])


def next_stops(source: Source, advisor: Advisor, decided: list[Standing]) -> dict[str, NextStops]:
    """By component."""
    found = next_stop_advice(source.store, advisor, None if source.vin is None else [source.vin])
    issued = {(s.vin, s.component, s.stop_date): s for s in decided}
    jobs, stops = defaultdict[str, list[str]](list), {}
    for name, (own, advice) in found.items() if source.model.setup_cost else ():
        for row in np.flatnonzero(advice.replace).tolist():
            jobs[own.cases.contracts[row].vin].append(name)
    for name, (own, advice) in found.items():
        component = source.model.components[name]
        chosen = np.flatnonzero([one.vin in source.trucks for one in own.cases.contracts])
        cases = own.cases.take(chosen)
        rows = advice_rows(component, Advice._make(column[chosen] for column in advice))
        weights = signal_weights(component, cases, own.signal_values[chosen])
        columns = (
            cases.contracts,
            cases.stop_day.tolist(),
            cases.connected.tolist(),
            rows,
            weights,
        )
        standings = [
            issued.get((contract.vin, name, date_of(day)))
            or Standing(
                **row,
                vin=contract.vin,
                dealer=contract.dealer,
                component=name,
                stop_date=date_of(day),
                basis="telemetry" if connected else "contract",
                old_data=source.is_silent(source.trucks[contract.vin]),
                doubts=tuple(doubt.code for doubt in source.doubts.get(contract.vin, ())),
                signals=signals,
                together_with=_others(jobs.get(contract.vin, []), name),
                model_version=source.model_version,
            )
            for contract, day, connected, row, signals in zip(*columns, strict=True)
        ]
        stops[name] = NextStops(standings, cases)
    return stops


def _others(job: list[str], name: str) -> tuple[str, ...]:
    return tuple(other for other in job if other != name and name in job)
