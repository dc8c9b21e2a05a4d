"""What the model itself expects the policies to cost."""

from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from decision.advice.advisor import Advisor
from decision.advice.cases import Cases
from decision.arrays import Floats
from decision.calendar import DAY, day_of
from schemas.inputs import Contract
from schemas.model import Model
from streams.engine.engine import Engine
from streams.policy_cache import cached_advisor


def run_to_failure_costs(model: Model, name: str, cases: Cases) -> Floats:
    """Each case's expected cost to its contract's end, for a component with the optimal rule.

    It is the cost of waiting under the policy for a part that is too dear ever to replace early.
    """
    part = model.components[name]
    too_dear = replace(part, preventive_cost=100 * part.failure_cost() + 1)
    return cached_advisor(replace(model, components={name: too_dear})).advise(name, cases).cost_wait


def predicted_costs(
    advisor: Advisor, name: str, contracts: Sequence[Contract]
) -> dict[str, float | None]:
    """The mean cost of a contract, as foreseen on its first day, by the policies that give one.

    The advisor's model has only this component.
    """
    model, component = advisor.model, advisor.model.components[name]
    unconnected = _first_day(model, contracts)
    cases = unconnected._replace(connected=np.ones(len(contracts), np.bool_))
    live = advisor.advise(name, cases)
    # Not cost_wait: under a limit that takes the part's trend as known, which a new one's is not.
    costs = {"live_policy": live.cost_replace - component.preventive_cost}
    if component.rule == "optimal":
        costs["run_to_failure"] = run_to_failure_costs(model, name, cases)
        costs["contract_plan"] = advisor.advise(name, unconnected).cost_wait
    return {policy: float(c.mean()) for policy, c in costs.items() if np.isfinite(c).all()}


def _first_day(model: Model, contracts: Sequence[Contract]) -> Cases:
    """New parts of the model's one component, at the use that the engine reads from contracts."""
    engine, count = Engine(model), len(contracts)
    for contract in contracts:
        engine.add_input(contract)
    days = np.array([day_of(contract.start) for contract in contracts])
    trucks, ages, _ = engine.current(int(days.min()) * DAY)
    return Cases(
        contracts=contracts,
        stop_day=days,
        installed_day=days.astype(np.float64),
        ages=np.array(ages["age"]).reshape(count, -1),
        rates=np.array(ages["rate_per_month"]).reshape(count, -1),
        mix=np.array(trucks["expected_mix"].combine_chunks().items).reshape(count, -1),
        southern=np.zeros(count, np.bool_),
        connected=np.zeros(count, np.bool_),
    )
