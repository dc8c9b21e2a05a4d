"""One truck's best policy, and studies of how far it can be trusted."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from decision import checks
from decision.policy.bias import Bias, Choice, weigh_scenarios
from decision.policy.bias import bias as cost_of_bias
from decision.policy.life_cycle import LifeCycle
from decision.policy.life_cycle import life_cycle as best_life_cycle
from decision.policy.problem import Problem, make_problem
from decision.policy.sensitivity import Point, parameter_names
from decision.policy.sensitivity import sensitivity as vary_parameter
from decision.policy.solve import Policy, solve
from decision.signals import bands_of
from fleetwear.workflows.applications import warn_of_unknown_application
from schemas.errors import InputError, log_warning
from schemas.model import Component, Model


@dataclass(frozen=True, kw_only=True)
class PolicyStudy:
    """The policy and its studies. One that was not asked for is empty, or None."""

    component: str
    mode: str  # the lead mode, in whose age the thresholds are
    unit: str
    method: str
    setup_cost: float
    parts: int  # that share the set-up; `problem.preventive_cost` holds this one's share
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
    bands: Mapping[str, int] | None = None,
    parts: int | None = None,
    readings: Mapping[str, float] | None = None,
    method: str = "monthly",
    bias: Sequence[float] = (),
    scenarios: Mapping[float, float] | None = None,
    life_cycle: bool = False,
    sensitivity: Mapping[str, Sequence[float] | None] | None = None,
    warn: Callable[[str], None] = log_warning,
) -> PolicyStudy:
    """Replace or wait, for one truck, as `fleetwear policy`. Raises InputError, naming the field.

    The arguments up to `parts` are those of `make_problem`. `readings` gives signals' bands by
    their values, and `method` is that of `solve`. The rest ask for studies:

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
        bands=_bands(name, part, bands or {}, readings or {}),
        parts=parts,
    )
    warn_of_unknown_application(part, application, warn)
    lead = problem.modes[0].name
    return PolicyStudy(
        component=name,
        mode=lead,
        unit=part.modes[lead].unit,
        method=method,
        setup_cost=model.setup_cost,
        parts=parts or len(model.components),
        problem=problem,
        policy=solve(problem, method=method),
        bias=[cost_of_bias(problem, factor, method) for factor in bias],
        scenarios=weigh_scenarios(problem, scenarios, method) if scenarios else [],
        life_cycle=best_life_cycle(problem, method) if life_cycle else None,
        sensitivity=_sensitivities(model, name, problem, sensitivity or {}, method),
    )


def _bands(
    name: str, part: Component, bands: Mapping[str, int], readings: Mapping[str, float]
) -> dict[str, int]:
    """Every signal's band: the one given, or that of its reading, or else 0."""
    if (bands or readings) and not part.signals:
        raise InputError(f'component "{name}" has no signals, so it takes no band or reading')
    found = dict.fromkeys(part.signals, 0) | dict(bands)
    for key, value in readings.items():
        signal = part.signals[checks.one_of("readings: the signal", key, list(part.signals))]
        if key in bands:
            raise InputError(f'signal "{key}" has both a band and a reading: give one')
        found[key] = int(bands_of(signal, np.array(checks.finite(f"reading of {key}", value))))
    return found


def _sensitivities(
    model: Model,
    component: str,
    problem: Problem,
    varied: Mapping[str, Sequence[float] | None],
    method: str,
) -> dict[str, list[Point]]:
    for wanted, values in varied.items():
        if values is not None and len(parameter_names(model, wanted)) > 1:
            raise InputError(f'sensitivity: values need one parameter, and "{wanted}" is more')
    return {
        name: vary_parameter(model, problem, name, values, component, method)
        for wanted, values in varied.items()
        for name in parameter_names(model, wanted)
    }
