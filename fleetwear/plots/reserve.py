"""The plot of `fleetwear plan reserve`."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from decision.planning.reserve import plan_reserve
from fleetwear.plots.figure import figure
from fleetwear.workflows.plan.reserve import SizedReserves

_MOST_CURVES = 8


def plot_reserves(sized: SizedReserves, path: Path, warn: Callable[[str], None]) -> None:
    """Each group's reserve by repair time. `warn` hears if some are left out."""
    if len(sized.groups) > _MOST_CURVES:
        warn(f"the plot shows the first {_MOST_CURVES} of {len(sized.groups)} groups")
    shown = sized.groups[:_MOST_CURVES]
    days = np.linspace(0, max(30, *(own.mttr_days for own in shown)), 200)
    with figure(path) as drawing:
        axes = drawing.subplots()
        for own in shown:
            plans = [plan_reserve(own.vehicles, d, own.mtbf_days, own.service_level) for d in days]
            label = own.group or f"{own.vehicles:,} vehicles"
            (line,) = axes.plot(days, [p.reserve_for_service_level for p in plans], label=label)
            colour = line.get_color()
            axes.plot(days, [plan.in_repair for plan in plans], ":", color=colour)
            axes.plot(own.mttr_days, own.plan.reserve_for_service_level, "o", color=colour)
        axes.set(xlabel="mean days to repair", ylabel="vehicles")
        axes.set_title("Solid: the reserve for the service level. Dotted: in repair on average.")
        axes.legend()
