"""The tables and plots of `fleetwear plan contract`."""

from pathlib import Path
from typing import Any

from decision.planning.contract import cost_curves
from fleetwear.cli.figures import figure
from fleetwear.cli.output import print_table, say
from fleetwear.cli.plan.contract_planner import Planned, curve_years

_MOST_CURVES = 8


def show(result: dict[str, Any]) -> None:
    if result["sample"]:
        print_table(
            ["quantity", "trucks", "R2", "adjusted", "residual sd", "explained by"],
            (
                [name, fit["trucks"], fit["r2"], fit["adjusted_r2"], fit["residual_sd"], terms]
                for name, fit in result["sample"].items()
                for terms in [", ".join(fit["coefficients"])]
            ),
        )
        say()
    if "contracts" in result:
        _show_file(result["contracts"])
    else:
        _show_one(result)
    total = result.get("total", result)
    share = total["saving"] / (total["run_to_failure_cost"] or 1)
    say(
        f"Expected cost of the {result['component']}: {total['expected_cost']:,.0f}, which saves "
        f"{total['saving']:,.0f} ({share:.1%}) on running to failure."
    )
    say(f"Covering all downtime costs {total['availability_price']:,.0f} more than covering none.")
    if use := total["actual_use"]:
        say(
            f"Under the actual use the plan costs {use['cost']:,.0f} ({use['extra_cost']:+,.0f}). "
            f"Planning for that use would save {use['saving_lost']:,.0f}."
        )


def draw(path: Path, planned: Planned) -> None:
    result = planned.result
    with figure(path) as drawing:
        axes = drawing.subplots()
        if "contracts" in result:
            plans = result["contracts"]
            for count in sorted({plan["replacements"] for plan in plans}):
                own = [plan for plan in plans if plan["replacements"] == count]
                costs, savings = (
                    [p[key] for p in own] for key in ("run_to_failure_cost", "saving")
                )
                axes.scatter(costs, savings, label=str(count))
            axes.legend(title="replacements")
            axes.set(xlabel="a contract's cost when running to failure", ylabel="saving")
            return
        lengths, curves = cost_curves(planned.terms, curve_years(result["years"]))
        first = max(1, result["replacements"] - _MOST_CURVES // 2)
        for count in [0, *range(first, len(result["costs"]))]:
            axes.plot(lengths, curves[count], label=str(count))
        axes.plot(result["years"], result["expected_cost"], "ko")
        axes.set(xlabel="contract length, years", ylabel="expected cost", ylim=(0, None))
        axes.legend(title="replacements")


def _show_one(result: dict[str, Any]) -> None:
    costs, best = result["costs"], result["replacements"]
    print_table(
        ["replacements", "expected cost", "saving", ""],
        (
            [count, f"{cost:,.0f}", f"{costs[0] - cost:,.0f}", "best" if count == best else ""]
            for count, cost in enumerate(costs)
        ),
    )
    say()
    if best:
        say(f"Replace after {_listed(result['replacement_years'])} years, if no part fails.")
    if result["replacement_dates"]:
        dates, stops = (", ".join(map(str, result[f"replacement_{k}"])) for k in ("dates", "stops"))
        say(f"That is on {dates}. Nearest stops: {stops or 'none'}.")
    if lengths := result["pays_from_years"][:_MOST_CURVES]:
        steps = ", ".join(f"{n} from {years:.3g}" for n, years in enumerate(lengths, 1))
        say(f"Replacements that pay, by the contract's length: {steps} years.")
    if result["life_cycle_years"]:
        say(
            f"With no end to the contract, replace every {result['life_cycle_years']:.3g} years, "
            f"at {result['life_cycle_cost_per_year']:,.0f} a year."
        )


def _show_file(plans: list[dict[str, Any]]) -> None:
    money = {"expected_cost": "cost", "saving": "saving", "availability_price": "availability"}
    wrong = {"cost": "actual cost", "saving_lost": "saving lost"} if plans[0]["actual_use"] else {}
    print_table(
        ["vin", "years", "replacements", *money.values(), *wrong.values(), "at the stops of"],
        (
            [
                *(plan[key] for key in ("vin", "years", "replacements")),
                *(f"{plan[key]:,.0f}" for key in money),
                *(f"{plan['actual_use'][key]:,.0f}" for key in wrong),
                " ".join(map(str, plan["replacement_stops"])),
            ]
            for plan in plans
        ),
    )
    say()


def _listed(numbers: list[float]) -> str:
    return ", ".join(f"{number:.3g}" for number in numbers)
