"""`fleetwear replay` as one Python call."""

from datetime import datetime
from pathlib import Path

from decision.calendar import seconds_of
from replay.earlier import last_model, last_run
from replay.inputs import Inputs
from replay.readers.options import ReadOptions
from replay.run import Summary, replay
from schemas.model import Model
from streams.store.store import Store


def replay_logs(
    *logs: str | Path,
    out: str | Path,
    contracts: str | Path | None = None,
    stops: str | Path | None = None,
    replacements: str | Path | None = None,
    model: Model | None = None,
    options: ReadOptions | None = None,
    until: datetime | None = None,
) -> Summary:
    """Add files, folders or patterns to the store `out`, and bring it up to date.

    The model defaults to the store's own, or for a new store to the built-in one. Raises InputError
    for unusable input. If that is a file of mostly bad rows, the store has the good rows and the
    rejects all the same.
    """
    model, end = model or last_model(out), None if until is None else seconds_of(until)
    paths = [None if path is None else Path(path) for path in (contracts, stops, replacements)]
    inputs = Inputs(list(map(Path, logs)), paths[0], paths[1], paths[2], options or ReadOptions())
    items, rejects = inputs.read_fleet_inputs(model)
    batches = inputs.read_logs(model, end)
    settings = last_run(out).settings
    summary = replay(batches, items, Store.create(out, "replay"), model, settings, end, rejects)
    batches.check_usable()
    return summary
