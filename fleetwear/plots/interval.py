"""The plot of `fleetwear plan interval`."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from decision.planning.interval import cost_per_year
from fleetwear.plots.figure import figure
from fleetwear.workflows.plan.interval import ChosenIntervals

_MOST_CURVES = 8


def plot_intervals(chosen: ChosenIntervals, path: Path, warn: Callable[[str], None]) -> None:
    """Each component's cost by replacement age. `warn` hears if some are left out."""
    if len(chosen.components) > _MOST_CURVES:
        warn(f"the plot shows the first {_MOST_CURVES} of {len(chosen.components)} components")
    shown = chosen.components[:_MOST_CURVES]
    with figure(path) as drawing:
        axes = drawing.subplots()
        for own in shown:
            ages = np.linspace(0.005, 2, 400) * np.asarray(own.part.scale_months)
            (line,) = axes.plot(ages, cost_per_year(own.part, ages), label=own.component)
            axes.axhline(own.plan.run_to_failure_per_year, color=line.get_color(), linestyle=":")
            axes.plot(own.plan.grid_months, own.plan.grid_cost_per_year, "o", c=line.get_color())
        top = max(own.plan.run_to_failure_per_year for own in shown)
        axes.set(xlabel="replacement age, months", ylabel="cost a year", ylim=(0, 1.8 * top or 1))
        # A part that is never replaced early has nothing to show at its far end.
        if best := [own.plan.grid_months for own in shown if own.plan.grid_months > 0]:
            axes.set_xlim(0, 3 * max(best))
        axes.set_title("Dots: the best stop. Dotted: running to failure.")
        if shown[0].component:
            axes.legend()
