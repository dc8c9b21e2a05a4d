"""How a store keeps the learned versions of its model, and the choices about them. All are notes.

The versions that one user's model is the prior of are a *line*. A version's name is its quarter and
its line, such as `2025Q2-3fa9c1d0`. No note here holds a VIN.
"""

import re
from datetime import datetime
from typing import Any, TypeVar

import msgspec
from msgspec import Struct, field

from decision.quarters import quarter_name
from schemas.errors import InputError
from schemas.model import Model
from schemas.model_file import fingerprint, parse_model
from streams.store import notes
from streams.store.folder import Folder

FORMAT_VERSION = 1
PREFIX = "learning-"
PRIOR = "prior"  # in a pin, the user's own model

_VERSION = re.compile(rf"{PREFIX}(\d{{4}})Q([1-4])-([0-9a-f]+)")


class _Note(Struct, frozen=True, kw_only=True):
    format_version: int = FORMAT_VERSION


class StoredVersion(_Note, frozen=True, kw_only=True):
    """`evidence` has, for each component, the fields of `decision.fitting.learning.Evidence`."""

    name: str
    line: str
    quarter: int
    evidence_until: datetime
    since: datetime  # it makes the decisions that fall due from then on
    evidence: dict[str, dict[str, Any]]
    toml: str

    @property
    def model(self) -> Model:
        return parse_model(self.toml, f"version {self.name}")


class Choice(_Note, frozen=True, kw_only=True):
    learn: bool = False


class Pin(Struct, frozen=True):
    """From `since` on, this version decides. None hands back to the line's own order."""

    line: str
    since: int
    name: str | None


class Pins(_Note, frozen=True, kw_only=True):
    pins: list[Pin] = field(default_factory=list)  # in the order given


class Settled(_Note, frozen=True, kw_only=True):
    """The workers need wait for no more versions of this line, up to that quarter."""

    line: str = ""
    quarter: int = -1


_Single = TypeVar("_Single", Choice, Pins, Settled)
_Stored = TypeVar("_Stored", bound=_Note)


def line_of(prior: Model) -> str:
    # As it reads back from a file, where a whole number is a float.
    return fingerprint(msgspec.convert(msgspec.to_builtins(prior), Model))[:8]


def version_name(line: str, quarter: int) -> str:
    return f"{quarter_name(quarter)}-{line}"


def stored_quarters(folder: Folder) -> list[tuple[str, int]]:
    """The line and quarter of every version, in that order."""
    found = filter(None, map(_VERSION.fullmatch, notes.note_names(folder)))
    return sorted((one[3], 4 * (int(one[1]) - 1970) + int(one[2]) - 1) for one in found)


def version_at(path: str) -> str | None:
    """The name of the version whose note this is, if it is one."""
    found = _VERSION.search(path)
    return found[0].removeprefix(PREFIX) if found else None


def read_version(folder: Folder, line: str, quarter: int) -> StoredVersion | None:
    """Raises InputError if it is damaged, or of a newer format."""
    return _read(folder, PREFIX + version_name(line, quarter), StoredVersion)


def create_version(folder: Folder, version: StoredVersion) -> StoredVersion:
    """Store it only if it is absent. Returns the one that counts."""
    try:
        notes.create_note(folder, PREFIX + version.name, version)
    except FileExistsError:
        return read_version(folder, version.line, version.quarter) or version
    return version


def write_version(folder: Folder, version: StoredVersion) -> None:
    notes.write_note(folder, PREFIX + version.name, version)


def remove_version(folder: Folder, line: str, quarter: int) -> None:
    folder.remove(notes.note_path(PREFIX + version_name(line, quarter)))


def name_of(kind: type[Choice | Pins | Settled]) -> str:
    return PREFIX + {Choice: "choice", Pins: "pins", Settled: "settled"}[kind]


def read(folder: Folder, kind: type[_Single]) -> _Single:
    """The defaults if there is none. Raises InputError if it is damaged, or of a newer format."""
    return _read(folder, name_of(kind), kind) or kind()


def write(folder: Folder, note: Choice | Pins | Settled) -> None:
    notes.write_note(folder, name_of(type(note)), note)


def _read(folder: Folder, name: str, kind: type[_Stored]) -> _Stored | None:
    if (value := notes.read_note(folder, name)) is None:
        return None
    try:
        if (found := msgspec.convert(value, _Note).format_version) > FORMAT_VERSION:
            raise InputError(
                f"{folder.location}: {notes.note_path(name)} has format {found}, and this release "
                f"reads {FORMAT_VERSION}; upgrade fleetwear"
            )
        return msgspec.convert(value, kind)
    except msgspec.ValidationError as error:
        raise InputError(f"{folder.location}: {notes.note_path(name)}: {error}") from error
