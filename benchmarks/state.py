"""The size of a truck's saved state, for simulated trucks that work hard every day."""

from pathlib import Path

import numpy as np
import pyarrow as pa

from benchmarks.harness import Figure
from decision.calendar import DAY, date_of
from schemas.inputs import Contract
from schemas.model import Model
from schemas.model_file import load_model
from schemas.tables import NUMBERS_BY_NAME, TIME
from streams.engine.engine import Engine

_TRUCKS = 32
_FIRST_DAY = 18_000
_RECORDS_A_DAY = 400
_STARTS_A_DAY = 21
_EXAMPLE = Path(__file__).parent.parent / "examples" / "four_components.toml"


def run(quick: bool = False) -> list[Figure]:
    young, old = _bytes_a_truck(load_model(), (170, 535 if quick else 1996))
    [example] = _bytes_a_truck(load_model(_EXAMPLE), (170,))
    detail = "14 hours, 400 records and 21 starts every day, and an open decision"
    return [
        Figure("a truck's state after half a year", young, "bytes", at_most=4096, detail=detail),
        Figure("the same years later", old, "bytes", at_most=4096),
        Figure("with the four-component example", example, "bytes", at_most=4096),
    ]


def _bytes_a_truck(model: Model, after_days: tuple[int, ...]) -> list[float]:
    rng, engine, sizes = np.random.default_rng(0), Engine(model), []
    vins = [f"SIM{truck:014}" for truck in range(_TRUCKS)]
    for vin in vins:
        start, end = date_of(_FIRST_DAY), date_of(_FIRST_DAY + 2920)
        engine.add_input(Contract(vin=vin, start=start, end=end, dealer="Simulated dealer"))
    for day in range(max(after_days) + 1):
        engine.add_records(_day(rng, vins, day))
        engine.advance((_FIRST_DAY + day + 1) * DAY)
        engine.take_history()
        engine.mark_sent()
        if day in after_days:
            restored = Engine(model)
            blocks = engine.take_changed()
            restored.load(blocks.items())
            now = (_FIRST_DAY + day + 1) * DAY
            if restored.current(now) != engine.current(now):
                raise AssertionError("the saved state does not give back the same ages")
            sizes.append(sum(map(len, blocks.values())) / _TRUCKS)
    return sizes


def _day(rng: np.random.Generator, vins: list[str], day: int) -> pa.RecordBatch:
    count = _TRUCKS * _RECORDS_A_DAY
    seconds = rng.integers(5 * 3600, 19 * 3600, count)
    hours = day * 14 + seconds / 3600
    truck = np.arange(count) % _TRUCKS
    readings = (np.arange(count + 1, dtype=np.int32), ["air_fill_minutes"] * count)
    return pa.record_batch(
        {
            "vin": pa.array(vins).take(truck),
            "time": pa.array(((_FIRST_DAY + day) * DAY + seconds) * 1_000_000, TIME),
            "trigger": np.where(np.arange(count) < _TRUCKS * _STARTS_A_DAY, "engine_on", "timer"),
            "region": np.where(seconds < 40_000 + 300 * truck, "wet", "average"),
            "oil_temp_c": rng.uniform(-5, 100, count),
            "odometer_km": (hours * (50 + truck / 3)).round(1),
            "engine_hours": hours.round(2),
            "profile": np.where(seconds < 50_000 + 200 * truck, "motorway", "urban"),
            "readings": pa.MapArray.from_arrays(
                *readings, rng.normal(3, 0.1, count).round(2), type=NUMBERS_BY_NAME
            ),
        }
    )
