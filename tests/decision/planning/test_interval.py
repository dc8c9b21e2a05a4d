import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from decision.planning.interval import (
    Part,
    compare_parts,
    cost_per_year,
    grid_cost_per_year,
    life_in_months,
    plan_interval,
)
from schemas.errors import InputError

TURBO = Part(2.483, 76.64, 1284, 4284)  # Hoeks 2012
AGES = 12 * np.array([1, 2, 3, 4, 5, 7, 10])


def test_turbocharger_costs_of_hoeks_2012():
    published = [1317.87, 735.68, 595.46, 569.82, 588.21, 661.85, 737.93]
    assert cost_per_year(TURBO, AGES) == pytest.approx(published, rel=1e-3)
    assert grid_cost_per_year(TURBO, AGES, 6) == pytest.approx(published, rel=1e-3)


def test_turbocharger_reference_values_from_an_independent_implementation():
    reference = [1317.66, 735.28, 595.06, 569.31, 587.72, 661.68, 737.99]
    assert cost_per_year(TURBO, AGES) == pytest.approx(reference, abs=0.005)
    plan = plan_interval(TURBO, 6)
    assert plan.optimal_months / 12 == pytest.approx(3.94, abs=0.005)
    assert plan.run_to_failure_per_year == pytest.approx(756.1, abs=0.05)
    assert plan.grid_months == 48


def test_turbocharger_life_and_optimum_in_whole_months_of_hoeks_2012():
    assert life_in_months(95.8 / 12 * 120_000, 150_000) == pytest.approx(76.64)
    assert plan_interval(TURBO, 1).grid_months / 12 == pytest.approx(3.92, abs=0.005)


def simulate_grid(part, age, interval, fleets=4000, lives=400):
    """Yearly cost on a real grid of stops, and that of the same lives with no grid."""
    rng = np.random.default_rng(4)
    clock, cost, free_clock, free_cost = np.zeros((4, fleets))
    for _ in range(lives):
        life = part.scale_months * rng.weibull(part.shape, fleets)
        stop = np.round((clock + age) / interval) * interval
        cost += np.where(clock + life < stop, part.corrective_cost, part.preventive_cost)
        clock = np.minimum(clock + life, stop)
        free_cost += np.where(life < age, part.corrective_cost, part.preventive_cost)
        free_clock += np.minimum(life, age)
    return 12 * cost.sum() / clock.sum(), 12 * free_cost.sum() / free_clock.sum()


@pytest.mark.parametrize(("age", "interval"), [(48, 6), (48, 12), (48, 24)])
def test_grid_cost_agrees_with_a_simulation(age, interval):
    on_grid, _ = simulate_grid(TURBO, age, interval)
    assert grid_cost_per_year(TURBO, age, interval) == pytest.approx(on_grid, rel=0.0025)


def test_the_grid_correction_itself_agrees_with_a_simulation():
    on_grid, free = simulate_grid(TURBO, 48, 24)
    correction = grid_cost_per_year(TURBO, 48, 24) - cost_per_year(TURBO, 48)
    assert on_grid - free > 1
    assert correction == pytest.approx(on_grid - free, rel=0.2)


@given(st.floats(1.05, 30), st.floats(1, 500), st.floats(1.05, 1e4), st.floats(0.5, 24))
def test_no_other_age_is_cheaper(shape, scale, ratio, interval):
    part = Part(shape, scale, 100, 100 * ratio)
    plan = plan_interval(part, interval)
    ages = np.geomspace(scale / 1e4, scale * 30, 2000)
    assert plan.cost_per_year <= cost_per_year(part, ages).min() * (1 + 1e-9)
    stops = interval * np.arange(1, 1001)
    assert plan.grid_cost_per_year <= grid_cost_per_year(part, stops, interval).min() * (1 + 1e-6)
    assert plan.saving_per_year >= 0


@pytest.mark.parametrize(
    "part", [Part(1, 50, 1, 99), Part(0.7, 50, 1, 99), Part(3, 50, 9, 9), Part(3, 50, 9, 0)]
)
def test_replacing_never_pays_without_wear_or_a_dearer_failure(part):
    plan = plan_interval(part)
    assert np.isnan([plan.optimal_months, plan.grid_months]).all()
    assert plan.cost_per_year == plan.grid_cost_per_year == plan.run_to_failure_per_year
    assert plan.saving_per_year == 0


@pytest.mark.parametrize("unit", [1e-3, 1e5])
def test_the_unit_does_not_matter(unit):
    plan = plan_interval(TURBO, 6)
    scaled = plan_interval(Part(2.483, 76.64 * unit, 1284, 4284), 6 * unit)
    assert scaled.optimal_months == pytest.approx(plan.optimal_months * unit)
    assert scaled.grid_months == pytest.approx(plan.grid_months * unit)
    assert scaled.grid_cost_per_year == pytest.approx(plan.grid_cost_per_year / unit)


def test_a_table_gives_what_each_part_gives_alone():
    rows = [(2.483, 76.64, 1284, 4284, 6), (0.9, 10, 5, 50, 3), (6, 30, 10, 900, 12)]
    *columns, intervals = zip(*rows, strict=True)
    table = np.array(plan_interval(Part(*columns), intervals))
    for index, (*fields, interval) in enumerate(rows):
        alone = np.array(plan_interval(Part(*fields), interval))
        assert table[:, index] == pytest.approx(alone, nan_ok=True)


def test_an_improved_part_pays_up_to_its_break_even_price():
    def improved(extra):
        return compare_parts(TURBO, Part(2.483, 100, 1284 + extra, 4284 + extra))

    even = float(improved(0).break_even_extra_cost)
    assert improved(even).saving_per_year == pytest.approx(0, abs=1e-4)
    assert improved(even - 1).pays
    assert not improved(even + 1).pays
    assert compare_parts(TURBO, Part(2.483, 60, 1284, 4284)).break_even_extra_cost < 0


@pytest.mark.parametrize(
    ("fields", "named"),
    [
        ((0, 1, 1, 2), "shape"),
        ((2, np.nan, 1, 2), "scale"),
        ((2, 1, -1, 2), "preventive cost"),
        ((2, 1, 1, np.inf), "corrective cost"),
        (([2, 3], [1, 2, 3], 1, 2), "length"),
    ],
)
def test_impossible_parameters_are_named(fields, named):
    with pytest.raises(InputError, match=named):
        Part(*fields)
