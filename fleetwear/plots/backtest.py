"""A backtest's costs and breakdowns, policy by policy."""

import math
from pathlib import Path

from fleetwear.plots.figure import figure
from fleetwear.workflows.backtest import policy_label
from replay.backtest.comparison import Comparison


def plot_backtest(path: Path, comparison: Comparison, title: str) -> None:
    """Draw a bar for each policy. Raises InputError unless `path` names a PNG, SVG or PDF file."""
    results = list(comparison.policies.values())
    labels = [policy_label(comparison, policy) for policy in comparison.policies]
    with figure(path, 10, 3.6) as drawing:
        drawing.suptitle(f"{title}, with confidence intervals")
        cost, breakdowns = drawing.add_subplot(1, 2, 1), drawing.add_subplot(1, 2, 2)
        for axes, estimates, name in (
            (cost, [result.cost for result in results], "cost"),
            (breakdowns, [result.breakdowns for result in results], "breakdowns"),
        ):
            margins = [each.high - each.mean for each in estimates]
            axes.barh(labels, [each.mean for each in estimates], 0.6, xerr=margins, capsize=4)
            axes.set(xlabel=f"{name} per contract", axisbelow=True)
            axes.invert_yaxis()
        predicted = [math.nan if r.predicted_cost is None else r.predicted_cost for r in results]
        cost.plot(predicted, labels, "D", color="C1", label="predicted by the model")
        drawing.legend(loc="outside lower left", frameon=False)
