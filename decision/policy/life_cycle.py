"""The life-cycle view: the best replacement age when the contract never ends."""

import math
from typing import NamedTuple

import numpy as np

from decision.planning.age_replacement import best_replacement_age
from decision.policy.problem import Problem, effective_scale

# Steps of one part in 2,000, up to the time at which no part is left.
_TIMES = np.concatenate([[0.0], np.geomspace(1e-9, 1, 40_000)])
_LAST_HAZARD = 40.0


class LifeCycle(NamedTuple):
    """`age` and `years` are NaN where running to failure is as cheap as any replacement age."""

    age: float  # in the lead mode's unit
    years: float
    cost_per_year: float
    run_to_failure_per_year: float


def life_cycle(problem: Problem) -> LifeCycle:
    """The age that minimises the long-run cost, with every age growing at its mean rate.

    Of a mix that changes, the last counts: it is the one that goes on for ever.
    """
    climate = float(problem.mix[-1] @ problem.factors.mean(axis=0))
    rates = [climate if mode.rate is None else mode.rate for mode in problem.modes]
    lives = [
        (shape, effective_scale(shape, scale, problem.hazard_ratio) / rate / 12)
        for (_, shape, scale, *_), rate in zip(problem.modes, rates, strict=True)
        if rate > 0
    ]
    if not lives:
        return LifeCycle(math.nan, math.nan, 0.0, 0.0)
    years = _TIMES * min(scale * _LAST_HAZARD ** (1 / max(shape, 0.02)) for shape, scale in lives)
    survival = np.exp(-np.sum([(years / scale) ** shape for shape, scale in lives], axis=0))
    best = best_replacement_age(years, survival, problem.preventive_cost, problem.corrective_cost)
    return LifeCycle(12 * best.age * rates[0], *best)
