"""What workers tell each other through the store: the model, the epoch and the fleet's clock."""

import time
from collections import deque
from typing import NamedTuple

import msgspec

from schemas.errors import InputError
from schemas.model import Model
from schemas.model_file import dump_model, fingerprint, load_model, parse_model
from streams.store.store import Store
from streams.worker.pace import SETTLE_S

_IN_FORCE = "workers"


class Course(NamedTuple):
    model: Model
    epoch: int


class _InForce(msgspec.Struct):
    model: str  # TOML
    epoch: int  # of the last rebuild request taken up
    given: str | None  # the fingerprint of the last --model


def set_course(store: Store, given: Model | None) -> Course:
    """Put `given` in force for all workers, unless it is the same as was last given.

    So the latest change wins, and a plain restart does not undo `rebuild --model`.
    """
    in_force = _in_force(store)
    if in_force is None:
        request = store.read_note("rebuild") or {"epoch": 0}
        in_force = _InForce(dump_model(load_model()), request["epoch"], None)
    if given is not None and fingerprint(given) != in_force.given:
        in_force = _InForce(dump_model(given), in_force.epoch, fingerprint(given))
    return _announce(store, in_force)


class Steering:
    """Follows the store's notes. `poll` reads them, and raises OSError if it cannot."""

    def __init__(self, store: Store, course: Course) -> None:
        self._store = store
        self.course = course
        self._seen: _InForce | None = None
        self._newest: deque[tuple[float, int]] = deque()
        self._settled: int | None = None

    def poll(self) -> bool:
        """True if the course has changed."""
        in_force = _in_force(self._store)
        if in_force is None or in_force == self._seen:
            return False
        old, self.course = self.course, _announce(self._store, in_force)
        self._seen = in_force
        return self.course != old

    def poll_newest(self) -> None:
        times = [note["newest"] for note in self._store.notes("partition-").values()]
        if newest := max(filter(None, times), default=None):
            self._newest.append((time.monotonic(), newest))

    @property
    def fleet_newest(self) -> int | None:
        """The newest record in any partition, as it was known a moment ago."""
        while self._newest and time.monotonic() - self._newest[0][0] > SETTLE_S:
            self._settled = self._newest.popleft()[1]
        return self._settled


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


def _announce(store: Store, in_force: _InForce) -> Course:
    model = parse_model(in_force.model, f"the model in force in {store.location}")
    if store.read_note(_IN_FORCE) != msgspec.to_builtins(in_force):
        store.write_model(model)
        store.write_note(_IN_FORCE, in_force)
    return Course(model, in_force.epoch)
