from datetime import date
from types import SimpleNamespace

import numpy as np
import pytest
from msgspec.structs import replace

from decision.calendar import DAY, date_of
from decision.fitting.fleet_lives import CENSORED as WORKING
from replay.backtest.held_out.estimator import CALLED_IN, CENSORED, FAILED, PLANNED
from replay.backtest.held_out.foresight import without_foresight
from replay.backtest.held_out.lives import FirstAdvice, FixedIntervals, lives_of
from schemas.inputs import Contract, Stop, Truck
from tests.replay.backtest.held_out.support import MODEL
from tests.streams.engine.support import moment

PUMP = replace(MODEL.components["pump"], call_in_cost=60)
NEW = date(2020, 1, 1)
CONTRACT = Contract(vin="A", start=NEW, end=date(2026, 1, 1), service_interval_months=3)


def one_life(began, watched, ended, failed=False):
    seconds = np.array([[moment(time)] for time in (began, watched, ended)])
    lives = SimpleNamespace(ending=np.array([0 if failed else WORKING]))
    read = SimpleNamespace(vins=["A"], seconds=seconds, lives=lives)
    papers = {"A": without_foresight("A", [CONTRACT], NEW)}
    return lives_of(read, papers, {"A": moment(watched)}, PUMP, 14)


@pytest.mark.parametrize(
    ("ended", "failed", "call_in", "expected"),
    [
        ("2020-04-02", True, False, (91, PLANNED, 100)),
        ("2020-04-02", True, True, (91, CALLED_IN, 160)),
        ("2020-04-01 15:00", True, False, (91, FAILED, 1000)),
        ("2020-04-01 15:00", True, True, (91, FAILED, 1000)),
        ("2020-04-01", False, False, (91, PLANNED, 100)),
        ("2020-03-31", False, False, (90, CENSORED, 0)),
    ],
)
def test_on_the_day_of_a_visit_a_failure_comes_first_and_censoring_last(
    ended, failed, call_in, expected
):
    advice = FirstAdvice(np.array([moment("2020-04-01")]), np.array([call_in]))
    found = one_life("2020-01-01", "2020-01-01", ended, failed).endings(PUMP, advice)
    assert (found.exit[0], found.kind[0], found.cost[0]) == expected


@pytest.mark.parametrize(
    ("watched", "entry", "vetted"),
    [
        ("2020-01-01 08:00", -1, -1),
        ("2020-02-01", 31, 31),
        ("2020-03-25", 84, 182),  # too late for the decision on 1 April
        ("2020-05-01", 121, 182),
    ],
)
def test_a_part_that_missed_a_stop_is_vetted_at_the_next(watched, entry, vetted):
    lives = one_life("2020-01-01", watched, "2022-01-01")
    assert (lives.entry[0], lives.vetted[0]) == (entry, vetted)


@pytest.mark.parametrize(
    ("began", "stop"), [("2020-02-01", date(2020, 7, 1)), ("2020-03-01", date(2020, 10, 1))]
)
def test_a_fixed_interval_takes_the_nearest_stop(began, stop):
    advice = FixedIntervals(one_life(began, began, "2022-01-01")).advice(6)
    assert date_of(advice.time[0] // DAY) == stop


@pytest.mark.parametrize(
    "inputs",
    [
        [replace(CONTRACT, end=date(2021, 2, 3), end_km=5)],
        [replace(CONTRACT, cancelled=True)],
        [CONTRACT, Contract(vin="A", start=NEW, cancelled=True)],
        [CONTRACT, Truck(vin="A", retired=date(2021, 2, 3))],
        [CONTRACT, Stop(vin="A", date=date(2021, 2, 3))],
    ],
)
def test_paperwork_that_a_failure_may_have_caused_changes_nothing(inputs):
    assert without_foresight("A", inputs, NEW) == without_foresight("A", [CONTRACT], NEW)


def test_a_renewal_changes_no_horizon_before_it():
    renewal = Contract(vin="A", start=date(2026, 1, 1), duration_months=12)
    plain, renewed = (without_foresight("A", own, NEW) for own in ([CONTRACT], [CONTRACT, renewal]))
    assert plain.stops()[:23] == renewed.stops()[:23]


def test_a_unit_with_no_contract_has_its_owners_stops():
    stops = without_foresight("A", [], date(2020, 2, 10)).stops()
    assert [date_of(stop.day) for stop in stops[:2]] == [date(2020, 8, 10), date(2021, 2, 10)]
