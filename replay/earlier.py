"""What a replay takes over from the last run on its store."""

from contextlib import suppress
from pathlib import Path

import msgspec

from replay.summary import Summary
from schemas.errors import InputError
from schemas.model import Model
from schemas.model_file import load_model
from streams.store.catalog import Catalog
from streams.store.marker import folder_at, read_kind
from streams.store.store import Store

_STATE_NOTE = "replay"


class StateNote(msgspec.Struct, kw_only=True):
    """What the saved state was worked out under. It holds only if `commit` is that of the state."""

    commit: int
    fingerprint: str  # of the model and the settings
    replaced_by: int  # the replacements up to this time have counted
    decisions: int
    decision_rows: int  # in the files, when `decisions` were counted
    versions: str = ""  # a digest of the learned versions and the pins, if it was learning

    def write(self, store: Store) -> None:
        store.write_note(_STATE_NOTE, self)


def state_note(store: Store, catalog: Catalog) -> StateNote | None:
    """None if there is no state, or if its run was killed before it had written the notes."""
    own = catalog.of(0)
    if own.has_state:
        with suppress(InputError, msgspec.ValidationError):
            note = msgspec.convert(store.read_note(_STATE_NOTE), StateNote)
            return note if note.commit == own.ages_commit else None
    return None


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
