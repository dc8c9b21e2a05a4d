"""The exact solve: one truck's costs now, and its threshold at every stop."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from decision import checks
from decision.arrays import Floats
from decision.policy.exact import TIE, Solution
from decision.policy.problem import Problem
from decision.policy.thesis import ThesisSolution

METHODS = ("monthly", "thesis")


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


def solve(problem: Problem, fineness: float = 1.0, method: str = "monthly") -> Policy:
    """Solve the dynamic programme for this truck. `fineness` divides the steps of age and time.

    Thresholds hold for the present bands, and for the present part's expected ages in other modes.
    The method `thesis` is the source's recursion, which predicts lower costs than are paid.
    """
    problem.check()
    fineness = checks.between("fineness", float(fineness), 0.1, 100)
    thesis = checks.one_of("method", method, METHODS) == "thesis"
    found = ThesisSolution(problem, fineness) if thesis else Solution(problem, fineness)
    wait, replace, thresholds = found.cost_wait(), found.cost_replace(), found.thresholds()
    pays = wait > replace + TIE * problem.corrective_cost
    thresholds[0] = on_its_side(thresholds[0], problem.modes[0].age, pays)
    # Where replacing never pays, rounding can put the two costs in the wrong order.
    never, failure = max(found.run_to_failure(), wait), found.failure_probability()
    return Policy(pays, wait, replace, never, failure, found.stop_months, thresholds)


def on_its_side(threshold: ArrayLike, age: ArrayLike, replace: ArrayLike) -> Floats:
    """Interpolation can leave a threshold just on the wrong side of the age."""
    return np.where(
        replace, np.fmin(threshold, age), np.maximum(threshold, np.nextafter(age, np.inf))
    )
