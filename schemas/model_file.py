"""Reading and writing model files."""

import hashlib
import re
import tomllib
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

import msgspec
import tomli_w

from schemas.errors import InputError
from schemas.model import FORMAT_VERSION, Component, Mode, Model, Region, Signal
from schemas.text_files import decode_toml


def load_model(path: Path | str | None = None) -> Model:
    """The model in a TOML file, or the built-in one. Raises InputError, naming the field.

    A file that leaves out `regions` gets the built-in regions.
    """
    if path is None:
        return _built_in()
    return parse_model(read_text(Path(path)), str(path))


def read_text(path: Path) -> str:
    """A TOML file as text, with a warning if it is not Unicode. Raises InputError."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error
    return decode_toml(data, str(path))


def parse_model(text: str, source: str = "model") -> Model:
    """The model in TOML text. Raises InputError, naming `source` and the field."""
    try:
        tree = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{source}: {error}") from error
    version = tree.setdefault("format_version", FORMAT_VERSION)
    if version != FORMAT_VERSION:
        raise InputError(
            f"{source}: format_version is {version!r}, and this release reads {FORMAT_VERSION}"
        )
    if "regions" not in tree:
        tree["regions"] = msgspec.to_builtins(_built_in().regions)
    # msgspec leaves a mapping's keys out of its error paths, so named tables are checked first.
    for name, region in _tables(tree, "regions"):
        _convert(region, Region, source, f"regions.{name}")
    for name, component in _tables(tree, "components"):
        for mode_name, mode in _tables(component, "modes"):
            _convert(mode, Mode, source, f"components.{name}.modes.{mode_name}")
        for signal_name, signal in _tables(component, "signals"):
            _convert(signal, Signal, source, f"components.{name}.signals.{signal_name}")
        _convert(component, Component, source, f"components.{name}")
    model: Model = _convert(tree, Model, source, "")
    return model


def dump_model(model: Model) -> str:
    """TOML text that `parse_model` reads back as the same model."""
    return tomli_w.dumps(msgspec.to_builtins(model))


def fingerprint(*parts: object) -> str:
    """A short digest of model sections and plain values, for versions and cache keys."""
    return hashlib.sha256(msgspec.json.encode(parts)).hexdigest()[:12]


def built_in_text() -> str:
    """The built-in model file, with its comments."""
    return (files("schemas") / "default_model.toml").read_text("utf-8")


@cache
def _built_in() -> Model:
    return parse_model(built_in_text())


def _tables(tree: object, key: str) -> list[tuple[str, object]]:
    tables = tree.get(key) if isinstance(tree, dict) else None
    return list(tables.items()) if isinstance(tables, dict) else []


def _convert(tree: object, kind: type, source: str, place: str) -> Any:
    try:
        return msgspec.convert(tree, kind)
    except msgspec.ValidationError as error:
        cause, *inner = re.split(r" - at `\$(.*)`$", str(error))
        where = (place + "".join(inner)).lstrip(".")
        raise InputError(f"{source}{', ' if where else ''}{where}: {cause}") from error
