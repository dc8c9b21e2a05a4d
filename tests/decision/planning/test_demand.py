"""The demand forecast against simulated trucks that follow the same simple advice."""

from datetime import date

import numpy as np
import pytest

from decision.advice.cases import Advice, Cases
from decision.advice.grouping import group
from decision.calendar import add_months, day_of
from decision.planning.demand import (
    ComponentAhead,
    Horizon,
    expected_parts,
    expected_parts_together,
)
from decision.schedule import stops
from schemas.inputs import Contract
from schemas.model_file import parse_model
from tests.decision.policy.world import Truck, simulate

START, MONTHS = date(2030, 1, 1), 24
CONTRACT = Contract(vin="A", start=START, end=add_months(START, MONTHS))
EDGES = np.array([day_of(add_months(START, month)) for month in range(MONTHS + 1)])
HORIZON = Horizon(EDGES.astype(float), EDGES[:1], EDGES[-1:], [stops([CONTRACT])])

LAMP = parse_model("""
[components.p]
preventive_cost = 600
corrective_cost = 1700
call_in_cost = 0
signals.lamp = { edges = [0], moves = [[0, 0.01], [0.1, 0]], onset = { shape = 2, scale = 25 } }
modes.sudden = { age = "calendar", shape = 2.7, scale = 40, constant_hazard = 0.005 }
modes.warned = { age = "calendar", shape = 1, scale = 3, signal_ratios.lamp = [0, 1] }
""")


def today(*ages, **columns):
    ages, day, yes = np.array([ages], float), EDGES[:1], np.ones(1, bool)
    mix = np.array([[0.0, 1, 0]])
    installed = day - 30.4 * ages[:, 0]
    columns = {name: np.array([[value]]) for name, value in columns.items()}
    return Cases([CONTRACT], day, installed, ages, np.ones_like(ages), mix, ~yes, yes, **columns)


def advice(gain):
    """Replace where there is a gain."""
    return Advice(gain > 0, gain, gain, gain, 0 * gain, gain, np.zeros(len(gain), bool))


def forecast(now, at_stops=False, between=False):
    def advise(cases):
        return advice(
            cases.bands[:, 0] * float(at_stops if cases.next_stop_day is None else between)
        )

    return np.array(expected_parts(LAMP, LAMP.components["p"], advise, now, HORIZON))[:, 0]


@pytest.mark.parametrize(("at_stops", "between"), [(False, False), (True, False), (True, True)])
def test_warnings_and_call_ins_cost_what_simulated_trucks_pay(at_stops, between):
    def if_warned(acts):
        return lambda seen: (seen.bands[:, 0] > 0) & acts

    truck = Truck(MONTHS, months_in_service=12)
    paid = simulate(LAMP, truck, 15_000, if_warned(at_stops), if_warned(between))
    needs = forecast(today(12, 12), at_stops, between).sum(axis=1)
    assert needs @ [600, 1700] == pytest.approx(paid.mean, abs=paid.margin + 0.005 * paid.mean)


def test_the_first_month_goes_by_the_present_band():
    sound, warned = (forecast(today(12, 12, bands=band))[1, 0] for band in (0, 1))
    unheard = forecast(today(12, 12, bands=0, unread_months=6.0))[1, 0]
    assert warned == pytest.approx(0.28, abs=0.01)
    assert 1.5 * sound < unheard < warned / 4
    assert forecast(today(12, 12, bands=1), between=True)[0, 0] == pytest.approx(1, abs=0.02)


def test_a_signal_that_is_not_heard_brings_no_replacement():
    assert not forecast(today(12, 12, bands=0, unread_months=2.0), True, True)[0].any()


def test_parts_that_share_a_stop_go_when_the_grouping_rule_says():
    lives, ages, worth = {"a": 45, "b": 60, "c": 50}, (20, 9, 14), (25, 22, 19)
    part = (
        "preventive_cost = 300, corrective_cost = 900, modes.m.age = 'calendar', modes.m.shape = 3"
    )
    model = parse_model(
        "setup_cost = 200\n"
        + "\n".join(f"components.{n} = {{ {part}, modes.m.scale = {s} }}" for n, s in lives.items())
    )

    def advisor(from_age):
        return lambda ages: advice(21.0 * (ages - from_age) - 200 / 3)

    rules = [advisor(age) for age in worth]
    aheads = [
        ComponentAhead(model.components[n], lambda c, r=rule: r(c.ages[:, 0]), today(age), HORIZON)
        for n, age, rule in zip(lives, ages, rules, strict=True)
    ]
    found = np.array(expected_parts_together(model, aheads))[:, 0, 0, 6::6]

    rng, count = np.random.default_rng(0), 20_000
    age, scales = np.tile(np.array(ages, float), (count, 1)), np.array([*lives.values()])
    fitted = []
    for _ in range(3):
        life = scales * ((age / scales) ** 3 + rng.exponential(size=age.shape)) ** (1 / 3)
        age = np.where(life < age + 6, age + 6 - life, age + 6)
        alone = {name: rule(own) for name, rule, own in zip(lives, rules, age.T, strict=True)}
        grouped = group(model, alone, dict.fromkeys(lives, np.arange(count)))
        due = np.column_stack([each.replace for each in grouped.values()])
        age[due] = 0
        fitted.append(due.mean(axis=0))
    assert found == pytest.approx(np.transpose(fitted), abs=0.015)
    each_alone = np.array([expected_parts(model, *ahead)[0][0, 6::6] for ahead in aheads])
    assert np.abs(each_alone - found).max() > 0.5
