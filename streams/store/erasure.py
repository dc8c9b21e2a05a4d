"""Removing one truck from every file of a store, for good, while others write."""

from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
from msgspec.structs import replace

from schemas.errors import InputError, log_warning
from schemas.inputs import clean_vin
from streams.engine.blocks import without
from streams.store.catalog import Catalog, Change, DataFile, vin_hash
from streams.store.checksums import DamagedFile, coded_vins, unreadable, verified
from streams.store.damage import vins_in
from streams.store.erased import erased_among, erased_named_in, erasure_of, note_erasures
from streams.store.folder import is_temporary
from streams.store.keyed import Row, read_rows
from streams.store.layout import APPENDED, KEYED, TABLES
from streams.store.leftovers import may_name, remove_leftovers
from streams.store.log import MISSING, unlisted_files
from streams.store.losses import despite_damage, set_aside
from streams.store.mentions import TEXTS, Mentions, naming_columns
from streams.store.recovery import recover
from streams.store.store import Store
from streams.store.transaction import Superseded, Transaction, claim

_MOST_PASSES = 200


@dataclass
class Erased:
    """What one call did. `rows` counts by table, repeats included."""

    vin: str
    was_erased_before: bool
    rows: dict[str, int] = field(default_factory=dict)
    files_rewritten: int = 0
    removed: list[str] = field(default_factory=list)  # files that are no part of a table
    left: list[str] = field(default_factory=list)  # the user's own files in DIR that name it
    in_use: list[str] = field(default_factory=list)  # running workers' copies of the changelog


def erase(store: Store, vin: str, on_progress: Callable[[float], None] = lambda _: None) -> Erased:
    """Blocks until no file of the store has the truck. If it is interrupted, run it again.

    From its first commit on, writers drop all that they are given of the truck. Raises InputError,
    with nothing changed, if the store has never heard of it.
    """
    mentions = store.log.reading(partial(_mentions, store, clean_vin(vin)))
    done = Erased(mentions.vin, bool(erased_among(store.log.last_read, [mentions.vin])))
    if not done.was_erased_before and not store.log.reading(partial(_knows, store, mentions)):
        raise InputError(f'{store.location} has no truck "{mentions.vin}"; nothing is erased')
    store.upgrade()
    eraser = _Eraser(store, mentions, done, on_progress)
    others: set[str] = set()
    while True:
        # Until a writer has loaded a state without the truck, it may name it again.
        uncommitted = eraser.fence()
        rewritten = done.files_rewritten
        eraser.clean_listed()
        # A file that has gone missing may have its rows in one that is not listed.
        recovered = recover(store.log).files
        others |= _erased_in(store, recovered) - set(mentions.forms)
        if not recovered and done.files_rewritten == rewritten:
            break
    done.removed, done.left, done.in_use = remove_leftovers(store, mentions, uncommitted)
    store.log.note_version()
    for other in others:
        erase(store, other)
    return done


def erase_again(store: Store) -> None:
    """Erase the trucks that a file from before their erasure has brought back."""
    for vin in _erased_in(store, store.log.read().listed.values()):
        erase(store, vin)


def _erased_in(store: Store, files: Collection[DataFile]) -> set[str]:
    folder, catalog = store.folder, store.log.last_read
    if not catalog.erased:
        return set()
    found = erased_among(catalog, sorted(vins_in(folder, files)))
    for file in (file for file in files if file.table in TEXTS):
        with suppress(FileNotFoundError, DamagedFile), verified(folder, file) as local:
            for batch in _batches(local, naming_columns(file.table)):
                found |= erased_named_in(catalog, batch, file.table)
    return found


class _Eraser:
    def __init__(
        self, store: Store, mentions: Mentions, done: Erased, advance: Callable[[float], None]
    ) -> None:
        self._store, self._mentions, self._done, self._advance = store, mentions, done, advance
        self._clean: set[str] = set()  # a file never changes
        self._passes = 0

    def fence(self) -> list[str]:
        """Commit the erasure and take every partition. Returns the files that can never count."""
        log, folder = self._store.log, self._store.folder

        def ban(catalog: Catalog, change: Change) -> None:
            erasures = (erasure_of(catalog, form) for form in self._mentions.forms)
            change.erase = [one for one in erasures if one not in catalog.erased]

        before = log.read()
        paths = {entry.path for table in TABLES for entry in folder.entries(table)}
        claim(log, {*range(before.partitions), *before.progress}, ban)
        note_erasures(folder, log.last_read)
        for path in (before.listed.keys() & log.last_read.listed.keys()) - paths:
            set_aside(log, before.listed[path], MISSING)
            log_warning(f"{folder.location}: {path} {MISSING}, and is set aside")
        return [*unlisted_files(paths, log.last_read), *filter(is_temporary, paths)]

    def clean_listed(self) -> None:
        """Until all the files of one catalog are known to be clean."""
        log = self._store.log
        while due := self._due(log.read()):
            self._passes += 1
            if self._passes > _MOST_PASSES:
                raise OSError(f"{log.folder.location} changes too fast; run the command again")
            for file in due:
                with suppress(Superseded):
                    despite_damage(
                        log, partial(log.reading, partial(self._clean_one, file)), log_warning
                    )
                self._advance(1)

    def _due(self, catalog: Catalog) -> list[DataFile]:
        files = may_name(catalog.listed.values(), self._mentions)
        # Last, since a second run finds the VIN's older forms there.
        return sorted(
            (file for file in files if file.path not in self._clean),
            key=lambda file: file.table == "trucks",
        )

    def _clean_one(self, file: DataFile, catalog: Catalog) -> None:
        if file.path not in catalog.listed:
            return
        with Transaction(self._store.log, catalog) as work:
            (self._rewrite_state if file.table in KEYED else self._rewrite_table)(file, work)
            added = list(work.added)
            if work:
                work.commit()
                self._done.files_rewritten += 1
                if file.table not in KEYED and (gone := file.rows - sum(f.rows for f in added)):
                    self._done.rows[file.table] = self._done.rows.get(file.table, 0) + gone
        self._clean.update(one.path for one in (file, *added))

    def _rewrite_table(self, file: DataFile, work: Transaction) -> None:
        mentions, table = self._mentions, file.table
        with verified(self._store.folder, file) as local:
            is_named = not coded_vins(local).isdisjoint(mentions.forms)
            if not is_named and table in TEXTS:
                texts = _batches(local, naming_columns(table))
                is_named = any(mentions.without(batch, table) is not None for batch in texts)
            if is_named:
                with work.rewriter([file]) as writer:
                    for batch in _batches(local):
                        kept = mentions.without(batch, table)
                        writer.write(batch if kept is None else kept)

    def _rewrite_state(self, file: DataFile, work: Transaction) -> None:
        rows = partial(read_rows, self._store.folder, [file])
        if any(self._row_without(row) is not row for row in rows()):
            work.rewrite_rows([file], filter(None, map(self._row_without, rows())))

    def _row_without(self, row: Row) -> Row | None:
        if row.key:
            return None if row.key in self._mentions.forms else row
        for form in self._mentions.forms:
            if (data := without(row.data, form)) is not None:
                row = replace(row, data=data)
        return row


def _mentions(store: Store, vin: str, catalog: Catalog) -> Mentions:
    ids = {vin, f"{vin}*"}
    ids.update(id for id in vins_in(store.folder, catalog.files("trucks")) if vin in id)
    forms = {id for id in ids if id.rstrip("*\0 ") == vin}
    return Mentions(vin, forms, ids - forms)


def _knows(store: Store, mentions: Mentions, catalog: Catalog) -> bool:
    files = list(catalog.listed.values())
    hashes = set(map(vin_hash, mentions.forms))
    lost = (loss.file for loss in catalog.losses if loss.file)
    if any(hashes & (file.hashes() or set()) for file in (*files, *lost)):
        return True
    files = files if catalog.version < 0 else may_name(files, mentions)
    for file in sorted(files, key=lambda file: file.table in APPENDED):
        # A short id in a reject's original is no sign of a truck.
        table = file.table if mentions.is_distinctive else ""
        if file.table not in (*KEYED, "demand"):
            folder = store.folder
            with suppress(DamagedFile), verified(folder, file) as local, unreadable(folder, file):
                batches = _batches(local, naming_columns(table))
                if any(mentions.own_rows(batch, table).true_count for batch in batches):
                    return True
    return False


def _batches(local: Path, columns: list[str] | None = None) -> Iterator[pa.RecordBatch]:
    with pq.ParquetFile(local, pre_buffer=False) as source:
        yield from source.iter_batches(columns=columns, use_threads=False)
