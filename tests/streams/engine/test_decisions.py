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


def notices(engine, now):
    engine.advance(moment(now))
    found = engine.outbox()
    engine.mark_sent()
    return found


def story(found):
    return [(n.decision.revision, n.decision.action, n.publish, len(n.alerts)) for n in found]


def advised():
    """An engine that has just told the dealer to replace, and that decision."""
    engine = live()
    [notice] = notices(engine, "2023-12-18T10:00")
    assert story([notice]) == [(1, "replace", True, 1)]
    return engine, notice.decision


def test_a_decision_falls_due_14_days_ahead_and_agrees_with_an_exact_solve():
    engine = live()
    assert notices(engine, "2023-12-17T23:59:59") == []
    [(decision, _, alerts)] = map(msgspec.structs.astuple, notices(engine, "2023-12-18"))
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
    assert notices(engine, "2024-01-05") == []


def test_records_after_the_due_moment_do_not_count():
    _, plain = advised()
    engine = live(RECORDS + daily("2023-12-18T10:00", 12, region="dry"))
    assert [n.decision for n in notices(engine, "2023-12-30")] == [plain]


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
    [notice] = notices(live(RECORDS[:5]), "2023-12-18")
    assert notice.decision.old_data
    assert notice.decision.last_seen == RECORDS[4]["time"]
    assert "old data" in notice.decision.reason


def test_a_truck_with_no_records_follows_the_contract_plan_and_is_planned_anew():
    heavy = changed(km_per_year=340_000)

    def replacement_dates(*inputs):
        engine = Engine(MODEL, advisor=ADVISOR)
        for item in (heavy, *inputs):
            engine.add_input(item)
        found = [notice.decision for notice in notices(engine, "2023-10-01")]
        assert {(d.basis, d.unit) for d in found} == {("contract", "months")}
        return [d.stop_date for d in found if d.action == "replace"]

    assert replacement_dates()[0] == date(2023, 1, 1)
    assert replacement_dates(replaced("2022-10-05")) == []


def test_a_replacement_before_the_stop_withdraws_the_advice():
    engine, first = advised()
    engine.add_input(replaced("2023-12-20T12:00"))
    assert notices(engine, "2023-12-20T11:00") == []
    [notice] = notices(engine, "2023-12-20T13:00")
    assert story([notice]) == [(2, "wait", True, 1)]
    assert (notice.decision.id, notice.decision.withdrawn) == (first.id, True)
    assert notice.decision.age == pytest.approx(11.5 / 31 * (1.44 + 0.4 * 3**0.5 / 2))


def test_a_replacement_at_the_stop_is_the_advice_being_followed():
    engine, _ = advised()
    engine.add_input(replaced("2024-01-01"))
    assert notices(engine, "2024-01-01T15:00") == []
    assert story(notices(engine, "2024-06-17")) == [(1, "wait", True, 0)]


@pytest.mark.parametrize("moved_from", [STOP, None])
@pytest.mark.parametrize("day", [date(2023, 12, 28), date(2024, 2, 20)])
def test_a_moved_stop_keeps_its_id(day, moved_from):
    engine, first = advised()
    engine.add_input(Stop(vin="A", date=day, moved_from=moved_from))
    [notice] = notices(engine, "2023-12-19")
    assert story([notice]) == [(2, "replace", True, 1)]
    assert (notice.decision.id, notice.decision.stop_date) == (first.id, day)
    assert not any(n.publish for n in notices(engine, "2024-02-10"))


def test_a_missed_stop_that_is_moved_carries_on_its_revisions():
    engine, first = advised()
    assert notices(engine, "2024-01-10") == []
    engine.add_input(Stop(vin="A", date=date(2024, 1, 15), moved_from=STOP))
    [notice] = notices(engine, "2024-01-10")
    assert (notice.decision.id, notice.decision.revision) == (first.id, 2)


@pytest.mark.parametrize(
    "news", [Stop(vin="A", date=STOP, cancelled=True), changed(end=date(2023, 12, 20))]
)
def test_advice_is_withdrawn_when_its_stop_goes(news):
    engine, first = advised()
    engine.add_input(news)
    [notice] = notices(engine, "2023-12-19")
    assert story([notice]) == [(2, "wait", True, 1)]
    assert (notice.decision.id, notice.decision.withdrawn) == (first.id, True)
    engine.add_input(news)
    assert notices(engine, "2023-12-20") == []


def test_extending_a_contract_can_make_replacing_pay():
    engine = live(RECORDS, changed(end=date(2024, 4, 1)))
    assert story(notices(engine, "2023-12-18")) == [(1, "wait", True, 0)]
    engine.add_input(CONTRACT)
    assert story(notices(engine, "2023-12-19")) == [(2, "replace", True, 1)]


def test_a_new_dealer_gets_the_advice_and_the_old_one_its_withdrawal():
    engine, _ = advised()
    engine.add_input(changed(dealer="E"))
    alerts = [alert for notice in notices(engine, "2023-12-19") for alert in notice.alerts]
    assert [(a.dealer, a.revision, a.action) for a in alerts] == [
        ("D", 2, "wait"),
        ("E", 3, "replace"),
    ]


def test_late_records_refresh_the_figures_and_revise_only_a_changed_action():
    engine, first = advised()
    engine.add_records(batch([record("2023-12-15T10:00", region="dry")]))
    [notice] = notices(engine, "2023-12-19")
    assert story([notice]) == [(1, "replace", False, 0)]
    assert notice.decision.age < first.age

    engine = live(daily("2021-01-01", 3, region="wet"))
    assert story(notices(engine, "2023-12-18")) == [(1, "replace", True, 1)]
    engine.add_records(batch(daily("2021-01-04", 1100, region="dry")[:1080]))
    assert story(notices(engine, "2023-12-21")) == [(2, "wait", True, 1)]


def test_a_live_engine_says_nothing_about_past_stops():
    assert notices(live(), "2024-01-02") == []


def test_a_stop_planned_after_its_due_moment_left_the_window_needs_a_refold():
    records = daily("2023-11-01", 60, region="wet")
    engine = Engine(MODEL, EngineSettings(lead_days=40, skip_past_stops=True), ADVISOR)
    engine.add_input(CONTRACT)
    engine.add_records(batch(records))
    engine.add_input(Stop(vin="A", date=STOP + timedelta(days=3)))
    assert (notices(engine, "2023-12-30"), engine.stale()) == ([], ["A"])
    engine.refold(["A"], [batch(records)])
    [notice] = notices(engine, "2023-12-30")
    assert seconds_of(notice.decision.decided_at) == moment("2023-11-25")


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
