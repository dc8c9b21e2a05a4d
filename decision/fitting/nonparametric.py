"""What the lives say with no model: Kaplan-Meier survival, and the points of a Weibull plot."""

from typing import NamedTuple

import numpy as np

from decision.arrays import Floats
from decision.fitting.data import LifeData


class Steps(NamedTuple):
    """A step function that takes each of `values` from its age on."""

    ages: Floats
    values: Floats


def at_risk(data: LifeData, ages: Floats, amounts: Floats) -> Floats:
    """At each of the sorted ages, the sum of `amounts` over the rows being watched."""
    first, beyond = (np.searchsorted(ages, ends, side="right") for ends in (data.entry, data.time))
    changes = np.bincount(beyond, amounts, len(ages) + 1) - np.bincount(
        first, amounts, len(ages) + 1
    )
    # Summed from the oldest age down, so that small late risk sets keep their precision.
    return np.cumsum(changes[::-1], dtype=float)[::-1][1:]


def hazard_jumps(data: LifeData, hazard_ratios: Floats | float = 1.0) -> Steps:
    """Failures over parts at risk at each failure age; with ratios, Breslow's baseline."""
    ages, group = np.unique(data.time[data.failed], return_inverse=True)
    failures = np.bincount(group, data.count[data.failed])
    return Steps(ages, failures / at_risk(data, ages, data.count * hazard_ratios))


def kaplan_meier(data: LifeData) -> Steps:
    ages, jumps = hazard_jumps(data)
    return Steps(ages, np.cumprod(np.maximum(1 - jumps, 0), dtype=np.float64))


def weibull_plot_points(data: LifeData) -> Steps:
    """The share failed at each failure age, halfway up the step so that the last is below 1.

    Against log age, log(-log(1 - share)) is straight for one Weibull, convex for competing
    modes, and S-shaped for a mixture.
    """
    ages, survival = kaplan_meier(data)
    shares = 1 - (survival + np.concatenate([[1.0], survival[:-1]])) / 2
    return Steps(ages[shares < 1], shares[shares < 1])
