"""A held-out backtest's costs, savings and breakdowns, policy by policy."""

from pathlib import Path

from fleetwear.plots.figure import figure
from fleetwear.workflows.backtest_store import StoreBacktest, policy_labels


def plot_store_backtest(path: Path, backtest: StoreBacktest, title: str) -> None:
    """Draw a bar for each policy. Raises InputError unless `path` names a PNG, SVG or PDF file."""
    results = list(backtest.policies.values())
    labels = list(policy_labels(backtest.components.values()).values())
    with figure(path, 11, 3.4) as drawing:
        drawing.suptitle(f"{title}, with {backtest.confidence:.0%} confidence intervals")
        panels = drawing.subplots(1, 3, sharey=True)
        for axes, name in zip(panels, ("cost", "saving", "breakdowns"), strict=True):
            estimates = [getattr(result, name) for result in results]
            margins = [[e.mean - e.low for e in estimates], [e.high - e.mean for e in estimates]]
            axes.barh(labels, [each.mean for each in estimates], 0.6, xerr=margins, capsize=4)
            axes.set(xlabel=f"{name} per unit and year", axisbelow=True)
        panels[0].invert_yaxis()
