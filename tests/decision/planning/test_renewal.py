import math

import numpy as np
import pytest

from decision.lives import Mixture, Weibull
from decision.planning.renewal import renewal_function
from schemas.errors import InputError


class Erlang:
    def survival(self, ages):
        return (1 + ages) * np.exp(-ages)


def test_exponential_lives_fail_at_a_constant_rate():
    times = np.array([[0, 0.5, 7], [300, 2, 40]])
    assert renewal_function(Weibull(1, 2), times) == pytest.approx(times / 2, rel=1e-4)


def test_erlang_lives_match_their_closed_form():
    times = np.array([0.01, 0.3, 1, 5, 20])
    exact = times / 2 - (1 - np.exp(-2 * times)) / 4
    assert renewal_function(Erlang(), times) == pytest.approx(exact, rel=1e-4)


@pytest.mark.parametrize("shape", [0.6, 2, 8])
def test_a_long_time_reaches_the_asymptote(shape):
    mean, square = math.gamma(1 + 1 / shape), math.gamma(1 + 2 / shape)
    asymptote = 200 / mean + square / (2 * mean**2) - 1
    assert renewal_function(Weibull(shape, 1), 200) == pytest.approx(asymptote, abs=0.01)


def test_the_unit_does_not_matter():
    def failures(unit):
        life = Mixture((0.3, 0.7), (Weibull(4, unit), Weibull(2, 2 * unit)))
        return renewal_function(life, [unit, 9 * unit])

    assert failures(3) == pytest.approx(failures(300_000), rel=1e-9)


@pytest.mark.parametrize("time", [-1, math.nan, math.inf])
def test_impossible_times_are_refused(time):
    with pytest.raises(InputError, match="times"):
        renewal_function(Weibull(2, 1), [1, time])
