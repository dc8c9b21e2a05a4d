"""The poller's place in each feed, kept in one small file."""

import os
import tempfile
from pathlib import Path
from typing import Annotated

import msgspec

from schemas.errors import InputError

FORMAT_VERSION = 1

_Second = Annotated[int, msgspec.Meta(ge=0, lt=2**34)]


class Position(msgspec.Struct, frozen=True, omit_defaults=True):
    """Kafka has everything that the server received before the second `start`.

    In the middle of linked pages, `link` is the next one, and `then` is where the following poll
    starts. A link can run out, so `start` waits for the last page.
    """

    start: _Second
    link: str | None = None
    then: _Second = 0


class _Saved(msgspec.Struct):
    format_version: int
    url: str = ""
    topic: str = ""
    positions: dict[str, Position] = {}


class Cursor:
    """Raises InputError if the file is no cursor, or is that of another server or topic."""

    def __init__(self, path: Path, url: str, topic: str) -> None:
        self._path = path
        try:
            self._saved = msgspec.json.decode(path.read_bytes(), type=_Saved)
        except FileNotFoundError:
            self._saved = _Saved(FORMAT_VERSION, url, topic)
        except (OSError, ValueError, RecursionError) as error:
            raise InputError(f"--cursor {path} is not a cursor file: {error}") from error
        if self._saved.format_version != FORMAT_VERSION:
            raise InputError(
                f"--cursor {path}: format_version is {self._saved.format_version}, "
                f"and this release reads {FORMAT_VERSION}"
            )
        if (self._saved.url, self._saved.topic) != (url, topic):
            raise InputError(
                f"--cursor {path} belongs to {self._saved.url} and {self._saved.topic}; "
                "give each server and topic a file of its own"
            )

    @property
    def positions(self) -> dict[str, Position]:
        return dict(self._saved.positions)

    def save(self, feed: str, position: Position) -> None:
        """A crash at any moment leaves the old file or the new one, whole."""
        if self._saved.positions.get(feed) == position:
            return
        self._saved.positions[feed] = position
        folder = self._path.parent
        folder.mkdir(parents=True, exist_ok=True)
        # mkstemp makes it private to the user, as a paging link may hold a token.
        descriptor, name = tempfile.mkstemp(dir=folder, prefix=f".{self._path.name}.")
        try:
            with os.fdopen(descriptor, "wb") as file:
                file.write(msgspec.json.encode(self._saved))
                file.flush()
                os.fsync(descriptor)
            # The folder is not synced: after a power cut an older cursor only causes repeats.
            Path(name).replace(self._path)
        finally:
            Path(name).unlink(missing_ok=True)
