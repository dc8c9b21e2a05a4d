from dataclasses import replace

import numpy as np
import pytest

from decision.lives import Weibull
from decision.planning.limit import Wear, limit_costs, plan_limit, price_limit
from schemas.errors import InputError

WEAR = Wear(1, 25, Weibull(3, 0.5), 600, 1800)


def test_reference_values_from_an_independent_implementation():
    costs = limit_costs(WEAR, [20, 21, 22, 24], 6)
    assert costs == pytest.approx([11.02, 10.65, 11.27, 19.94], abs=0.005)
    (plan,) = plan_limit(WEAR, [6])
    assert plan.limit == pytest.approx(21.0, abs=0.01)
    assert plan.cost_per_month == pytest.approx(10.65, abs=0.005)


@pytest.mark.parametrize(
    ("shape", "limit", "interval"),
    [(3, 21, 6), (3, 24, 6), (3, 10, 36), (3, 25, 6), (6, 24.95, 0.15), (3, 24.9, 0.01)],
)
def test_costs_agree_with_a_simulation(shape, limit, interval):
    rates = 0.5 * np.random.default_rng(5).weibull(shape, 1_000_000)
    failure = 24 / rates
    stop = np.ceil((limit - 1) / rates / interval) * interval
    fails, cycle = failure <= stop, np.minimum(failure, stop)
    plan = price_limit(replace(WEAR, rate=Weibull(shape, 0.5)), limit, interval)
    assert plan.failure_probability == pytest.approx(fails.mean(), abs=0.002)
    assert plan.cycle_months == pytest.approx(cycle.mean(), rel=0.003)
    assert plan.cost_per_month == pytest.approx((600 + 1200 * fails).sum() / cycle.sum(), rel=0.004)


@pytest.mark.parametrize("interval", [0.05, 1, 6, 18, 200])
@pytest.mark.parametrize("shape", [1.2, 3, 20])
def test_no_other_limit_is_cheaper(shape, interval):
    wear = replace(WEAR, rate=Weibull(shape, 0.5))
    (plan,) = plan_limit(wear, [interval])
    others = limit_costs(wear, np.linspace(1.01, 25, 500), interval)
    assert plan.cost_per_month <= others.min() * (1 + 1e-7)


def test_cheap_failures_run_to_failure():
    (plan,) = plan_limit(replace(WEAR, corrective_cost=500))
    assert (plan.limit, plan.failure_probability) == pytest.approx((25, 1))
    assert plan.cost_per_month == pytest.approx(plan.run_to_failure_per_month)


def test_dearer_stops_are_best_further_apart():
    def best(stop_cost):
        return plan_limit(replace(WEAR, stop_cost=stop_cost), [1, 3, 6, 12, 24])[0].interval_months

    assert best(0) == 1 < best(10) < best(200)


def test_the_units_do_not_matter():
    (plan,) = plan_limit(WEAR)
    (scaled,) = plan_limit(Wear(1e5, 25e5, Weibull(3, 0.5e5 / 30), 600, 1800), [6 * 30])
    assert scaled.limit == pytest.approx(plan.limit * 1e5)
    assert scaled.cost_per_month == pytest.approx(plan.cost_per_month / 30)


@pytest.mark.parametrize(
    ("call", "named"),
    [
        (lambda: price_limit(WEAR, 26, 6), "limit .26. is above the failure level"),
        (lambda: price_limit(WEAR, 1, 6), "initial .1. must be below limit"),
        (lambda: plan_limit(WEAR, [0]), "interval"),
        (lambda: plan_limit(WEAR, []), "interval"),
        (lambda: replace(WEAR, initial=30), "failure level"),
        (lambda: replace(WEAR, preventive_cost=-1), "preventive cost"),
        (lambda: replace(WEAR, stop_cost=np.nan), "stop cost"),
        (lambda: replace(WEAR, rate=Weibull(1, 1)), "shape must be above 1"),
    ],
)
def test_impossible_parameters_are_named(call, named):
    with pytest.raises(InputError, match=named):
        call()
