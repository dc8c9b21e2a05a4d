"""A simulation as files that `replay` and `publish` take as they are."""

import csv
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, Literal, NamedTuple

import msgspec
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq

from replay.simulator.simulation import Simulation
from schemas.errors import InputError
from schemas.inputs import FleetInput
from schemas.tables import STATUS

LABEL_FILE = "simulated.json"
FORMAT_VERSION = 1

_MEASURED = ("lat", "lon", "oil_temp_c", "odometer_km", "engine_hours")


class FleetFiles(NamedTuple):
    status: Path
    contracts: Path
    stops: Path
    replacements: Path
    records: int

    @property
    def trucks(self) -> Path | None:
        """Only a messy fleet has this file."""
        path = self.contracts.with_name("trucks.csv")
        return path if path.exists() else None


def write_fleet(
    simulation: Simulation,
    folder: Path,
    status_format: Literal["parquet", "csv"] = "parquet",
    on_day: Callable[[float], None] | None = None,
) -> FleetFiles:
    """Write the fleet, in place of any earlier simulation in `folder`.

    Raises InputError rather than overwrite files that no simulation wrote.
    """
    logs = [folder / "status.parquet", folder / "status.csv"]
    tables = [folder / f"{name}.csv" for name in ("trucks", "contracts", "stops", "replacements")]
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, not a folder")
    for path in (*logs, *tables):
        if path.exists() and not (folder / LABEL_FILE).exists():
            raise InputError(f"{path} exists and is not simulated; choose another folder")
        path.unlink(missing_ok=True)
    folder.mkdir(parents=True, exist_ok=True)
    label = {"format_version": FORMAT_VERSION, "simulated": True, **asdict(simulation.settings)}
    (folder / LABEL_FILE).write_bytes(msgspec.json.format(msgspec.json.encode(label)) + b"\n")
    status = folder / f"status.{status_format}"
    records = _write_status(simulation, status, on_day)
    trucks, contracts, stops, replacements = tables
    if simulation.trucks:
        _write_inputs(trucks, simulation.trucks, ["vin"])
    _write_inputs(contracts, simulation.contracts, ["vin", "start", "end"])
    _write_inputs(stops, simulation.stops, ["vin", "date"])
    _write_inputs(replacements, simulation.replacements, ["vin", "component", "time", "kind"])
    return FleetFiles(status, contracts, stops, replacements, records)


def _write_status(
    simulation: Simulation, path: Path, on_day: Callable[[float], None] | None
) -> int:
    model, readings = simulation.world, simulation.readings
    names = ["vin", "time", "trigger", *_MEASURED]
    names += ["profile"] * bool(model.profiles) + ["readings"] * bool(readings)
    schema = pa.schema(map(STATUS.field, names), {"simulated": "true"})
    batches: Iterable[pa.RecordBatch] = simulation.batches(on_day)
    if path.suffix == ".csv":
        batches = (_flat(batch, readings) for batch in batches)
        empty = pa.RecordBatch.from_pylist([], schema)
        writer = pyarrow.csv.CSVWriter(path, _flat(empty, readings).schema)
    else:
        writer = pq.ParquetWriter(path, schema)
    records = 0
    with writer:
        for batch in batches:
            writer.write_batch(batch)
            records += len(batch)
    return records


def _flat(batch: pa.RecordBatch, readings: list[str]) -> pa.RecordBatch:
    columns = dict(zip(batch.schema.names, batch.columns, strict=True))
    columns["time"] = columns["time"].cast(pa.timestamp("s", "UTC"))
    found = columns.pop("readings", None)
    for name in readings:
        columns[f"readings.{name}"] = pc.map_lookup(found, name, "first")
    return pa.record_batch(columns)


def _write_inputs(path: Path, items: Sequence[FleetInput], required: list[str]) -> None:
    rows: list[dict[str, Any]] = msgspec.to_builtins(items)
    for row in rows:
        row |= {f"mix.{name}": share for name, share in row.pop("mix", {}).items()}
    names = dict.fromkeys([*required, *(name for row in rows for name in row)])
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, names)
        writer.writeheader()
        writer.writerows(rows)
