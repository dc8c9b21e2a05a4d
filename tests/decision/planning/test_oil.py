import math

import numpy as np
import pytest
from scipy import stats

from decision.planning.oil import LIMITS, assess_oil, smooth
from schemas.errors import InputError

SOOT = [1.30, 1.50, 1.75, 1.90, 2.50]


@pytest.mark.parametrize(("alpha", "published"), [(0.1, 1.53), (0.9, 2.44)])
def test_published_soot_forecasts(alpha, published):
    assert assess_oil(SOOT, LIMITS["soot"], alpha).forecast == pytest.approx(published, abs=0.005)
    assert smooth(SOOT, alpha)[0] == SOOT[0]


def test_published_limits():
    assert LIMITS == {"soot": 1.5, "iron": 90}


@pytest.mark.parametrize(("limit", "above"), [(1.2, True), (1.5, False), (2.5, False)])
def test_the_t_test_is_scipy_s_one_sided_one(limit, above):
    found, peer = assess_oil(SOOT, limit), stats.ttest_1samp(SOOT, limit, alternative="greater")
    assert (found.t, found.p_value) == pytest.approx((peer.statistic, peer.pvalue))
    assert found.mean_above_limit is above


def test_an_oil_change_starts_afresh_and_gaps_are_skipped():
    readings, fillings = [9, 9, 1.3, math.nan, *SOOT[1:]], [0, 0, 1, 1, 1, 1, 1, 1]
    assert assess_oil(readings, 1.5, fillings=fillings) == assess_oil(SOOT, 1.5)


def test_too_few_or_equal_samples():
    none, one = assess_oil([], 1.5), assess_oil([2.0], 1.5)
    assert (none.samples, none.forecast_above_limit) == (0, False)
    assert np.isnan([none.forecast, one.p_value]).all()
    assert (one.mean_above_limit, one.latest_above_limit) == (False, True)
    assert [assess_oil([x] * 3, 0.1).p_value for x in (0.05, 0.1, 0.2)] == [1, 0.5, 0]


def test_the_unit_does_not_matter():
    percent, ppm = assess_oil(SOOT, 1.5), assess_oil(np.multiply(SOOT, 1e4), 15_000)
    assert (ppm.p_value, ppm.forecast / 1e4) == pytest.approx((percent.p_value, percent.forecast))


@pytest.mark.parametrize(
    ("given", "named"),
    [
        ({"alpha": 0}, "alpha"),
        ({"alpha": 1.5}, "alpha"),
        ({"confidence": 95}, "confidence"),
        ({"limit": -1}, "limit"),
        ({"readings": [1, -1]}, "readings"),
        ({"readings": [math.inf]}, "readings"),
        ({"fillings": [1]}, "fillings"),
    ],
)
def test_impossible_parameters_are_named(given, named):
    with pytest.raises(InputError, match=named):
        assess_oil(**{"readings": SOOT, "limit": 1.5} | given)
