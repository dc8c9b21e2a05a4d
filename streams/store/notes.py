"""Small files beside the tables, each replaced whole: JSON values, and the model.

A JSON object and the model begin with a checksum of the rest, and stay valid JSON and TOML. One
with no checksum, as format 1 wrote them, is read as it is.
"""

import re
from typing import Any
from urllib.parse import quote, unquote

import msgspec
from crc32c import crc32c

from schemas.errors import InputError
from schemas.model import Model
from schemas.model_file import dump_model, parse_model
from streams.store.folder import Folder, write_file
from streams.store.layout import NOTES

MODEL = f"{NOTES}/model.toml"
_JSON_SEAL = re.compile(rb'\{"crc32c":"(.{8})",', re.DOTALL)
_TOML_SEAL = re.compile(rb"# crc32c (.{8})", re.DOTALL)


class DamagedNote(InputError):
    def __init__(self, folder: Folder, path: str, cause: str) -> None:
        place = folder.location
        super().__init__(f"{place}: {path} {cause}; run `fleetwear check {place} --repair`")
        self.cause = cause


def note_path(name: str) -> str:
    return f"{NOTES}/{quote(name, safe='')}.json"


def note_names(folder: Folder) -> list[str]:
    paths = (entry.path for entry in folder.entries(NOTES) if entry.path.endswith(".json"))
    return [unquote(path.removeprefix(f"{NOTES}/").removesuffix(".json")) for path in paths]


def write_note(folder: Folder, name: str, value: object) -> None:
    write_file(folder, note_path(name), _sealed(value))


def create_note(folder: Folder, name: str, value: object) -> None:
    """Raises FileExistsError if there is one."""
    folder.create(note_path(name), _sealed(value))


def read_note(folder: Folder, name: str) -> Any:
    """The note's value, or None. Raises DamagedNote."""
    path = note_path(name)
    try:
        data, was_sealed = _read(folder, path, _JSON_SEAL)
        return msgspec.json.decode(b"{" + data if was_sealed else data)
    except FileNotFoundError:
        return None
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise DamagedNote(folder, path, f"cannot be read ({error})") from error


def write_model(folder: Folder, model: Model) -> None:
    data = b"\n" + dump_model(model).encode()
    write_file(folder, MODEL, b"# crc32c %08x%b" % (crc32c(data), data))


def read_model(folder: Folder) -> Model | None:
    """Raises DamagedNote."""
    try:
        data, _ = _read(folder, MODEL, _TOML_SEAL)
    except FileNotFoundError:
        return None
    try:
        return parse_model(data.decode(), "the model")
    except (InputError, UnicodeDecodeError) as error:
        raise DamagedNote(folder, MODEL, f"cannot be read ({error})") from error


def _sealed(value: object) -> bytes:
    data = msgspec.json.encode(value)
    if data.startswith(b'{"'):
        data = b'{"crc32c":"%08x",%b' % (crc32c(data[1:]), data[1:])
    return data


def _read(folder: Folder, path: str, seal: re.Pattern[bytes]) -> tuple[bytes, bool]:
    """What follows the checksum, and whether there is one."""
    data = folder.read(path)
    if not data:
        raise DamagedNote(folder, path, "is empty")
    if not (match := seal.match(data)):
        return data, False
    if match[1] != b"%08x" % crc32c(data[match.end() :]):
        raise DamagedNote(folder, path, "has changed since it was written")
    return data[match.end() :], True
