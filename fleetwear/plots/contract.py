"""The plots of `fleetwear plan contract`."""

from pathlib import Path

from decision.planning.contract import cost_curves
from fleetwear.plots.figure import figure
from fleetwear.workflows.plan.contract import ContractQuote, ValuedContracts, curve_years

_MOST_CURVES = 8


def plot_quote(quote: ContractQuote, path: Path) -> None:
    """The cost by contract length, with a curve for each number of replacements near the best."""
    plan = quote.plan
    with figure(path) as drawing:
        axes = drawing.subplots()
        lengths, curves = cost_curves(quote.terms, curve_years(plan.years))
        first = max(1, plan.replacements - _MOST_CURVES // 2)
        for count in [0, *range(first, len(plan.costs))]:
            axes.plot(lengths, curves[count], label=str(count))
        axes.plot(plan.years, plan.expected_cost, "ko")
        axes.set(xlabel="contract length, years", ylabel="expected cost", ylim=(0, None))
        axes.legend(title="replacements")


def plot_contracts(valued: ValuedContracts, path: Path) -> None:
    """Each contract's saving against its cost when running to failure."""
    plans = [contract.plan for contract in valued.contracts]
    with figure(path) as drawing:
        axes = drawing.subplots()
        for count in sorted({plan.replacements for plan in plans}):
            own = [plan for plan in plans if plan.replacements == count]
            costs = [plan.run_to_failure_cost for plan in own]
            axes.scatter(costs, [plan.saving for plan in own], label=str(count))
        axes.legend(title="replacements")
        axes.set(xlabel="a contract's cost when running to failure", ylabel="saving")
