"""Models and trucks at the edges of what a model file and a contract allow."""

import numpy as np
import pytest

from decision.advice.advisor import Advisor
from decision.calendar import day_of
from decision.policy.solve import solve
from decision.policy.trucks import problems_of
from schemas.model import Mode, Onset, Region, Signal
from tests.decision.policy.support import PART, changed_model, random_cases


def extreme_case(seed):
    rng = np.random.default_rng(seed)

    def any_of(*values):
        return values[rng.integers(len(values))]

    rate, onset = any_of(0.0, 0.05, 1e15), any_of(None, Onset(shape=any_of(0.5, 3.0), scale=30.0))
    lamp = Signal(edges=(0,), moves=((0, rate), (any_of(0.0, 0.3), 0)), onset=onset)
    signals = any_of({}, {"lamp": lamp})
    modes = {
        f"mode{number}": Mode(
            age=any_of("climate", "distance", "calendar"),
            shape=any_of(0.2, 1.0, 2.5, 2.5, 60.0),
            scale=any_of(1e-3, 40.0, 40.0, 1e15),
            constant_hazard=any_of(0.0, 0.0, 0.01),
            signal_ratios=dict.fromkeys(signals, any_of((1, 0), (0, 1), (1, 1e9), (1, 5))),
        )
        for number in range(any_of(1, 1, 2))
    }
    model = changed_model(
        {"monthly_cv": any_of(0.0, 1.5, 1.5, 20.0), "observed_cv": any_of(0.0, 0.0, 0.0, 1.0)},
        {"average": Region(mean=any_of(0.0, 1.0, 1.0)), "wet": Region(mean=1.4, swing=1.4)},
        modes=modes,
        signals=signals,
        preventive_cost=any_of(0.0, 611.0, 611.0),
        outcomes=(),
        corrective_cost=any_of(0.0, 1719.0, 1719.0, 1e12),
        call_in_cost=any_of(None, 0.0, 300.0),
    )
    interval = [any_of(1, 6, 6, 13)]
    cases = random_cases(model, 1, seed, days=any_of(1, 40, 900), service_interval_months=interval)
    end = np.array([day_of(cases.contracts[0].end)])
    return model, cases._replace(
        stop_day=any_of(cases.stop_day, cases.stop_day, end),
        ages=np.full((1, len(modes)), any_of(0.0, 30.0, 30.0, 1e15)),
        rates=np.full((1, len(modes)), any_of(0.0, 1.0, 1.0, 1e9)),
        mix=np.array([any_of([1.0, 0.0], [0.0, 1.0], [0.5, 0.5])]),
        bands=np.full((1, len(signals)), any_of(0, 1)),
        unread_months=np.full((1, len(signals)), any_of(0.0, 5.0, 1e4)),
        next_stop_day=any_of(None, None, np.minimum(cases.stop_day + 9, end)),
    )


def assert_sound(seed):
    model, cases = extreme_case(seed)
    policy = solve(next(problems_of(model, PART, cases)))
    for found in (policy, Advisor(model).advise(PART, cases)):
        assert 0 <= found.cost_wait < np.inf
        assert found.cost_replace >= model.components[PART].preventive_cost
        assert 0 <= found.failure_probability <= 1
        assert not found.replace or found.cost_replace < found.cost_wait


@pytest.mark.parametrize("seed", range(1, 7))
def test_every_figure_is_in_its_range(seed):
    assert_sound(seed)


@pytest.mark.study
@pytest.mark.parametrize("seed", range(7, 100))
def test_every_figure_is_in_its_range_for_many_more(seed):
    assert_sound(seed)
