"""The whole backtest, against a plain simulation of the same policies on new parts."""

from datetime import date

import numpy as np
import pytest

from decision.advice.advisor import Advisor
from decision.advice.cases import Cases
from decision.calendar import DAYS_PER_MONTH, day_of
from fleetwear import backtest_store
from schemas.inputs import Contract
from tests.replay.backtest.held_out.support import INTERVAL, MODEL, draw_lives, fleet
from tests.replay.support import run

UNITS, HORIZON, PARTS = 2000, 36, 400_000


def thresholds(model):
    """The least age at which the model replaces, without and with the warning."""
    ages, day = np.arange(0, 60, 0.1), date(2020, 1, 1)
    count, found = len(ages), []
    contract = Contract(vin="A", start=day, service_interval_months=INTERVAL)
    for band in (0, 1):
        cases = Cases(
            [contract] * count,
            np.full(count, day_of(day)),
            day_of(day) - ages * DAYS_PER_MONTH,
            ages[:, None],
            np.ones((count, 1)),
            np.tile(model.mix_shares({}), (count, 1)),
            np.zeros(count, bool),
            np.ones(count, bool),
            np.full((count, len(model.components["pump"].signals)), band),
        )
        found.append(ages[Advisor(model).advise("pump", cases).replace].min(initial=np.inf))
    return found


def true_cost(quiet, warned):
    rng = np.random.default_rng(1)
    warns, fails = draw_lives(rng, PARTS)
    # At the next record. The lead days add nothing, since a warning revises the decision.
    known = warns + rng.uniform(0, 15, PARTS) / DAYS_PER_MONTH
    due = np.minimum(quiet, np.maximum(warned, known)).clip(max=2 * HORIZON)
    phase = rng.uniform(0, INTERVAL, PARTS)
    stop = np.minimum(phase + np.ceil((due - phase) / INTERVAL).clip(0) * INTERVAL, HORIZON)
    failed = fails < stop + 1 / DAYS_PER_MONTH
    return (100 + 900 * failed.mean()) / np.minimum(fails, stop).mean() * 12


@pytest.mark.study
def test_the_costs_of_a_simulated_fleet_lie_in_their_intervals(tmp_path):
    run(tmp_path, *fleet(UNITS, 36), model=MODEL)
    fitting = [f"U{number:04}" for number in range(UNITS // 4)]
    found = backtest_store(tmp_path, fit_on=fitting, horizon_months=HORIZON)
    [fit] = found.components["pump"].fits
    assert list(fit.live_model.components["pump"].signals) == ["leak"]
    rules = {
        "run_to_failure": [np.inf] * 2,
        "fixed_interval": [fit.fixed_interval_months - INTERVAL / 2] * 2,
        "age_policy": thresholds(fit.age_model),
        "live_policy": thresholds(fit.live_model),
    }
    truths = {policy: true_cost(*rule) for policy, rule in rules.items()}
    print(rules, truths, {policy: own.cost for policy, own in found.policies.items()})
    for policy, truth in truths.items():
        assert found.policies[policy].cost.low < truth < found.policies[policy].cost.high
