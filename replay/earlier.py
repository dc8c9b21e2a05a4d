"""What a replay takes over from the last run on its store."""

from pathlib import Path

import msgspec

from replay.run import Summary
from schemas.model import Model
from schemas.model_file import load_model
from streams.store.marker import folder_at, read_kind
from streams.store.store import Store


def last_run(location: str | Path) -> Summary:
    """The last run's summary, with its settings; the defaults if there has been none."""
    store = _used_store(location)
    return Summary() if store is None else msgspec.convert(store.read_note("summary"), Summary)


def last_model(location: str | Path) -> Model:
    """The last run's model; the built-in one if there has been none."""
    store = _used_store(location)
    return load_model() if store is None else store.read_model()


def _used_store(location: str | Path) -> Store | None:
    folder = folder_at(location)
    if read_kind(folder) != "replay":
        return None
    store = Store(folder, "replay")
    return store if store.read_note("summary") else None
