"""The size of a truck's state, saved and in memory, for simulated trucks that work hard daily."""

import multiprocessing
import re
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from benchmarks.harness import Figure, best_of
from decision.ages import layout
from decision.ages.fleet import FleetAges
from decision.ages.rules import AgeRules
from decision.arrays import Ints
from decision.calendar import DAY, date_of
from schemas.inputs import Contract
from schemas.limits import MAX_RECORDS_PER_DAY
from schemas.model import Model
from schemas.model_file import load_model
from schemas.tables import NUMBERS_BY_NAME, TIME
from streams.engine.columns import ColumnReader
from streams.engine.engine import Engine
from streams.engine.settings import EngineSettings

_TRUCKS = 32
_FIRST_DAY = 18_000
_RECORDS_A_DAY = 400
_STARTS_A_DAY = 21
_CONTRACT_DAYS, _STOPS = 2920, 16
_FULL_AFTER_DAYS = 20
_EXAMPLE = Path(__file__).parent.parent / "examples" / "four_components.toml"


class Cost(NamedTuple):
    """For one truck."""

    saved_bytes: float
    save_us: float
    load_us: float


class Memory(NamedTuple):
    """For one truck."""

    resident_bytes: float
    peak_bytes: float


def run(quick: bool = False) -> list[Figure]:
    young, old = _costs(load_model(), (170, 535 if quick else 1996))
    [example] = _costs(load_model(_EXAMPLE), (170,))
    trucks, days = (2_000, 1) if quick else (166_667, 3)  # a sixth of a million
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        memory = fresh.submit(_memory, trucks, days).result()
    most = None if quick else 3900  # in a small fleet, the engine's fixed buffers weigh too much
    peak = f"{trucks:,} trucks in one engine; {memory.peak_bytes:,.0f} bytes at the peak"
    detail = "14 hours, 400 records and 21 starts every day, and an open decision"
    return [
        Figure("a truck's state after half a year", young.saved_bytes, "bytes", None, 4096, detail),
        Figure("the same years later", old.saved_bytes, "bytes", at_most=4096),
        Figure("with the four-component example", example.saved_bytes, "bytes", at_most=4096),
        Figure("a truck's ages in memory", memory.resident_bytes, "bytes", None, most, peak),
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
    def save() -> tuple[dict[int, bytes], dict[int, bytes]]:
        engine.mark_all_changed()
        return dict(engine.take_ledgers()), dict(engine.take_ages())

    (ledgers, ages), restored = save(), [Engine(engine.model) for _ in range(20)]
    unused = iter(restored)
    load_s = best_of(len(restored), lambda: next(unused).load(ledgers.items(), ages.items()))
    if restored[0].current(now) != engine.current(now):
        raise AssertionError("the saved state does not give back the same ages")
    costs = (
        sum(map(len, [*ledgers.values(), *ages.values()])),
        1e6 * best_of(20, save),
        1e6 * load_s,
    )
    return Cost(*(cost / _TRUCKS for cost in costs))


def _memory(trucks: int, days: int) -> Memory:
    """Load full windows, and merge some more days. Gives the most that any of those ends with.

    Merging from the first day on would take too long, so the trucks are copies of a few.
    """
    rules, lateness = AgeRules(load_model()), EngineSettings().lateness_days
    few, fleet = FleetAges(rules, lateness), FleetAges(rules, lateness)
    rng, reader = np.random.default_rng(0), ColumnReader(rules)
    numbers = np.arange(_TRUCKS * _RECORDS_A_DAY, dtype=np.int32) % _TRUCKS
    vins = [str(truck) for truck in range(_TRUCKS)]
    log = [reader.read(_day(rng, vins, day), numbers) for day in range(_FULL_AFTER_DAYS + days)]
    few.grow_to(_TRUCKS)
    for records in log[:_FULL_AFTER_DAYS]:
        few.merge(records, MAX_RECORDS_PER_DAY)
    few.update_history((_FIRST_DAY + _FULL_AFTER_DAYS) * DAY)
    block = few.pack(np.arange(_TRUCKS))
    few.unpack(0, block)  # so that every kernel is loaded by now
    stops = np.linspace(0, _CONTRACT_DAYS, _STOPS + 1, dtype=int)[1:].tolist()
    marks = [((_FIRST_DAY + day) * DAY, layout.REPORT, 0) for day in stops]

    def take_history() -> None:
        fleet.take_snapshots(), fleet.take_rows()

    fleet.on_full, before, most = take_history, _status_bytes("VmRSS"), 0
    for first in range(0, trucks, _TRUCKS):
        fleet.grow_to(first + _TRUCKS)
        fleet.unpack(first, block)
    for truck in range(len(fleet)):
        fleet.set_marks(truck, marks)
    for day, records in enumerate(log[_FULL_AFTER_DAYS:], _FIRST_DAY + _FULL_AFTER_DAYS):
        for rows in np.split(records.time.argsort(), _RECORDS_A_DAY):
            fleet.merge(_copied(records, rows, len(fleet)), MAX_RECORDS_PER_DAY)
        fleet.update_history((day + 1) * DAY)
        most = max(most, _status_bytes("VmRSS"))
        for _ in fleet.take_folded():
            pass
    return Memory((most - before) / len(fleet), (_status_bytes("VmHWM") - before) / len(fleet))


def _copied(records: layout.Records, rows: Ints, trucks: int) -> layout.Records:
    """These rows of the few trucks' records, for each of their copies."""
    firsts = np.arange(0, trucks, _TRUCKS, dtype=np.int32)
    copies = layout.Records._make(np.tile(column[..., rows], len(firsts)) for column in records)
    return copies._replace(truck=copies.truck + firsts.repeat(len(rows)))


def _status_bytes(name: str) -> int:
    [kilobytes] = re.findall(rf"{name}:\s*(\d+)", Path("/proc/self/status").read_text("ascii"))
    return 1024 * int(kilobytes)


def _work(engine: Engine, trucks: int, days: int) -> Iterator[int]:
    """Yields each day once it is over."""
    rng, vins = np.random.default_rng(0), [f"SIM{truck:014}" for truck in range(trucks)]
    for vin in vins:
        start, end = date_of(_FIRST_DAY), date_of(_FIRST_DAY + _CONTRACT_DAYS)
        engine.add_input(Contract(vin=vin, start=start, end=end, dealer="Simulated dealer"))
    for day in range(days):
        engine.add_records(_day(rng, vins, day))
        engine.advance((_FIRST_DAY + day + 1) * DAY)
        engine.take_history()
        list(engine.take_folded())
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
