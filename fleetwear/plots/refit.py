"""The plot of `fleetwear fit DIR`."""

from pathlib import Path

from decision.lives import CompetingRisks, Weibull
from fleetwear.plots.figure import figure
from fleetwear.plots.fit import weibull_plot
from fleetwear.workflows.fit.store import FittedModel, adjusted_lives


def plot_refit(fitted: FittedModel, path: Path) -> None:
    """A Weibull plot for each fitted mode, with its curves before and after the fit."""
    shapes = (p for p in fitted.parameters if p.kind == "shape" and p.estimate)
    names = [(p.component, p.name) for p in shapes if p.component]
    models = {"fitted": fitted.model, "before": fitted.model_before}
    with figure(path, height=4.5 * len(names)) as drawing:
        panels = drawing.subplots(len(names), squeeze=False)[:, 0]
        for axes, (component, name) in zip(panels, names, strict=True):
            curves = {}
            for label, model in models.items():
                terms = [t for t in model.components[component].hazards() if t.mode == name]
                banded = ", at a signal ratio of 1" * any(term.signal_ratios for term in terms)
                if parts := tuple(Weibull(term.shape, term.scale) for term in terms):
                    curves[label + banded] = CompetingRisks(parts)
            lives = adjusted_lives(fitted, component, name)
            weibull_plot(axes, lives, curves, fitted.model.components[component].modes[name].unit)
            axes.set_title(f"{component}, {name}")
