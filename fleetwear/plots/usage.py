"""The plot of `fleetwear plan usage`."""

from collections.abc import Callable
from pathlib import Path

from fleetwear.plots.figure import figure
from fleetwear.workflows.plan.usage import WeighedUsage

_MOST_BARS = 40


def plot_usage(usage: WeighedUsage, path: Path, warn: Callable[[str], None]) -> None:
    """Each group's mean severity and interval. `warn` hears if some are left out."""
    used = sorted((own for own in usage.groups if own.amount), key=lambda own: own.mean_severity)
    if len(used) > _MOST_BARS:
        warn(f"the plot shows the {_MOST_BARS} hardest used of {len(used):,}")
    shown = used[-_MOST_BARS:]
    with figure(path, height=2 + 0.25 * len(shown)) as drawing:
        axes = drawing.subplots()
        names = [own.name for own in shown]
        bars = axes.barh(range(len(shown)), [own.mean_severity for own in shown], tick_label=names)
        intervals = (own.interval for own in shown)
        notes = [f"interval {x:,.{0 if x >= 100 else 2}f}" if x else "" for x in intervals]
        axes.bar_label(bars, notes, padding=3, backgroundcolor="white")
        axes.axvline(usage.fleet.mean_severity, color="black", linestyle=":")
        axes.margins(x=0.25)
        axes.set(xlabel="mean severity (dotted: all together)")
