"""What a policy really costs when corrosion runs faster or slower than its model says.

The pipeline cannot see the difference: it goes on counting the assumed age, while the part is k
times as old. That is the same age under a Weibull scale k times as short.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from msgspec import structs

from decision import checks
from decision.arrays import Floats
from decision.policy.exact import Solution, replaced_share
from decision.policy.problem import Problem
from decision.policy.recursion import NEW
from decision.policy.solve import METHODS, solve
from decision.policy.sweeps import Sweep
from decision.policy.thesis import ThesisSolution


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
    modes = (
        m._replace(scale=m.scale / factor, constant_hazard=m.constant_hazard * factor)
        if m in biased
        else m
        for m in problem.modes
    )
    signals = dict(problem.signals)
    for name, signal in signals.items():
        if signal.onset and problem.modes[0] in biased:  # an onset goes by the lead mode's age
            sooner = structs.replace(signal.onset, scale=signal.onset.scale / factor)
            signals[name] = structs.replace(signal, onset=sooner)
    return replace(problem, modes=tuple(modes), signals=signals)


def bias(problem: Problem, factor: float, method: str = "monthly") -> Bias:
    """The cost of following this problem's policy where corrosion is `factor` times as fast."""
    truth = sped_up(problem, factor)
    wait, renew = _follow(problem, truth, method)
    best = solve(truth, method=method)
    true_cost = renew if solve(problem, method=method).replace else wait
    return Bias(factor, true_cost, best.expected_cost, best.run_to_failure_cost)


def weigh_scenarios(
    problem: Problem, chances: Mapping[float, float], method: str = "monthly"
) -> list[Choice]:
    """Each scenario's policy under all of them, the cheapest first: its action is the decision.

    `chances` gives each factor's probability. The policy of the model itself is a candidate too.
    """
    checks.shares_add_up("scenarios", list(chances.values()), tolerance=1e-3)
    truths = [sped_up(problem, factor) for factor in chances]
    choices = []
    for factor in sorted({1.0, *chances}):
        costs = [_follow(sped_up(problem, factor), truth, method) for truth in truths]
        wait, renew = np.average(costs, axis=0, weights=list(chances.values())).tolist()
        choices.append(Choice(factor, wait, renew))
    return sorted(choices, key=lambda choice: choice.expected_cost)


def _follow(assumed: Problem, truth: Problem, method: str) -> tuple[float, float]:
    """The true costs of waiting and of replacing now, if later stops go by the assumed policy.

    Call-ins are taken to be made as the truth would have them.
    """
    if checks.one_of("method", method, METHODS) == "thesis":
        followed = ThesisSolution(truth, follows=ThesisSolution(assumed))
        return followed.cost_wait(), followed.cost_replace()
    real = Solution(truth)
    plan = Solution(assumed, like=real.sweeps)
    fresh, planned = np.zeros((2, real.sweeps.count + 1, 2))

    def run_both(guide: Sweep, sweep: Sweep) -> Floats:
        stops = real.sweeps.steps.stops
        waits = guide._replace(last=sweep.last).run(plan.sweeps.course, planned)
        waits[(stops < sweep.first) | (stops >= sweep.last)] = 0.0
        margins = waits - (assumed.preventive_cost + planned[stops, NEW, None, None])
        by_climate = real.sweeps.hazards.climate.any()  # other ages lie on the lattice's points
        rule = replaced_share(margins) if by_climate else (margins > 0).astype(np.float64)
        return sweep.run(real.sweeps.course, fresh, rule)

    for pair in zip(plan.sweeps.parts_to_come(), real.sweeps.parts_to_come(), strict=True):
        run_both(*pair)
    present = zip(plan.present_part(real.ages), real.present_part(real.ages), strict=True)
    wait = sum(real.read(run_both(guide, sweep), *at) for (guide, *_), (sweep, *at) in present)
    return wait, truth.price_now + float(fresh[0, NEW])
