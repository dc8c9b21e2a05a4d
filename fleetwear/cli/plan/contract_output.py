"""The output of `fleetwear plan contract`."""

from typing import Any

from fleetwear.cli.output import print_json, print_table, say
from fleetwear.workflows.plan.contract import ContractQuote, ContractTotals, ValuedContracts
from fleetwear.workflows.plan.contract_planner import ContractPlan

_MOST_LENGTHS = 8


def show_quote(quote: ContractQuote, as_json: bool) -> None:
    plan = quote.plan
    if as_json:
        print_json(
            {
                **_method(quote),
                **vars(plan),
                "pays_from_years": quote.pays_from_years,
                "life_cycle_years": quote.life_cycle_years,
                "life_cycle_cost_per_year": quote.life_cycle_cost_per_year,
            }
        )
        return
    _print_sample(quote)
    costs, best = plan.costs, plan.replacements
    print_table(
        ["replacements", "expected cost", "saving", ""],
        (
            [count, f"{cost:,.0f}", f"{costs[0] - cost:,.0f}", "best" if count == best else ""]
            for count, cost in enumerate(costs)
        ),
    )
    say()
    if best:
        ages = ", ".join(f"{years:.3g}" for years in plan.replacement_years)
        say(f"Replace after {ages} years, if no part fails.")
    if plan.replacement_dates:
        dates = ", ".join(map(str, plan.replacement_dates))
        stops = ", ".join(map(str, plan.replacement_stops or ()))
        say(f"That is on {dates}. Nearest stops: {stops or 'none'}.")
    if lengths := quote.pays_from_years[:_MOST_LENGTHS]:
        steps = ", ".join(f"{n} from {years:.3g}" for n, years in enumerate(lengths, 1))
        say(f"Replacements that pay, by the contract's length: {steps} years.")
    if quote.life_cycle_years:
        say(
            f"With no end to the contract, replace every {quote.life_cycle_years:.3g} years, "
            f"at {quote.life_cycle_cost_per_year:,.0f} a year."
        )
    _print_total(quote.component, plan)


def show_contracts(valued: ValuedContracts, as_json: bool) -> None:
    pairs = [(own.contract, own.plan) for own in valued.contracts]
    if as_json:
        contracts = [
            {"vin": c.vin, "dealer": c.dealer, "start": c.start, "end": c.end, **vars(plan)}
            for c, plan in pairs
        ]
        print_json({**_method(valued), "contracts": contracts, "total": valued.total})
        return
    _print_sample(valued)
    money = ["cost", "saving", "availability"]
    if valued.total.actual_use:
        money += ["actual cost", "saving lost"]
    print_table(
        ["vin", "years", "replacements", *money, "at the stops of"],
        (_row(contract.vin, plan) for contract, plan in pairs),
    )
    say()
    _print_total(valued.component, valued.total)


def _method(result: ContractQuote | ValuedContracts) -> dict[str, Any]:
    if result.sample is None:
        return {"component": result.component, "method": "contract", "sample": None}
    sample = {name: fit._asdict() for name, fit in result.sample.items()}
    return {"component": result.component, "method": "sample", "sample": sample}


def _row(vin: str, plan: ContractPlan) -> list[object]:
    money = [plan.expected_cost, plan.saving, plan.availability_price]
    if use := plan.actual_use:
        money += [use.cost, use.saving_lost]
    stops = " ".join(map(str, plan.replacement_stops or ()))
    return [vin, plan.years, plan.replacements, *(f"{amount:,.0f}" for amount in money), stops]


def _print_sample(result: ContractQuote | ValuedContracts) -> None:
    if result.sample:
        print_table(
            ["quantity", "trucks", "R2", "adjusted", "residual sd", "explained by"],
            (
                [name, f.trucks, f.r2, f.adjusted_r2, f.residual_sd, ", ".join(f.coefficients)]
                for name, f in result.sample.items()
            ),
        )
        say()


def _print_total(component: str, total: ContractPlan | ContractTotals) -> None:
    share = total.saving / (total.run_to_failure_cost or 1)
    say(
        f"Expected cost of the {component}: {total.expected_cost:,.0f}, which saves "
        f"{total.saving:,.0f} ({share:.1%}) on running to failure."
    )
    say(f"Covering all downtime costs {total.availability_price:,.0f} more than covering none.")
    if use := total.actual_use:
        say(
            f"Under the actual use the plan costs {use.cost:,.0f} ({use.extra_cost:+,.0f}). "
            f"Planning for that use would save {use.saving_lost:,.0f}."
        )
