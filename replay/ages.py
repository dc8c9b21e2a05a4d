"""A replay's engine, with the store behind it for the trucks whose past must be walked again."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import pyarrow as pa
import pyarrow.compute as pc

from decision.ages.layout import DORMANT_S, NEVER
from replay.archiving import split_at, unless_erased
from replay.history import drop_folded, writing_history
from schemas.errors import log_warning
from streams.engine.engine import Engine
from streams.saved_state import SavedState
from streams.store.catalog import Catalog, DataFile
from streams.store.keyed import find_rows
from streams.store.losses import despite_damage, held_by
from streams.store.store import Store
from streams.store.transaction import Transaction

_MOST_FOLDED_BYTES = 32 << 20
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
        if self.engine.folded_bytes > _MOST_FOLDED_BYTES:
            self.state.save_folded(self._work)
        self._on_progress(rows)

    def after_trial_batch(self, rows: int) -> None:
        """For an engine that only finds the records over the limit, and is then dropped."""
        if self.engine.folded_bytes > _MOST_FOLDED_BYTES:
            drop_folded(self.engine)
        self._on_progress(rows)

    def may_add_a_silence(self, late: Mapping[str, int]) -> bool:
        """Whether these records, by truck and time, may leave an unknown truck's first day silent.

        The snapshot with which that day began would then not stand, and none would outrank it.
        """
        if not late or not (days := self.engine.clock.days):
            return False
        trucks = self.engine.current(days[-1].newest).trucks
        trucks = trucks.filter(
            pc.and_(trucks["contract_end"].is_null(), trucks["in_service"].is_null())
        )
        firsts = trucks["first_seen"].cast(pa.int64()).to_pylist()
        return any(
            first is not None and late.get(vin, NEVER) < first // 10**6 - DORMANT_S
            for vin, first in zip(trucks["vin"].to_pylist(), firsts, strict=True)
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
        chunks: dict[str, list[bytes]] = {vin: [] for vin in vins}
        for row in find_rows(self._store.folder, held_by(files, vins), vins):
            chunks[row.key].append(row.data)
        return chunks

    def _added(self, table: str) -> list[DataFile]:
        return [file for file in self._work.added if file.table == table]
