"""`fleetwear policy` as text and as a picture."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

from decision.policy.problem import Problem
from fleetwear.cli.figures import figure
from fleetwear.cli.output import print_table, say

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_Rows = list[dict[str, float]]


def show(result: dict[str, Any]) -> None:
    ages = ", ".join(f"{mode} age {age:,.6g}" for mode, age in result["ages"].items())
    share = result["saving"] / (result["run_to_failure_cost"] or 1)
    say(f"{result['component']}, {ages}: {result['action']}")
    say(f"Chance of failing before the next stop: {result['failure_probability']:.1%}\n")
    costs = {
        "wait now": result["cost_wait"],
        "replace now": result["cost_replace"],
        "run to failure": result["run_to_failure_cost"],
        f"saving ({share:.1%})": result["saving"],
    }
    print_table(["To the contract's end", "Cost"], [(k, f"{v:,.1f}") for k, v in costs.items()])
    say()
    print_table(
        ["Stop at month", f"Replace from {result['mode']} age ({result['unit']})"],
        [
            (month, "-" if math.isnan(age) else f"{age:,.1f}")
            for month, age in zip(result["stop_months"], result["thresholds"], strict=True)
        ],
    )
    if any(map(math.isnan, result["thresholds"])):
        say("A dash: replacing pays at no age that a part is likely to reach.")
    if "bias" in result:
        _table("If wear really runs this many times as fast", result["bias"])
    if scenarios := result.get("scenarios"):
        _table("Each scenario's policy, averaged over all scenarios", scenarios["policies"])
        say(f"Best over the scenarios: {scenarios['action']}, at {scenarios['expected_cost']:,.1f}")
    if cycle := result.get("life_cycle"):
        never = f"{cycle['run_to_failure_per_year']:,.1f} a year"
        if math.isnan(cycle["age"]):
            say(f"\nWith no contract end, run to failure, at {never}.")
        else:
            say(
                f"\nWith no contract end, replace at age {cycle['age']:,.1f} "
                f"({cycle['years']:.2f} years), at {cycle['cost_per_year']:,.1f} a year. "
                f"Running to failure costs {never}."
            )
    for name, points in result.get("sensitivity", {}).items():
        _table(f"Sensitivity to {name}", points)


def draw(path: Path, problem: Problem, result: dict[str, Any]) -> None:
    """The thresholds, and a panel for the bias and for each parameter that was varied."""
    panels = dict(result.get("sensitivity", {}))
    if "bias" in result:
        panels["wear, as a multiple of the assumed"] = result["bias"]
    columns = 1 + len(panels) if len(panels) < 3 else 2 if len(panels) == 3 else 3
    rows = math.ceil((1 + len(panels)) / columns)
    with figure(path, *((5 * columns, 3.6 * rows) if panels else (8, 5))) as drawing:
        _thresholds(drawing.add_subplot(rows, columns, 1), problem, result)
        for place, (name, points) in enumerate(panels.items(), start=2):
            _costs(drawing.add_subplot(rows, columns, place), name, points)


def _label(key: str) -> str:
    return key.replace("_", " ")


def _table(title: str, rows: _Rows) -> None:
    say()
    cells = [[f"{x:,.1f}" if i else f"{x:,.6g}" for i, x in enumerate(r.values())] for r in rows]
    print_table([_label(key).capitalize() for key in rows[0]], cells, title)


def _thresholds(axes: "Axes", problem: Problem, result: dict[str, Any]) -> None:
    months = result["stop_months"]
    ages = [problem.after(int(month)).modes[0].age for month in months]
    axes.plot(months, result["thresholds"], "o-", label="replace at or above")
    axes.plot(months, ages, ".--", label="expected age, if left in")
    axes.set(xlabel="stop, months from now", ylabel=f"{result['mode']} age ({result['unit']})")
    axes.set(title=f"{result['component']}: {result['action']} now", ylim=(0, None))
    axes.legend()


def _costs(axes: "Axes", name: str, points: _Rows) -> None:
    along, *keys = points[0]
    points = sorted(points, key=lambda point: point[along])
    for key in keys:
        axes.plot([p[along] for p in points], [p[key] for p in points], ".-", label=_label(key))
    axes.set(xlabel=_label(name), ylabel="cost to the contract's end", ylim=(0, None))
    axes.legend()
