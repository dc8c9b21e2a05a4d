"""Bringing the table of decisions up to date, and counting it, without reading all of it."""

from collections.abc import Callable, Collection, Iterable, Sequence
from functools import partial
from typing import TypeVar

import pyarrow as pa
import pyarrow.compute as pc

from decision.calendar import DAY, date_of
from schemas.errors import log_warning
from streams.engine.ledger import OutboxEntry
from streams.store.catalog import Catalog, DataFile
from streams.store.checksums import read_whole
from streams.store.layout import SCHEMAS
from streams.store.losses import despite_damage, held_by
from streams.store.store import Store
from streams.store.transaction import Transaction
from streams.store.views import OPEN_CALL_INS

_SCHEMA = SCHEMAS["decisions"]
_Result = TypeVar("_Result")


def write_decisions(
    store: Store, work: Transaction, outbox: Sequence[OutboxEntry], reopened: Collection[str]
) -> int:
    """Add the outbox, in place of all that the reopened trucks had. Returns how many ids that adds.

    A file is rewritten only if it has a row of theirs that no new one outranks.
    """
    new = {(entry.decision.id, entry.decision.revision): entry.decision for entry in outbox}
    earlier: set[str] = set()

    def outdated(catalog: Catalog) -> list[DataFile]:
        found, vins = [], pa.array(reopened, pa.string())
        earlier.clear()
        for file in held_by(catalog.files("decisions"), list(reopened)):
            rows = _read(store, [file], ("vin", "id", "revision"))
            rows = rows.filter(pc.is_in(rows["vin"], vins))
            keys = set(zip(rows["id"].to_pylist(), rows["revision"].to_pylist(), strict=True))
            earlier.update(name for name, _ in keys)
            if not keys <= new.keys():
                found.append(file)
        return found

    for file in _reading(store, outdated) if reopened else ():
        rows = read_whole(store.folder, file, _SCHEMA)
        theirs = pc.is_in(rows["vin"], pa.array(reopened, pa.string()))
        with work.rewriter([file]) as writer:
            writer.write(rows.filter(pc.invert(theirs)))
    work.append_decisions(list(new.values()))
    first = {e.decision.id for e in outbox if e.publish and e.decision.revision == 1}
    return len(first) - len(earlier)


def count_decisions(store: Store) -> int:
    def count(catalog: Catalog) -> int:
        return len(pc.unique(_read(store, catalog.files("decisions"), ["id"])["id"]))

    return _reading(store, count)


def count_open_replacements(store: Store, now: int, lead_days: int, ages: pa.Table) -> int:
    """How many `OPEN_DECISIONS` say replace. That SQL would read every decision and input."""
    today = now // DAY
    names = ("id", "revision", "written", "vin", "component", "stop_date", "action")

    def recent(catalog: Catalog) -> pa.Table:
        files = catalog.files("decisions")
        return _read(store, (f for f in files if (f.last or 0) >= (today - lead_days) * DAY), names)

    rows = _reading(store, recent)
    rows = rows.filter(pc.greater_equal(rows["stop_date"], date_of(today)))
    rows = rows.sort_by([("revision", "ascending"), ("written", "ascending")])
    latest = {row["id"]: row for row in rows.drop_columns("written").to_pylist()}
    renewed = ages.filter(pc.greater_equal(ages["installed"].cast(pa.int64()), today * DAY * 10**6))
    done = set(zip(renewed["vin"].to_pylist(), renewed["component"].to_pylist(), strict=True))
    return sum(
        row["action"] == "replace"
        and not (row["stop_date"] == date_of(today) and (row["vin"], row["component"]) in done)
        for row in latest.values()
    )


def count_open_call_ins(store: Store) -> int:
    count: int = store.query(f"SELECT count(*) AS open FROM {OPEN_CALL_INS}")["open"][0].as_py()
    return count


def _read(store: Store, files: Iterable[DataFile], names: Sequence[str]) -> pa.Table:
    schema = pa.schema(map(_SCHEMA.field, names))
    tables = (read_whole(store.folder, file, schema) for file in files)
    return pa.concat_tables([pa.Table.from_batches([], schema), *tables])


def _reading(store: Store, read: Callable[[Catalog], _Result]) -> _Result:
    return despite_damage(store.log, partial(store.log.reading, read), log_warning)
