"""The exact solve: one truck's costs now, and its threshold at every stop."""

from typing import NamedTuple

import numpy as np

from decision.arrays import Floats
from decision.policy.exact import solve_exactly
from decision.policy.problem import Problem


class Policy(NamedTuple):
    """The best policy. Costs are expected totals from now to the contract's end."""

    replace: bool
    cost_wait: float
    cost_replace: float
    run_to_failure_cost: float
    failure_probability: float  # before the next stop, if the part stays in
    stop_months: Floats  # months from now; the first is 0
    thresholds: Floats  # the lead mode's age; NaN where replacing pays at no age a part reaches

    @property
    def action(self) -> str:
        return "replace" if self.replace else "wait"

    @property
    def expected_cost(self) -> float:
        return self.cost_replace if self.replace else self.cost_wait

    @property
    def saving(self) -> float:
        return max(self.run_to_failure_cost - self.expected_cost, 0.0)


def solve(problem: Problem, fineness: float = 1.0) -> Policy:
    """Solve the dynamic programme for this truck. `fineness` divides the lattice's step.

    With two modes, each threshold holds for the present part's expected age in the second.
    """
    terms, fineness = problem.terms(), float(fineness)
    answer, thresholds, never = solve_exactly(terms, problem.age_cv, fineness, run_to_failure=True)
    pays, wait, replace, failure, _ = answer
    stop_months = np.arange(0.0, len(thresholds) * terms.interval, terms.interval)
    if problem.modes[0].rate is not None:
        for stop in range(1, len(thresholds)):
            later = problem.after(stop * terms.interval).terms()
            thresholds[stop] = solve_exactly(later, 0.0, fineness)[0].threshold
    return Policy(pays, wait, replace, never, failure, stop_months, thresholds)
