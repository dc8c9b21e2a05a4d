"""From a clean Arrow batch to the arrays that the age kernels take."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from decision.ages import layout
from decision.ages.rules import AgeRules
from decision.arrays import Floats
from decision.geo.countries import COUNTRIES, country_indexes

_TRIGGERS = {"engine_on": layout.ENGINE_START, "ignition_on": 0}


def encoded(column: pa.Array) -> pa.DictionaryArray:
    return column if pa.types.is_dictionary(column.type) else column.dictionary_encode()


class ColumnReader:
    """Reads batches for one model."""

    def __init__(self, rules: AgeRules) -> None:
        model = rules.model
        self._rules = rules
        self._regions = {name.casefold(): 2 * index for index, name in enumerate(model.regions)}
        self._profiles = {name.casefold(): index for index, name in enumerate(model.profiles)}
        default = 2 * list(model.regions).index(model.climate.default_region)
        listed = {
            code: 2 * index
            for index, region in enumerate(model.regions.values())
            for code in region.countries
        }
        self._country_place: Callable[[str], int] = lambda code: (
            listed.get(code, default) if code else -1
        )
        places = [self._country_place(code) if code else layout.SEA for code in COUNTRIES]
        self._grid_places = np.array(places, np.int16)
        self._counts_hours = layout.BY_HOURS in rules.arrays.driver

    def read(self, batch: pa.RecordBatch, trucks: NDArray[np.int32]) -> layout.Records:
        rows = batch.num_rows
        profile = _column(batch, "profile") if self._rules.uses_profiles else None
        return layout.Records(
            truck=trucks,
            time=batch["time"].to_numpy().view(np.int64) // 1_000_000,
            place=self._places(batch),
            start=self._starts(batch),
            profile=_codes(profile, rows, lambda name: self._profiles.get(name.casefold(), -1)),
            counters=self._counters(batch),
            readings=self._readings(batch),
        )

    def _counters(self, batch: pa.RecordBatch) -> Floats:
        """Under any model, a counter tells a used truck from a new one. One of the two will do."""
        km, hours = _column(batch, "odometer_km"), _column(batch, "engine_hours")
        if km is None and hours is None:
            return np.empty((0, 0))
        counters = np.full((2, batch.num_rows), np.nan)
        if km is not None:
            counters[layout.BY_ODOMETER] = _numbers(km, batch.num_rows)
        if hours is not None:
            wanted = self._counts_hours | np.isnan(counters[layout.BY_ODOMETER])
            np.copyto(counters[layout.BY_HOURS], _numbers(hours, batch.num_rows), where=wanted)
        return counters

    def _places(self, batch: pa.RecordBatch) -> NDArray[np.int16]:
        rows = batch.num_rows
        places, southern = np.full(rows, -1, np.int16), np.zeros(rows, np.bool_)
        if (lat := _column(batch, "lat")) is not None:
            degrees = _numbers(lat, rows)
            places = self._grid_places.take(country_indexes(degrees, _numbers(batch["lon"], rows)))
            southern = degrees < 0
            if lat.null_count:
                places[np.isnan(degrees)] = -1
        if (erased := _column(batch, "southern")) is not None:
            # Retention leaves a hemisphere and no country of a position at sea.
            places[erased.is_valid().to_numpy(zero_copy_only=False) & (places < 0)] = layout.SEA
            southern |= pc.fill_null(erased, False).to_numpy(zero_copy_only=False)
        for name, place_of in (
            ("country", self._country_place),
            ("region", lambda region: self._regions.get(region.casefold(), -1)),
        ):
            if (column := _column(batch, name)) is not None:
                named = _codes(column, rows, place_of)
                places = np.where(named >= 0, named, places)
        if southern.any():
            places += southern & (places >= 0)
        return places

    def _starts(self, batch: pa.RecordBatch) -> NDArray[np.int8]:
        triggers = _column(batch, "trigger")
        starts = _codes(triggers, batch.num_rows, lambda name: _TRIGGERS.get(name, -1), np.int8)
        rows = np.flatnonzero(starts >= 0)
        limits = self._rules.model.starts
        detail = np.full(len(rows), layout.UNKNOWN_START, np.int8)
        for rank, name in ((1, "coolant_temp_c"), (2, "oil_temp_c")):
            if len(rows) and (column := _column(batch, name)) is not None:
                degrees = _numbers(column, batch.num_rows)[rows]
                weight_class = np.select(
                    [degrees < limits.cold_below_c, degrees < limits.warm_from_c],
                    [layout.COLD_START, layout.NORMAL_START],
                    layout.WARM_START,
                )
                ranked = rank << layout.WEIGHT_BITS | weight_class
                detail = np.where(np.isnan(degrees), detail, ranked)
        starts[rows] |= detail.astype(np.int8)
        return starts

    def _readings(self, batch: pa.RecordBatch) -> NDArray[np.float32]:
        values = np.full((len(self._rules.readings), batch.num_rows), np.nan, np.float32)
        if len(values) and (column := _column(batch, "readings")) is not None:
            for index, name in enumerate(self._rules.readings):
                with np.errstate(over="ignore"):
                    values[index] = _numbers(pc.map_lookup(column, name, "last"), batch.num_rows)
        return values


def _column(batch: pa.RecordBatch, name: str) -> pa.Array | None:
    """The column, unless it is absent or holds nothing."""
    index = batch.schema.get_field_index(name)
    return None if index < 0 or batch[index].null_count == batch.num_rows else batch[index]


def _numbers(column: pa.Array | None, rows: int) -> Floats:
    return np.full(rows, np.nan) if column is None else column.to_numpy(zero_copy_only=False)


def _codes(
    column: pa.Array | None, rows: int, code_of: Callable[[str], int], dtype: type = np.int16
) -> NDArray[Any]:
    """A number for each text, and -1 for null. `code_of` runs once for each distinct text."""
    if column is None:
        return np.full(rows, -1, dtype)
    column = encoded(column)
    texts = column.dictionary.to_pylist()
    table: NDArray[Any] = np.array([*(-1 if t is None else code_of(t) for t in texts), -1], dtype)
    indices = column.indices
    if indices.null_count:
        indices = pc.fill_null(indices.cast(pa.int32()), len(texts))
    codes: NDArray[Any] = table.take(indices.to_numpy())
    return codes
