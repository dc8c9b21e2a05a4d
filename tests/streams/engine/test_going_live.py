"""Decisions that carry over from a replay or from the store, and advice that is held back."""

from datetime import date

import pytest

from decision.calendar import DAY
from schemas.inputs import Stop
from streams.engine.engine import Engine
from streams.engine.settings import CatchUp, EngineSettings
from tests.streams.engine.fleet_runs import END, Caller, fleet, shown
from tests.streams.engine.histories import TODAY
from tests.streams.engine.saved_state import SavedState
from tests.streams.engine.support import batch, daily, moment, record
from tests.streams.engine.test_decisions import (
    ADVISOR,
    CONTRACT,
    MODEL,
    RECORDS,
    STOP,
    advised,
    changed,
    live,
    replaced,
    sent_by,
    story,
)

LIVE = EngineSettings(skip_past_stops=True)
NOW = moment("2023-12-18T10:00")
CATCH_UP = CatchUp(quiet_s=30, longest_s=600)


def replayed(seed):
    caller, (records, messages) = Caller(), fleet(seed, 12)
    caller.engine.add_stored(messages)
    caller.add_records(records)
    caller.advance(END)
    caller.send()
    caller.commit()
    return caller, records, messages


def latest(entries):
    return {entry.decision.id: entry.decision for entry in entries}


@pytest.mark.parametrize("seed", range(2))
def test_a_replay_goes_live_in_other_partitions(seed):
    replay, *_ = replayed(seed)
    vins, partitions = replay.engine.vins, [Caller(LIVE), Caller(LIVE)]
    for number, caller in enumerate(partitions):
        for index, own in enumerate((vins[number::4], vins[number + 2 :: 4])):
            [(ledgers, ages)] = replay.engine.export(own)
            caller.saved.ledgers[2 * index], caller.saved.ages[2 * index] = ledgers, ages
        caller.saved.folded = replay.saved.folded
        caller.restart()
        caller.engine.mark_unsent()
        caller.commit(ages=False)
        caller.restart()
        assert (caller.engine.stale(), caller.engine.newest) == ([], replay.engine.newest)
        caller.advance(END)
        caller.send()
    for whole, *parts in zip(*(shown(c.engine) for c in (replay, *partitions)), strict=True):
        assert whole == parts[0] | parts[1]
    entries = partitions[0].entries + partitions[1].entries

    open_ones = {i: d for i, d in latest(replay.entries).items() if d.stop_date >= TODAY}
    assert latest(entries) == open_ones
    assert [(e.publish, len(e.alerts)) for e in entries] == [
        (True, e.decision.action == "replace") for e in entries
    ]
    assert len(entries) == len(open_ones) > sum(len(e.alerts) for e in entries) > 0


@pytest.mark.parametrize(
    ("news", "expected"),
    [
        (replaced("2023-12-18T09:00"), [(2, "wait", True, 0)]),
        (Stop(vin="A", date=STOP, cancelled=True), [(2, "wait", True, 0)]),
        (changed(dealer="E"), [(2, "replace", True, 1)]),
        (CONTRACT, [(1, "replace", True, 1)]),
    ],
)
def test_advice_that_no_dealer_got_is_never_withdrawn_by_an_alert(news, expected):
    engine, _ = advised()
    engine.mark_unsent()
    engine.add_input(news)
    assert story(sent_by(engine, "2023-12-19")) == expected
    engine.add_input(changed(km_per_year=1, dealer=getattr(news, "dealer", "D")))
    assert not any(entry.publish for entry in sent_by(engine, "2023-12-20"))


def test_nothing_is_sent_for_a_stop_that_passed_before_going_live():
    engine = live()
    engine.advance(NOW)
    engine.mark_unsent()
    assert story(sent_by(engine, "2024-01-02")) == [(1, "replace", False, 0)]


@pytest.mark.parametrize("settings", [LIVE, EngineSettings()])
@pytest.mark.parametrize("seed", range(2))
def test_decisions_from_the_store_are_not_made_again(seed, settings):
    replay, records, messages = replayed(seed)
    caller = Caller(settings)
    caller.engine.add_stored(messages)
    caller.add_records(records)
    caller.engine.add_issued(latest(replay.entries).values())
    caller.commit()
    caller.restart()
    if not settings.skip_past_stops:
        caller.advance(END - 200 * DAY)  # a clock that follows the records starts behind
        caller.send()
        assert not latest(caller.entries).keys() & latest(replay.entries).keys()
    caller.advance(END)
    assert caller.engine.outbox() == []
    replay.advance(END + 12 * DAY)
    caller.advance(END + 12 * DAY)
    assert caller.engine.outbox() == replay.engine.outbox() != []


def test_a_decision_from_the_store_carries_on_its_revisions():
    engine, first = advised()
    engine.add_input(moved := Stop(vin="A", date=date(2023, 12, 28), moved_from=STOP))
    [second] = (entry.decision for entry in sent_by(engine, "2023-12-19"))
    again = live(RECORDS, CONTRACT, moved, replaced("2023-12-20"))
    again.add_issued([second, first])
    assert sent_by(again, "2023-12-19") == []
    [entry] = sent_by(again, "2023-12-21")
    assert (entry.decision.id, story([entry])) == (first.id, [(3, "wait", True, 1)])


def test_a_decision_from_the_store_is_withdrawn_once_if_its_stop_is_gone():
    _, first = advised()
    engine, again = (live(RECORDS, changed(end=date(2023, 12, 20))) for _ in range(2))
    engine.add_issued([first])
    [entry] = sent_by(engine, "2023-12-19")
    assert story([entry]) == [(2, "wait", True, 1)]
    again.add_issued([entry.decision])
    assert sent_by(again, "2023-12-19") == []
    again.add_input(CONTRACT)
    assert story(sent_by(again, "2023-12-19")) == [(3, "replace", True, 1)]


def test_a_decision_from_the_store_that_was_not_sent_goes_out():
    engine, (_, first) = live(), advised()
    engine.add_issued([first], sent=False)
    assert [entry.alerts for entry in sent_by(engine, "2023-12-19")] == [(first,)]


def step(engine, seconds):
    """The trucks that get a decision, and how many are held."""
    engine.advance(NOW + seconds, catch_up=CATCH_UP)
    vins = [entry.decision.vin for entry in engine.outbox()]
    engine.mark_sent()
    return vins, engine.held_count


def waiting(*vins):
    """An engine whose trucks fall due at its next advance, and are not busy."""
    engine = Engine(MODEL, LIVE, ADVISOR)
    for vin in vins:
        engine.add_input(changed(vin=vin))
        engine.add_records(batch(daily("2023-11-01T09:00", 40, vin=vin, region="wet")))
    engine.advance(NOW - DAY)
    return engine


def test_a_truck_is_held_until_its_history_has_stopped_arriving():
    engine = Engine(MODEL, LIVE, ADVISOR)
    engine.add_input(CONTRACT)
    assert step(engine, 0) == ([], 1)
    engine.add_records(batch(daily("2021-01-01", 1082, region="dry")))
    assert [step(engine, seconds) for seconds in (20, 49)] == [([], 1)] * 2
    engine.advance(NOW + 50, catch_up=CATCH_UP)
    assert (story(engine.outbox()), engine.held_count) == ([(1, "wait", True, 0)], 0)


@pytest.mark.parametrize("time", ["2023-12-10", "2022-01-01"])
def test_a_truck_that_is_never_quiet_is_held_for_a_bounded_time(time):
    engine = waiting("A")
    for seconds in (0, 300, 599, 600):
        engine.add_records(batch([record(time, region="wet")]))
        assert step(engine, seconds) == (([], 1) if seconds < 600 else (["A"], 0))


@pytest.mark.parametrize(("old", "decided"), [("A", "BCS"), ("AB", "C")])
def test_a_silent_truck_is_held_only_while_most_records_are_old(old, decided):
    engine = waiting(*"ABCS")
    engine.add_records(batch(record("2023-12-12" if v in old else "2023-12-18", v) for v in "ABC"))
    assert step(engine, 0) == (list(decided), 4 - len(decided))


def test_new_paperwork_for_advice_that_was_sent_is_never_held():
    engine, _ = advised()
    engine.add_input(Stop(vin="A", date=STOP, cancelled=True))
    engine = SavedState(engine).load(MODEL, LIVE, ADVISOR)
    engine.add_records(batch([record("2023-12-10")]))
    assert step(engine, 0) == (["A"], 0)


def test_a_held_review_is_made_after_a_restart():
    engine = waiting("A")
    assert step(engine, 0) == (["A"], 0)
    engine.add_records(batch([record("2023-12-11", region="dry")]))
    assert step(engine, 1) == ([], 1)
    engine = SavedState(engine).load(MODEL, LIVE, ADVISOR)
    assert [step(engine, seconds) for seconds in (100, 130)] == [([], 1), (["A"], 0)]
