"""What a policy really costs when corrosion runs faster or slower than its model says.

The pipeline cannot see the difference: it goes on counting the assumed age, while the part is k
times as old. That is the same age under a Weibull scale k times as short.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from decision import checks
from decision.arrays import Floats
from decision.policy.exact import Solution, climate_age, true_ages
from decision.policy.lattice import Lattice, build_lattice
from decision.policy.problem import Problem
from decision.policy.recursion import CHEAPEST, PRESENT_PART, parts, sweep
from decision.policy.solve import solve
from decision.policy.terms import Terms


class Bias(NamedTuple):
    """The costs to the contract's end, when corrosion runs at another speed than assumed."""

    factor: float  # how many times as fast as assumed corrosion runs
    true_cost: float  # of following the assumed model's policy
    best_cost: float  # had the factor been known
    run_to_failure_cost: float

    @property
    def regret(self) -> float:
        return max(self.true_cost - self.best_cost, 0.0)


class Choice(NamedTuple):
    """The policy of one scenario, with its costs averaged over all of them."""

    factor: float
    cost_wait: float
    cost_replace: float

    @property
    def expected_cost(self) -> float:
        return min(self.cost_wait, self.cost_replace)

    @property
    def action(self) -> str:
        return "replace" if self.cost_replace < self.cost_wait else "wait"


def sped_up(problem: Problem, factor: float) -> Problem:
    """The problem with climate ages, or else the lead mode's, running this many times as fast."""
    checks.between("bias factor", factor, 0.1, 10)
    biased = [mode for mode in problem.modes if mode.rate is None] or problem.modes[:1]
    modes = (m._replace(scale=m.scale / factor) if m in biased else m for m in problem.modes)
    return replace(problem, modes=tuple(modes))


def bias(problem: Problem, factor: float) -> Bias:
    """The cost of following this problem's policy where corrosion is `factor` times as fast."""
    truth = sped_up(problem, factor)
    wait, renew = _follow(problem, truth)
    best = solve(truth)
    true_cost = renew if solve(problem).replace else wait
    return Bias(factor, true_cost, best.expected_cost, best.run_to_failure_cost)


def weigh_scenarios(problem: Problem, chances: Mapping[float, float]) -> list[Choice]:
    """Each scenario's policy under all of them, the cheapest first: its action is the decision.

    `chances` gives each factor's probability. The policy of the model itself is a candidate too.
    """
    checks.shares_add_up("scenarios", list(chances.values()), tolerance=1e-3)
    truths = [sped_up(problem, factor) for factor in chances]
    choices = []
    for factor in sorted({1.0, *chances}):
        costs = [_follow(sped_up(problem, factor), truth) for truth in truths]
        wait, renew = np.average(costs, axis=0, weights=list(chances.values())).tolist()
        choices.append(Choice(factor, wait, renew))
    return sorted(choices, key=lambda choice: choice.expected_cost)


def _follow(assumed: Problem, truth: Problem) -> tuple[float, float]:
    """The true costs of waiting and of replacing now, if later stops go by the assumed policy."""
    plan, real = Solution(assumed.terms()), truth.terms()
    fresh = np.zeros_like(plan.fresh)
    lattices = plan.lattice, build_lattice(real, 0.0, 1.0)
    for part in parts(real, len(plan.waits)):
        _sweep_both(plan, real, lattices, part, fresh)
    wait = 0.0
    for age, chance in true_ages(climate_age(real), truth.age_cv):
        lattices = build_lattice(plan.terms, age, 1.0), build_lattice(real, age, 1.0)
        wait += chance * _sweep_both(plan, real, lattices, PRESENT_PART, fresh)
    return wait, real.preventive + float(fresh[0])


def _sweep_both(
    plan: Solution, real: Terms, lattices: tuple[Lattice, Lattice], part: int, fresh: Floats
) -> float:
    """Sweep the real problem by the plan's decisions; the cost of waiting at the first age."""
    planned, waits = (np.zeros((len(plan.waits), len(each.inverse))) for each in lattices)
    sweep(plan.terms, lattices[0], part, plan.fresh.copy(), CHEAPEST, planned)
    margins = planned - (plan.terms.preventive + plan.fresh[:-1, None])
    plan_ages, ages = (each.origin + each.step * np.arange(len(each.inverse)) for each in lattices)
    # An age stands for its whole cell, so the cell that holds the threshold is replaced in part.
    low, high = (
        np.array([np.interp(ages + side * lattices[1].step, plan_ages, row) for row in margins])
        for side in (-0.5, 0.5)
    )
    above = np.maximum(low, 0) + np.maximum(high, 0)
    rule = above / np.maximum(np.abs(low) + np.abs(high), 1e-300)
    sweep(real, lattices[1], part, fresh, rule, waits)
    return float(waits[0, 0])
