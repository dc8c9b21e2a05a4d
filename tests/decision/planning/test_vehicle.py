from dataclasses import replace

import numpy as np
import pytest

from decision.planning.vehicle import (
    METHODS,
    Vehicle,
    depreciate,
    economic_life,
    return_on_investment,
    with_repair_time,
)
from schemas.errors import InputError

AGES = np.arange(20.0)
MAINTENANCE = 1500 * AGES + 100 * AGES**2
BUS = Vehicle(200_000, 20_000 + MAINTENANCE, depreciate(200_000, 10_000, 20), 0.03, 0.02)


@pytest.mark.parametrize(
    ("method", "years", "cost", "true_minimum"),
    [
        ("uniform", 9, 51_030, True),
        ("average", 7, 44_358, True),
        ("present_average", 20, 35_364, False),
    ],
)
def test_reference_values_from_an_independent_implementation(method, years, cost, true_minimum):
    assert economic_life(BUS, method)[:3] == (years, pytest.approx(cost, abs=0.5), true_minimum)


def test_without_interest_the_methods_agree():
    free = replace(BUS, interest=0, inflation=0)
    for method in METHODS:
        assert economic_life(free, method)[:2] == economic_life(BUS, "average")[:2]


@pytest.mark.parametrize(
    ("kind", "values"),
    [
        ("exponential", [800, 400, 200, 100]),
        ("linear", [1225, 850, 475, 100]),
        ("sum_of_digits", [1000, 550, 250, 100]),  # 4, 3, 2 and 1 tenths of 1,500
    ],
)
def test_kinds_of_depreciation(kind, values):
    assert depreciate(1600, 100, 4, kind) == pytest.approx(values)
    assert depreciate(1600, 100, 6, kind, over=4) == pytest.approx([*values, 100, 100])
    assert depreciate(1600, 100, 2, kind, over=4) == pytest.approx(values[:2])


def test_return_on_investment_is_discounted_at_the_apparent_rate():
    assert BUS.apparent_rate == pytest.approx(0.0506)
    flows = 50_000 * 1.0506 ** (AGES + 1)
    assert return_on_investment(BUS, flows) == pytest.approx(50_000 * (AGES - 3), abs=1e-6)


def test_slower_repairs_shorten_the_economic_life():
    def life(days):
        return economic_life(with_repair_time(BUS, MAINTENANCE, 10, days)).years

    assert life(5) > life(10) == 9 > life(30)
    assert with_repair_time(BUS, MAINTENANCE, 10, 30).costs == pytest.approx(2e4 + 3 * MAINTENANCE)


@pytest.mark.parametrize("unit", [1e-5, 1e5])
def test_the_unit_of_money_does_not_matter(unit):
    scaled = Vehicle(BUS.price * unit, BUS.costs * unit, BUS.values * unit, 0.03, 0.02)
    assert economic_life(scaled)[:2] == pytest.approx((9, economic_life(BUS).annual_cost * unit))
    flat = Vehicle(7 * unit, np.full(7, 0.3 * unit), depreciate(7 * unit, 0, 7, "linear"))
    assert economic_life(flat).years == 1


@pytest.mark.parametrize(
    ("call", "named"),
    [
        (lambda: replace(BUS, price=0), "price"),
        (lambda: replace(BUS, costs=-BUS.costs), "cost"),
        (lambda: replace(BUS, values=BUS.values[1:]), "values has 19"),
        (lambda: replace(BUS, interest=3), "interest"),
        (lambda: replace(BUS, inflation=np.nan), "inflation"),
        (lambda: depreciate(10, 11, 5), "residual"),
        (lambda: depreciate(10, 1, 5, "steep"), "depreciation"),
        (lambda: economic_life(BUS, "best"), "method"),
        (lambda: with_repair_time(BUS, 2 * BUS.costs, 1, 2), "maintenance in year 1"),
        (lambda: with_repair_time(BUS, MAINTENANCE, 0, 2), "mttr days"),
    ],
)
def test_impossible_parameters_are_named(call, named):
    with pytest.raises(InputError, match=named):
        call()
