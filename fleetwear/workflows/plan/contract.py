"""Replacement plans and costs for trucks without telematics: one truck, or a file of contracts."""

from dataclasses import dataclass, fields
from datetime import date
from pathlib import Path

from decision.planning.contract import ContractTerms, life_cycle_optimum, pays_from_years
from decision.planning.sample import Regression
from fleetwear.workflows.plan.contract_inputs import one_truck, read_contracts, read_customers
from fleetwear.workflows.plan.contract_planner import ActualUse, ContractPlan, Planner
from fleetwear.workflows.sources import as_model
from fleetwear.workflows.warning_log import collect_warnings
from replay.readers.options import ReadOptions
from schemas.errors import InputError
from schemas.inputs import Contract
from schemas.model import Model

_CURVE_YEARS = 10


@dataclass(frozen=True, kw_only=True)
class ContractQuote:
    """One truck's plan, and how it would change with the contract's length."""

    component: str
    sample: dict[str, Regression] | None  # by quantity, if the life was estimated from a sample
    plan: ContractPlan
    pays_from_years: list[float]  # the lengths from which 1, 2, ... replacements pay
    life_cycle_years: float | None  # the best age with no end to the contract, if any pays
    life_cycle_cost_per_year: float | None
    terms: ContractTerms
    warnings: list[str]


@dataclass(frozen=True, kw_only=True)
class ValuedContract:
    contract: Contract
    plan: ContractPlan


@dataclass(frozen=True, kw_only=True)
class ContractTotals:
    replacements: int
    expected_cost: float
    run_to_failure_cost: float
    saving: float
    availability_price: float
    actual_use: ActualUse | None


@dataclass(frozen=True, kw_only=True)
class ValuedContracts:
    component: str
    sample: dict[str, Regression] | None  # by quantity, if lives were estimated from a sample
    contracts: list[ValuedContract]
    total: ContractTotals
    warnings: list[str]


def quote_contract(
    *,
    years: float,
    km_per_year: float | None = None,
    application: str | None = None,
    operation: str | None = None,
    body: str | None = None,
    area: str | None = None,
    adr: bool = False,
    availability_share: float | None = None,
    start: date | str | None = None,
    interval: int | None = None,
    customer: str | None = None,
    actual_km_per_year: float | None = None,
    actual_application: str | None = None,
    steps: bool | None = None,
    sample: str | Path | None = None,
    model: Model | str | Path | None = None,
    component: str | None = None,
    options: ReadOptions | None = None,
) -> ContractQuote:
    """`fleetwear plan contract --years`: one truck's best replacements, and what they cost.

    The life is that of the component's contract model, or is estimated from `sample`: a store or a
    table of connected trucks. The plan has dates only with a `start`. Raises InputError for an
    impossible value, or if the component has no contract model and there is no sample.
    """
    _check_method(steps, sample, customer)
    truck = {
        "km_per_year": km_per_year,
        "application": application,
        "operation": operation,
        "body": body,
        "area": area,
        "adr": adr or None,
        "availability_share": availability_share,
        "service_interval_months": interval,
        "start": start,
    }
    with collect_warnings(options) as (options, warnings):
        planner = Planner(as_model(model), component, steps, sample, options)
        contract = one_truck(truck, years, planner.model)
        if customer:
            planner.add_customer(contract.vin, customer)
        terms = planner.terms([contract], years)
        actual = planner.actual_terms([contract], [], actual_km_per_year, actual_application)
        (plan,) = planner.plans([contract], terms, actual, dated=start is not None)
        age, yearly = life_cycle_optimum(terms) or (None, None)
        return ContractQuote(
            component=planner.component,
            sample=planner.sample_fits(),
            plan=plan,
            pays_from_years=pays_from_years(terms, curve_years(years)),
            life_cycle_years=age,
            life_cycle_cost_per_year=yearly,
            terms=terms,
            warnings=warnings,
        )


def value_contracts(
    file: str | Path,
    *,
    actual: str | Path | None = None,
    actual_km_per_year: float | None = None,
    actual_application: str | None = None,
    steps: bool | None = None,
    sample: str | Path | None = None,
    model: Model | str | Path | None = None,
    component: str | None = None,
    options: ReadOptions | None = None,
) -> ValuedContracts:
    """`fleetwear plan contract FILE`: each contract's best replacements and cost, and the totals.

    `actual` has the same contracts with their real use. Lives are as in `quote_contract`. A bad row
    is left out with a warning. Raises InputError if no contract is left, for an impossible value,
    or if the component has no contract model and there is no sample.
    """
    _check_method(steps, sample)
    with collect_warnings(options) as (options, warnings):
        planner = Planner(as_model(model), component, steps, sample, options)
        contracts = read_contracts(Path(file), planner.model, options)
        real = read_contracts(Path(actual), planner.model, options) if actual else []
        if sample:
            planner.customers |= read_customers(Path(file), options)
        terms = planner.terms(contracts)
        used = planner.actual_terms(contracts, real, actual_km_per_year, actual_application)
        plans = planner.plans(contracts, terms, used)
        pairs = zip(contracts, plans, strict=True)
        return ValuedContracts(
            component=planner.component,
            sample=planner.sample_fits(),
            contracts=[ValuedContract(contract=contract, plan=plan) for contract, plan in pairs],
            total=_totals(plans),
            warnings=warnings,
        )


def curve_years(years: float) -> float:
    """The longest contract that one truck's results compare its own with."""
    return max(years, _CURVE_YEARS)


def _check_method(
    steps: bool | None, sample: str | Path | None, customer: str | None = None
) -> None:
    if (steps and sample) or (customer and not sample):
        raise InputError("--steps goes without --sample, and --customer with it")


def _totals(plans: list[ContractPlan]) -> ContractTotals:
    uses = [plan.actual_use for plan in plans if plan.actual_use]
    sums = {f.name: sum(getattr(use, f.name) for use in uses) for f in fields(ActualUse)}
    return ContractTotals(
        replacements=sum(plan.replacements for plan in plans),
        expected_cost=sum(plan.expected_cost for plan in plans),
        run_to_failure_cost=sum(plan.run_to_failure_cost for plan in plans),
        saving=sum(plan.saving for plan in plans),
        availability_price=sum(plan.availability_price for plan in plans),
        actual_use=ActualUse(**sums) if uses else None,
    )
