from datetime import date
from pathlib import Path

import msgspec
import numpy as np
import pytest

from decision.advice import interval, limit
from decision.advice.cases import Cases
from decision.calendar import add_months, day_of
from schemas.inputs import Contract
from schemas.model import Component, Mode
from schemas.model_file import load_model

MODEL = load_model(Path(__file__).parents[3] / "examples" / "four_components.toml")
TURBO, COMPRESSOR = MODEL.components["turbocharger"], MODEL.components["air_compressor"]
STOP = date(2030, 1, 1)


def cases(ages, rates, months_left=57, every=6, connected=True, **terms):
    ages = np.array(ages, dtype=float).reshape(len(ages), -1)
    count = len(ages)
    contracts = [
        Contract(
            vin="A",
            start=add_months(STOP, -24),
            end=add_months(STOP, int(left)),
            service_interval_months=int(months),
            **terms,
        )
        for left, months in zip(
            *np.broadcast_arrays(months_left, every, ages[:, 0])[:2], strict=True
        )
    ]
    return Cases(
        contracts,
        np.full(count, day_of(STOP)),
        np.full(count, float(day_of(add_months(STOP, -24)))),
        ages,
        np.broadcast_to(np.array(rates, dtype=float), ages.shape),
        np.tile([0.0, 1.0, 0.0], (count, 1)),
        np.zeros(count, bool),
        np.full(count, connected),
    )


def test_interval_replaces_at_the_nearest_stop():
    # 60,000 km between stops, so 430,000 km is nearest from 400,000 km on.
    advice = interval.advise(TURBO, cases([399_000, 401_000, 900_000], 10_000))
    assert advice.replace.tolist() == [False, True, True]
    assert advice.threshold == pytest.approx(400_000)


def test_interval_leaves_a_part_just_fitted_when_stops_are_far_apart():
    advice = interval.advise(TURBO, cases([0, 1_000, 300_000], 40_000, every=24))
    assert advice.replace.tolist() == [False, False, True]


def test_a_parked_truck_is_replaced_only_past_the_interval():
    advice = interval.advise(TURBO, cases([429_000, 430_000], 0))
    assert advice.replace.tolist() == [False, True]
    assert advice.failure_probability.tolist() == [0, 0]
    assert advice.cost_wait.tolist() == [0, 1300]


def test_interval_without_a_life_gives_no_figures():
    bare = msgspec.structs.replace(TURBO, modes={"wear": Mode(age="distance")})
    advice = interval.advise(bare, cases([450_000], 10_000))
    assert advice.replace.all()
    assert np.isnan([advice.cost_wait, advice.cost_replace, advice.failure_probability]).all()


def test_failure_probability_takes_in_every_mode_and_the_application():
    modes = {**TURBO.modes, "seal": Mode(age="calendar", shape=1, scale=120, constant_hazard=0.01)}
    both = msgspec.structs.replace(TURBO, modes=modes, hazard_ratios={"construction": 2})
    advice = interval.advise(both, cases([[350_000, 35]], [10_000, 1], application="construction"))
    hazard = (410 / 700) ** 2.5 - 0.5**2.5 + 6 / 120 + 6 * 0.01
    assert advice.failure_probability == pytest.approx(1 - np.exp(-2 * hazard))


@pytest.mark.parametrize("replace_now", [False, True])
def test_interval_costs_agree_with_a_simulation(replace_now):
    rng, runs = np.random.default_rng(1), 200_000
    age = np.full(runs, 0.0 if replace_now else 330_000)
    cost = np.full(runs, 1300.0 * replace_now)
    for month in range(0, 57, 6):
        due = (age >= 430_000 - 36_000) & (month > 0)
        age[due] = 0
        older = age + 12_000 * min(6, 57 - month)
        failed = rng.exponential(size=runs) < (older / 7e5) ** 2.5 - (age / 7e5) ** 2.5
        cost += 1300 * due + 4300 * failed
        age = np.where(failed, 0, older)
    advice = interval.advise(TURBO, cases([330_000], 12_000))
    figure = advice.cost_replace if replace_now else advice.cost_wait
    assert figure == pytest.approx(cost.mean(), rel=0.006)


@pytest.mark.parametrize(
    ("rule", "component", "age", "rate"), [(interval, TURBO, 3e5, 1e4), (limit, COMPRESSOR, 4, 0.1)]
)
def test_a_case_gets_the_same_advice_alone_as_among_others(rule, component, age, rate):
    together = cases([age] * 4, rate, months_left=[1, 57, 96, 30], every=[6, 1, 6, 120])
    advice = np.array(rule.advise(component, together), dtype=float)
    for row in range(4):
        alone = rule.advise(component, together.take(np.array([row])))
        assert np.array(alone, dtype=float)[:, 0] == pytest.approx(advice[:, row])
    assert len(rule.advise(component, together.take(np.array([], int))).replace) == 0


def test_limit_replaces_at_the_first_stop_past_it():
    advice = limit.advise(COMPRESSOR, cases([4.99, 5.01], 0.05))
    assert advice.replace.tolist() == [False, True]
    assert advice.threshold.tolist() == [5, 5]
    assert advice.failure_probability.tolist() == [0, 0]


def test_limit_replaces_early_when_the_trend_reaches_failure_before_the_following_stop():
    advice = limit.advise(COMPRESSOR, cases([4.5, 4.6], 0.2))
    assert advice.replace.tolist() == [False, True]
    assert advice.threshold == pytest.approx(5.75 - 1.2)
    assert advice.failure_probability.tolist() == [0, 1]
    assert advice.cost_wait[1] > advice.cost_replace[1]


def test_limit_ignores_a_falling_trend_and_a_steep_one_on_a_new_part():
    assert limit.advise(COMPRESSOR, cases([5.1], -1)).replace.all()
    assert not limit.advise(COMPRESSOR, cases([2.05], 3)).replace.any()


def test_limit_without_a_trend_takes_the_probability_from_the_wear_rate():
    rates = 0.1 * np.random.default_rng(2).weibull(3, 400_000)
    lives = 3.75 / rates
    advice = limit.advise(COMPRESSOR, cases([4.1], 0.09, connected=False))
    assert advice.failure_probability == pytest.approx((lives[lives > 24] < 30).mean(), rel=0.02)
    assert np.isnan(advice.cost_wait).all()


def test_limit_without_a_failure_level_gives_no_figures():
    bare = Component(
        preventive_cost=1,
        corrective_cost=2,
        rule="limit",
        replace_at=5,
        modes={"fill": Mode(age="reading", reading="fill")},
    )
    advice = limit.advise(bare, cases([4, 6], 1))
    assert advice.replace.tolist() == [False, True]
    assert np.isnan([advice.cost_wait, advice.cost_replace, advice.failure_probability]).all()


@pytest.mark.parametrize(("replace_now", "every"), [(False, 6), (True, 6), (True, 24)])
def test_limit_costs_agree_with_a_simulation(replace_now, every):
    rng, runs = np.random.default_rng(3), 100_000
    level, rate, cost = np.full(runs, 4.0), np.full(runs, 0.11), np.zeros(runs)
    failed = np.zeros(runs, bool)
    for month in range(0, 93, every):
        due = ~failed & ((level >= 5) | (level + every * rate >= 5.75))
        due = due if month else np.full(runs, replace_now)
        new = due | failed
        level[new], rate[new] = 2, 0.1 * rng.weibull(3, new.sum())
        level += rate * min(every, 93 - month)
        failed = level >= 5.75
        cost += 600 * due + 1800 * failed
    advice = limit.advise(COMPRESSOR, cases([4.0], 0.11, months_left=93, every=every))
    figure = advice.cost_replace if replace_now else advice.cost_wait
    assert figure == pytest.approx(cost.mean(), rel=0.006)
