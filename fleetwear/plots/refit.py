"""The plot of `fleetwear fit DIR`."""

from pathlib import Path

from decision.lives import Weibull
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
            modes = {key: model.components[component].modes[name] for key, model in models.items()}
            curves = {n: Weibull(m.shape, m.scale) for n, m in modes.items() if m.shape and m.scale}
            lives = adjusted_lives(fitted, component, name)
            weibull_plot(axes, lives, curves, modes["fitted"].unit)
            axes.set_title(f"{component}, {name}")
