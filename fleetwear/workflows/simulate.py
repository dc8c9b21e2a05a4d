"""A simulated fleet's logs, written as files."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from decision import checks
from replay.simulator.files import FleetFiles, write_fleet
from replay.simulator.simulation import FleetSettings, Simulation
from schemas.model import Model


@dataclass(frozen=True, kw_only=True)
class SimulatedFleet:
    """The files with their number of records, and how many parts were replaced."""

    files: FleetFiles
    replacements: int
    failures: int  # the replacements that followed a failure


def simulate_fleet(
    model: Model,
    *,
    out: str | Path,
    settings: FleetSettings | None = None,
    status_format: Literal["parquet", "csv"] = "parquet",
    on_progress: Callable[[float], None] = lambda share: None,
) -> SimulatedFleet:
    """Write the logs of a fleet whose parts fail as `model` says, as `fleetwear simulate`.

    On return the files are complete in the folder `out`, in place of any earlier simulation.
    `on_progress` gets shares of the work, which add up to 1. Raises InputError rather than
    overwrite files that no simulation wrote.
    """
    checks.one_of("status_format", status_format, ("parquet", "csv"))
    simulation = Simulation(settings, model)
    files = write_fleet(
        simulation, Path(out), status_format, lambda days: on_progress(days / simulation.days)
    )
    return SimulatedFleet(
        files=files,
        replacements=len(simulation.replacements),
        failures=sum(each.kind == "corrective" for each in simulation.replacements),
    )
