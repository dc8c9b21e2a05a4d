"""The workflows' plain arguments: those that are missing, fall back or do not go together."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TypeVar

from schemas.errors import InputError

_Value = TypeVar("_Value")


def is_store(location: str | Path) -> bool:
    """Whether a location that may be a file or a store is to be taken as a store."""
    return str(location).startswith("s3://") or Path(location).is_dir()


def as_names(names: str | Sequence[str]) -> list[str]:
    """Each name once. A lone string is one name."""
    return [names] if isinstance(names, str) else list(dict.fromkeys(names))


def first_of(*values: _Value | None) -> _Value | None:
    return next((value for value in values if value is not None), None)


def required(flag: str, *values: _Value | None, otherwise: str = "a --component") -> _Value:
    """The first value that is given. Raises InputError, naming the flag, if none is."""
    value = first_of(*values)
    if value is None:
        raise InputError(f"{flag} is missing: give it, or {otherwise} that has it")
    return value


def refuse(flags: Mapping[str, object], context: str) -> None:
    """Raises InputError if any of these flags, named without their dashes, is given."""
    for name, value in flags.items():
        if value is not None:
            raise InputError(f"--{name} does not go with {context}")
