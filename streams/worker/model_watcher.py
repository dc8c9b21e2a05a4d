"""The model that all workers use. They agree on it through a note in the store."""

from typing import NamedTuple

import msgspec

from decision.advice.advisor import check_size
from schemas.errors import InputError
from schemas.model import Model
from schemas.model_file import dump_model, fingerprint, load_model, parse_model
from streams.store.catalog import Catalog
from streams.store.store import Store

_IN_FORCE = "workers"
_UNANNOUNCED_S = 60.0


class ActiveModel(NamedTuple):
    model: Model
    epoch: int  # raised by each `fleetwear rebuild`, which makes every truck stale


class _InForce(msgspec.Struct):
    model: str  # TOML
    epoch: int  # of the last rebuild request taken up
    given: str | None  # the fingerprint of the last --model


def activate_model(store: Store, given: Model | None) -> ActiveModel:
    """Put `given` in force for all workers, unless it is the same as was last given.

    So the latest change wins, and a plain restart does not undo `rebuild --model`. The note is
    durable on return. Raises OSError, or InputError if the store's note cannot be read or
    the model's tables would not fit in memory.
    """
    if given is not None:
        check_size(given)
    in_force = _in_force(store)
    if in_force is None:
        request = store.read_note("rebuild") or {"epoch": 0}
        model = (
            store.read_model()
            if store.kind == "replay" and store.read_note("summary")
            else load_model()
        )
        in_force = _InForce(dump_model(model), request["epoch"], None)
    if given is not None and fingerprint(given) != in_force.given:
        in_force = _InForce(dump_model(given), in_force.epoch, fingerprint(given))
    return _announce(store, in_force)


class ModelWatcher:
    """Notices a model that another worker has activated, and requests to rebuild."""

    def __init__(self, store: Store, active: ActiveModel) -> None:
        self._store = store
        self.active = active
        self._seen: _InForce | None = None
        self._announced, self._due = -1, 0.0

    def poll(self, catalog: Catalog, now: float) -> bool:
        """Read the notes if there is news of them; True if `active` has changed.

        Raises OSError or InputError.
        """
        if catalog.announced == self._announced and now < self._due:
            return False
        in_force = _in_force(self._store)
        # Also now and then, in case their writer died before it could say so.
        self._announced, self._due = catalog.announced, now + _UNANNOUNCED_S
        if in_force is None or in_force == self._seen:
            return False
        try:
            old, self.active = self.active, _announce(self._store, in_force)
        except OSError:
            self._due = now
            raise
        self._seen = in_force
        return self.active != old


def _in_force(store: Store) -> _InForce | None:
    note, request = store.read_note(_IN_FORCE), store.read_note("rebuild")
    if note is None:
        return None
    try:
        in_force = msgspec.convert(note, _InForce)
    except msgspec.ValidationError as error:
        raise InputError(f'{store.location}, note "{_IN_FORCE}": {error}') from error
    if request and request["epoch"] > in_force.epoch:
        return _InForce(request["model"] or in_force.model, request["epoch"], in_force.given)
    return in_force


def _announce(store: Store, in_force: _InForce) -> ActiveModel:
    model = parse_model(in_force.model, f"the model in force in {store.location}")
    if store.read_note(_IN_FORCE) != msgspec.to_builtins(in_force):
        store.write_model(model)
        store.write_note(_IN_FORCE, in_force)
        store.announce()
    return ActiveModel(model, in_force.epoch)
