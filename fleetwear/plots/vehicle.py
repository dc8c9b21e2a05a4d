"""The plot of `fleetwear plan vehicle`."""

from pathlib import Path

from fleetwear.plots.figure import figure
from fleetwear.workflows.plan.vehicle import METHOD_NAMES, VehicleLife


def plot_vehicle_life(result: VehicleLife, path: Path) -> None:
    """The cost a year by the years kept, with a curve for each method."""
    years = range(1, len(result.vehicle.costs) + 1)
    with figure(path) as drawing:
        axes = drawing.subplots()
        for method, life in result.methods.items():
            (line,) = axes.plot(years, life.annual_costs, label=METHOD_NAMES[method])
            axes.plot(life.years, life.annual_cost, "o", color=line.get_color())
        axes.set(xlabel="years kept (dots: the least cost)", ylabel="cost a year")
        axes.locator_params(axis="x", integer=True)
        axes.legend()
