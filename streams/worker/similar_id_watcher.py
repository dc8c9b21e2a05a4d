"""Looks for ids that may be one truck, which can lie in different workers' partitions."""

from streams.engine.similar_ids import COLUMNS, similar_ids
from streams.store.folder import Entry
from streams.store.store import Store
from streams.worker.timer import Timer

_EVERY_S = 2.0
_REST = 50  # times as long as the last search took


class SimilarIdWatcher:
    """Reads the table `trucks`, which every partition's owner writes, when it has changed."""

    def __init__(self, store: Store, timer: Timer) -> None:
        self._store, self._timer = store, timer
        self._files: list[Entry] = []
        self._due = timer.monotonic()

    def poll(self) -> dict[str, str] | None:
        """What `similar_ids` gives for the fleet; None if there is no news. Raises OSError."""
        started = self._timer.monotonic()
        if started < self._due:
            return None
        files, found = self._store.folder.entries("trucks"), None
        if files != self._files:
            found = similar_ids(self._store.read_columns("trucks", COLUMNS))
        self._files = files
        self._due = started + max(_EVERY_S, _REST * (self._timer.monotonic() - started))
        return found
