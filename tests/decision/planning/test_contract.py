"""Reference costs are from an independent implementation; published ones are the 2013 thesis's."""

from datetime import date

import numpy as np
import pytest
from scipy.integrate import quad

from benchmarks.contracts import choices, simulate
from decision.calendar import add_months
from decision.planning.contract import (
    availability_price,
    contract_terms,
    life_cycle_optimum,
    pays_from_years,
    plan_contracts,
    replacement_dates,
    replacement_stops,
    wrongly_declared,
)
from decision.planning.contract_life import CalendarLives
from schemas.errors import InputError
from schemas.inputs import Contract
from schemas.model_file import load_model

MODEL = load_model()
START = date(2024, 1, 1)


def contract(km, months=72, **more):
    return Contract(vin="A", start=START, end=add_months(START, months), km_per_year=km, **more)


def terms(*contracts, steps=None):
    return contract_terms(MODEL, contracts, steps=steps)


def with_life(shape, scale_years):
    life = CalendarLives(*map(np.array, ([[scale_years]], [shape], [0.0], [np.inf])))
    return terms(contract(None))._replace(lives=life)


HEAVY = contract(340_000)


@pytest.mark.parametrize(
    ("truck", "steps", "costs", "best"),
    [
        (contract(200_000), False, [1515.6, 1407.8, 1680.4, 2109.4], 1),
        (HEAVY, False, [3075.3, 2784.6, 2724.1, 2871.3], 2),
        (contract(200_000, application="construction"), False, [2562.0, 2300.5, 2317.2, 2559.4], 1),
        (contract(100_000, adr=True), False, [357.2, 750.1, 1291.8, 1870.3], 0),
        (HEAVY, True, [2579.3, 2561.7, 2877.4, 2963.2], 1),
    ],
)
def test_reference_costs(truck, steps, costs, best):
    plans = plan_contracts(terms(truck, steps=steps))
    assert plans.costs[0] == pytest.approx(costs, rel=3e-4)
    assert plans.replacements.tolist() == [best]
    assert plans.expected_cost[0] == plans.costs[0][best]


def test_the_heavy_trucks_saving_nearly_vanishes_with_the_steps():
    plain, stepped = (plan_contracts(terms(HEAVY, steps=steps)) for steps in (False, True))
    assert plain.saving / plain.run_to_failure_cost == pytest.approx([0.114], abs=5e-4)
    assert 0 < stepped.saving[0] < 0.01 * stepped.run_to_failure_cost[0]


@pytest.mark.parametrize(
    ("km", "reference", "published"),
    [(340_000, [3.0, 5.3, 7.65], [3, 5, 7.5]), (200_000, [5.1], [5])],
)
def test_the_lengths_from_which_replacements_pay(km, reference, published):
    lengths = pays_from_years(terms(contract(km)), 8)
    assert lengths == pytest.approx(reference, abs=0.05)
    assert lengths == pytest.approx(published, rel=0.07)


def test_the_heavy_trucks_life_cycle_optimum():
    heavy = terms(HEAVY)

    def alive(years):
        return heavy.lives.survival(np.array([[years]], float)).item()

    def yearly(age):
        return (611 * alive(age) + 1719 * (1 - alive(age))) / quad(alive, 0, age)[0]

    age, cost = life_cycle_optimum(heavy)
    assert cost == pytest.approx(yearly(age), rel=1e-3)
    assert yearly(age) < min(yearly(age - 0.02), yearly(age + 0.02))
    assert cost == pytest.approx(534, rel=0.005)
    # The published optimum is in whole years.
    assert (round(age), yearly(2)) == (2, pytest.approx(537, rel=0.005))


@pytest.mark.parametrize(
    ("fields", "coefficient", "step", "after_years"),
    [
        ({"km": 100_000}, 0.839, -0.387, 2),
        ({"operation": "local"}, -0.056, -0.558, 3),
        ({"operation": "regional"}, -0.056, -0.558, 3),
        ({"operation": "long_distance"}, 0, 0, 0),
        ({"adr": True}, -0.918, 0.532, 3),
        ({"area": "Eastern Europe"}, -1.15, 0, 0),
        ({"application": "construction"}, 0.847, 0, 0),
        ({"application": "Sea container"}, 0.742, 0, 0),
        ({"body": "rigid"}, -0.0545, 0.869, 2),
        ({"operation": "regional", "adr": True}, -0.056 - 0.918 + 4.39, -0.558 + 0.532, 3),
    ],
)
def test_published_effects(fields, coefficient, step, after_years):
    truck, ages = contract(**{"km": 0, **fields}), np.array([0, 1, 2, 2.5, 3, 6])
    for steps, shape, scale in ((False, 2.2, 11.4), (True, 2.4, 8.85)):
        gains = np.diff(terms(truck, steps=steps).lives.cumulative_hazard(ages[None])[0])
        expected = coefficient + steps * step * (ages[:-1] >= after_years)
        assert np.log(gains / np.diff((ages / scale) ** shape)) == pytest.approx(expected, abs=1e-9)


def test_distance_lowers_the_hazard_of_regional_adr_trucks():
    trucks = (contract(km, operation="regional", adr=True) for km in (0, 100_000))
    standing, driving = terms(*trucks).lives.cumulative_hazard(np.ones((2, 1)))[:, 0]
    assert np.log(driving / standing) == pytest.approx(0.839 - 4.35)


def test_a_part_that_does_not_age_is_never_replaced():
    truck = with_life(1, 0.5)
    plans = plan_contracts(truck)
    assert plans.replacements.tolist() == [0]
    assert plans.expected_cost == pytest.approx(12 * truck.corrective_cost, rel=1e-4)
    assert life_cycle_optimum(truck) is None


@pytest.mark.parametrize(("shape", "scale_years"), [(2.2, 3.1), (0.7, 2), (4, 0.5), (9, 2.5)])
def test_costs_agree_with_simulation(shape, scale_years):
    truck, rng = with_life(shape, scale_years), np.random.default_rng(0)
    plans, chosen = plan_contracts(truck), choices(truck)
    for count in {0, 1, int(plans.replacements[0])}:
        mean, error = simulate(truck, chosen, count, rng, 100_000)
        assert plans.costs[0][count] == pytest.approx(mean, abs=4 * error + 1e-3 * mean)


@pytest.mark.parametrize("kms", [(100_000, 340_000), (340_000, 100_000), (200_000, 400_000)])
def test_wrongly_declared_use_agrees_with_simulation(kms):
    declared, actual = (terms(contract(km)) for km in kms)
    wrong, chosen = wrongly_declared(declared, actual.lives), choices(declared)
    mean, error = simulate(actual, chosen, chosen[-1], np.random.default_rng(0), 400_000)
    assert wrong.cost[0] == pytest.approx(mean, abs=4 * error)
    assert wrong.saving_lost == pytest.approx(wrong.cost - plan_contracts(actual).expected_cost)
    assert wrong.saving_lost[0] > 100


def test_rightly_declared_use_loses_nothing():
    assert wrongly_declared(terms(HEAVY), terms(HEAVY).lives).saving_lost[0] < 0.5


def test_availability_is_priced_at_each_side_s_best_plan():
    both = plan_contracts(terms(contract(340_000, availability_share=0), HEAVY))
    assert both.replacements.tolist() == [0, 2]
    motor = MODEL.components["starter_motor"]
    price = availability_price(terms(HEAVY), motor.failure_cost(0), motor.failure_cost(1))
    assert price == pytest.approx(np.diff(both.expected_cost))
    assert price[0] == pytest.approx(2724.1 - 3075.3 * 754 / 1719, abs=1)


def test_a_plan_does_not_depend_on_the_other_contracts():
    trucks = [HEAVY, contract(700_000, 120), contract(None, 1), contract(0, 0), contract(5e5, 90)]
    together = plan_contracts(terms(*trucks))
    assert together.replacements[1] > 10
    assert together.expected_cost[3] == 0
    for row, truck in enumerate(trucks):
        assert together.costs[row] == pytest.approx(plan_contracts(terms(truck)).costs[0])


def test_dates_are_equally_spaced_and_stops_are_the_nearest():
    assert replacement_dates(START, 6, 2) == [date(2026, 1, 1), date(2028, 1, 1)]
    assert replacement_dates(START, 0.25, 1) == [date(2024, 2, 15)]
    every_10 = contract(None, service_interval_months=10)
    assert replacement_stops(every_10, 6, 2) == [date(2025, 9, 1), date(2028, 3, 1)]
    assert replacement_stops(contract(None, 12), 1, 3) == [date(2024, 7, 1)]
    assert replacement_stops(contract(None, 6), 0.5, 1) == []


def test_refuses_an_impossible_length():
    with pytest.raises(InputError, match="years"):
        plan_contracts(terms(HEAVY)._replace(years=np.array([np.nan])))
