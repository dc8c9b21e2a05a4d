"""Plans for trucks without telematics: how often to replace, and what the contract will cost."""

import math
from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

import numpy as np

from decision import checks
from decision.arrays import Floats, Ints
from decision.calendar import add_months, date_of, day_of, months_between
from decision.planning.age_replacement import best_replacement_age
from decision.planning.contract_life import CalendarLives, lives_from_contracts
from decision.planning.contract_solver import cost_tables, follow_plans
from schemas.errors import InputError
from schemas.inputs import Contract
from schemas.model import Model

MAX_YEARS = 50

_LEAST_COSTS_SHOWN = 4
# Under another truck's plan the cost jumps where that plan changes, which takes a finer grid.
_FINER_FOR_WRONG_PLANS = 4


class ContractTerms(NamedTuple):
    """What a plan needs to know of some contracts, for one component."""

    lives: CalendarLives
    years: Floats
    preventive_cost: float
    corrective_cost: Floats

    def take(self, rows: Ints) -> "ContractTerms":
        lives, years, preventive, corrective = self
        return ContractTerms(lives.take(rows), years[rows], preventive, corrective[rows])


class ContractPlans(NamedTuple):
    """One entry per contract. `expected_cost` is the contract's value: that of its best plan."""

    replacements: Ints
    expected_cost: Floats
    run_to_failure_cost: Floats
    costs: list[Floats]  # by number of replacements, from 0 to beyond the best

    @property
    def saving(self) -> Floats:
        return self.run_to_failure_cost - self.expected_cost


class WrongUse(NamedTuple):
    """What happens to contracts that are planned on one use and see another."""

    cost: Floats  # of the declared use's plan, under the actual use
    best_cost: Floats  # had the actual use been known
    best_replacements: Ints

    @property
    def saving_lost(self) -> Floats:
        return (self.cost - self.best_cost).clip(0)


def contract_terms(
    model: Model,
    contracts: Sequence[Contract],
    component: str | None = None,
    steps: bool | None = None,
    lives: CalendarLives | None = None,
) -> ContractTerms:
    """The terms under the component's contract model, or with `lives` in its place."""
    name, part = model.component(component)
    if lives is None:
        if part.contract_model is None:
            raise InputError(
                f"components.{name} has no contract_model; add one to the model file, "
                "or estimate the life from a sample of connected trucks"
            )
        lives = lives_from_contracts(part.contract_model, contracts, model.use.km_per_year, steps)
    days = np.array([(day_of(c.start), day_of(c.end)) for c in contracts]).reshape(-1, 2)
    shares = np.array([contract.availability_share for contract in contracts], float)
    repair, covered = part.failure_cost(0), part.failure_cost(1)
    years = months_between(days[:, 0], days[:, 1]) / 12
    return ContractTerms(lives, years, part.preventive_cost, repair + shares * (covered - repair))


def plan_contracts(terms: ContractTerms) -> ContractPlans:
    """The best number of equally spaced replacements, with a new plan after each failure."""
    _check(terms)
    count = len(terms.years)
    best, least, none = np.zeros(count, np.int64), np.zeros(count), np.zeros(count)
    listed: list[Floats] = [none] * count
    for rows, tables in cost_tables(*terms):
        costs = tables[:, :, -1].copy()
        best[rows], least[rows], none[rows] = costs.argmin(axis=1), costs.min(axis=1), costs[:, 0]
        for row, own, chosen in zip(rows.tolist(), costs, best[rows].tolist(), strict=True):
            listed[row] = own[: max(_LEAST_COSTS_SHOWN, chosen + 2)]
    return ContractPlans(best, least, none, listed)


def availability_price(terms: ContractTerms, repair_cost: float, covered_cost: float) -> Floats:
    """What covering all downtime adds to a contract that covers none, each at its best plan.

    The two costs are those of one failure, without its downtime and with it.
    """
    without, covered = (
        plan_contracts(terms._replace(corrective_cost=np.full(len(terms.years), float(cost))))
        for cost in (repair_cost, covered_cost)
    )
    return covered.expected_cost - without.expected_cost


def wrongly_declared(declared: ContractTerms, actual: CalendarLives) -> WrongUse:
    """Follow the declared use's plans, anew after each failure, with parts that live otherwise."""
    true = declared._replace(lives=actual)
    best, cost = plan_contracts(true), np.empty(len(declared.years))
    for rows, tables in cost_tables(*declared, finer=_FINER_FOR_WRONG_PLANS):
        chosen = tables.argmin(axis=1)
        followed = follow_plans(*true.take(rows), chosen, int(chosen.max()) + 1)
        cost[rows] = followed[np.arange(len(rows)), chosen[:, -1], -1]
    return WrongUse(cost, best.expected_cost, best.replacements)


def cost_curves(terms: ContractTerms, years: float) -> tuple[Floats, Floats]:
    """Contract lengths up to `years`, and the first contract's costs: (replacements, lengths)."""
    first = _check(terms.take(np.array([0]))._replace(years=np.array([float(years)])))
    ((_, tables),) = cost_tables(*first, finer=8)
    return np.linspace(0, years, tables.shape[2]), tables[0]


def pays_from_years(terms: ContractTerms, years: float) -> list[float]:
    """The lengths, up to `years`, from which the first contract takes 1, 2, ... replacements."""
    lengths, costs = cost_curves(terms, years)
    best = costs.argmin(axis=0)
    return [float(lengths[np.argmax(best >= count)]) for count in range(1, best.max() + 1)]


def life_cycle_optimum(terms: ContractTerms) -> tuple[float, float] | None:
    """With no end to the first contract: the best age in years, and its cost a year.

    None if no age up to MAX_YEARS beats running to failure.
    """
    lives, _, preventive, corrective = terms.take(np.array([0]))
    ages = np.append(0, np.geomspace(1e-4, MAX_YEARS, 8000))
    best = best_replacement_age(ages, lives.survival(ages[None])[0], preventive, corrective[0])
    return None if math.isnan(best.age) else (best.age, best.cost)


def replacement_dates(start: date, years: float, replacements: int) -> list[date]:
    """The planned days, if no part fails."""
    days = []
    for number in range(1, replacements + 1):
        whole, part = divmod(round(12 * years * number / (replacements + 1), 9), 1)
        early, late = (day_of(add_months(start, int(whole) + step)) for step in (0, 1))
        days.append(date_of(round(early + part * (late - early))))
    return days


def replacement_stops(contract: Contract, years: float, replacements: int) -> list[date]:
    """The regular stops nearest to the planned days, each once; of two as near, the earlier."""
    interval = contract.service_interval_months
    span = round(12 * years / interval, 9)
    last = math.ceil(span) - 1
    moments = (span * number / (replacements + 1) for number in range(1, replacements + 1))
    nearest = {min(max(math.ceil(round(moment, 9) - 0.5), 1), last) for moment in moments}
    return [add_months(contract.start, stop * interval) for stop in sorted(nearest) if stop > 0]


def _check(terms: ContractTerms) -> ContractTerms:
    checks.between("years", terms.years, 0, MAX_YEARS)
    checks.non_negative("preventive cost", terms.preventive_cost)
    checks.non_negative("corrective cost", terms.corrective_cost)
    return terms
