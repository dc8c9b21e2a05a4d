"""A life fitted under simulated unseen weather costs what the true one does."""

import numpy as np
import pytest
from msgspec.structs import replace

from decision import make_problem, solve
from decision.fitting.fleet import fit_fleet
from decision.fitting.fleet_lives import CENSORED, FleetLives
from decision.fitting.weather import weather_counted_once
from decision.seasons import corrosion_factors
from schemas.model_file import load_model

MODEL = load_model()
MIX = {"wet": 0.5, "average": 0.5}


@pytest.fixture(scope="module")
def lives():
    """Half-wet trucks, watched for 72 months."""
    rng, size, shares = np.random.default_rng(0), 20_000, np.array(MODEL.mix_shares(MIX))
    factors = np.tile(corrosion_factors(MODEL) @ shares, 6)
    true = (factors * rng.gamma(1 / 1.5**2, 1.5**2, (size, 72))).cumsum(axis=1)
    true, life = np.pad(true, [(0, 0), (1, 0)]), 74.4 * rng.weibull(3, size)
    month = np.minimum((true < life[:, None]).sum(axis=1), 72)
    before, reached = true[np.arange(size), [month - 1, month]]
    months = month - 1 + np.minimum((life - before) / (reached - before + 1e-12), 1)
    ages = np.interp(months, np.arange(73), np.append(0, factors.cumsum()))[:, None] * [1, 0]
    ending = np.where(reached < life, CENSORED, 0)
    known = np.ones(ages.shape, bool)
    return FleetLives(ages, 0 * ages, ending, months[:, None] * shares, ["general"] * size, known)


def cost(model):
    return float(np.ravel(solve(make_problem(model, months=72, mix=MIX)).cost_wait)[0])


def test_with_every_climate_mode_fitted_no_weather_is_added(lives):
    fit = fit_fleet({"starter_motor": lives}, MODEL)
    once = weather_counted_once(fit, MODEL).model
    assert once.climate.monthly_cv == 0
    assert cost(once) == pytest.approx(cost(MODEL), rel=0.015)
    assert cost(fit.model) > 1.04 * cost(MODEL)


def test_beside_a_mode_that_was_not_fitted_the_true_life_is_written(lives):
    model = replace(MODEL, components=dict.fromkeys("ab", MODEL.components["starter_motor"]))
    fit = weather_counted_once(fit_fleet({"a": lives}, model), model)
    mode = fit.model.components["a"].modes["corrosion"]
    assert (mode.shape, mode.scale) == pytest.approx((3, 74.4), rel=0.03)
    assert (fit.model.climate, fit.model.components["b"]) == (model.climate, model.components["b"])
    assert "monthly_cv stays" in fit.warnings[-1]
