import random
from datetime import date, timedelta

import msgspec
import pytest

from decision.advice.advisor import Advisor
from decision.advice.cases import TablesNotReady
from decision.advice.versions import Version
from decision.calendar import DAY, seconds_of
from schemas.inputs import Contract, Replacement, Stop, Truck
from schemas.model_file import parse_model
from streams.engine.engine import Engine
from streams.engine.settings import EngineSettings
from tests.streams.engine.conditions import DAYS, MODEL, START, TEXT, fleet
from tests.streams.engine.support import at, batch, daily, moment, record

ADVISOR = Advisor(MODEL)
# Its stops are on 1 January and 1 July.
CONTRACT = Contract(vin="A", start=date(2023, 1, 1), end=date(2029, 1, 1), dealer="D")
WELL = {"lamp": 0, "tension": 50}


def read(time, **values):
    return record(time, readings=WELL | values)


def live(*inputs, text=None, until="2024-02-10", **settings):
    model = parse_model(text) if text else MODEL
    advisor = Advisor(model) if text else ADVISOR
    engine = Engine(model, EngineSettings(skip_past_stops=True, **settings), advisor)
    for item in inputs or [CONTRACT]:
        engine.add_input(item)
    first = at(until) - timedelta(40)
    told(engine, until, *daily(f"{first:%F}T09:00", 40, readings=WELL))
    return engine


def told(engine, now, *records):
    """The decisions that are published once these records have come."""
    if records:
        engine.add_records(batch(records))
    engine.advance(moment(now))
    assert not engine.stale()
    found = [entry.decision for entry in engine.outbox() if entry.publish]
    engine.mark_sent()
    return found


def job(time, component="pump"):
    return Replacement(vin="A", component=component, time=at(time), kind="preventive")


def test_a_warning_calls_the_truck_in_at_once_and_the_replacement_closes_that():
    engine = live()
    engine.add_records(batch([read("2024-02-10T08:00", lamp=1)]))
    engine.advance(moment("2024-02-10T08:00"))
    [entry] = engine.outbox()
    call = entry.decision
    assert entry.alerts == (call,)
    assert (call.kind, call.action, call.component) == ("call_in", "call_in", "pump")
    assert (call.decided_at, call.stop_date) == (at("2024-02-10T08:00:01"), date(2024, 7, 1))
    assert call.expected_saving == pytest.approx(call.cost_wait - call.cost_replace)
    assert "Call the truck in now to replace the pump, for €300 more" in call.reason
    assert "Its signal lamp reads 1, which makes a failure 60 times as likely." in call.reason
    engine.mark_sent()

    engine.add_input(job("2024-02-12T10:00"))
    [closed] = told(engine, "2024-02-12T11:00")
    assert (closed.id, closed.revision, closed.action) == (call.id, 2, "wait")
    assert closed.withdrawn and "the part has been replaced" in closed.reason
    at_stop = told(engine, "2024-06-17")
    assert [one.kind for one in at_stop] == ["stop"] * 2
    assert call.id not in {one.id for one in at_stop}


def test_a_call_in_that_was_not_followed_gives_way_to_the_stop():
    engine = live()
    [call] = told(engine, "2024-02-11", read("2024-02-10T08:00", lamp=1))
    found = {(one.kind, one.component): one for one in told(engine, "2024-06-17")}
    closed = found["call_in", "pump"]
    assert (closed.id, closed.withdrawn, found["stop", "pump"].action) == (call.id, True, "replace")
    assert "it can now wait" in closed.reason


def test_a_lamp_that_flickers_makes_one_call_and_is_not_lost_in_its_slot():
    engine = live()
    flickers = [
        read(f"2024-02-{day}T08:{m}0", lamp=1 - m % 2) for day in (10, 20) for m in range(4)
    ]
    [call] = told(engine, "2024-02-21", *flickers)
    assert call.decided_at == at("2024-02-10T08:00:01")


@pytest.mark.parametrize("change", [("call_in_cost = 300", ""), ("= 300", "= 3000")])
def test_no_truck_is_called_in_unless_that_is_allowed_and_pays(change):
    engine = live(text=TEXT.replace(*change))
    assert told(engine, "2024-02-11", read("2024-02-10T08:00", lamp=1)) == []
    assert "replace" in {one.action for one in told(engine, "2024-06-17")}


def test_a_warning_just_before_a_stop_revises_its_advice_and_calls_nobody_in():
    engine = live(until="2024-06-28")
    [revised] = told(engine, "2024-06-29T09:00", read("2024-06-29T08:00", lamp=1))
    assert (revised.kind, revised.action, revised.revision) == ("stop", "replace", 2)
    assert revised.decided_at == at("2024-06-29T08:00:01")


@pytest.mark.parametrize(
    ("inputs", "horizon"),
    [
        ([msgspec.structs.replace(CONTRACT, end=date(2024, 6, 20))], date(2024, 6, 20)),
        ([CONTRACT, Truck(vin="A", retired=date(2024, 6, 10))], date(2024, 6, 10)),
        ([CONTRACT, Stop(vin="A", date=date(2024, 6, 25))], date(2024, 6, 25)),
        ([msgspec.structs.replace(CONTRACT, end=date(2024, 2, 1))], None),
    ],
)
def test_a_call_in_lasts_until_the_next_stop_or_the_end_of_cover(inputs, horizon):
    engine = live(*inputs, text=TEXT.replace("[1, 60]", "[1, 600]"))
    calls = told(engine, "2024-02-11", read("2024-02-10T08:00", lamp=1))
    assert [call.stop_date for call in calls] == ([horizon] if horizon else [])
    assert not [one for one in told(engine, "2025-09-01") if one.kind == "call_in"]


def weights(engine, now="2024-06-17"):
    return {w.name: w for one in told(engine, now) if one.kind == "stop" for w in one.signals}


def test_a_falling_reading_weighs_by_its_band():
    engine = live(until="2024-06-10")
    told(engine, "2024-06-11", read("2024-06-10T08:00", tension=19.5))
    assert msgspec.structs.astuple(weights(engine)["tension"]) == ("tension", 19.5, 2, 8, False)


@pytest.mark.parametrize("fitted", ["2024-06-10T09:00", "2024-06-10"])
def test_a_value_from_the_old_part_does_not_count(fitted):
    engine = live(until="2024-06-10")
    engine.add_input(job(fitted))
    told(engine, "2024-06-11", read("2024-06-10T08:00", lamp=1, tension=30))
    found = weights(engine)
    assert (found["lamp"].value, found["lamp"].band, found["tension"].band) == (None, 0, 1)


def doubts(engine, now):
    return [(row["code"], row["detail"]) for row in engine.current(moment(now)).doubts.to_pylist()]


def test_a_stale_signal_is_estimated_and_in_doubt_until_it_is_read_again():
    fresh, stale = live(), live()
    told(fresh, "2024-06-16", *daily("2024-02-10T09:00", 127, readings=WELL))
    told(stale, "2024-06-16", *daily("2024-02-10T09:00", 127, readings={"tension": 50}))
    known, estimated = (told(engine, "2024-06-17")[0] for engine in (fresh, stale))
    assert (known.doubts, estimated.doubts) == ((), ("no_reading",))
    assert estimated.signals[0].stale
    assert estimated.failure_probability > 1.2 * known.failure_probability
    [(_, detail)] = doubts(stale, "2024-06-17")
    assert "no lamp since 2024-02-09, so the pump's condition is estimated" in detail
    told(stale, "2024-06-18", read("2024-06-17T08:00"))
    assert doubts(stale, "2024-06-18") == []


def test_a_code_that_is_sent_only_while_active_clears_by_silence():
    text = TEXT.replace("edges = [0],", "edges = [0], only_when_active = true,")
    engine = live(text=text.replace("call_in_cost = 300", ""))
    told(engine, "2024-02-11", read("2024-02-10T08:00", lamp=1))
    told(engine, "2024-06-16", *daily("2024-02-11T09:00", 126, readings={"tension": 50}))
    assert msgspec.structs.astuple(weights(engine)["lamp"]) == ("lamp", None, 0, 1, False)
    assert doubts(engine, "2024-06-17") == []


def test_parts_at_one_stop_are_one_job_and_news_of_one_revises_the_other():
    engine = live(until="2025-06-16")
    told(engine, "2025-06-16T12:00", read("2025-06-16T08:00", lamp=1))
    pump, belt = told(engine, "2025-06-17")
    assert (pump.action, belt.action, pump.job) == ("replace", "replace", belt.job)
    assert (pump.together_with, belt.together_with) == (("belt",), ("pump",))
    assert "It is one job with the pump, and the set-up of €200 is paid once." in belt.reason

    engine.add_input(job("2025-06-20T10:00"))
    after = {one.component: one for one in told(engine, "2025-06-21") if one.kind == "stop"}
    assert [(one.action, one.job, one.revision) for one in after.values()] == [
        ("wait", None, 2)
    ] * 2


def test_each_decision_names_the_version_of_its_own_time():
    frail = Advisor(parse_model(TEXT.replace("scale = 64", "scale = 30")))
    engine = Engine(MODEL, advisor=ADVISOR)
    engine.add_input(CONTRACT)
    versions = [Version("frail", moment("2024-04-01"), frail)]
    engine.set_versions(versions, known_until=moment("2024-06-01"))
    assert told(engine, "2024-06-20") == [] and engine.waiting
    engine.set_versions(versions)
    belts = [one for one in told(engine, "2024-06-20") if one.component == "belt"]
    assert [one.model_version for one in belts] == [None, None, "frail"]
    assert (belts[-1].action, belts[-1].policy_version) == ("replace", frail.version)

    engine.set_versions([*versions, Version(None, moment("2024-06-01"), ADVISOR)])
    [back] = [one for one in told(engine, "2024-06-21") if one.component == "belt"]
    assert (back.id, back.model_version, back.withdrawn) == (belts[-1].id, None, True)


def test_a_truck_whose_tables_are_not_ready_stays_due(monkeypatch):
    def not_ready(*_):
        raise TablesNotReady

    engine = live()
    with monkeypatch.context() as patch:
        patch.setattr(Advisor, "advise", not_ready)
        assert told(engine, "2024-02-11", read("2024-02-10T08:00", lamp=1)) == []
        assert engine.waiting
    assert [one.action for one in told(engine, "2024-02-11")] == ["call_in"]
    assert not engine.waiting


def story(entries):
    latest = {(e.decision.id, e.decision.revision): e.decision for e in entries}
    return {
        key: (d.kind, d.action, d.decided_at, d.job, d.signals, pytest.approx(d.cost_wait))
        for key, d in latest.items()
    }


def test_one_leap_decides_as_a_live_engine_does_through_restarts_and_repeats():
    contracts, records, jobs = fleet(12)
    end, rng = seconds_of(START) + DAYS * DAY, random.Random(2)
    whole = Engine(MODEL, advisor=ADVISOR)
    whole.add_stored(sorted([*contracts, *jobs], key=lambda item: item.vin))
    whole.add_records(batch(records))
    whole.advance(end)

    engine, entries, before = Engine(MODEL, advisor=ADVISOR), [], 0
    engine.add_stored(contracts)
    for now in (*range(seconds_of(START), end, 7 * DAY + 5000), end):
        engine.add_stored(one for one in jobs if before < seconds_of(one.time) <= now)
        new = [one for one in records if before - DAY < seconds_of(one["time"]) <= now]
        engine.add_records(batch(rng.sample(new, len(new))))
        engine.advance(now)
        assert not engine.stale()
        entries, before = entries + engine.outbox(), now
        engine.mark_sent()
        if rng.random() < 0.2:
            engine.mark_all_changed()
            saved = list(engine.take_ledgers()), list(engine.take_ages())
            engine = Engine(MODEL, advisor=ADVISOR)
            engine.load(*saved)
    assert story(entries) == story(whole.outbox())
    seen = [entry.decision for entry in entries]
    assert {(one.kind, one.action) for one in seen} == {
        ("stop", "wait"), ("stop", "replace"), ("call_in", "call_in"), ("call_in", "wait"),
    }  # fmt: skip
    assert any(one.together_with for one in seen)
