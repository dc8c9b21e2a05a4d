"""The steps of time that the recursion takes, and the corrosion that each adds."""

import math
from typing import NamedTuple

import numpy as np

from decision.arrays import Floats, Ints
from decision.policy.problem import Problem
from decision.seasons import northern_month

# A share or a number of months below this is rounding error.
NEGLIGIBLE = 1e-9


class Steps(NamedTuple):
    """Equal steps from the first stop on. The first and the last can be shorter."""

    per_month: int
    times: Floats  # months from now, at each step's start and at the last one's end
    stops: Ints  # the steps that start with a decision: now, and each later stop
    growth: Floats  # (4, steps): the observed corrosion's first three cumulants, and mean square

    @property
    def corrosion(self) -> Floats:
        """The corrosion expected from now to each of `times`."""
        return np.concatenate([[0.0], self.growth[0].cumsum()])


def steps_of(problem: Problem, per_month: int) -> Steps:
    """A part of a month adds its part of the month's cumulants."""
    months, first = problem.months, min(problem.next_stop, problem.months)
    ahead = math.ceil(first * per_month - NEGLIGIBLE)
    behind = max(math.ceil((months - first) * per_month - NEGLIGIBLE), int(not ahead))
    times = first + np.arange(-ahead, behind + 1) / per_month
    times[0], times[-1] = 0.0, months
    stops = np.arange(ahead, ahead + behind, problem.interval_months * per_month)

    start = northern_month(problem.start, problem.southern)
    month = np.arange(int(start), int(start + months) + 1)
    mix = problem.mix[np.minimum(month - month[0], len(problem.mix) - 1)]
    factors = problem.factors[month % 12]
    mean = (mix * factors).sum(axis=1)
    gaps = factors - mean[:, None]
    squares = mix * gaps * gaps
    variance = squares.sum(axis=1)
    monthly = np.array([mean, variance, (squares * gaps).sum(axis=1), variance + mean * mean])
    place = start - month[0] + times
    whole = np.minimum(place.astype(np.int64), len(month) - 1)
    so_far = monthly.cumsum(axis=1)[:, whole] - monthly[:, whole] * (whole + 1 - place)
    growth = so_far[:, 1:] - so_far[:, :-1]
    growth[:2] = np.maximum(growth[:2], 0.0)
    return Steps(per_month, times, np.concatenate([[0], stops]) if ahead else stops, growth)


def two_gains(mean: Floats, variance: Floats, skew: Floats) -> tuple[Floats, Floats]:
    """Two gains, neither negative, and their chances, with these cumulants: (steps, 2) each.

    For a whole month in two regions they are the regions' own.
    """
    varies = variance > NEGLIGIBLE * mean * mean
    variance = np.where(varies, variance, 0.0)
    tilt = np.where(varies, skew, 0.0) / (2 * variance + 1e-300)
    down = np.minimum(np.sqrt(variance + tilt * tilt) - tilt, mean)
    up = variance / (down + 1e-100)
    high = down / (down + up + 1e-300)
    return np.array([mean - down, mean + up]).T, np.array([1 - high, high]).T
