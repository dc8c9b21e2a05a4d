"""The life-cycle view: the best replacement age and the yearly cost, with no contract end."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from decision.planning.age_replacement import best_replacement_age
from decision.planning.from_model import life_of
from decision.planning.life_table import LifeTable
from decision.policy.exact import Solution
from decision.policy.problem import Problem, effective_scale
from decision.policy.recursion import NEW
from schemas.model import Component, Mode

# The long run is a contract of so many mean lives, within these months.
_LIVES, _MONTHS = 6, (96, 1800)


class LifeCycle(NamedTuple):
    """`age` and `years` are NaN where running to failure is as cheap as any replacement age."""

    age: float  # in the lead mode's unit
    years: float
    cost_per_year: float
    run_to_failure_per_year: float
    # With the stops, the weather and the signals. NaN by the method `thesis`, or for endless lives.
    policy_per_year: float = math.nan


def life_cycle(problem: Problem, method: str = "monthly") -> LifeCycle:
    """The age that minimises the long-run cost, and what the policy itself costs in the long run.

    The age goes by the part's life alone, with every age growing at its mean rate. Of a mix that
    changes, the last counts: it is the one that goes on for ever.
    """
    climate = float(problem.mix[-1] @ problem.factors.mean(axis=0))
    rates = np.array([climate if mode.rate is None else mode.rate for mode in problem.modes])
    if not rates.any():
        return LifeCycle(math.nan, math.nan, 0.0, 0.0, math.nan if method == "thesis" else 0.0)
    life = LifeTable.of(life_of(_component(problem), rates))
    months, *monthly = best_replacement_age(
        life.ages, life.survival(life.ages), problem.preventive_cost, problem.corrective_cost
    )
    found = LifeCycle(months * float(rates[0]), months / 12, *(12 * cost for cost in monthly))
    if method == "thesis" or _LIVES * life.mean() > _MONTHS[1]:
        return found
    years = math.ceil(max(_LIVES * life.mean(), _MONTHS[0], _LIVES * problem.interval_months) / 12)
    return found._replace(policy_per_year=_long_run_cost(problem, years))


def _component(problem: Problem) -> Component:
    """The part with its hazard ratio in its modes. Their rates tell the ages apart."""
    ratio = problem.hazard_ratio
    modes = {
        mode.name: Mode(
            age="calendar",
            shape=mode.shape,
            scale=effective_scale(mode.shape, mode.scale, ratio),
            signal_ratios={name: tuple(own) for name, own in mode.signal_ratios.items()},
            constant_hazard=mode.constant_hazard * ratio,
        )
        for mode in problem.modes
    }
    return Component(
        preventive_cost=problem.preventive_cost,
        corrective_cost=problem.corrective_cost,
        modes=modes,
        signals=dict(problem.signals),
    )


def _long_run_cost(problem: Problem, years: int) -> float:
    """What a year more adds to a long contract, far from its end."""
    solution = Solution(replace(problem, months=12.0 * years, mix=problem.mix[-1:]), fineness=0.5)
    steps = solution.sweeps.steps
    added = -np.diff(solution.fresh[: 3 * len(steps.times) // 4, NEW])
    # Smooth weights even out the stops, the seasons and the cycle of replacements.
    return 12 * steps.per_month * float(np.average(added, weights=np.hanning(len(added)) ** 2))
