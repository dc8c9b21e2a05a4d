"""A small fleet of random histories, and a caller that keeps all that an engine gives it."""

import random
from itertools import pairwise

from msgspec.structs import asdict, replace

from decision.ages.layout import LATE
from decision.calendar import seconds_of
from streams.engine.engine import Engine
from streams.engine.ledger import OutboxEntry
from tests.streams.engine import reference
from tests.streams.engine.histories import MODEL, NOW, days, history
from tests.streams.engine.saved_state import SavedState
from tests.streams.engine.support import batch

END = seconds_of(NOW)


def fleet(seed, size):
    """Its records in time order, and its messages with each truck's in their order."""
    rng = random.Random(seed)
    histories = [history(seed * size + number) for number in range(size)]
    records = sorted((r for own in histories for r in own.records), key=lambda r: r["time"])
    turns = [own.vin for own in histories for _ in own.messages]
    rng.shuffle(turns)
    waiting = {own.vin: iter(own.messages) for own in histories}
    return records, [next(waiting[vin]) for vin in turns]


def jumbled(rng, records, by_days):
    return sorted(records, key=lambda r: r["time"] + days(rng.uniform(0, by_days)))


def cut(rng, items, parts):
    ends = [0, *sorted(rng.randint(0, len(items)) for _ in range(parts - 1)), len(items)]
    return [items[begin:end] for begin, end in pairwise(ends)]


def rows_by_key(table, *key):
    rows = table.to_pylist()
    by_key = {tuple(row[name] for name in key): row for row in rows}
    assert len(by_key) == len(rows)
    return by_key


def shown(engine, now=END):
    """The current tables, whatever the trucks' numbers."""
    trucks, ages, doubts = engine.current(now)
    return (
        rows_by_key(trucks, "vin"),
        rows_by_key(ages, "vin", "mode"),
        rows_by_key(doubts, "vin", "code"),
    )


class Caller:
    """Has the archive, the saved state, the latest row of each history key, and all entries."""

    def __init__(self, settings=None):
        self.settings, self.saved = settings, SavedState()
        self.engine = Engine(MODEL, settings, reference.ADVISOR)
        self.archive, self.tail, self.entries = [], [], []
        self.snapshots, self.lives = {}, {}

    def add_records(self, records):
        """Returns the trucks that had late ones."""
        self.archive += records
        self.tail += records
        verdicts = self.engine.add_records(batch(records))
        return {r["vin"] for r, verdict in zip(records, verdicts, strict=True) if verdict == LATE}

    def recompute(self, vins):
        own = [record for record in self.archive if record["vin"] in vins]
        self.engine.recompute(sorted(vins), [_in_order(own)])

    def mend(self, but=()):
        chosen = set(self.engine.stale()) - set(but)
        assert not self.saved.refold(self.engine, chosen)
        if archived := chosen.intersection(self.engine.needs_archive()):
            self.recompute(archived)

    def advance(self, now, but=()):
        for _ in range(2):  # a review can find that it needs old totals
            self.mend(but)
            self.engine.advance(now)

    def commit(self, ages=True):
        snapshots, lives = self.engine.take_history()
        self.snapshots |= rows_by_key(snapshots, "vin", "mode", "as_of")
        self.lives |= rows_by_key(lives, "vin", "mode", "time")
        self.saved.save(self.engine, ages)
        if ages:
            self.tail = []

    def send(self):
        self.entries += self.engine.outbox()
        self.engine.mark_sent()

    def restart(self):
        self.engine = self.saved.load(MODEL, self.settings, reference.ADVISOR)
        assert not self.engine.add_records(_in_order(self.tail)).any()

    def told(self):
        """The entries. A figure's last bit depends on how many trucks were reviewed together."""
        return [
            OutboxEntry(_rounded(e.decision), e.publish, tuple(map(_rounded, e.alerts)))
            for e in self.entries
        ]

    def standing_lives(self):
        return {key: row for key, row in self.lives.items() if row["age"] is not None}


def _rounded(decision):
    figures = {name: v for name, v in asdict(decision).items() if isinstance(v, float)}
    return replace(decision, **{name: round(value, 6) for name, value in figures.items()})


def _in_order(records):
    return batch(sorted(records, key=lambda record: (record["vin"], record["time"])))
