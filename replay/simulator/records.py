"""The status records that the trucks send: at starts, every so many km, and when signals move."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from decision.arrays import Bools, Floats, Ints
from decision.calendar import DAY
from replay.simulator.driving import COLD_SHARE, WARM_SHARE, Day
from replay.simulator.parts import Gauge, Parts
from replay.simulator.routes import load_routes
from replay.simulator.trucks import Trucks
from schemas.model import Model
from schemas.tables import NUMBERS_BY_NAME, TIME

_BATCH_ROWS = 100_000
_MOST_TRUCK_DAYS = 200_000


class Recorder:
    """Collects days, and turns them into clean status batches in time order.

    A truck sends nothing from its day in `silent_from` on.
    """

    def __init__(
        self,
        trucks: Trucks,
        model: Model,
        seed: int,
        every_km: float,
        starts: bool,
        silent_from: Floats | float = np.inf,
    ) -> None:
        self._trucks, self._model, self._silent_from = trucks, model, silent_from
        self._every_km, self._starts = every_km, starts
        self._rng = np.random.default_rng([seed, 3])
        self._vins = pa.array([contract.vin for contract in trucks.contracts])
        self._days: list[tuple[Day, dict[str, Gauge], Bools]] = []
        per_day = (trucks.km_per_day / every_km + trucks.starts_per_day * starts).sum()
        self._most_days = min(_BATCH_ROWS / per_day, _MOST_TRUCK_DAYS / len(self._vins))

    @property
    def full(self) -> bool:
        return len(self._days) >= self._most_days

    def add(self, day: Day, fitted: Sequence[Parts]) -> None:
        """Add a day, with the parts as they stand at its end."""
        gauges = {name: gauge for parts in fitted for name, gauge in parts.gauges().items()}
        self._days.append((day, gauges, np.logical_or.reduce([parts.moved for parts in fitted])))

    def take(self) -> list[pa.RecordBatch]:
        """The records of the days added since the last call: one batch, or none."""
        if not self._days:
            return []
        days, gauges, moved = zip(*self._days, strict=True)
        self._days = []
        batch = self._batch(days, gauges, np.concatenate(moved))
        return [batch] if len(batch) else []

    def _batch(
        self, days: Sequence[Day], gauges: Sequence[dict[str, Gauge]], moved: Bools
    ) -> pa.RecordBatch:
        # A cell is one day of one truck; a record is a cell and the share of its drive done.
        def cells(field: str) -> Any:
            return np.concatenate([getattr(day, field) for day in days])

        size, km, odometer = len(self._vins), cells("km"), cells("odometer_km")
        heard = (np.array([[day.number] for day in days]) < self._silent_from) * np.ones(size, int)
        starts = cells("starts")
        passed = (odometer // self._every_km).astype(np.int64)
        marks = ((odometer + km) // self._every_km).astype(np.int64) - passed
        start_cell, nth_start = _spread(starts * heard.ravel() * self._starts)
        mark_cell, nth_mark = _spread(marks * heard.ravel())
        pause = self._rng.uniform(-0.4, 0.4, len(nth_start)) * (nth_start > 0)
        mark_km = (passed[mark_cell] + nth_mark + 1) * self._every_km - odometer[mark_cell]
        news_cell = np.flatnonzero(moved * heard.ravel())
        done = np.concatenate(
            [(nth_start + pause) / starts[start_cell], mark_km / km[mark_cell], 0 * news_cell]
        )
        cell = np.concatenate([start_cell, mark_cell, news_cell])
        trigger = np.repeat(range(3), [len(start_cell), len(mark_cell), len(news_cell)])
        driven_hours = cells("hours")[cell] * done
        hour = cells("departure")[cell] + driven_hours
        seconds = (days[0].number + cell // size) * DAY + (hour * 3600).astype(np.int64)
        month = np.array([day.month for day in days])[cell // size]
        oil_c = self._rng.uniform(85, 105, len(cell))
        oil_c[: len(nth_start)] = self._start_oil_c(
            nth_start == 0, starts[start_cell], month[: len(nth_start)]
        )

        order = np.argsort(seconds, kind="stable")
        cell, seconds, truck = cell[order], seconds[order], cell[order] % size
        odometer_km = odometer[cell] + km[cell] * done[order]
        columns = {
            "vin": self._vins.take(truck),
            "time": pa.array(seconds * 1_000_000, TIME),
            "trigger": _names(["engine_on", "distance_travelled", "tell_tale"], trigger[order]),
        }
        if days[0].region is None:
            routes = load_routes()
            point = routes.point(self._trucks.tour[truck], odometer_km)
            columns |= {"lat": routes.lat[point], "lon": routes.lon[point]}
        else:
            columns["region"] = _names(list(self._model.regions), cells("region")[cell])
        columns["oil_temp_c"] = oil_c[order].round()
        columns["odometer_km"] = odometer_km.round(1)
        columns["engine_hours"] = (cells("engine_hours")[cell] + driven_hours[order]).round(2)
        if self._model.profiles:
            columns["profile"] = _names(list(self._model.profiles), cells("profile")[cell])
        if gauges[0]:
            columns["readings"] = _readings(gauges, cell, seconds)
        return pa.record_batch(columns)

    def _start_oil_c(self, first: Bools, starts: Ints, month: Ints) -> Floats:
        """Temperatures in the pilot's shares. A day's first start is the likeliest to be cool."""
        cool_starts = (1 - WARM_SHARE[month]) * starts
        chance = np.where(first, cool_starts, (cool_starts - 1) / np.maximum(starts - 1, 1))
        luck, frost, spread = self._rng.random((3, len(first)))
        cold = frost * (1 - WARM_SHARE[month]) < COLD_SHARE[month]
        cool_c = np.where(cold, -1 - 9 * spread, 3 + 45 * spread**2)
        return np.asarray(np.where(luck < chance, cool_c, 65 + 30 * spread))


def _spread(counts: Ints) -> tuple[Ints, Ints]:
    """Each index as often as its count, and which of those times it is."""
    index = np.repeat(np.arange(len(counts)), counts)
    return index, np.arange(len(index)) - (np.cumsum(counts) - counts)[index]


def _names(names: list[str], indexes: Ints) -> pa.Array:
    return pa.array(names).take(indexes)


def _readings(days: Sequence[dict[str, Gauge]], cell: Ints, seconds: Ints) -> pa.Array:
    columns = []
    for name in days[0]:
        fields = zip(*(gauges[name] for gauges in days), strict=True)
        shown = Gauge._make(np.concatenate(field)[cell] for field in fields)
        columns.append(shown.at(seconds.astype(np.float64)))
    values = np.column_stack(columns)
    known = ~np.isnan(values)
    offsets = np.concatenate([[0], known.sum(axis=1).cumsum()]).astype(np.int32)
    keys = _names(list(days[0]), np.nonzero(known)[1])
    return pa.MapArray.from_arrays(offsets, keys, values[known], NUMBERS_BY_NAME)
