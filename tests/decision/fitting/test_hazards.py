import sys

import lifelines
import numpy as np
import pytest
from lifelines.datasets import load_rossi

from decision.fitting.cox import fit_cox
from decision.fitting.data import LifeData
from decision.fitting.episodes import Episodes
from decision.fitting.hazards import fit_hazards
from decision.fitting.risk_sets import null_log_likelihood, schoenfeld
from schemas.errors import InputError

# Rossi, Berk and Lenihan's data, which lifelines ships, and R's coxph on them.
ROSSI = load_rossi()
FROM_R = {
    "fin": -0.37942,
    "age": -0.05744,
    "race": 0.31390,
    "wexp": -0.14980,
    "mar": -0.43370,
    "paro": -0.08487,
    "prio": 0.09150,
}


def rossi(names=FROM_R):
    return LifeData.of(ROSSI.week, ROSSI.arrest), {name: ROSSI[name] for name in names}


def fleet(size, seed, step=0.0, late=0.0):
    """Baseline Weibull(2, 10). `heavy` has a coefficient of 0.8, and `step` more after age 5."""
    rng = np.random.default_rng(seed)
    heavy, noise = rng.integers(0, 2, size), rng.normal(size=size)
    hazard = rng.exponential(size=size) / np.exp(0.8 * heavy)
    hazard = np.where(hazard < 0.25, hazard, 0.25 + (hazard - 0.25) / np.exp(step * heavy))
    lives, entry = 10 * np.sqrt(hazard), rng.uniform(0, late, size)
    seen = lives > entry
    data = LifeData.of(np.minimum(lives, 9)[seen], (lives < 9)[seen], entry=entry[seen])
    return data, {"heavy": heavy[seen], "noise": noise[seen]}


def test_rossi_gives_the_coefficients_of_r():
    fit = fit_hazards(*rossi())
    found = {name: effect.coefficient.value for name, effect in fit.full.effects.items()}
    assert found == pytest.approx(FROM_R, abs=1e-5)
    assert list(fit.selected.effects) == ["fin", "age", "mar", "prio"]
    assert fit.screening["prio"] < 0.001 < 0.5 < fit.screening["paro"]
    assert [step.covariate for step in fit.steps] == ["age"]
    assert fit.final.aic < fit.selected.aic < fit.full.aic
    assert len(fit.deviance_residuals) == 432


def test_residuals_agree_with_lifelines():
    frame = ROSSI[["week", "arrest", "fin", "prio"]]
    peer = lifelines.CoxPHFitter().fit(frame, "week", "arrest")
    fit = fit_hazards(*rossi(["fin", "prio"]), mend="none")
    expected = peer.compute_residuals(frame, "schoenfeld") / frame[["fin", "prio"]].std(ddof=0)
    ours = fit.final.residuals.residuals
    assert np.sort(ours, axis=0) == pytest.approx(np.sort(expected, axis=0), abs=1e-5)
    deviance = peer.compute_residuals(frame, "deviance")["deviance"].sort_index()
    assert fit.deviance_residuals == pytest.approx(deviance, abs=1e-4)
    gain = peer.log_likelihood_ - null_log_likelihood(Episodes.of(*rossi([])))
    assert 2 * gain == pytest.approx(peer.log_likelihood_ratio_test().test_statistic)


def test_the_proportionality_test_holds_its_level_with_late_entry():
    tests = [
        schoenfeld(Episodes.of(*fleet(200, seed, late=4)), np.array([0.8, 0])).p_values()
        for seed in range(200)
    ]
    assert np.mean(np.array(tests) < 0.1) == pytest.approx(0.1, abs=0.035)


def test_cutting_lives_into_episodes_changes_nothing():
    whole = Episodes.of(*rossi(["age", "prio"]), strata=ROSSI.wexp)
    cut = whole.with_step("age", 20, "step").only(["age", "prio"])
    fit = fit_cox(whole)
    assert fit_cox(cut).coefficients == pytest.approx(fit.coefficients, rel=1e-4)
    before, after = (schoenfeld(episodes, fit.coefficients) for episodes in (whole, cut))
    assert after.p_values() == pytest.approx(before.p_values())


def test_recovers_effect_and_baseline_with_late_entry():
    fit = fit_hazards(*fleet(1000, seed=1, late=4), confidence=0.99)
    assert list(fit.final.effects) == ["heavy"]
    assert fit.final.effects["heavy"].hazard_ratio().covers(np.exp(0.8))
    (baseline,) = fit.baselines
    assert baseline.weibull.shape.covers(2)
    assert baseline.weibull.scale.value == pytest.approx(10, rel=0.08)
    assert baseline.largest_gap < 0.05
    assert not fit.warnings


def test_a_changing_effect_is_mended_by_a_step_or_by_strata():
    data, covariates = fleet(900, seed=2, step=-1.8)
    fit = fit_hazards(data, covariates)
    assert fit.selected.effects["heavy"].proportional_p_value < 0.001
    (step,) = fit.steps
    assert step.age == pytest.approx(5, abs=0.3)
    assert fit.final.effects["heavy"].coefficient.covers(0.8)
    assert fit.final.effects[step.name].coefficient.covers(-1.8)
    assert fit.baselines[0].weibull.shape.covers(2)

    fit = fit_hazards(data, covariates, mend="strata")
    assert [baseline.stratum for baseline in fit.baselines] == ["heavy=0", "heavy=1"]
    assert "changes with age" in fit_hazards(data, covariates, mend="none").warnings[0]


def test_counts_and_units_change_nothing():
    groups = ROSSI.groupby(["week", "arrest", "prio"], as_index=False).size()
    data = LifeData.of(groups.week * 1e6, groups.arrest, groups["size"])
    counted = fit_hazards(data, {"prio": groups.prio * 1e5})
    plain = fit_hazards(*rossi(["prio"]))
    coefficient = np.array(counted.full.effects["prio"].coefficient)
    assert coefficient * 1e5 == pytest.approx(plain.full.effects["prio"].coefficient)
    scales = [fit.baselines[0].weibull.scale.value for fit in (counted, plain)]
    assert scales[0] == pytest.approx(scales[1] * 1e6)


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (np.ones(432), '"odd" has the same value'),
        (1 - ROSSI.fin, '"odd" follows from'),
        ((ROSSI.arrest == 0) & (ROSSI.age > 30), "cannot support a coefficient for odd"),
        (np.full(432, np.nan), "odd must be a finite number"),
    ],
)
def test_names_a_covariate_that_cannot_be_fitted(column, message):
    data, covariates = rossi(["fin"])
    with pytest.raises(InputError, match=message):
        fit_hazards(data, {**covariates, "odd": column})


def test_says_how_to_get_lifelines(monkeypatch):
    monkeypatch.setitem(sys.modules, "lifelines", None)
    with pytest.raises(InputError, match=r"fleetwear\[cox\]"):
        fit_hazards(*rossi())
