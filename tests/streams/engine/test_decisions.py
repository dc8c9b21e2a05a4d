import random
from datetime import date, timedelta

import msgspec
import pytest

from decision.advice.advisor import Advisor
from decision.calendar import seconds_of
from decision.policy.problem import make_problem
from decision.policy.solve import solve
from schemas.errors import InputError
from schemas.inputs import Contract, Replacement, Stop
from schemas.model_file import load_model
from streams.engine.engine import Engine
from streams.engine.settings import EngineSettings
from tests.streams.engine.support import at, batch, daily, moment, plain_corrosion, record

MODEL = load_model()
ADVISOR = Advisor(MODEL)
CONTRACT = Contract(vin="A", start=date(2021, 1, 1), end=date(2027, 1, 1), dealer="D", mix_wet=1)
STOP = date(2024, 1, 1)
RECORDS = daily("2023-11-01T09:00", 48, region="wet")  # up to the day of the decision


def changed(contract=CONTRACT, **fields):
    return msgspec.structs.replace(contract, **fields)


def replaced(time):
    return Replacement(vin="A", component="starter_motor", time=at(time), kind="corrective")


def live(records=RECORDS, *inputs):
    engine = Engine(MODEL, EngineSettings(skip_past_stops=True), ADVISOR)
    for item in inputs or [CONTRACT]:
        engine.add_input(item)
    engine.add_records(batch(records))
    return engine


def sent_by(engine, now):
    engine.advance(moment(now))
    found = engine.outbox()
    engine.mark_sent()
    return found


def story(found):
    return [(n.decision.revision, n.decision.action, n.publish, len(n.alerts)) for n in found]


def advised():
    """An engine that has just told the dealer to replace, and that decision."""
    engine = live()
    [entry] = sent_by(engine, "2023-12-18T10:00")
    assert story([entry]) == [(1, "replace", True, 1)]
    return engine, entry.decision


def test_a_decision_falls_due_14_days_ahead_and_agrees_with_an_exact_solve():
    engine = live()
    assert sent_by(engine, "2023-12-17T23:59:59") == []
    [(decision, _, alerts)] = map(msgspec.structs.astuple, sent_by(engine, "2023-12-18"))
    age = plain_corrosion(MODEL, [], at("2021-01-01"), at("2024-01-01"), {"wet": 1})
    exact = solve(make_problem(MODEL, 36, {"wet": 1}, ages={"corrosion": age}))
    assert (decision.stop_date, decision.dealer, decision.action) == (STOP, "D", exact.action)
    assert decision.age == pytest.approx(age)
    assert decision.cost_wait == pytest.approx(exact.cost_wait, rel=0.005)
    assert decision.expected_saving == pytest.approx(exact.cost_wait - exact.cost_replace, abs=3)
    assert (decision.basis, decision.old_data) == ("telemetry", False)
    assert alerts == (decision,)
    assert decision.reason.startswith("Replace the starter motor at the stop on 2024-01-01")
    assert "failing before the stop after" in decision.reason
    assert sent_by(engine, "2024-01-05") == []


def test_records_after_the_due_moment_do_not_count():
    _, plain = advised()
    engine = live(RECORDS + daily("2023-12-18T10:00", 12, region="dry"))
    assert [n.decision for n in sent_by(engine, "2023-12-30")] == [plain]


def test_one_leap_of_the_clock_gives_what_daily_steps_give():
    records = daily("2021-03-01T09:00", 1400, region="wet")
    inputs = [CONTRACT, replaced("2023-12-22T08:00"), Stop(vin="A", date=date(2022, 6, 10))]

    def run(days):
        engine, found = Engine(MODEL, advisor=ADVISOR), []
        for item in inputs:
            engine.add_input(item)
        for first in range(0, len(records), days):
            engine.add_records(batch(records[first : first + days]))
            engine.advance(engine.newest)
            found += engine.outbox()
            engine.mark_sent()
        return found

    stepped = run(1)
    assert stepped == run(len(records)) == run(37)
    assert len(stepped) == 9
    assert story(n for n in stepped if n.decision.stop_date == STOP) == [
        (1, "replace", True, 1),
        (2, "wait", True, 1),
    ]


def test_a_silent_truck_is_marked_as_resting_on_old_data():
    [entry] = sent_by(live(RECORDS[:5]), "2023-12-18")
    assert entry.decision.old_data
    assert entry.decision.last_seen == RECORDS[4]["time"]
    assert "old data" in entry.decision.reason


def test_a_truck_with_no_records_follows_the_contract_plan_and_is_planned_anew():
    heavy = changed(km_per_year=340_000)

    def replacement_dates(*inputs):
        engine = Engine(MODEL, advisor=ADVISOR)
        for item in (heavy, *inputs):
            engine.add_input(item)
        found = [entry.decision for entry in sent_by(engine, "2023-10-01")]
        assert {(d.basis, d.unit) for d in found} == {("contract", "months")}
        return [d.stop_date for d in found if d.action == "replace"]

    assert replacement_dates()[0] == date(2023, 1, 1)
    assert replacement_dates(replaced("2022-10-05")) == []


def test_a_replacement_before_the_stop_withdraws_the_advice():
    engine, first = advised()
    engine.add_input(replaced("2023-12-20T12:00"))
    assert sent_by(engine, "2023-12-20T11:00") == []
    [entry] = sent_by(engine, "2023-12-20T13:00")
    assert story([entry]) == [(2, "wait", True, 1)]
    assert (entry.decision.id, entry.decision.withdrawn) == (first.id, True)
    assert entry.decision.age == pytest.approx(11.5 / 31 * (1.44 + 0.4 * 3**0.5 / 2))


def test_a_replacement_at_the_stop_is_the_advice_being_followed():
    engine, _ = advised()
    engine.add_input(replaced("2024-01-01"))
    assert sent_by(engine, "2024-01-01T15:00") == []
    assert story(sent_by(engine, "2024-06-17")) == [(1, "wait", True, 0)]


@pytest.mark.parametrize("moved_from", [STOP, None])
@pytest.mark.parametrize("day", [date(2023, 12, 28), date(2024, 2, 20)])
def test_a_moved_stop_keeps_its_id(day, moved_from):
    engine, first = advised()
    engine.add_input(Stop(vin="A", date=day, moved_from=moved_from))
    [entry] = sent_by(engine, "2023-12-19")
    assert story([entry]) == [(2, "replace", True, 1)]
    assert (entry.decision.id, entry.decision.stop_date) == (first.id, day)
    engine.add_records(batch(daily("2023-12-19T09:00", 53, region="wet")))
    assert not any(n.publish for n in sent_by(engine, "2024-02-10"))


def test_a_missed_stop_that_is_moved_carries_on_its_revisions():
    engine, first = advised()
    assert sent_by(engine, "2024-01-10") == []
    engine.add_input(Stop(vin="A", date=date(2024, 1, 15), moved_from=STOP))
    [entry] = sent_by(engine, "2024-01-10")
    assert (entry.decision.id, entry.decision.revision) == (first.id, 2)


@pytest.mark.parametrize(
    "news", [Stop(vin="A", date=STOP, cancelled=True), changed(end=date(2023, 12, 20))]
)
def test_advice_is_withdrawn_when_its_stop_goes(news):
    engine, first = advised()
    engine.add_input(news)
    [entry] = sent_by(engine, "2023-12-19")
    assert story([entry]) == [(2, "wait", True, 1)]
    assert (entry.decision.id, entry.decision.withdrawn) == (first.id, True)
    engine.add_input(news)
    assert sent_by(engine, "2023-12-20") == []


def test_extending_a_contract_can_make_replacing_pay():
    engine = live(RECORDS, changed(end=date(2024, 4, 1)))
    assert story(sent_by(engine, "2023-12-18")) == [(1, "wait", True, 0)]
    engine.add_input(CONTRACT)
    assert story(sent_by(engine, "2023-12-19")) == [(2, "replace", True, 1)]


def test_a_new_dealer_gets_the_advice_and_the_old_one_its_withdrawal():
    engine, _ = advised()
    engine.add_input(changed(dealer="E"))
    alerts = [alert for entry in sent_by(engine, "2023-12-19") for alert in entry.alerts]
    assert [(a.dealer, a.revision, a.action) for a in alerts] == [
        ("D", 2, "wait"),
        ("E", 3, "replace"),
    ]


def test_late_records_refresh_the_figures_and_revise_only_a_changed_action():
    engine, first = advised()
    engine.add_records(batch([record("2023-12-15T10:00", region="dry")]))
    [entry] = sent_by(engine, "2023-12-19")
    assert story([entry]) == [(1, "replace", False, 0)]
    assert entry.decision.age < first.age

    engine = live(daily("2021-01-01", 3, region="wet"))
    assert story(sent_by(engine, "2023-12-18")) == [(1, "replace", True, 1)]
    engine.add_records(batch(daily("2021-01-04", 1100, region="dry")[:1080]))
    assert story(sent_by(engine, "2023-12-21")) == [(2, "wait", True, 1)]


def test_a_live_engine_says_nothing_about_past_stops():
    assert sent_by(live(), "2024-01-02") == []


def test_a_stop_planned_after_its_due_moment_left_the_window_needs_a_recompute():
    records = daily("2023-11-01", 60, region="wet")
    engine = Engine(MODEL, EngineSettings(lead_days=40, skip_past_stops=True), ADVISOR)
    engine.add_input(CONTRACT)
    engine.add_records(batch(records))
    engine.add_input(Stop(vin="A", date=STOP + timedelta(days=3)))
    assert (sent_by(engine, "2023-12-30"), engine.stale()) == ([], ["A"])
    engine.recompute(["A"], [batch(records)])
    [entry] = sent_by(engine, "2023-12-30")
    assert seconds_of(entry.decision.decided_at) == moment("2023-11-25")


@pytest.mark.parametrize(
    ("item", "message"),
    [
        (changed(mix={"polar": 0.0001}), 'region "polar"'),
        (Replacement(vin="A", component="horn", time=at("2024-01-01"), kind="preventive"), "horn"),
    ],
)
def test_an_input_that_the_model_does_not_know_changes_nothing(item, message):
    engine = Engine(MODEL)
    with pytest.raises(InputError, match=message):
        engine.add_input(item)
    assert engine.vins == []


def test_a_start_in_the_due_second_does_not_count():
    _, plain = advised()
    engine = live([*RECORDS, record("2023-12-18", region="wet", trigger="engine_on")])
    assert [entry.decision for entry in sent_by(engine, "2023-12-18T10:00")] == [plain]
    assert plain.decided_at == at("2023-12-18")


def test_a_late_record_from_the_last_second_before_the_due_moment_counts():
    engine, _ = advised()
    engine.add_records(batch([record("2023-12-17T23:59:59", region="wet")]))
    [entry] = sent_by(engine, "2023-12-19")
    assert entry.decision.last_seen == at("2023-12-17T23:59:59")


@pytest.mark.parametrize(("last", "old"), [("2023-12-11", False), ("2023-12-10T23:59:59", True)])
def test_data_is_old_after_more_than_seven_days(last, old):
    [entry] = sent_by(live([*RECORDS[:5], record(last, region="wet")]), "2023-12-18")
    assert entry.decision.old_data is old


def test_a_part_replaced_in_the_due_second_is_new():
    [entry] = sent_by(live(RECORDS, CONTRACT, replaced("2023-12-18")), "2023-12-18")
    assert entry.decision.action == "wait"
    assert entry.decision.age == pytest.approx(14 / 31 * (1.44 + 0.4 * 3**0.5 / 2))


def test_the_next_stop_moves_on_at_the_midnight_after_it():
    engine, _ = advised()
    for now, expected in (("2024-01-01T23:59:59", STOP), ("2024-01-02", date(2024, 7, 1))):
        sent_by(engine, now)
        assert engine.current(moment(now)).trucks["next_stop"].to_pylist() == [expected]


def test_a_corrected_replacement_takes_the_place_of_the_first():
    first = changed(replaced("2023-12-10"), id="7")
    engine = live(RECORDS, CONTRACT, first, changed(first, kind="preventive"))
    engine.advance(engine.newest)
    lives = engine.take_history().lives.to_pylist()
    assert [(life["mode"], life["kind"]) for life in lives] == [
        ("corrosion", "preventive"),
        ("electrical", "preventive"),
    ]


def test_a_renewal_is_in_force_from_its_first_second():
    renewal = changed(start=CONTRACT.end, end=date(2029, 1, 1), dealer="E")
    engine = live(RECORDS, CONTRACT, renewal)
    for now, dealer in (("2026-12-31T23:59:59", "D"), ("2027-01-01", "E")):
        assert engine.current(moment(now)).trucks["dealer"].to_pylist() == [dealer]


def test_each_replacement_before_a_stop_is_a_revision_however_the_clock_moves():
    def run(*times):
        engine = Engine(MODEL, advisor=ADVISOR)
        for item in (CONTRACT, replaced("2023-12-20"), replaced("2023-12-27")):
            engine.add_input(item)
        engine.add_records(batch(RECORDS))
        found = [entry for time in times for entry in sent_by(engine, time)]
        return story(entry for entry in found if entry.decision.stop_date == STOP)

    assert run("2023-12-18", "2023-12-28") == run("2023-12-28")
    assert [revision for revision, *_ in run("2023-12-28")] == [1, 2, 3]


def test_trucks_whose_stray_position_was_taken_back_get_advice():
    engine, rng, vins = live([]), random.Random(0), [f"T{number}" for number in range(60)]
    for vin in vins:
        engine.add_input(changed(vin=vin))
        visits = ("11-01", "wet"), ("11-02", "wet"), ("11-03", "dry"), ("11-28", "wet")
        times = ((at(f"2023-{day}") + timedelta(0, rng.randrange(86_400)), r) for day, r in visits)
        engine.add_records(batch(record(time, vin, region=region) for time, region in times))
    assert [entry.decision.vin for entry in sent_by(engine, "2023-12-18")] == ["A", *vins]
