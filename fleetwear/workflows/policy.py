"""One truck's best policy, and studies of how far it can be trusted."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from decision.policy.bias import Bias, Choice, weigh_scenarios
from decision.policy.bias import bias as cost_of_bias
from decision.policy.life_cycle import LifeCycle
from decision.policy.life_cycle import life_cycle as best_life_cycle
from decision.policy.problem import Problem, make_problem
from decision.policy.sensitivity import Point, parameter_names
from decision.policy.sensitivity import sensitivity as vary_parameter
from decision.policy.solve import Policy, solve
from fleetwear.workflows.applications import warn_of_unknown_application
from schemas.errors import InputError, log_warning
from schemas.model import Model


@dataclass(frozen=True, kw_only=True)
class PolicyStudy:
    """The policy and its studies. One that was not asked for is empty, or None."""

    component: str
    mode: str  # the lead mode, in whose age the thresholds are
    unit: str
    problem: Problem
    policy: Policy
    bias: list[Bias]
    scenarios: list[Choice]  # the cheapest first: its action is the decision
    life_cycle: LifeCycle | None
    sensitivity: dict[str, list[Point]]


def study_policy(
    model: Model,
    *,
    months: float,
    mix: Mapping[str, float] | Sequence[Mapping[str, float]] | None = None,
    component: str | None = None,
    start_month: float = 1,
    interval_months: int = 6,
    ages: float | Mapping[str, float] = 0.0,
    rates: Mapping[str, float] | None = None,
    application: str = "general",
    availability_share: float = 1.0,
    southern: bool = False,
    observed_cv: float | None = None,
    months_in_service: float | None = None,
    bias: Sequence[float] = (),
    scenarios: Mapping[float, float] | None = None,
    life_cycle: bool = False,
    sensitivity: Mapping[str, Sequence[float] | None] | None = None,
    warn: Callable[[str], None] = log_warning,
) -> PolicyStudy:
    """Replace or wait, for one truck, as `fleetwear policy`. Raises InputError, naming the field.

    The arguments up to `months_in_service` are those of `make_problem`. The rest ask for studies:

    - `bias`: factors by which wear may really run faster than the model says.
    - `scenarios`: such factors with their probabilities, for the best decision over all of them.
    - `life_cycle`: the best age if the contract never ended.
    - `sensitivity`: parameters to vary, each over the given values, or with None a usual range.
    """
    name, part = model.component(component)
    problem = make_problem(
        model,
        months,
        mix,
        component=name,
        start_month=start_month,
        interval_months=interval_months,
        ages=ages,
        rates=rates,
        application=application,
        availability_share=availability_share,
        southern=southern,
        observed_cv=observed_cv,
        months_in_service=months_in_service,
    )
    warn_of_unknown_application(part, application, warn)
    lead = problem.modes[0].name
    return PolicyStudy(
        component=name,
        mode=lead,
        unit=part.modes[lead].unit,
        problem=problem,
        policy=solve(problem),
        bias=[cost_of_bias(problem, factor) for factor in bias],
        scenarios=weigh_scenarios(problem, scenarios) if scenarios else [],
        life_cycle=best_life_cycle(problem) if life_cycle else None,
        sensitivity=_sensitivities(model, name, problem, sensitivity or {}),
    )


def _sensitivities(
    model: Model, component: str, problem: Problem, varied: Mapping[str, Sequence[float] | None]
) -> dict[str, list[Point]]:
    for wanted, values in varied.items():
        if values is not None and len(parameter_names(model, wanted)) > 1:
            raise InputError(f'sensitivity: values need one parameter, and "{wanted}" is more')
    return {
        name: vary_parameter(model, problem, name, values, component)
        for wanted, values in varied.items()
        for name in parameter_names(model, wanted)
    }
