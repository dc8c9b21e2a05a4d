import numpy as np
import pytest
from scipy import integrate, stats

from decision.lives import CompetingRisks, Mixture, Weibull
from schemas.errors import InputError

LIVES = [
    Weibull(3, 74.4),
    Weibull(0.7, 300_000),
    CompetingRisks((Weibull(0.8, 900), Weibull(5, 300))),
    Mixture((0.2, 0.8), (Weibull(4, 1000), Weibull(2, 2000))),
    Mixture((0.0, 1.0), (Weibull(0.5, 1), Weibull(2, 0.003))),
]


def test_weibull_agrees_with_scipy():
    ages, peer, life = np.array([-1, 0, 10, 80, 1e4]), stats.weibull_min(3, scale=74.4), LIVES[0]
    assert life.survival(ages) == pytest.approx(peer.sf(ages))
    assert life.density(ages) == pytest.approx(peer.pdf(ages))
    assert life.mean() == pytest.approx(peer.mean())
    assert life.with_hazard_ratio(2).survival(50) == pytest.approx(peer.sf(50) ** 2)


@pytest.mark.parametrize("life", LIVES)
def test_the_methods_describe_one_distribution(life):
    shares = np.array([0, 1e-12, 0.01, 0.5, 0.999, 1])
    assert life.cdf(life.quantile(shares)) == pytest.approx(shares, rel=1e-9, abs=0)
    low, high, end = life.quantile([0.1, 0.8, 1 - 1e-14])
    assert integrate.quad(life.density, low, high)[0] == pytest.approx(0.7)
    assert integrate.quad(life.survival, 0, end)[0] == pytest.approx(life.mean(), rel=1e-6)
    assert stats.kstest(life.sample(np.random.default_rng(1), 5000), life.cdf).pvalue > 0.01
    assert life.density(np.inf) == life.survival(np.inf) == 0


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Weibull(0, 1), "shape"),
        (lambda: Weibull(1, np.nan), "scale"),
        (lambda: Mixture((0.5, 0.4), (Weibull(1, 1), Weibull(2, 1))), "weights"),
        (lambda: Mixture((1.0,), (Weibull(1, 1), Weibull(2, 1))), "length"),
        (lambda: CompetingRisks(()), "at least one"),
    ],
)
def test_impossible_parameters_are_named(make, message):
    with pytest.raises(InputError, match=message):
        make()
