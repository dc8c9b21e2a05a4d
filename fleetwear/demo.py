"""The demo's fleet and store."""

from collections.abc import Callable
from datetime import datetime
from pathlib import Path

from decision.calendar import seconds_of
from replay.inputs import Inputs
from replay.readers.options import ReadOptions
from replay.run import Summary, replay
from replay.simulator.files import FleetFiles
from replay.simulator.label import VIN_PATTERN
from replay.simulator.simulation import FleetSettings, Simulation
from schemas.errors import InputError
from schemas.model import Model
from streams.store.layout import SCHEMAS, Kind
from streams.store.store import Store


def demo_fleet(model: Model, trucks: int, end: datetime, seed: int) -> Simulation:
    """A fleet connected four months ago, whose starter motors have so far been run to failure."""
    settings = FleetSettings(
        trucks=trucks,
        months=4,
        end=end,
        seed=seed,
        every_km=100,
        unconnected_share=0.03,
        silent_share=0.01,
    )
    return Simulation(settings, model)


def empty_demo_store(folder: Path, kind: Kind = "replay") -> Store:
    """A new store, or an earlier demo's emptied. Raises InputError for one with other data."""
    store = Store.create(folder, kind)
    files = [path for table in SCHEMAS for path in store.files(table)]
    if files:
        [strangers] = store.query(
            "SELECT count(*) AS n FROM trucks WHERE NOT regexp_full_match(vin, ?)", [VIN_PATTERN]
        )["n"].to_pylist()
        if strangers or not (store.read_note("origin") or {}).get("demo"):
            raise InputError(f"{folder} holds data that is not a demo's; choose another --out")
    store.write_note("origin", {"simulated": True, "demo": True})
    store.remove(files)
    for name in store.notes().keys() - {"origin"}:
        store.remove_note(name)
    return store


def replay_files(
    files: FleetFiles, store: Store, simulation: Simulation, on_progress: Callable[[float], None]
) -> Summary:
    """Replay the files as `fleetwear replay` would."""
    model = simulation.model
    inputs = Inputs([files.status], files.contracts, files.stops, files.replacements, ReadOptions())
    items, rejects = inputs.read_fleet_inputs(model)
    logs = inputs.read_logs(model, seconds_of(simulation.settings.end))
    return replay(logs, items, store, model, input_rejects=rejects, on_progress=on_progress)
