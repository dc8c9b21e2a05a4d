import numpy as np
import pytest
from scipy import stats

from decision.fitting.data import LifeData
from decision.fitting.fraction import failed_fraction, fit_fraction
from decision.fitting.nonparametric import kaplan_meier, weibull_plot_points
from decision.fitting.weibull import fit_weibull
from decision.lives import Weibull
from schemas.errors import InputError
from tests.decision.fitting.samples import numbers, plain_log_likelihood, watch

TRUE = Weibull(2.5, 80)


def test_agrees_with_scipy_on_censored_lives():
    data = watch(TRUE, 200, 150)
    censored = stats.CensoredData.right_censored(data.time, ~data.failed)
    shape, _, scale = stats.weibull_min.fit(censored, floc=0)
    fit = fit_weibull(data)
    assert (fit.life.shape, fit.life.scale) == pytest.approx((shape, scale), rel=1e-4)
    assert fit.aic == pytest.approx(4 - 2 * plain_log_likelihood(fit.life, data))
    peer = stats.ecdf(censored).sf
    ages, survival = kaplan_meier(data)
    assert survival == pytest.approx(peer.evaluate(ages))


def test_intervals_cover_at_their_level_with_late_entry():
    parts = [fit_weibull(watch(TRUE, 200, 60, seed, late=80), 0.9).parts[0] for seed in range(200)]
    assert np.mean([part.shape.covers(2.5) for part in parts]) == pytest.approx(0.9, abs=0.05)
    assert np.mean([part.scale.covers(80) for part in parts]) == pytest.approx(0.9, abs=0.05)


def test_a_count_is_as_many_rows():
    time, failed, count = [3, 5, 8, 9, 0, 4], [1, 0, 1, 1, 0, 1], [2, 7, 1, 3, 5, 0]
    counted = fit_weibull(LifeData.of(time, failed, count))
    repeated = fit_weibull(LifeData.of(np.repeat(time, count), np.repeat(failed, count)))
    assert numbers(counted) == pytest.approx(numbers(repeated))
    assert "only 6 failures" in counted.warnings[0]


def test_the_plot_of_one_weibull_is_straight():
    ages, shares = weibull_plot_points(watch(TRUE, 5000, 100, late=40))
    line = stats.linregress(np.log(ages), np.log(-np.log1p(-shares)))
    assert line.slope == pytest.approx(2.5, rel=0.05)
    assert line.rvalue > 0.995


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (([], []), "cannot support"),
        (([1, 2, 3], [0, 0, 0]), "have none"),
        (([5, 5, 3], [1, 1, 0]), "2 different ages"),
        (([5, 5.000001], [1, 1]), "keeps rising"),
        (([0, 2, 3], [1, 1, 1]), "row 1: a failure at age 0"),
        (([1, np.nan], [1, 1]), "time must be"),
        (([1, 2], [1, 2]), "failed must be"),
        (([1, 2], [1, 1], [1, 0.5]), "count must be"),
        (([1, 2], [1, 0], None, [0, 3]), "row 2: the life ends at 2"),
        (([1, 2], [1]), "differ in length"),
    ],
)
def test_says_why_there_is_no_fit(columns, message):
    with pytest.raises(InputError, match=message):
        fit_weibull(LifeData.of(*columns))


def test_failed_fractions_of_the_daf_starter_motor_study():
    assert fit_fraction(0.033, 24, 3).scale.value == pytest.approx(74.4, abs=0.05)
    # Published as 1.44, from shares that were then rounded to 3.3% and 9.4%.
    assert fit_fraction(0.094, 24, 3).factor_against(74.4).value == pytest.approx(1.44, abs=0.01)


def test_failed_fraction_leaves_out_half_of_the_other_failures():
    fraction = failed_fraction(33, 1050, failed_otherwise=100)
    assert fraction == pytest.approx((0.033, *stats.binomtest(33, 1000).proportion_ci()))
    scale = fit_fraction(fraction, 24, 3).scale
    assert Weibull(3, scale.low).cdf(24) == pytest.approx(fraction.high)
    with pytest.raises(InputError, match="population"):
        failed_fraction(60, 100, 40)
