"""The plot of `fleetwear plan limit`."""

from pathlib import Path

import numpy as np

from decision.planning.limit import limit_costs
from fleetwear.plots.figure import figure
from fleetwear.workflows.plan.limit import ChosenLimit


def plot_limit(chosen: ChosenLimit, path: Path) -> None:
    """The cost by control limit, with a curve for each stop interval."""
    wear, plans = chosen.wear, chosen.intervals
    limits = np.linspace(wear.initial, wear.failure_level, 401)[1:]
    with figure(path) as drawing:
        axes = drawing.subplots()
        for plan in sorted(plans, key=lambda plan: plan.interval_months):
            label = f"{plan.interval_months:g}"
            (line,) = axes.plot(
                limits, limit_costs(wear, limits, plan.interval_months), label=label
            )
            axes.plot(plan.limit, plan.cost_per_month, "o", color=line.get_color())
        top = 1.3 * max(plans[0].run_to_failure_per_month, plans[-1].cost_per_month)
        axes.set(xlabel="control limit", ylabel="cost a month", ylim=(0, top or 1))
        axes.legend(title="months between stops")
