"""The plot of `fleetwear plan oil`."""

from pathlib import Path

import numpy as np

from decision.planning.oil import smooth
from fleetwear.plots.figure import figure
from fleetwear.workflows.plan.oil import OilFindings

_MOST_CURVES = 10


def plot_oil(result: OilFindings, path: Path) -> None:
    """For each quantity, the results and forecasts of the vehicles with the highest latest one."""
    findings, alpha = result.findings, result.alpha
    limits = {finding.quantity: finding.limit for finding in findings}
    with figure(path, height=1 + 3.5 * len(limits)) as drawing:
        panels = drawing.subplots(len(limits), squeeze=False)[:, 0]
        for axes, (quantity, limit) in zip(panels, limits.items(), strict=True):
            own = [
                (f.vin, f.readings[~np.isnan(f.readings)])
                for f in findings
                if f.quantity == quantity
            ]
            own = sorted((pair for pair in own if len(pair[1])), key=lambda pair: -pair[1][-1])
            for vehicle, values in own[:_MOST_CURVES]:
                numbers = np.arange(1, len(values) + 1)
                (dots,) = axes.plot(numbers, values, "o", label=vehicle or "results")
                axes.plot(numbers + 1, smooth(values, alpha), color=dots.get_color())
            axes.axhline(limit, color="black", linestyle=":", label="limit")
            axes.set(xlabel="sample since the oil change", ylabel=quantity)
            axes.locator_params(axis="x", integer=True)
            axes.legend()
        drawing.suptitle(f"Dots: results. Lines: forecasts. The {_MOST_CURVES} highest at most.")
