import numpy as np
import pytest

from replay.backtest.held_out.estimator import (
    CALLED_IN,
    CENSORED,
    FAILED,
    PLANNED,
    Endings,
    Estimator,
)
from replay.backtest.held_out.horizon import horizon_of
from replay.backtest.held_out.results import POLICIES, bootstrap, figures

COSTS = np.array([0.0, 500, 100, 160])


def endings(entry, last, kind, vetted=None):
    entry, last, kind = np.broadcast_arrays(entry, last, kind)
    vetted = entry if vetted is None else np.array(vetted)
    return Endings(np.arange(len(last)), entry, vetted, last, kind, COSTS[kind])


def rates(own, observed):
    count = len(own.unit)
    found = Estimator(own, count, observed, 100).rates(np.ones((1, count)))
    return found._make(float(column[0]) for column in found)


def test_late_entry_censoring_and_the_horizon_by_hand():
    # 1 of 3 fails at 10. At 30, 1 of 2 is called in: the late entrant makes up for the censored.
    own = endings([-1, -1, -1, 25], [10, 20, 30, 99], [FAILED, CENSORED, CALLED_IN, FAILED])
    found, years = rates(own, np.ones(50, bool)), (10 + 30 + 50) / 3 / 365.25
    assert found.cost == pytest.approx((500 + 160 + 100) / 3 / years)
    assert found[1:] == pytest.approx([1 / 3 / years, 2 / 3 / years, 1 / 3 / years, 1 / 3])


def test_nothing_counts_at_an_age_with_fewer_than_twenty_at_risk():
    own = endings([-1] * 19 + [40] * 30, [5] + [100] * 28 + [200] * 20, [FAILED] + [CENSORED] * 48)
    months, observed = horizon_of(own, None)
    assert (months, len(observed), np.count_nonzero(~observed)) == (6, 183, 41)
    assert rates(own, observed).failures == 0
    assert horizon_of(own, 2).months == 2
    assert horizon_of(endings(-1, [100] * 19, CENSORED), None).months == 0


def test_a_policy_whose_last_part_is_censored_keeps_none_to_the_horizon():
    own = endings(-1, [10, 10, 10, 11], [PLANNED] * 3 + [CENSORED])
    assert rates(own, np.ones(1000, bool)).cost == pytest.approx(100 / 10.5 * 365.25)


def test_a_part_that_was_overdue_when_it_entered_is_no_replacement_of_that_age():
    own = endings([-1, -1, 20], [99, 99, 30], [CENSORED, CENSORED, PLANNED], [-1, -1, 30])
    assert rates(own, np.ones(50, bool)).outliving == 1


def watched(rng, count, replace_at):
    """Weibull(3, 600) lives, which enter late and are censored."""
    life = np.ceil(600 * rng.weibull(3, count)).astype(int)
    entry = np.maximum(rng.integers(-200, 500, count), -1)
    left = entry + rng.integers(50, 900, count)
    last = np.minimum.reduce([life, left, np.full(count, replace_at)])
    kind = np.select([last == life, last == replace_at], [FAILED, PLANNED], CENSORED)
    return endings(entry, last, kind)


def true_cost(replace_at):
    survival = np.exp(-((np.arange(replace_at + 1) / 600) ** 3))
    return (500 - 400 * survival[-1]) / survival[:-1].sum() * 365.25


def test_the_cost_of_replacing_at_an_age_is_that_of_the_formula():
    for age in (300, 900):
        own = watched(np.random.default_rng(0), 100_000, age)
        assert rates(own, np.ones(901, bool)).cost == pytest.approx(true_cost(age), rel=0.015)


@pytest.mark.parametrize(
    ("runs", "least"), [(4, 3), pytest.param(200, 182, marks=pytest.mark.study)]
)
def test_the_intervals_cover_the_true_saving_and_equal_policies_differ_by_nothing(runs, least):
    covered, observed = 0, np.ones(700, bool)
    for seed in range(runs):
        never, early = (
            Estimator(watched(np.random.default_rng(seed), 600, age), 600, observed, 100)
            for age in (700, 300)
        )
        estimators = dict(zip(POLICIES, (never, early, early, early), strict=True))
        found = figures([bootstrap(estimators, 600, seed)])
        saving = found.policies["live_policy"].saving
        covered += saving.low < true_cost(700) - true_cost(300) < saving.high
        assert found.live_saving_on_age_policy.low == found.live_saving_on_age_policy.high == 0
    print(f"{covered} of {runs} intervals cover the truth")
    assert covered >= least
