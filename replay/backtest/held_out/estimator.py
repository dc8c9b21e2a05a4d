"""What a policy costs a year, by Aalen-Johansen, from lives that enter late and are censored.

Ages are whole days. Each function takes `weights` of (samples, units), which say how often each
unit counts, so that a bootstrap is one call.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from decision.arrays import Bools, Floats, Ints

LEAST_AT_RISK = 20
CENSORED, FAILED, PLANNED, CALLED_IN = range(4)

_YEAR = 365.25


class Endings(NamedTuple):
    """How each life ends under one policy. It is at risk at the ages in (entry, exit].

    Of being replaced at a stop, it is at risk only in (vetted, exit]. Before that, such an ending
    censors it, since the policy may have wanted it out before it was watched.
    """

    unit: Ints
    entry: Ints  # -1 for a part that was watched from new
    vetted: Ints
    exit: Ints
    kind: Ints
    cost: Floats  # of that ending


class Rates(NamedTuple):
    """Per unit and year, for each sample. `planned` includes the call-ins and the horizon."""

    cost: Floats
    failures: Floats
    planned: Floats
    call_ins: Floats
    outliving: Floats  # the chance that a part reaches the horizon


def at_risk(endings: Endings) -> Ints:
    """The lives at risk at each age, up to the oldest."""
    kept, size = endings.exit > endings.entry, endings.exit.max(initial=0) + 2
    arrivals = np.bincount(endings.entry[kept] + 1, minlength=size)
    return np.cumsum(arrivals - np.bincount(endings.exit[kept] + 1, minlength=size))[:-1]


class Estimator:
    """One policy's endings, tallied by age and unit.

    `observed` has an entry for each age below the horizon, which says whether enough real parts
    were at risk. Nothing happens at the other ages. A part that reaches the horizon is replaced as
    planned, for `planned_cost`. So is one that is left at an observed age at which the policy has
    no part in service, because censoring took the last of them.
    """

    def __init__(self, endings: Endings, units: int, observed: Bools, planned_cost: float) -> None:
        self._observed, self._planned_cost = observed[:, None], planned_cost
        watched = Endings._make(column[endings.exit > endings.entry] for column in endings)
        unit, entry, vetted, last, kind, cost = watched

        def tally(ages: Ints, amounts: Floats | Bools) -> csr_array:
            kept = (ages < len(observed)) & (amounts != 0)
            cells = amounts[kept].astype(np.float64), (ages[kept], unit[kept])
            return csr_array(cells, shape=(len(observed), units))

        self._arrivals = [
            tally(first + 1, last > first) - tally(last + 1, last > first)
            for first in (entry, vetted)
        ]
        failed, called, planned = kind == FAILED, kind == CALLED_IN, kind == PLANNED
        amounts = (failed, called, cost * (failed | called), planned & (last > vetted))
        self._endings = [tally(last, amount) for amount in amounts]

    def rates(self, weights: Floats) -> Rates:
        by_unit = np.ascontiguousarray(weights.T)
        risk, vetted = (np.cumsum(own @ by_unit, axis=0) for own in self._arrivals)
        failed, called, cost, planned = (
            own @ by_unit * self._observed / np.maximum(among, 1)
            for own, among in zip(self._endings, (risk, risk, risk, vetted), strict=True)
        )
        staying = np.maximum(1 - failed - called - planned, 0)
        survival = np.cumprod(np.where(self._observed & (risk == 0), 0, staying), axis=0)
        before = np.vstack([np.ones(len(weights)), survival[:-1]])
        spent, failures, call_ins = ((before * own).sum(axis=0) for own in (cost, failed, called))
        years = np.maximum(survival.sum(axis=0), 1) / _YEAR
        spent += (1 - failures - call_ins) * self._planned_cost
        per_life = (spent, failures, 1 - failures, call_ins)
        return Rates._make([*(amount / years for amount in per_life), survival[-1]])
