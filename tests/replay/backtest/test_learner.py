import numpy as np
import pytest
from msgspec.structs import replace

from replay.backtest import comparison
from replay.backtest.comparison import backtest
from replay.backtest.settings import BacktestSettings
from schemas.model import Component, Mode
from schemas.model_file import load_model

HALF_WET = {"wet": 0.5, "average": 0.5}
# From an independent simulation: the savings of the fixed model, learning and the truth.
WORLDS = {
    "as the model": ({}, (260, 258, 261)),
    "scale x 0.7": ({"life_factor": 0.7}, (310, 410, 413)),
    "scale x 0.5": ({"life_factor": 0.5}, (173, 606, 607)),
    "random failures": ({"life_factor": 92 / 74.4, "random_failures": 12 / 202}, (20, 27, 32)),
}


@pytest.mark.study
@pytest.mark.parametrize("world", WORLDS)
def test_learning_saves_what_an_independent_simulation_found(world):
    truth, references = WORLDS[world]
    settings = BacktestSettings(mix=HALF_WET, learn=True, **truth)
    result = backtest(load_model(), settings)
    savings = [result.policies[n].saving for n in ("fixed_model", "live_policy", "true_model")]
    print(world, *(f"{s.mean:.0f} +/- {s.high - s.mean:.0f}" for s in savings), sep=" | ")
    print(result.learning_saving_on_fixed_model, result.refits[-1])
    for saving, reference in zip(savings, references, strict=True):
        assert saving.low - 25 <= reference <= saving.high + 25


@pytest.mark.study
def test_learning_loses_little_over_six_fleets_whose_parts_last_twice_as_long(monkeypatch):
    """A few early failures decide for a whole fleet, so one fleet's interval is far too narrow."""
    advised = comparison._advised
    monkeypatch.setattr(
        comparison, "_advised", lambda *given: {"live_policy": advised(*given)["live_policy"]}
    )
    savings = []
    for seed in range(6):
        settings = BacktestSettings(mix=HALF_WET, learn=True, life_factor=2, seed=seed)
        savings.append(backtest(load_model(), settings).policies["live_policy"].saving.mean)
        print(seed, savings[-1], flush=True)
    assert np.mean(savings) == pytest.approx(-22, abs=25)


def test_learning_finds_that_parts_last_half_as_long():
    modes = {"wear": Mode(age="calendar", shape=4, scale=30)}
    part = Component(preventive_cost=300, corrective_cost=1500, modes=modes)
    settings = BacktestSettings(
        trucks=60,
        months=24,
        interval_months=3,
        km_per_year=10_000,
        life_factor=0.5,
        learn=True,
        start_months=12,
    )
    result = backtest(replace(load_model(), components={"part": part}), settings)
    learning, truth = result.policies["live_policy"], result.policies["true_model"]
    assert result.learning_saving_on_fixed_model.low > 0
    assert learning.saving.mean > 0.6 * truth.saving.mean
    last = result.refits[-1]
    assert (last.name, str(last.since)) == ("2016Q4", "2016-10-15")
    assert last.evidence.posterior["wear"].scale == pytest.approx(15, rel=0.15)
    failures = 60 * learning.breakdowns.mean
    assert failures - 3 <= last.evidence.failures <= failures
