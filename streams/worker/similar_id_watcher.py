"""Looks for ids that may be one truck, which can lie in different workers' partitions."""

from streams.engine.similar_ids import COLUMNS, similar_ids
from streams.store.catalog import Catalog, DataFile
from streams.store.losses import despite_damage
from streams.worker.context import WorkerContext

_EVERY_S = 2.0
_REST = 50  # times as long as the last search took


class SimilarIdWatcher:
    """Reads the table `trucks`, which every partition's owner writes, when it has changed."""

    def __init__(self, context: WorkerContext) -> None:
        self._store, self._timer = context.store, context.timer
        self._files: list[DataFile] = []
        self._due = self._timer.monotonic()

    def poll(self, catalog: Catalog) -> dict[str, str] | None:
        """What `similar_ids` gives for the fleet; None if there is no news. Raises OSError."""
        started, store = self._timer.monotonic(), self._store
        if started < self._due or (files := catalog.files("trucks")) == self._files:
            return None
        found = similar_ids(
            despite_damage(store.log, lambda: store.read_columns("trucks", COLUMNS))
        )
        self._files = files
        self._due = started + max(_EVERY_S, _REST * (self._timer.monotonic() - started))
        return found
