"""How a truck's costs and saving move with one parameter at a time."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from decision import checks
from decision.arrays import Floats
from decision.policy.problem import Problem
from decision.policy.solve import solve
from schemas.errors import InputError
from schemas.limits import MAX_CONTRACT_MONTHS
from schemas.model import Model

PARAMETERS = (
    "shape",
    "scale",
    "months",
    "mix",
    "start_month",
    "hazard_ratio",
    "availability_share",
)
_ALIASES = {"beta": "shape", "eta": "scale", "duration": "months", "hr": "hazard_ratio"}


class Point(NamedTuple):
    """The policy's costs at one value of the parameter."""

    value: float
    expected_cost: float
    run_to_failure_cost: float
    saving: float


def parameter_names(model: Model, wanted: str) -> list[str]:
    """The parameters that a name stands for: `all`, or `mix` for every `mix.REGION`."""
    regions = [f"mix.{region}" for region in model.regions] if len(model.regions) > 1 else []
    if wanted in regions:
        return [wanted]
    name = wanted.strip().lower().replace("-", "_")
    name = checks.one_of("sensitivity", _ALIASES.get(name, name), [*PARAMETERS, *regions, "all"])
    names = PARAMETERS if name == "all" else [name]
    return [each for name in names for each in (regions if name == "mix" else [name])]


def sensitivity(
    model: Model,
    problem: Problem,
    parameter: str,
    values: Sequence[float] | None = None,
    component: str | None = None,
    method: str = "monthly",
) -> list[Point]:
    """Solve the problem at each value of one parameter; by default over a usual range.

    `shape` and `scale` are the lead mode's. `mix.REGION` is that region's share, with the other
    regions sharing the rest as they did.
    """
    names = parameter_names(model, parameter)
    if len(names) != 1:
        raise InputError(f'sensitivity: "{parameter}" is not one parameter')
    points = []
    for value in _usual(problem, names[0]).round(12).tolist() if values is None else values:
        policy = solve(_varied(model, component, problem, names[0], value), method=method)
        points.append(Point(value, policy.expected_cost, policy.run_to_failure_cost, policy.saving))
    return points


def _usual(problem: Problem, name: str) -> Floats:
    lead, around = problem.modes[0], np.linspace(0.5, 1.5, 11)
    return {
        "shape": lead.shape * around,
        "scale": lead.scale * around,
        "months": np.linspace(12, 120, 10),
        "start_month": np.linspace(1, 12, 12),
        "hazard_ratio": np.linspace(0.5, 3, 11),
    }.get(name, np.linspace(0, 1, 11))


def _varied(
    model: Model, component: str | None, problem: Problem, name: str, value: float
) -> Problem:
    lead, *others = problem.modes
    match name:
        case "shape":
            lead = lead._replace(shape=checks.between(name, value, 0.05, 100))
        case "scale":
            lead = lead._replace(scale=checks.positive(name, value))
        case "months":
            return replace(problem, months=checks.between(name, value, 0, MAX_CONTRACT_MONTHS))
        case "start_month":
            return replace(problem, start=checks.between(name, value, 1, 12.999) - 1)
        case "hazard_ratio":
            return replace(problem, hazard_ratio=checks.positive(name, value))
        case "availability_share":
            cost = model.component(component)[1].failure_cost(checks.share(name, value))
            return replace(problem, corrective_cost=cost)
        case _:
            region = list(model.regions).index(name.removeprefix("mix."))
            return replace(problem, mix=_with_share(problem.mix, region, checks.share(name, value)))
    return replace(problem, modes=(lead, *others))


def _with_share(mix: Floats, region: int, share: float) -> Floats:
    rest = mix.copy()
    rest[:, region] = 0
    rest[rest.sum(axis=1) == 0] = 1  # with no other region in the mix, all share alike
    rest[:, region] = 0
    rest *= (1 - share) / rest.sum(axis=1, keepdims=True)
    rest[:, region] = share
    return rest
