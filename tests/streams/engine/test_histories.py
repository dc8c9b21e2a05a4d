"""Whatever the corrections, repeats and order, the engine agrees with a plain implementation."""

import random

import pytest
from msgspec.structs import asdict

from decision.calendar import seconds_of
from streams.engine.engine import Engine
from streams.engine.settings import EngineSettings
from streams.store.store import Store
from tests.seeds import first_in_ci
from tests.streams.engine import reference
from tests.streams.engine.histories import MODEL, NOW, days, history
from tests.streams.engine.saved_state import SavedState
from tests.streams.engine.support import batch

LIVE = EngineSettings(skip_past_stops=True)


@pytest.mark.parametrize("first_seed", first_in_ci(1, [0, 50, 100]))
def test_a_live_engine_agrees_with_the_reference(first_seed):
    for seed in range(first_seed, first_seed + 50):
        check(seed)


def check(seed):
    """Inputs come between the records, and after them, while the engine advises and restarts."""
    rng, own = random.Random(seed), history(seed)
    records = own.records + rng.choices(own.records, k=40)
    records.sort(key=lambda r: r["time"] + days(rng.uniform(0, 10)))
    messages, archive, decisions, alerts, lives = list(own.messages), [], [], [], {}
    engine, saved = Engine(MODEL, LIVE, reference.ADVISOR), SavedState()
    while records or messages:
        some, records = records[: (size := rng.randint(0, 200))], records[size:]
        archive = sorted(archive + some, key=lambda r: r["time"])
        assert not engine.add_records(batch(some)).any()
        for _ in range(min(rng.randint(0, 9), len(messages))):
            engine.add_input(messages.pop(0))
        now = min(r["time"] for r in records) if records else NOW
        for _ in range(2):  # a review can find that it needs the archive
            engine.recompute(engine.stale(), [batch(archive)] if engine.stale() else [])
            engine.advance(seconds_of(now))
        decisions += [asdict(entry.decision) for entry in engine.outbox()]
        alerts += [asdict(alert) for entry in engine.outbox() for alert in entry.alerts]
        engine.mark_sent()
        for row in engine.take_history().lives.to_pylist():
            lives[row["component"], row["time"]] = row["age"] is not None and row["kind"]
        saved.save(engine)
        if rng.random() < 0.3:
            engine = saved.load(MODEL, LIVE, reference.ADVISOR)
    reference.assert_agrees(
        own, engine.current(seconds_of(NOW)).ages.to_pylist(), decisions, alerts
    )
    assert {key: kind for key, kind in lives.items() if kind is not False} == {
        (job.component, job.time): job.kind
        for job in own.jobs
        if job.component in reference.components(own)
        and job.time >= reference.origin(own)
        and job.time.date() <= (own.truck.retired or job.time.date())
    }


def test_the_histories_have_some_of_everything():
    advice = [one for seed in range(60) for one in reference.open_advice(history(seed)).items()]
    assert {(name, action) for (_, name), (_, action, _) in advice} == {
        (name, action) for name in MODEL.components for action in ("replace", "wait")
    }
    assert {dealer for _, (dealer, _, _) in advice} >= {None, "D0", "D1"}


def test_the_views_show_the_true_paperwork(tmp_path):
    store, histories = Store.create(tmp_path, "replay"), [history(seed) for seed in range(100)]
    store.append_inputs([message for own in histories for message in own.messages])

    def rows(sql):
        return sorted(tuple(row.values()) for row in store.query(sql).to_pylist())

    assert rows("SELECT vin, start, dealer FROM contracts") == sorted(
        (c.vin, c.start, c.dealer) for own in histories for c in own.contracts
    )
    assert rows("SELECT vin, time, component, kind FROM replacements") == sorted(
        (j.vin, j.time, j.component, j.kind) for own in histories for j in own.jobs
    )
    assert rows("SELECT vin, date FROM stops") == sorted(
        (own.vin, own.stop.date) for own in histories if own.stop
    )
