"""Age replacement with no contract end, for any life that is given on a grid of ages.

Replacing at age T, or at failure if that comes first, costs in the long run

    g(T) = (Cp S(T) + Cc (1 - S(T))) / integral over 0..T of S

For one Weibull, `decision.planning.interval` has the optimum without a grid.
"""

import math
from typing import NamedTuple

import numpy as np

from decision.arrays import Floats


class AgeReplacement(NamedTuple):
    """Costs are per unit of age."""

    age: float  # NaN if no age beats the grid's last; the two costs are then equal
    cost: float
    cost_at_last_age: float  # that of running to failure, if no part lasts so long


def best_replacement_age(
    ages: Floats, survival: Floats, preventive: float, corrective: float
) -> AgeReplacement:
    """The one of `ages` with the least g. They rise from 0, and `survival` holds S at each."""
    in_use = np.cumsum(np.diff(ages) * (survival[1:] + survival[:-1]) / 2)
    costs = (preventive * survival[1:] + corrective * (1 - survival[1:])) / in_use
    best, last = int(costs.argmin()), float(costs[-1])
    if costs[best] >= last * (1 - 1e-6):
        return AgeReplacement(math.nan, last, last)
    return AgeReplacement(float(ages[best + 1]), float(costs[best]), last)
