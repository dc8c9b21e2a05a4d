"""The plot of `fleetwear plan spares`."""

from pathlib import Path

from fleetwear.plots.figure import figure
from fleetwear.workflows.plan.spares import FleetSpares


def plot_spares(spares: FleetSpares, path: Path) -> None:
    """Expected failures and stock, in each year and up to its end."""
    years, _, *columns = zip(*spares.years, strict=True)
    level = spares.service_level
    with figure(path, width=10, height=4) as drawing:
        for index, title in enumerate(("In each year", "So far")):
            axes = drawing.add_subplot(1, 2, index + 1)
            axes.bar(years, columns[2 * index], label="expected failures")
            axes.plot(years, columns[2 * index + 1], "k.-", label=f"stock for {100 * level:g}%")
            axes.set(title=title, xlabel="year", ylabel="parts")
            axes.locator_params(axis="x", integer=True)
        axes.legend()
