"""The plot of `fleetwear plan rank`."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from fleetwear.plots.figure import figure
from fleetwear.workflows.plan.rank import RankedTable

_MOST_BARS = 40


def plot_ranking(ranking: RankedTable, path: Path, warn: Callable[[str], None]) -> None:
    """Each component's weighted scores, stacked. `warn` hears if some are left out."""
    if len(ranking.components) > _MOST_BARS:
        warn(f"the plot shows the first {_MOST_BARS} of {len(ranking.components):,} components")
    shown = ranking.components[:_MOST_BARS][::-1]
    names, reached = [entry.component for entry in shown], np.zeros(len(shown))
    with figure(path, height=2.5 + 0.3 * len(shown)) as drawing:
        axes = drawing.subplots()
        for criterion, weight, *_ in ranking.criteria:
            points = np.array([weight * entry.scores[criterion] for entry in shown])
            label = f"{criterion}, {weight:.0%}"
            axes.barh(range(len(shown)), points, left=reached, tick_label=names, label=label)
            reached = reached + points
        axes.set(xlabel="weighted score", xlim=(0, 10))
        drawing.legend(loc="outside upper center", ncols=3)
