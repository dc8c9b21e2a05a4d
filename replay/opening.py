"""Making sure that a store is fit for a replay, and taking it from any other."""

import pickle
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from tempfile import TemporaryFile

from schemas.errors import InputError, log_warning
from streams.intake.parsed import Parsed
from streams.store.catalog import Catalog, DataFile
from streams.store.checksums import DamagedFile
from streams.store.folder import TEMPORARY_SUFFIX
from streams.store.layout import APPENDED, TABLES
from streams.store.log import DamagedLog, entry_path, unlisted_files
from streams.store.losses import set_aside
from streams.store.store import Store
from streams.store.transaction import Claims, claim

_LOG_NOTE = "log"
_ABANDONED_AFTER_S = 60


@contextmanager
def upgraded(store: Store, batches: Iterable[Parsed]) -> Iterator[Iterable[Parsed]]:
    """Bring the store up to the present format, and yield the batches.

    An earlier release can use its store until then, so the logs are first read to their end, into
    TMPDIR. If that raises, the store stays as it was.
    """
    catalog = store.log.read()
    if catalog.version >= 0 or not catalog.listed:
        store.upgrade()
        yield batches
        return
    with TemporaryFile(prefix="fleetwear-") as spool:
        count = 0
        for parsed in batches:
            pickle.dump(parsed, spool)
            count += 1
        store.upgrade()
        spool.seek(0)
        yield (pickle.load(spool) for _ in range(count))


def take_store(store: Store) -> Claims:
    """Claim the store. Files that are missing or of the wrong size are set aside, with a warning.

    Raises InputError if workers have gone live on it, and OSError if its log has lost an entry.
    """
    noted = (store.read_note(_LOG_NOTE) or {}).get("version", -1)
    before, place = store.log.read(), store.location
    _refuse_live(store, before)
    if noted > before.version:
        raise DamagedLog(
            f"{place}: {entry_path(noted)} is missing; run `fleetwear check {place} --repair`"
        )
    entries = [entry for table in TABLES for entry in store.folder.entries(table)]
    sizes, catalog = {entry.path: entry.size for entry in entries}, store.log.read()
    unlisted = {DataFile(path, 0).table for path in unlisted_files(sizes, catalog)}
    damaged = [
        (file, f"has {sizes[path]:,} bytes, not {file.size:,}" if path in sizes else "is missing")
        for path, file in before.listed.items()
        if path in catalog.listed and sizes.get(path) != file.size
    ]
    for file, cause in damaged:
        # Its rows may be in a file whose commit is lost, and which a claim would remove.
        if file.path not in sizes and file.table in unlisted & APPENDED.keys():
            raise DamagedFile(store.folder, file, cause)
    for file, cause in damaged:
        set_aside(store.log, file, cause)
        log_warning(f"{place}: {file.path} {cause}, and is set aside")
    claims = claim(store.log, [0], lambda latest, _: _refuse_live(store, latest))
    for path, _, modified in entries:
        if path.endswith(TEMPORARY_SUFFIX) and modified < time.time() - _ABANDONED_AFTER_S:
            store.folder.remove(path)
    return claims


def note_commit(store: Store, catalog: Catalog) -> None:
    """The log itself cannot show that its last entry is gone."""
    store.write_note(_LOG_NOTE, {"version": catalog.version})


def _refuse_live(store: Store, catalog: Catalog) -> None:
    if catalog.deployment is not None:
        raise InputError(
            f"{store.location} belongs to the workers of the group {catalog.deployment.group}; "
            "send them logs with `fleetwear publish`, or choose another folder"
        )
