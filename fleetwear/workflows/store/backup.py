"""A backup of a store."""

from collections.abc import Callable
from pathlib import Path

from streams.store.backup import BackedUp, back_up
from streams.store.marker import folder_at
from streams.store.store import Store


def back_up_store(
    location: str | Path,
    destination: str | Path,
    on_progress: Callable[[float], None] = lambda _: None,
) -> BackedUp:
    """Make `destination` a verified copy of the store at one commit, even while workers write.

    It must be empty, or an earlier backup of this store, which stays whole if this one fails.
    `on_progress` gets numbers of files done.
    """
    return back_up(Store.open(location), folder_at(destination), on_progress)
