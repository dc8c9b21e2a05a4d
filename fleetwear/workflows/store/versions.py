"""The versions that a store has learned, and an operator's say in which one decides."""

from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import msgspec

from decision.fitting.learning import Evidence, ModeLife
from fleetwear.workflows.sources import as_store
from schemas.errors import InputError
from schemas.model import Model
from streams.analysis import versions
from streams.store.store import Store
from streams.store.version_notes import PRIOR, StoredVersion, line_of


@dataclass(frozen=True, kw_only=True)
class LearnedVersion:
    name: str
    since: datetime  # unless a pin overrules it, it makes the decisions that fall due from then on
    evidence_until: datetime
    of_present_model: bool  # if not, it is only on record
    lives: dict[str, dict[str, ModeLife]]  # by component and mode
    evidence: dict[str, Evidence]  # by component


@dataclass(frozen=True, kw_only=True)
class Versions:
    """`in_force` and `pinned` say "prior" for the user's own model."""

    learning: bool
    in_force: str
    pinned: str | None
    live: bool  # if not, a pin reaches the decisions with the next replay or rebuild
    versions: list[LearnedVersion]


def list_versions(store: Store | str | Path) -> Versions:
    """`fleetwear versions`: all that a store has learned, oldest first, with the evidence."""
    opened = as_store(store)
    line = line_of(opened.read_model())
    found = [_described(version, line) for version in versions.stored_versions(opened)]
    return Versions(
        learning=versions.is_learning(opened),
        in_force=versions.version_in_force(opened)[0] or PRIOR,
        pinned=versions.pinned(opened),
        live=opened.kind == "live",
        versions=sorted(found, key=lambda version: version.of_present_model),
    )


def pin_version(store: Store | str | Path, name: str | None) -> Versions:
    """Have this version, or "prior", decide for all stops that have not passed. None ends a pin.

    Workers follow within seconds. Raises InputError if the store is not learning, or if its present
    model has no such version.
    """
    versions.pin(opened := as_store(store), name)
    return list_versions(opened)


def roll_back_version(store: Store | str | Path) -> Versions:
    """Pin the version before the one in force. Raises InputError if there is none."""
    return pin_version(opened := as_store(store), versions.version_before(opened))


def version_model(store: Store | str | Path, name: str) -> Model:
    """The model of a version of any line, or of "prior". Raises InputError if there is none."""
    opened = as_store(store)
    if name == PRIOR:
        return opened.read_model()
    stored = {version.name: version for version in versions.stored_versions(opened)}
    if name not in stored:
        known = ", ".join([PRIOR, *stored])
        raise InputError(f'"{name}" is no version; {opened.location} has: {known}')
    return stored[name].model


def _described(version: StoredVersion, line: str) -> LearnedVersion:
    return LearnedVersion(
        name=version.name,
        since=version.since,
        evidence_until=version.evidence_until,
        of_present_model=version.line == line,
        lives={
            name: {
                key: ModeLife(mode.shape, mode.scale, mode.constant_hazard)
                for key, mode in part.modes.items()
                if mode.shape and mode.scale
            }
            for name, part in version.model.components.items()
        },
        evidence=msgspec.convert(version.evidence, dict[str, Evidence]),
    )
