import pytest
from msgspec.structs import replace

from replay.backtest.comparison import backtest
from replay.backtest.settings import BacktestSettings
from schemas.model import Component, Mode
from schemas.model_file import load_model

# From an independent simulation: the savings of the fixed model, learning and the truth.
WORLDS = {
    "as the model": ({}, (260, 258, 261)),
    "scale x 0.7": ({"life_factor": 0.7}, (310, 410, 413)),
    "scale x 0.5": ({"life_factor": 0.5}, (173, 606, 607)),
    "scale x 2": ({"life_factor": 2}, (-357, -22, 0)),
    "random failures": ({"life_factor": 92 / 74.4, "random_failures": 12 / 202}, (20, 27, 32)),
}


@pytest.mark.study
@pytest.mark.parametrize("world", WORLDS)
def test_learning_saves_what_an_independent_simulation_found(world):
    truth, references = WORLDS[world]
    settings = BacktestSettings(mix={"wet": 0.5, "average": 0.5}, learn=True, **truth)
    result = backtest(load_model(), settings)
    savings = [result.policies[n].saving for n in ("fixed_model", "live_policy", "true_model")]
    print(world, *(f"{s.mean:.0f} +/- {s.high - s.mean:.0f}" for s in savings), sep=" | ")
    print(result.learning_saving_on_fixed_model, result.refits[-1])
    for saving, reference in zip(savings, references, strict=True):
        assert saving.low - 25 <= reference <= saving.high + 25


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
