"""Finding a store, and the file that marks a folder as one."""

from contextlib import suppress
from pathlib import Path

import msgspec

from schemas.errors import InputError
from streams.store.folder import Folder, LocalFolder, write_file
from streams.store.layout import FORMAT_VERSION, LOG, MARKER, NOTES, TABLES, Kind
from streams.store.notes import DamagedNote

_WRITERS = {"replay": "`fleetwear replay`", "live": "workers"}


class _Version(msgspec.Struct):
    format_version: int


class _Marker(_Version, omit_defaults=True):
    kind: Kind
    has_log: bool = False  # until then, some files may still be in an earlier format
    store_id: str = ""  # as in the log, for when that is damaged


def folder_at(location: str | Path) -> Folder:
    text = str(location)
    if text.startswith("s3:/"):
        from streams.store.s3 import S3Folder

        # A Path has lost one of the two slashes.
        return S3Folder("s3://" + text.removeprefix("s3:/").removeprefix("/"))
    if not text or "://" in text:
        raise InputError(f'"{text}": a store is a local folder, or s3://BUCKET/PREFIX')
    return LocalFolder(location)


def read_kind(folder: Folder) -> Kind | None:
    """The kind of store, or None if there is none. Raises InputError if it cannot be used."""
    marker = _read(folder)
    return marker.kind if marker else None


def needs_upgrade(folder: Folder) -> bool:
    marker = _read(folder)
    return marker is not None and not marker.has_log


def marked_id(folder: Folder) -> str:
    marker = _read(folder)
    return marker.store_id if marker else ""


def marker_fits(folder: Folder, store_id: str) -> bool:
    """False if it can be read, and yet is not as this store's was written."""
    names = msgspec.json.decode(folder.read(MARKER)).keys()
    is_own = not store_id or marked_id(folder) in ("", store_id)
    return is_own and set(names) <= set(_Marker.__struct_fields__)


def write_marker(
    folder: Folder, kind: Kind, has_log: bool = True, store_id: str | None = None
) -> None:
    """The id stays as it is, unless one is given."""
    store_id = marked_id(folder) if store_id is None else store_id
    write_file(folder, MARKER, _encoded(kind, has_log, store_id))


def _encoded(kind: Kind, has_log: bool, store_id: str = "") -> bytes:
    return msgspec.json.encode(_Marker(FORMAT_VERSION, kind, has_log, store_id)) + b"\n"


def _read(folder: Folder) -> _Marker | None:
    try:
        data = folder.read(MARKER)
        version = msgspec.json.decode(data, type=_Version).format_version
        if version < 1:
            raise DamagedNote(folder, MARKER, f"cannot be read (there is no format {version})")
        if version > FORMAT_VERSION:
            raise InputError(
                f"{folder.location} has store format {version}, and this release reads 1 to "
                f"{FORMAT_VERSION}; upgrade fleetwear"
            )
        return msgspec.json.decode(data, type=_Marker)
    except FileNotFoundError:
        return None
    except NotADirectoryError:
        raise InputError(f"{folder.location} is not a folder") from None
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise DamagedNote(folder, MARKER, f"cannot be read ({error})") from error


def mark(folder: Folder, kind: Kind) -> None:
    """Make the folder a store of this kind, unless it is one already."""
    if read_kind(folder) is None:
        taken = [name for name in (*TABLES, NOTES, LOG) if _is_taken(folder, name)]
        if not taken:
            with suppress(FileExistsError):
                folder.create(MARKER, _encoded(kind, has_log=False))
        elif read_kind(folder) is None:  # or else a racing worker has just made the store
            raise InputError(
                f"{folder.location} is not a fleetwear store, and its {taken[0]} would be mixed "
                "up with the store's; choose another folder"
            )
    found = read_kind(folder)
    if found not in (None, kind):
        raise wrong_kind(folder, str(found))


def wrong_kind(folder: Folder, found: str) -> InputError:
    remedy = ", or go live on it with `worker --adopt`" if found == "replay" else ""
    return InputError(
        f"{folder.location} is a {found} store, which only {_WRITERS[found]} can write; "
        f"choose another folder{remedy}"
    )


def require_conditional_writes(folder: Folder) -> None:
    """Raises InputError if the storage overwrites a file that it is told only to create."""
    with suppress(FileExistsError):
        folder.create(MARKER, folder.read(MARKER))
        raise InputError(
            f"{folder.location}: the server ignores If-None-Match, without which two writers "
            "could overwrite each other's commits; upgrade it"
        )


def _is_taken(folder: Folder, name: str) -> bool:
    try:
        return bool(folder.entries(name))
    except NotADirectoryError:
        return True
