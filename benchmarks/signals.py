"""Deciding a fleet with four components, with signals against without.

Both sides get the same simulated trucks and records, and share a set-up cost. Each is timed twice
in the engine, from the first record to the last decision: with no policy tables, and with them
built. A truck has one stop that is due. A tenth of the signals are in warning, and call-ins count.
"""

from datetime import date
from time import process_time
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from msgspec.structs import replace

from benchmarks.harness import Figure
from decision.advice.advisor import Advisor
from decision.advice.cases import Advice, Cases
from decision.calendar import DAY, add_months, date_of, day_of
from schemas.inputs import Contract, Truck
from schemas.model import Component, Mode, Model, Signal
from schemas.model_file import load_model
from schemas.tables import NUMBERS_BY_NAME, TIME
from streams.engine.engine import Engine
from streams.engine.settings import EngineSettings

_TODAY = day_of(date(2025, 6, 10))
_DAYS_BEFORE = (120, 114, 108, 28, 21, 16)  # of each truck's records
_LAMP = Signal(edges=(0,), moves=((0, 0.01), (0.02, 0)))
_LEVEL = Signal(edges=(0, 1), moves=((0, 0.02, 0), (0, 0, 0.05), (0, 0, 0)))
_PARTS = {
    "starter_motor": (611, 1719, Mode(age="climate", shape=3, scale=74.4)),
    "turbocharger": (1284, 4284, Mode(age="distance", shape=2.5, scale=960_000)),
    "alternator": (450, 1500, Mode(age="engine_hours", shape=2.5, scale=14_000)),
    "battery": (400, 1300, Mode(age="calendar", shape=2.7, scale=62)),
}


class _Fleet(NamedTuple):
    inputs: list[Contract | Truck]
    batches: list[pa.RecordBatch]


class _TimedAdvisor(Advisor):
    spent_s = 0.0

    def advise(self, component_name: str, cases: Cases) -> Advice:
        start = process_time()
        advice = super().advise(component_name, cases)
        self.spent_s += process_time() - start
        return advice


def run(quick: bool = False) -> list[Figure]:
    count = 200 if quick else 100_000
    fleet, few, times = _fleet(count), _fleet(5), {}
    for signals in (False, True):
        model = _model(signals)
        _decide(_TimedAdvisor(model), few)  # compiles the kernels
        advisor = _TimedAdvisor(model)
        cold = _decide(advisor, fleet)
        advisor.spent_s = 0.0
        times[signals] = cold, _decide(advisor, fleet), advisor.spent_s
    names = ("building the tables too", "with the tables built", "the look-ups alone")
    return [
        Figure(
            f"{count:,} trucks with four components, {name}: time with signals over without",
            own / plain,
            at_most=None if name == names[-1] else 5,
            detail=f"{own:.1f} s against {plain:.1f} s of CPU time",
        )
        for name, plain, own in zip(names, times[False], times[True], strict=True)
    ]


def _decide(advisor: Advisor, fleet: _Fleet) -> float:
    engine = Engine(advisor.model, EngineSettings(skip_past_stops=True), advisor)
    engine.add_stored(fleet.inputs)
    start = process_time()
    for batch in fleet.batches:
        engine.add_records(batch)
    engine.decide(_TODAY * DAY)
    spent = process_time() - start
    at_stops = raised = 0
    for entry in engine.iter_outbox():
        at_stops += entry.decision.kind == "stop"
        raised += any(signal.band for signal in entry.decision.signals)
    assert at_stops == len(_PARTS) * len(engine)
    assert len(engine) < 100 or bool(raised) == bool(advisor.model.components["battery"].signals)
    return spent


def _model(signals: bool) -> Model:
    """Each part has a lamp and a reading of three bands. All the parameters are made up."""
    components = {}
    for name, (preventive, corrective, mode) in _PARTS.items():
        part = Component(preventive_cost=preventive, corrective_cost=corrective, modes={"m": mode})
        if signals:
            ratios = {f"{name}_lamp": (1.0, 12.0), f"{name}_level": (1.0, 2.0, 5.0)}
            part = replace(
                part,
                modes={"m": replace(mode, signal_ratios=ratios)},
                signals=dict(zip(ratios, (_LAMP, _LEVEL), strict=True)),
                call_in_cost=300,
            )
        components[name] = part
    return replace(load_model(), components=components, setup_cost=200)


def _fleet(count: int) -> _Fleet:
    """No two trucks share their use or their mix. Contracts run for four to eight years."""
    rng = np.random.default_rng(1)
    vins = [f"SIM-{number:06}" for number in range(count)]
    km_a_day, speed = rng.uniform(200, 700, count), rng.uniform(45, 70, count)
    inputs: list[Contract | Truck] = []
    days = np.empty(count)
    for row, vin in enumerate(vins):
        months = 12 * int(rng.integers(4, 9))
        stop = date_of(_TODAY + int(rng.integers(1, 15)))
        start = add_months(stop, -6 * int(rng.integers(1, months // 6)))
        wet, days[row] = rng.random(), _TODAY - day_of(start)
        mix = {"mix_wet": wet, "mix_average": 1 - wet}
        inputs.append(Contract(vin=vin, start=start, end=add_months(start, months), **mix))
    names = [f"{part}_{signal}" for part in _PARTS for signal in ("lamp", "level")]
    shape = count, len(names)
    from_day = np.where(rng.random(shape) < 0.1, rng.uniform(0, 150, shape), -1)
    level = rng.integers(1, 3, shape)
    batches = []
    for before in _DAYS_BEFORE:
        readings = pa.MapArray.from_arrays(
            np.arange(count + 1, dtype=np.int32) * len(names),
            pa.array(names * count),
            pa.array(np.where(before <= from_day, level, 0.0).ravel()),
            NUMBERS_BY_NAME,
        )
        columns = {
            "vin": vins,
            "time": pa.array(((_TODAY - before) * DAY + rng.integers(0, DAY, count)) * 10**6, TIME),
            "region": np.where(rng.random(count) < 0.5, "wet", "average"),
            "odometer_km": km_a_day * (days - before),
            "engine_hours": km_a_day * (days - before) / speed,
            "readings": readings,
        }
        batches.append(pa.record_batch(columns))
    return _Fleet(inputs, batches)
