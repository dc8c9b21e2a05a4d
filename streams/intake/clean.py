"""The validation of status records, whatever they came from.

A record needs a vin and a believable time. Any other bad field costs only that field.
"""

import time
from collections import Counter
from collections.abc import Iterable, Mapping
from datetime import datetime, timedelta
from string import ascii_uppercase, digits
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from decision.arrays import Ints
from decision.calendar import DAY
from schemas.errors import InputError
from schemas.inputs import clean_label
from schemas.model import Model
from schemas.tables import STATUS
from streams.intake import columns
from streams.intake.cells import (
    PLACEHOLDER_VIN,
    CellError,
    Locale,
    parse_name,
    parse_trigger,
    parse_vin,
)
from streams.intake.columns import is_set, keep_where, raw_values
from streams.intake.parsed import NO_RECORDS, Origin, Parsed, make_reject
from streams.intake.readings import READINGS, pack_readings, unpack_readings
from streams.intake.times import EPOCH

GPS_ROLLOVER = timedelta(weeks=1024)


class Range(NamedTuple):
    measure: str | None
    low: float
    high: float


# Wide enough for any real truck, and narrow enough to leave out the J1939 error codes.
RANGES = {
    "lat": Range("latitude", -90, 90),
    "lon": Range("longitude", -180, 180),
    "oil_temp_c": Range("temperature", -60, 200),
    "coolant_temp_c": Range("temperature", -60, 160),
    "ambient_temp_c": Range("temperature", -70, 70),
    "odometer_km": Range("distance", 0, 20_000_000),
    "engine_hours": Range("duration", 0, 1_000_000),
}
_READING = Range(None, -1e15, 1e15)
_PLAIN_VIN = f"{ascii_uppercase}{digits}_".encode()
_PLAIN_LABEL = _PLAIN_VIN.lower()


class Cells(NamedTuple):
    """A column as it came, with the name that its source gives it."""

    values: pa.Array
    name: str
    locale: Locale = Locale()


def clean_statuses(
    fields: Mapping[str, Cells], origin: Origin, *, model: Model, latest: int
) -> tuple[Parsed, Ints]:
    """Clean columns named as in STATUS or `readings.NAME`; also give the row of each kept record.

    `latest` is the newest acceptable time, in seconds since the epoch. Raises InputError only for
    an ambiguous cell in a column whose locale says to stop for one.
    """
    vins, vin_faults = columns.to_names(
        fields["vin"].values, parse_vin, _PLAIN_VIN, PLACEHOLDER_VIN
    )
    times, time_faults = columns.to_times(fields["time"].values, fields["time"].locale)
    kept = np.arange(len(vins))
    _stop_if_ambiguous(fields["time"], time_faults, origin, kept)
    rejects = []
    if len(bad := _bad_rows(vins, times, latest)):
        stamps = times.take(bad).cast(pa.int64()).to_pylist()
        rows = bad.tolist()
        found = zip(rows, vins.take(bad).to_pylist(), stamps, origin.locate(rows), strict=True)
        for row, vin, stamp, (position, raw) in found:
            if vin is None:
                field, fault = "vin", vin_faults.get(row, _missing("vin"))
            else:
                field, fault = "time", time_faults.get(row) or _time_fault(stamp, latest)
            reason = f"{fields[field].name}: {fault}"
            rejects.append(make_reject(origin.source, position, fault.code, reason, raw, vin))
        kept = np.delete(kept, bad)
        # Encoded anew, so that a truck with only rejected rows leaves no trace.
        vins, times = vins.take(kept).dictionary_decode().dictionary_encode(), times.take(kept)
        fields = {name: c._replace(values=c.values.take(kept)) for name, c in fields.items()}
    if not len(kept):
        return Parsed(NO_RECORDS, rejects, Counter(), len(rejects)), kept
    mender = _Mender(origin, kept)
    clean = {"vin": vins, "time": times, **mender.optional_fields(fields, model)}
    records = pa.record_batch({name: clean[name] for name in STATUS.names if name in clean})
    return Parsed(records, rejects, +mender.repaired, len(kept) + len(rejects)), kept


def match_name(name: str, known: Iterable[str]) -> str | None:
    """The model's spelling of a name that may differ in letter case, spaces and hyphens."""
    key = clean_label(name).replace("_", "")
    matches = [candidate for candidate in known if clean_label(candidate).replace("_", "") == key]
    return name if name in matches else next(iter(matches), None)


def _bad_rows(vins: pa.Array, times: pa.Array, latest: int) -> Ints:
    stamps, high = raw_values(times, np.int64), latest * 1_000_000
    low = (_earliest(latest) - EPOCH) // timedelta(microseconds=1)
    complete = not vins.null_count and not times.null_count
    if not len(stamps) or (complete and low <= stamps.min() and stamps.max() <= high):
        return np.empty(0, np.int64)
    return np.flatnonzero(~is_set(vins) | ~is_set(times) | (stamps < low) | (stamps > high))


def _earliest(latest: int) -> datetime:
    """A receiver that has rolled over lags the real clock, however far ahead a replay looks."""
    return EPOCH + timedelta(seconds=min(latest, int(time.time()) + DAY)) - GPS_ROLLOVER


def _missing(field: str) -> CellError:
    return CellError(f"missing_{field}", "", "missing")


def _time_fault(stamp: int | None, latest: int) -> CellError:
    if stamp is None:
        return _missing("time")
    moment, newest = EPOCH + timedelta(microseconds=stamp), EPOCH + timedelta(seconds=latest)
    shown = moment.isoformat(timespec="seconds").replace("+00:00", "Z")
    if moment > newest:
        return CellError("future_time", shown, "lies in the future")
    if moment + GPS_ROLLOVER > _earliest(latest):
        meant = f"{moment + GPS_ROLLOVER:%Y-%m-%d}"
        problem = f"looks like a GPS week rollover: 1024 weeks early for {meant}"
        return CellError("gps_rollover", shown, problem)
    return CellError("too_old", shown, "is too long ago; the clock was not set")


def _stop_if_ambiguous(
    cells: Cells, faults: Mapping[int, CellError], origin: Origin, rows: Ints
) -> None:
    if cells.locale.stop_if_ambiguous:
        for row, fault in faults.items():
            if fault.code.startswith("ambiguous"):
                raise InputError(f"{origin.place(int(rows[row]))}, {cells.name}: {fault}")


class _Mender:
    """Cleans the optional fields of the kept rows, and counts what it drops."""

    def __init__(self, origin: Origin, rows: Ints) -> None:
        self._origin, self._rows = origin, rows
        self.repaired: Counter[str] = Counter()

    def optional_fields(self, fields: Mapping[str, Cells], model: Model) -> dict[str, pa.Array]:
        clean = {}
        for field, cells in fields.items():
            if cells.values.null_count == len(cells.values):
                continue
            if field in RANGES:
                clean[field] = self._numbers(field, cells, RANGES[field])
            elif field in ("trigger", "record_id"):
                clean[field] = self._text(field, cells)
            elif field in ("region", "profile"):
                known = model.regions if field == "region" else model.profiles
                clean[field] = self._model_names(field, cells, list(known))
        if "lat" in clean or "lon" in clean:
            nothing = pa.nulls(len(self._rows), pa.float64())
            lat, lon = clean.get("lat", nothing), clean.get("lon", nothing)
            clean["lat"], clean["lon"] = self._position(lat, lon)
        if (readings := self._readings(fields, model)) is not None:
            clean[READINGS] = readings
        return clean

    def _numbers(
        self, field: str, cells: Cells, allowed: Range, rows: Ints | None = None
    ) -> pa.Array:
        numbers, faults = columns.to_numbers(cells.values, cells.locale, allowed.measure)
        _stop_if_ambiguous(cells, faults, self._origin, self._rows if rows is None else rows)
        self.repaired[f"{field}_unreadable"] += len(faults)
        values = raw_values(numbers, np.float64)
        if not len(values) or allowed.low <= values.min() <= values.max() <= allowed.high:
            return numbers
        fits = (values >= allowed.low) & (values <= allowed.high)
        outside = ~fits & ~np.isnan(values) & is_set(numbers)
        self.repaired[f"{field}_out_of_range"] += int(np.count_nonzero(outside))
        return keep_where(numbers, fits)

    def _position(self, lat: pa.Array, lon: pa.Array) -> tuple[pa.Array, pa.Array]:
        zero = (raw_values(lat, np.float64) == 0) & (raw_values(lon, np.float64) == 0)
        if not (lat.null_count or lon.null_count or zero.any()):
            return lat, lon
        has_lat, has_lon = is_set(lat), is_set(lon)
        both = has_lat & has_lon
        no_fix, halves = int(np.count_nonzero(zero & both)), int(np.sum(has_lat != has_lon))
        if not no_fix and not halves:
            return lat, lon
        self.repaired.update(position_zero=no_fix, position_incomplete=halves)
        return keep_where(lat, both & ~zero), keep_where(lon, both & ~zero)

    def _text(self, field: str, cells: Cells) -> pa.Array:
        if field == "trigger":
            names, faults = columns.to_names(cells.values, parse_trigger)
        else:
            names, faults = columns.to_names(cells.values, parse_name, _PLAIN_LABEL)
        self.repaired[f"{field}_unreadable"] += len(faults)
        return names

    def _model_names(self, field: str, cells: Cells, known: list[str]) -> pa.Array:
        def parse(cell: str) -> str | None:
            name = cell if cell in known else parse_name(cell)  # a region may be called NA
            return name and (match_name(name, known) or name)

        names, faults = columns.to_names(cells.values, parse)
        self.repaired[f"{field}_unreadable"] += len(faults)
        unknown = [word not in known for word in names.dictionary.to_pylist()]
        if any(unknown):
            self.repaired[f"{field}_unknown"] += pa.array(unknown).take(names.indices).true_count
        return names

    def _readings(self, fields: Mapping[str, Cells], model: Model) -> pa.Array | None:
        parts = []
        for field, cells in fields.items():
            if field.partition(".")[0] == READINGS:
                for rows, names, values in unpack_readings(field, cells.values):
                    entries = cells._replace(values=values)
                    numbers = self._numbers(READINGS, entries, _READING, self._rows[rows])
                    parts.append((rows, names, numbers))
        if not parts:
            return None
        modes = (mode for part in model.components.values() for mode in part.modes.values())
        known = [mode.reading for mode in modes if mode.reading]

        def parse(cell: str) -> str | None:
            return (name := parse_name(cell)) and (match_name(name, known) or name)

        readings, unreadable = pack_readings(parts, len(self._rows), parse)
        self.repaired["readings_unreadable"] += unreadable
        return readings
