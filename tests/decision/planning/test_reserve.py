import numpy as np
import pytest
from scipy import stats

from decision.planning.reserve import availability, plan_reserve
from schemas.errors import InputError


def test_published_reserve_for_100_buses():
    reserves = [plan_reserve(100, days).reserve for days in (5, 10, 15, 20, 25, 30)]
    assert reserves == pytest.approx([1.4, 2.7, 4.1, 5.5, 6.8, 8.2], abs=0.05)


def test_availability_in_any_unit():
    assert availability(3, 1) == availability(300_000, 100_000) == 0.75
    assert plan_reserve(100, 10, mtbf_days=90).availability == 0.9


@pytest.mark.parametrize("vehicles", [1, 100, 100_000])
@pytest.mark.parametrize("level", [0.5, 0.95, 0.9999])
def test_the_reserve_for_a_service_level_is_the_poisson_quantile(vehicles, level):
    plan = plan_reserve(vehicles, 10, 200, level)
    assert plan.reserve_for_service_level == stats.poisson.ppf(level, vehicles / 20)


def test_the_reserve_covers_a_simulated_workshop():
    rng = np.random.default_rng(9)
    failures = np.cumsum(rng.exponential(200 / 120, 200_000))
    returns = np.sort(failures + rng.gamma(0.5, 20, len(failures)))
    days = np.arange(500, failures[-1])
    in_repair = np.searchsorted(failures, days) - np.searchsorted(returns, days)
    plan = plan_reserve(120, 10, 200, 0.9)
    assert plan.in_repair == pytest.approx(in_repair.mean(), rel=0.02)
    assert plan.reserve_for_service_level == np.quantile(in_repair, 0.9)


def test_nothing_in_repair_needs_no_reserve():
    assert plan_reserve(100, 0) == (0, 1, 0, 0)


@pytest.mark.parametrize(
    ("values", "named"),
    [
        ((-1, 5), "vehicles"),
        ((1.5, 5), "vehicles"),
        ((1, -5), "mttr days"),
        ((1, 5, 0), "mtbf days"),
        ((1, 5, 365, 1), "service level"),
    ],
)
def test_impossible_parameters_are_named(values, named):
    with pytest.raises(InputError, match=named):
        plan_reserve(*values)
