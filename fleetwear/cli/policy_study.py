"""What `fleetwear policy` finds, in the shape of its JSON."""

from collections.abc import Mapping, Sequence
from typing import Any

from decision.policy.bias import bias, weigh_scenarios
from decision.policy.life_cycle import life_cycle
from decision.policy.problem import Problem
from decision.policy.sensitivity import parameter_names, sensitivity
from decision.policy.solve import solve
from schemas.errors import InputError
from schemas.model import Model


def study(
    model: Model,
    component: str,
    problem: Problem,
    *,
    factors: Sequence[float],
    chances: Mapping[float, float],
    with_life_cycle: bool,
    varied: Sequence[tuple[str, Sequence[float] | None]],
) -> dict[str, Any]:
    """The policy, and each of the studies that was asked for."""
    policy, lead = solve(problem), problem.modes[0]
    result: dict[str, Any] = {
        "component": component,
        "mode": lead.name,
        "unit": model.components[component].modes[lead.name].unit,
        "ages": {mode.name: mode.age for mode in problem.modes},
        "preventive_cost": problem.preventive_cost,
        "corrective_cost": problem.corrective_cost,
        "action": policy.action,
        "cost_wait": policy.cost_wait,
        "cost_replace": policy.cost_replace,
        "expected_cost": policy.expected_cost,
        "run_to_failure_cost": policy.run_to_failure_cost,
        "saving": policy.saving,
        "failure_probability": policy.failure_probability,
        "stop_months": policy.stop_months.tolist(),
        "thresholds": policy.thresholds.tolist(),
    }
    if factors:
        found = [bias(problem, factor) for factor in factors]
        result["bias"] = [{**each._asdict(), "regret": each.regret} for each in found]
    if chances:
        choices = weigh_scenarios(problem, chances)
        result["scenarios"] = {
            "action": choices[0].action,
            "expected_cost": choices[0].expected_cost,
            "policies": [choice._asdict() for choice in choices],
        }
    if with_life_cycle:
        result["life_cycle"] = life_cycle(problem)._asdict()
    if varied:
        for wanted, values in varied:
            if values and len(parameter_names(model, wanted)) > 1:
                raise InputError(f'sensitivity: values need one parameter, and "{wanted}" is more')
        result["sensitivity"] = {
            name: [p._asdict() for p in sensitivity(model, problem, name, values, component)]
            for wanted, values in varied
            for name in parameter_names(model, wanted)
        }
    return result
