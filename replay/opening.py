"""Making sure that a store is fit for a replay, and that only one at a time commits."""

import pickle
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from tempfile import TemporaryFile

from schemas.errors import InputError, log_warning
from streams.intake.parsed import Parsed
from streams.store.catalog import Catalog
from streams.store.folder import is_temporary
from streams.store.layout import TABLES
from streams.store.log import MISSING, DamagedLog, abandoned_files, entry_path
from streams.store.losses import set_aside
from streams.store.store import Store
from streams.store.transaction import Claims, claim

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
    """The claim under which to work. The run's commit must change it, so that any other run fails.

    What a killed run has left is removed. Files that are missing or of the wrong size are set
    aside, with a warning. Raises InputError if workers have gone live on the store, and OSError if
    its log has lost an entry.
    """
    noted, before = store.log.noted_version(), store.log.read()
    _refuse_live(store, before)
    if noted > before.version:  # a log that has been read before does not look at its note again
        raise DamagedLog.of(store.folder, entry_path(noted), MISSING)
    entries = [entry for table in TABLES for entry in store.folder.entries(table)]
    sizes, catalog = {entry.path: entry.size for entry in entries}, store.log.read()
    for path, file in before.listed.items():
        if path in catalog.listed and sizes.get(path) != file.size:
            cause = f"has {sizes[path]:,} bytes, not {file.size:,}" if path in sizes else MISSING
            set_aside(store.log, file, cause)
            log_warning(f"{store.location}: {path} {cause}, and is set aside")
    old = time.time() - _ABANDONED_AFTER_S
    half_written = [path for path, _, modified in entries if is_temporary(path) and modified < old]
    catalog = store.log.read()
    _refuse_live(store, catalog)
    if not half_written and not abandoned_files(sizes, catalog):
        return {0: catalog.of(0).claim}  # so that a run which fails has written nothing
    claims = claim(store.log, [0], lambda latest, _: _refuse_live(store, latest))
    for path in half_written:
        store.folder.remove(path)
    return claims


def _refuse_live(store: Store, catalog: Catalog) -> None:
    if catalog.deployment is not None:
        raise InputError(
            f"{store.location} belongs to the workers of the group {catalog.deployment.group}; "
            "send them logs with `fleetwear publish`, or choose another folder"
        )
