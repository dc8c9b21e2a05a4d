"""Which version of a store's model is in force when, and pinning one."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from decision.calendar import DAY, seconds_of
from schemas.errors import InputError, log_warning
from schemas.model import Model
from streams.store import version_notes
from streams.store.notes import DamagedNote
from streams.store.store import Store
from streams.store.version_notes import PRIOR, Choice, Pin, Pins, StoredVersion, line_of

_warn_once = lru_cache(maxsize=64)(log_warning)


class Turn(NamedTuple):
    """From `since` on, this version decides. None is the user's own model."""

    since: int
    version: StoredVersion | None


def is_learning(store: Store) -> bool:
    return version_notes.read(store.folder, Choice).learn


def stored_versions(store: Store, line: str | None = None) -> list[StoredVersion]:
    """Those of one line or of all, oldest first. A damaged one is left out, with a warning."""
    versions = []
    for own, quarter in version_notes.stored_quarters(store.folder):
        if line in (None, own):
            try:
                versions.append(version_notes.read_version(store.folder, own, quarter))
            except DamagedNote as error:
                _warn_once(f"a version is left out. {error}")
    return sorted(filter(None, versions), key=lambda version: version.quarter)


def pins_of(store: Store, line: str) -> list[Pin]:
    return [pin for pin in version_notes.read(store.folder, Pins).pins if pin.line == line]


def turns(versions: Sequence[StoredVersion], pins: Sequence[Pin]) -> list[Turn]:
    """In order of time, with each pin overruling all else from its own time on.

    If a pinned version is no longer stored, the latest before it stands in.
    """
    unpinned = [Turn(seconds_of(version.since), version) for version in versions]
    found = unpinned
    for since, name in ((one.since, one.name) for one in pins):
        found = [turn for turn in found if turn.since < since]
        if name is None:
            found.append(Turn(since, turn_at(unpinned, since)))
            found += [turn for turn in unpinned if turn.since > since]
        else:
            earlier = (one for one in reversed(versions) if name != PRIOR and one.name <= name)
            found.append(Turn(since, next(earlier, None)))
    return found


def turn_at(found: Sequence[Turn], time: int) -> StoredVersion | None:
    return next((version for since, version in reversed(found) if since <= time), None)


def version_in_force(store: Store) -> tuple[str | None, Model]:
    """The name and model of the version that decides at the store's clock.

    With none, that is None and the user's own model. Raises InputError if nothing has run on it.
    """
    prior = store.read_model()
    if not is_learning(store):
        return None, prior
    line = line_of(prior)
    version = turn_at(turns(stored_versions(store, line), pins_of(store, line)), _clock(store))
    return (None, prior) if version is None else (version.name, version.model)


def pinned(store: Store) -> str | None:
    """The name of the version that is pinned, or PRIOR, or None."""
    pins = pins_of(store, line_of(store.read_model())) if is_learning(store) else []
    return pins[-1].name if pins else None


def pin(store: Store, name: str | None) -> None:
    """Have this version, or PRIOR, make the decisions for all stops from today on; None ends that.

    Durable on return, and workers have been told. Raises InputError if the store is not learning,
    or if the name is not that of a version of its present model.
    """
    if not is_learning(store):
        raise InputError(
            f"{store.location} is not learning, so your own model decides; give --learn to "
            "`fleetwear replay` or `fleetwear worker` first"
        )
    line = line_of(store.read_model())
    names = [PRIOR, *(version.name for version in stored_versions(store, line))]
    if name is not None and name not in names:
        known = any(version.name == name for version in stored_versions(store))
        cause = "was learned from another model than the store's" if known else "is no version"
        raise InputError(f'"{name}" {cause}; {store.location} has: {", ".join(names)}')
    if name == pinned(store):
        return
    settings = (store.read_note("summary") or {}).get("settings") or store.read_note("settings")
    # The decision for a stop of today fell due then.
    since = (_clock(store) // DAY - (settings or {}).get("lead_days", 14)) * DAY
    earlier = version_notes.read(store.folder, Pins).pins
    version_notes.write(store.folder, Pins(pins=[*earlier, Pin(line, since, name)]))
    if store.kind == "live":
        store.announce()


def version_before(store: Store) -> str:
    """The name of the one before that in force, or PRIOR. Raises InputError if there is none."""
    name, _ = version_in_force(store)
    if name is None:
        raise InputError(f"your own model is in force in {store.location}, and none came before it")
    names = [version.name for version in stored_versions(store, line_of(store.read_model()))]
    return [PRIOR, *names][names.index(name)]


def _clock(store: Store) -> int:
    return max((own.clock or 0 for own in store.log.read().progress.values()), default=0)
