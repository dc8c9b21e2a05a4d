"""The size of a truck's saved state, for simulated trucks that work hard every day."""

import tracemalloc
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from benchmarks.harness import Figure, best_of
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


class Cost(NamedTuple):
    """For one truck."""

    saved_bytes: float
    save_us: float
    load_us: float


def run(quick: bool = False) -> list[Figure]:
    young, old = _costs(load_model(), (170, 535 if quick else 1996))
    [example] = _costs(load_model(_EXAMPLE), (170,))
    detail = "14 hours, 400 records and 21 starts every day, and an open decision"
    return [
        Figure("a truck's state after half a year", young.saved_bytes, "bytes", None, 4096, detail),
        Figure("the same years later", old.saved_bytes, "bytes", at_most=4096),
        Figure("with the four-component example", example.saved_bytes, "bytes", at_most=4096),
        Figure("a truck in a worker's memory", _memory(200 if quick else 1000), "bytes"),
        Figure("packing a truck's state", young.save_us, "us"),
        Figure("unpacking it", young.load_us, "us"),
    ]


def _costs(model: Model, after_days: tuple[int, ...]) -> list[Cost]:
    engine = Engine(model)
    return [
        _cost(engine, (_FIRST_DAY + day + 1) * DAY)
        for day in _work(engine, _TRUCKS, max(after_days) + 1)
        if day in after_days
    ]


def _cost(engine: Engine, now: int) -> Cost:
    def save() -> dict[int, bytes]:
        engine.mark_all_changed()
        return engine.take_changed()

    blocks, restored = save(), [Engine(engine.model) for _ in range(20)]
    unused = iter(restored)
    load_s = best_of(len(restored), lambda: next(unused).load(blocks.items()))
    if restored[0].current(now) != engine.current(now):
        raise AssertionError("the saved state does not give back the same ages")
    costs = sum(map(len, blocks.values())), 1e6 * best_of(20, save), 1e6 * load_s
    return Cost(*(cost / _TRUCKS for cost in costs))


def _memory(trucks: int) -> float:
    """What a larger fleet adds, once the windows are full. Room to grow counts too."""

    def allocated(count: int) -> int:
        tracemalloc.start()
        engine = Engine(load_model())
        list(_work(engine, count, 20))
        size, _ = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return size

    return (allocated(_TRUCKS + trucks) - allocated(_TRUCKS)) / trucks


def _work(engine: Engine, trucks: int, days: int) -> Iterator[int]:
    """Yields each day once it is over."""
    rng, vins = np.random.default_rng(0), [f"SIM{truck:014}" for truck in range(trucks)]
    for vin in vins:
        start, end = date_of(_FIRST_DAY), date_of(_FIRST_DAY + 2920)
        engine.add_input(Contract(vin=vin, start=start, end=end, dealer="Simulated dealer"))
    for day in range(days):
        engine.add_records(_day(rng, vins, day))
        engine.advance((_FIRST_DAY + day + 1) * DAY)
        engine.take_history()
        engine.mark_sent()
        yield day


def _day(rng: np.random.Generator, vins: list[str], day: int) -> pa.RecordBatch:
    count = len(vins) * _RECORDS_A_DAY
    seconds = rng.integers(5 * 3600, 19 * 3600, count)
    hours = day * 14 + seconds / 3600
    number = np.arange(count) % len(vins)
    truck = number % _TRUCKS  # larger fleets repeat the same habits
    readings = (np.arange(count + 1, dtype=np.int32), ["air_fill_minutes"] * count)
    return pa.record_batch(
        {
            "vin": pa.array(vins).take(number),
            "time": pa.array(((_FIRST_DAY + day) * DAY + seconds) * 1_000_000, TIME),
            "trigger": pc.if_else(
                np.arange(count) < len(vins) * _STARTS_A_DAY, "engine_on", "timer"
            ),
            "region": pc.if_else(seconds < 40_000 + 300 * truck, "wet", "average"),
            "oil_temp_c": rng.uniform(-5, 100, count),
            "odometer_km": (hours * (50 + truck / 3)).round(1),
            "engine_hours": hours.round(2),
            "profile": pc.if_else(seconds < 50_000 + 200 * truck, "motorway", "urban"),
            "readings": pa.MapArray.from_arrays(
                *readings, rng.normal(3, 0.1, count).round(2), type=NUMBERS_BY_NAME
            ),
        }
    )
