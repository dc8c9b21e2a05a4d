"""A partition's engine as the store keeps it, for replays and workers alike.

State is saved at two speeds. Ledgers change seldom, and are saved when they do. Ages change with
every record, but the archive has those too. So ages are saved now and then, and a recovery merges
the records that have come since.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial

import msgspec
import pyarrow as pa
import pyarrow.compute as pc
from msgspec.structs import replace

from decision.ages.layout import LATE
from schemas.outputs import Decision
from streams.engine.engine import Engine
from streams.store.catalog import Catalog, DataFile, Progress, vin_hash
from streams.store.checksums import read_whole
from streams.store.erased import erased_among
from streams.store.folder import Folder
from streams.store.keyed import Row, find_rows, read_rows
from streams.store.layout import SCHEMAS, Keyed
from streams.store.losses import held_by, homes_of
from streams.store.rows import plain_objects
from streams.store.store import Store
from streams.store.transaction import Transaction

# All blocks are saved anew once the files hold this many versions of each.
_MOST_VERSIONS = 3
MOST_FOLDED_BYTES = 32 << 20


def find_chunks(
    folder: Folder, files: Iterable[DataFile], vins: Sequence[str]
) -> dict[str, list[bytes]]:
    """Each truck's chunks in these files of folded entries, in order."""
    chunks: dict[str, list[bytes]] = {vin: [] for vin in vins}
    for row in find_rows(folder, held_by(files, vins), vins):
        chunks[row.key].append(row.data)
    return chunks


_OPTIONAL = {field.name for field in msgspec.structs.fields(Decision) if not field.required}


class SavedState:
    """Loading raises DamagedFile, or FileNotFoundError if a file has been rewritten meanwhile.

    The engine must then be dropped. A method that saves can be run again after an OSError.
    """

    def __init__(self, store: Store, partition: int, engine: Engine) -> None:
        self._store, self._partition, self._engine = store, partition, engine
        self._blocks: dict[Keyed, set[int]] = {"ledgers": set(), "windows": set()}
        self._folded: list[tuple[int, str, int, bytes]] = []
        self._is_new = True  # the store has nothing of this engine, or only what it replaces
        self._ages_saved = False
        self.unsaved_records = 0  # that `load` had to merge

    def load(self, catalog: Catalog) -> None:
        """From the saved state, or else from the tables; all trucks then need the archive."""
        engine = self._engine
        if catalog.of(self._partition).has_state:
            engine.load(self._read(catalog, "ledgers"), self._read(catalog, "windows"))
            self._is_new = False
            self._merge_unsaved(catalog)
        else:
            engine.add_stored(self._store.read_inputs(self._partition))
            engine.mark_for_recompute(self.archived_trucks(catalog))
            engine.add_issued(self._decisions(catalog), as_of=self._clock(catalog))
        engine.erase(erased_among(catalog, engine.vins))

    def archived_trucks(self, catalog: Catalog) -> list[str]:
        """The partition's trucks that have records. Reads the whole archive."""
        column = pa.schema({"vin": pa.string()})
        vins: set[str] = set()
        for file in catalog.files("records", self._partition):
            vins.update(pc.unique(read_whole(self._store.folder, file, column)["vin"]).to_pylist())
        return self._own(catalog, sorted(vins))

    def read_folded(self, vins: Sequence[str]) -> dict[str, list[bytes]]:
        """What `Engine.refold` needs for these trucks. Safe on any thread."""
        folder = self._store.folder
        return self._store.log.reading(lambda now: find_chunks(folder, now.files("folded"), vins))

    @property
    def must_save_ages(self) -> bool:
        """Also after folded entries could not be written, since no refold would find them."""
        return self._is_new or bool(self._folded) or self._engine.folded_bytes > MOST_FOLDED_BYTES

    def save(self, work: Transaction, ages: bool) -> None:
        """Write the changed ledgers and, with `ages`, all the rest. Then commit `progress`."""
        engine = self._engine
        if self._is_new or (ages and self._has_too_many_versions()):
            engine.mark_all_changed()
        try:
            self._save_blocks(work, "ledgers", engine.take_ledgers())
            if ages:
                self.save_folded(work)
                self._save_blocks(work, "windows", engine.take_ages())
        except OSError:
            engine.mark_all_changed()
            raise
        self._ages_saved = ages

    def save_folded(self, work: Transaction) -> None:
        """Only right in a transaction that will save the ages too."""
        # One batch at a time, since each may hold a chunk of the same truck.
        if self._folded:
            self._write_folded(work)
        taken = self._engine.take_folded()
        self._folded = sorted((vin_hash(vin), vin, since, data) for vin, since, data in taken)
        self._write_folded(work)

    def progress(self, before: Catalog) -> Progress:
        """The partition's progress, once the transaction with the last `save` follows `before`."""
        own = before.of(self._partition)
        return (
            replace(own, has_state=True, ages_commit=before.version + 1)
            if self._ages_saved
            else own
        )

    def committed(self) -> None:
        self._is_new &= not self._ages_saved
        self._ages_saved = False

    def _write_folded(self, work: Transaction) -> None:
        stamp_us = work.next_stamp()
        rows = (Row(slot, vin, stamp_us, since, data) for slot, vin, since, data in self._folded)
        work.append_rows("folded", rows, self._partition)
        self._folded = []

    def _save_blocks(
        self, work: Transaction, table: Keyed, blocks: Iterable[tuple[int, bytes]]
    ) -> None:
        stamp_us, saved = work.next_stamp(), set()

        def rows() -> Iterator[Row]:
            for number, block in blocks:
                saved.add(number)
                yield Row(number, "", stamp_us, 0, block)

        work.append_rows(table, rows(), self._partition)
        if self._is_new or (saved and saved >= self._blocks[table]):
            work.clear(table, self._partition)
        self._blocks[table] |= saved

    def _has_too_many_versions(self) -> bool:
        files = partial(self._files, self._store.log.last_read)
        return any(
            sum(file.rows for file in files(table)) > _MOST_VERSIONS * len(numbers)
            for table, numbers in self._blocks.items()
        )

    def _files(self, catalog: Catalog, table: str) -> list[DataFile]:
        return [file for file in catalog.files(table) if file.partition == self._partition]

    def _read(self, catalog: Catalog, table: Keyed) -> Iterator[tuple[int, bytes]]:
        for row in read_rows(self._store.folder, self._files(catalog, table)):
            self._blocks[table].add(row.slot)
            yield row.slot, row.data

    def _merge_unsaved(self, catalog: Catalog) -> None:
        def unsaved(catalog: Catalog) -> list[DataFile]:
            return list(filter(catalog.is_unsaved, self._files(catalog, "records")))

        if not unsaved(catalog):
            return
        from streams.store.sql import sorted_records  # loads DuckDB

        for batch in sorted_records(self._store.log, unsaved):
            late = self._engine.add_records(batch) == LATE
            # They may have been taken in by a recompute, whose result was not saved.
            self._engine.mark_for_recompute(pc.unique(batch["vin"].filter(late)).to_pylist())
            self.unsaved_records += len(batch)

    def _clock(self, catalog: Catalog) -> int | None:
        """A replay of format 1 has left its clock only in the tables."""
        if (clock := catalog.of(self._partition).clock) is not None:
            return clock
        shown = pc.max(self._store.read_columns("trucks", ["as_of"])["as_of"])
        return shown.value // 1_000_000 if shown.is_valid else None

    def _decisions(self, catalog: Catalog) -> list[Decision]:
        latest: dict[str, Decision] = {}
        files, schema = catalog.files("decisions", self._partition), SCHEMAS["decisions"]
        tables = (read_whole(self._store.folder, file, schema) for file in files)
        rows = pa.concat_tables([schema.empty_table(), *tables])
        for batch in rows.sort_by(
            [("revision", "ascending"), ("written", "ascending")]
        ).to_batches():
            for row in plain_objects(pa.table(batch)):
                # Columns that a file of an earlier release lacks take their defaults.
                known = {k: v for k, v in row.items() if v is not None or k not in _OPTIONAL}
                latest[row["id"]] = msgspec.convert(known, Decision)
        own = set(self._own(catalog, [decision.vin for decision in latest.values()]))
        return [decision for decision in latest.values() if decision.vin in own]

    def _own(self, catalog: Catalog, vins: Sequence[str]) -> list[str]:
        homes = homes_of(vins, catalog.partitions)
        return [vin for vin, home in zip(vins, homes, strict=True) if home == self._partition]
