"""A policy's thresholds, and its studies."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from fleetwear.plots.figure import figure
from fleetwear.workflows.policy import PolicyStudy

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BIAS_COSTS = ("true_cost", "best_cost", "run_to_failure_cost", "regret")
_SENSITIVITY_COSTS = ("expected_cost", "run_to_failure_cost", "saving")

_Curves = Mapping[str, Sequence[tuple[float, float]]]


def plot_policy(path: Path, study: PolicyStudy) -> None:
    """Draw the thresholds, and a panel for the bias and for each parameter that was varied.

    Raises InputError unless `path` names a PNG, SVG or PDF file.
    """
    panels = {
        name: {cost: [(p.value, getattr(p, cost)) for p in points] for cost in _SENSITIVITY_COSTS}
        for name, points in study.sensitivity.items()
    }
    if study.bias:
        panels["wear, as a multiple of the assumed"] = {
            cost: [(b.factor, getattr(b, cost)) for b in study.bias] for cost in _BIAS_COSTS
        }
    columns = 1 + len(panels) if len(panels) < 3 else 2 if len(panels) == 3 else 3
    rows = math.ceil((1 + len(panels)) / columns)
    with figure(path, *((5 * columns, 3.6 * rows) if panels else (8, 5))) as drawing:
        _thresholds(drawing.add_subplot(rows, columns, 1), study)
        for place, (name, curves) in enumerate(panels.items(), start=2):
            _costs(drawing.add_subplot(rows, columns, place), name, curves)


def _thresholds(axes: "Axes", study: PolicyStudy) -> None:
    months = study.policy.stop_months
    ages = [study.problem.after(int(month)).modes[0].age for month in months]
    axes.plot(months, study.policy.thresholds, "o-", label="replace at or above")
    axes.plot(months, ages, ".--", label="expected age, if left in")
    axes.set(xlabel="stop, months from now", ylabel=f"{study.mode} age ({study.unit})")
    axes.set(title=f"{study.component}: {study.policy.action} now", ylim=(0, None))
    axes.legend()


def _costs(axes: "Axes", parameter: str, curves: _Curves) -> None:
    for cost, points in curves.items():
        axes.plot(*zip(*sorted(points), strict=True), ".-", label=cost.replace("_", " "))
    axes.set(
        xlabel=parameter.replace("_", " "), ylabel="cost to the contract's end", ylim=(0, None)
    )
    axes.legend()
