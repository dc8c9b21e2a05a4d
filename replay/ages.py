"""A replay's engine, with the store behind it for the trucks whose past must be walked again."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

from decision.ages.layout import DORMANT_S
from replay.archiving import split_at, unless_erased
from replay.history import drop_folded, writing_history
from schemas.errors import log_warning
from streams.engine.engine import Engine
from streams.saved_state import MOST_FOLDED_BYTES, SavedState, find_chunks
from streams.store.catalog import Catalog, DataFile
from streams.store.losses import despite_damage, held_by
from streams.store.store import Store
from streams.store.transaction import Transaction

_REFOLDED_AT_ONCE = 4096


class RunAges:
    """Reads the run's own files too. A damaged one of the store is set aside, with a warning.

    The engine is new until `state` is loaded. Only then do the stored folded entries belong to it.
    """

    def __init__(
        self,
        store: Store,
        work: Transaction,
        engine: Engine,
        until: int | None,
        on_progress: Callable[[float], None],
    ) -> None:
        self.engine, self.state = engine, SavedState(store, 0, engine)
        self.loaded = False
        self._store, self._work, self._until, self._on_progress = store, work, until, on_progress

    def load(self, catalog: Catalog) -> None:
        """Raises DamagedFile or FileNotFoundError, and must then be dropped."""
        self.state.load(catalog)
        self.loaded = True

    def after_batch(self, rows: int) -> None:
        if self.engine.folded_bytes > MOST_FOLDED_BYTES:
            self.state.save_folded(self._work)
        self._on_progress(rows)

    def after_trial_batch(self, rows: int) -> None:
        """For an engine that only finds the records over the limit, and is then dropped."""
        if self.engine.folded_bytes > MOST_FOLDED_BYTES:
            drop_folded(self.engine)
        self._on_progress(rows)

    def may_add_a_silence(self, before: Mapping[str, int], late: Mapping[str, int]) -> bool:
        """Whether older records may leave what was an unknown truck's first day silent.

        The snapshot with which that day began would then not stand, and none would outrank it.
        `before` is `Engine.undated` without the run's logs, and `late` has their late records.
        """
        return any(
            min(first, late.get(vin, first)) < max(first, before.get(vin, first)) - DORMANT_S
            for vin, first in self.engine.undated().items()
        )

    def recompute(self, vins: Sequence[str] | None) -> None:
        """From the archive. None is for all the trucks, of an engine that has had no records."""
        from streams.store.sql import sorted_records  # loads DuckDB

        log = self._store.log
        # Format 1 kept J1939's delimiter in a VIN.
        starred = [f"{vin}*" for vin in vins or ()]

        def chosen(catalog: Catalog) -> list[DataFile]:
            files = [*catalog.files("records"), *self._added("records")]
            return files if vins is None else held_by(files, [*vins, *starred])

        def attempt() -> None:
            catalog = log.last_read
            trim = vins is None or bool(held_by(catalog.files("records"), starred))
            batches = sorted_records(log, chosen, vins, trim)
            due = (split_at(unless_erased(catalog, batch), self._until)[0] for batch in batches)
            self.engine.recompute(vins or (), due, self.after_batch)

        with writing_history(self.engine, self._work):
            despite_damage(log, attempt, log_warning)

    def mend(self) -> None:
        """Work out the stale trucks: from their folded entries if those will do."""
        engine, log = self.engine, self._store.log
        if not engine.stale_count:
            return
        vins = sorted(set(engine.stale()) - set(engine.needs_archive()))
        with writing_history(engine, self._work):
            for first in range(0, len(vins), _REFOLDED_AT_ONCE):
                read = partial(self._folded, vins[first : first + _REFOLDED_AT_ONCE])
                engine.refold(despite_damage(log, partial(log.reading, read), log_warning))
        if vins := engine.needs_archive():
            self.recompute(vins)

    def _folded(self, vins: Sequence[str], catalog: Catalog) -> dict[str, list[bytes]]:
        files = [*(catalog.files("folded") if self.loaded else ()), *self._added("folded")]
        return find_chunks(self._store.folder, files, vins)

    def _added(self, table: str) -> list[DataFile]:
        return [file for file in self._work.added if file.table == table]
