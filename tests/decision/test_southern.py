"""South of the equator, the seasons are six months on in every forecast.

Expected values come from the definition of the corrosion factor, and not from the product's code.
Each test runs for both hemispheres.
"""

import math
from datetime import date

import numpy as np
import pytest

from decision.advice.advisor import Advisor
from decision.advice.cases import Cases
from decision.ages import layout
from decision.ages.forecast import Present, carry_forward, present
from decision.ages.rules import AgeRules
from decision.calendar import DAY, day_of
from decision.planning.demand import Horizon, expected_parts
from decision.policy.problem import make_problem
from decision.policy.solve import solve
from schemas.inputs import Contract
from schemas.model_file import load_model, parse_model
from streams import Store, dealer_demand

MODEL, PART = load_model(), "starter_motor"
WET = np.array([MODEL.mix_shares({"wet": 1})])
APRIL, OCTOBER = day_of(date(2024, 4, 1)), day_of(date(2024, 10, 1))
# It fails at a constant rate in its corrosion age: once in 1,000 equivalent months.
LAMP = """
[components.lamp]
rule = "interval"
replace_at = 1000
preventive_cost = 1
corrective_cost = 2
modes.rust = { age = "climate", shape = 1, scale = 1000 }
"""

pytestmark = pytest.mark.parametrize("southern", [False, True])


def wet(months, southern):
    """The wet region's factors in these months, of which 1 is January."""
    peak = 7 if southern else 1
    return [1.44 + 0.4 * math.cos(2 * math.pi * (month - peak) / 12) for month in months]


def contract(**terms):
    return Contract(vin="A", start=date(2024, 1, 1), end=date(2027, 4, 1), **terms)


def case_in_april(age, southern, modes=2, **terms):
    ages, rates = np.full((1, modes), float(age)), np.full((1, modes), 1.44)
    day, yes = np.array([APRIL]), np.array([True])
    return Cases([contract(**terms)], day, day - 90.0, ages, rates, WET, yes & southern, yes)


def simulated_failure_chance(age, southern):
    """From April to September, with unseen gamma weather. Its standard error is about 0.0001."""
    rng, variance = np.random.default_rng(0), 1.5**2
    year = np.array(wet(range(12), southern))
    spread = variance * (year**2).sum() / year.sum()
    before = rng.gamma(age / spread, spread, 400_000)
    after = before + rng.gamma(1 / variance, variance, (400_000, 6)) @ wet(range(4, 10), southern)
    return 1 - np.exp(-((after / 74.4) ** 3)).sum() / np.exp(-((before / 74.4) ** 3)).sum()


def test_the_latest_place_gives_the_hemisphere(southern):
    rules = AgeRules(MODEL)
    totals = np.tile(rules.blank_totals(), (3, 1))
    totals[:2, layout.PLACE] = 0 + southern, 4 + southern  # the third truck has had no position
    heads, times = np.zeros((3, layout.HEAD_WIDTH), np.int64), np.full(3, APRIL * DAY)
    known = present(rules, totals, times, heads, [None] * 3, 7 * DAY)
    assert known.southern.tolist() == [southern, southern, False]


def test_an_age_is_carried_to_the_stop_through_the_trucks_own_seasons(southern):
    since, flag = np.full((1, 2), (APRIL + 15.0) * DAY), np.array([southern])
    ages, rates, unseen = (np.full((1, 2), value) for value in (10.0, 1.44, 0.0))
    now = Present(ages, rates, since, since, unseen, since[0, :1], WET, flag)
    cases = carry_forward(MODEL, PART, now, [contract()], np.array([OCTOBER + 10]))
    shares = [15 / 30, 1, 1, 1, 1, 1, 10 / 31]
    assert cases.ages[0, 0] == pytest.approx(10 + np.dot(shares, wet(range(4, 11), southern)))
    assert cases.ages[0, 1] == pytest.approx(10 + 1.44 * sum(shares))  # starts have no season
    assert cases.southern.tolist() == [southern]


def test_advice_looks_ahead_through_the_trucks_own_seasons(southern):
    advice = Advisor(MODEL).advise(PART, case_in_april(60, southern))
    expected = simulated_failure_chance(60, southern)
    assert advice.failure_probability[0] == pytest.approx(expected, abs=0.002)


def test_a_policy_and_its_later_stops_follow_the_seasons(southern):
    problem = make_problem(MODEL, 36, {"wet": 1}, ages=60, start_month=4, southern=southern)
    expected = simulated_failure_chance(60, southern)
    assert solve(problem).failure_probability == pytest.approx(expected, abs=0.001)
    assert problem.after(6).modes[0].age == pytest.approx(60 + sum(wet(range(4, 10), southern)))


def test_demand_follows_the_seasons(southern):
    model = parse_model(LAMP)
    edges = np.array([day_of(date(2024, month, 1)) for month in range(4, 11)], float)
    horizon = Horizon(edges, np.array([APRIL]), np.array([OCTOBER]), [[]])
    now = case_in_april(5, southern, modes=1)

    def advise(cases):
        return Advisor(model).advise("lamp", cases)

    _, failures = expected_parts(model, model.components["lamp"], advise, now, horizon)
    assert 1000 * failures[0] == pytest.approx(wet(range(4, 10), southern), rel=1e-3)


def test_a_position_reaches_the_decision_and_the_dealers_demand(southern, cli, tmp_path):
    lat = -41.29 if southern else 52.37
    files = {
        "model.toml": LAMP,
        "contracts.csv": "vin,start,end,mix_wet\nA,2024-01-01,2027-01-01,1\n",
        "log.csv": "vin,time,lat,lon,region\n"
        f"A,2024-01-01T00:00:00Z,{lat},4.9,wet\nA,2024-06-20T00:00:00Z,{lat},4.9,wet\n",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    model, contracts, log = (tmp_path / name for name in files)
    done = cli("replay", log, "--contracts", contracts, "--model", model, "--out", tmp_path / "s")
    assert done.status == 0, done.err
    store = Store.open(tmp_path / "s")
    # Made 14 days before the stop on 1 July, so the last days are a forecast.
    [age] = store.query("SELECT age FROM decisions")["age"].to_pylist()
    assert age == pytest.approx(sum(wet(range(1, 7), southern)))
    failures = dealer_demand(store, parse_model(LAMP), months=4)["corrective"].to_numpy()
    assert 1000 * failures[1:] == pytest.approx(wet(range(7, 10), southern), rel=1e-3)
