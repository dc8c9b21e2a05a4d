import numpy as np
import pytest
from scipy.optimize import approx_fprime

from benchmarks.restoration_study import WORLDS, censored_sample, study
from decision.fitting.compound import Compound
from decision.fitting.data import LifeData
from decision.fitting.families import compare_families, fit_life
from decision.fitting.restoration import Prior
from decision.fitting.weibull import fit_weibull
from decision.lives import CompetingRisks, Mixture, Weibull
from schemas.errors import InputError
from tests.decision.fitting.samples import numbers, plain_log_likelihood, watch

TRUE = {
    "weibull": Weibull(2, 300),
    "competing": CompetingRisks((Weibull(0.8, 900), Weibull(5, 300))),
    "mixture": Mixture((0.3, 0.7), (Weibull(3, 60), Weibull(4, 330))),
}
COMPOUND = ["competing", "mixture"]


def with_causes(hidden_share, size=600):
    rng = np.random.default_rng(3)
    ends = [
        *(part.sample(rng, size) for part in TRUE["competing"].parts),
        rng.uniform(0, 700, size),
    ]
    first = np.argmin(ends, axis=0)
    names = [None if rng.random() < hidden_share else "abc"[index] for index in first]
    return LifeData.of(np.min(ends, axis=0), first < 2, cause=names)


@pytest.mark.parametrize("family", COMPOUND)
def test_recovers_the_parts_with_late_entry(family):
    true, data = TRUE[family], watch(TRUE[family], 3000, 700, seed=1, late=40)
    fit = fit_life(data, family, confidence=0.99)
    assert fit.supported
    for part, truth in zip(fit.parts, true.parts, strict=True):
        assert part.shape.covers(truth.shape) and part.shape.high < 2 * part.shape.low
        assert part.scale.covers(truth.scale)
    assert fit.log_likelihood == pytest.approx(plain_log_likelihood(fit.life, data))
    assert fit.log_likelihood > plain_log_likelihood(true, data)
    first, second = (
        part.sample(np.random.default_rng(i), 50_000) for i, part in enumerate(true.parts)
    )
    assert fit.parts[0].weight.covers(0.3 if family == "mixture" else np.mean(first < second))


@pytest.mark.parametrize("family", COMPOUND)
@pytest.mark.parametrize("data", [with_causes(0.5, 80), watch(TRUE["mixture"], 80, 500, late=90)])
def test_the_gradient_is_the_likelihoods(family, data):
    model = Compound(family, data)
    point = np.array([0.3, 1.1, -0.4, 0.7, 0.2])[: len(model.bounds)]
    slopes = approx_fprime(point, lambda x: model.likelihood(x)[0], 1e-7)
    assert model.likelihood(point)[1] == pytest.approx(slopes, rel=1e-4, abs=1e-3)


def test_known_causes_censor_each_other():
    data = with_causes(0)
    fit = fit_life(data, "competing")
    assert [part.name for part in fit.parts] == ["a", "b"]
    for index, part in enumerate(fit.parts):
        alone = fit_weibull(LifeData.of(data.time, data.cause == index)).parts[0]
        assert np.array(part[1:3]) == pytest.approx(np.array(alone[1:3]), rel=1e-6)


def test_causes_may_be_known_for_only_some_failures():
    for part, true in zip(
        fit_life(with_causes(0.6), "competing").parts, TRUE["competing"].parts, strict=True
    ):
        assert part.shape.covers(true.shape) and part.scale.covers(true.scale)


@pytest.mark.parametrize("family", COMPOUND)
def test_aic_tells_the_families_apart(family):
    assert compare_families(watch(TRUE[family], 4000, 900, seed=2))[0].family == family


@pytest.mark.parametrize(
    ("family", "method"), [("weibull", "ml"), *((f, m) for f in COMPOUND for m in ("ml", "bayes"))]
)
@pytest.mark.parametrize("unit", [1e-6, 1e7])
def test_results_scale_with_the_unit(family, method, unit):
    data = watch(TRUE[family], 150, 700, late=20)
    plain, scaled = (fit_life(d, family, method) for d in (data, data.in_units_of(1 / unit)))
    assert numbers(scaled) == pytest.approx(numbers(plain) * [[1], [1], [unit]], rel=1e-6)


def test_says_when_two_modes_cannot_be_told_apart():
    ages = Weibull(2, 100).quantile((np.arange(40) + 0.5) / 40)
    fit = fit_life(LifeData.of(ages, np.ones(40)), "competing")
    assert not fit.supported
    assert "cannot support" in fit.warnings[0]
    assert np.isnan(fit.parts[0].shape.low)
    with pytest.raises(InputError, match="5 different ages"):
        fit_life(LifeData.of([1, 2, 3, 4, 9], [1, 1, 1, 1, 0]), "mixture")
    with pytest.raises(InputError, match='cause "b" needs'):
        fit_life(LifeData.of([1, 2, 3, 4, 9], [1] * 5, cause=list("aaaab")), "competing")


def test_restoration_gives_the_posterior_that_brute_force_gives():
    data, prior = censored_sample(WORLDS["mixture"], 60, seed=1), Prior((1, 6), (500, 5000))
    rng, size = np.random.default_rng(0), 100_000
    shapes = np.exp(rng.normal(np.log(6) / 2, np.log(6) / 3.92, (2, size)))
    scales = np.sort(
        np.exp(rng.normal(np.log(500 * 5000) / 2, np.log(10) / 3.92, (2, size))), axis=0
    )
    share = 1 / (1 + np.exp(rng.normal(0, 1.5, size)))
    likelihood = np.ones(size)
    for age, failed in zip(data.time, data.failed, strict=True):
        hazard = (age / scales) ** shapes
        terms = np.exp(-hazard) * (shapes * hazard if failed else 1)
        likelihood *= share * terms[0] + (1 - share) * terms[1]
    first, second = fit_life(data, "mixture", prior=prior).parts
    means = np.exp(np.average(np.log([*shapes, *scales]), axis=1, weights=likelihood))
    found = [first.shape.value, second.shape.value, first.scale.value, second.scale.value]
    assert found == pytest.approx(means, rel=0.05)
    assert first.weight.value == pytest.approx(np.average(share, weights=likelihood), abs=0.03)


@pytest.mark.parametrize("family", COMPOUND)
def test_restoration_meets_maximum_likelihood_when_data_abound(family):
    data = watch(TRUE[family], 1000, 700)
    bayes, plain = (fit_life(data, family, method) for method in ("bayes", "ml"))
    assert bayes.supported
    value, low, high = np.log(numbers(plain)).T
    assert (np.abs(np.log(numbers(bayes)).T[0] - value) < (high - low) / 5).all()


@pytest.mark.parametrize("world", COMPOUND)
@pytest.mark.study
def test_at_80_percent_censoring_restoration_finds_the_shapes_better(world):
    data = censored_sample(WORLDS[world], 2000, seed=0)
    assert data.censored_share == pytest.approx(0.8, abs=0.03)
    plain, restored = study(world, size=100, samples=10).values()
    assert restored.shape_error < 0.6 * plain.shape_error
    assert restored.coverage >= 0.9
    assert restored.b10_error == pytest.approx(plain.b10_error, rel=0.35)


@pytest.mark.parametrize("family", COMPOUND)
def test_restoration_takes_a_narrow_prior_and_says_when_one_is_far_off(family):
    data = watch(TRUE[family], 60, 700)
    narrow = fit_life(data, family, prior=Prior(shape=(2, 2.002)))
    assert [part.shape.value for part in narrow.parts] == pytest.approx([2, 2], abs=0.003)
    wrong_unit = fit_life(data, family, prior=Prior(scale=(0.001, 0.002)))
    assert not wrong_unit.supported
    assert "contradict the prior" in wrong_unit.warnings[-1]


@pytest.mark.parametrize("shape", [(3, 3), (4, 2), (0, 2), (1e-4, 2e-4)])
def test_refuses_an_unusable_prior(shape):
    with pytest.raises(InputError, match="the prior shape"):
        Prior(shape=shape)


def test_heavy_censoring_chooses_restoration():
    data = censored_sample(WORLDS["competing"], 100, seed=0)
    assert fit_life(data, "competing").method == "bayes"
    assert "unreliable" in fit_life(data, "competing", "ml").warnings[-1]
