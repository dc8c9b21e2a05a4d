"""Replays of records and inputs that are in memory, and their results."""

from collections import Counter

from msgspec.structs import asdict

from replay.run import replay
from streams.intake.parsed import Parsed
from streams.store.store import Store
from streams.store.views import OPEN_DECISIONS, UNIQUE_ROWS
from tests.streams.engine.histories import MODEL
from tests.streams.engine.support import batch

_VIEWS = ("ages", "snapshots", "lives", "decisions", "call_ins", "trucks", "doubts", "records")
_PAPERWORK = ("contracts", "stops", "replacements")
_REVISIONS = f"""SELECT * EXCLUDE (written) FROM ({UNIQUE_ROWS["decisions"]})
    WHERE id IN (SELECT id FROM decisions UNION SELECT id FROM call_ins)"""
_OF_THE_STORE = (
    *("trucks", "counter_jumps", "decisions", "open_replacements", "open_call_ins"),
    *("trucks_in_doubt", "doubts", "first_doubts", "next_stop", "strays_ahead", "as_of"),
    *("model_version", "failures"),
)


def parsed(records, size=500):
    parts = (records[first : first + size] for first in range(0, len(records), size))
    return [Parsed(batch(part), [], Counter(), len(part)) for part in parts]


def run(folder, records=(), inputs=(), model=MODEL, **options):
    return replay(parsed(records), inputs, Store.create(folder, "replay"), model, **options)


def views(folder):
    store, names = Store.open(folder), (*_VIEWS, *_PAPERWORK)
    found = {name: store.query(f"FROM {name} ORDER BY ALL") for name in names}
    return found | {"revisions": store.query(f"{_REVISIONS} ORDER BY id, revision")}


def figures(summary):
    return {name: value for name, value in asdict(summary).items() if name in _OF_THE_STORE}


def counted_by_sql(folder):
    [row] = (
        Store.open(folder)
        .query(
            f"""SELECT (SELECT count(*) FROM decisions) AS decisions, count(*) AS open_replacements
            FROM {OPEN_DECISIONS} WHERE action = 'replace'"""
        )
        .to_pylist()
    )
    return row
