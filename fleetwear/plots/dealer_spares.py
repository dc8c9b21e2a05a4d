"""The plot of `fleetwear plan spares --store`."""

from collections import defaultdict
from pathlib import Path

from fleetwear.plots.figure import figure
from fleetwear.workflows.plan.dealer_spares import DealerSpares


def plot_dealer_spares(spares: DealerSpares, path: Path) -> None:
    """For each component, the parts that all the dealers shown expect in each month."""
    names = list(dict.fromkeys(row.component for row in spares.demand))
    months = sorted({f"{row.month:%Y-%m}" for row in spares.demand})
    totals: dict[tuple[str, str, str], float] = defaultdict(float)
    for row in spares.demand:
        totals[row.component, "preventive", f"{row.month:%Y-%m}"] += row.preventive
        totals[row.component, "corrective", f"{row.month:%Y-%m}"] += row.corrective
    with figure(path, height=1.5 + 2 * len(names)) as drawing:
        for index, name in enumerate(names):
            axes = drawing.add_subplot(len(names), 1, index + 1)
            axes.use_sticky_edges = False
            preventive = [totals[name, "preventive", month] for month in months]
            corrective = [totals[name, "corrective", month] for month in months]
            axes.bar(months, preventive, label="preventive")
            axes.bar(months, corrective, bottom=preventive, label="corrective")
            axes.set(title=name, ylabel="expected parts", ylim=(0, None))
            axes.tick_params(axis="x", labelrotation=45, labelbottom=name == names[-1])
            if not index:
                axes.legend()
