"""The plots of `fleetwear fit FILE`."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from decision.arrays import Floats
from decision.fitting.data import LifeData
from decision.fitting.hazards import OUTLYING_DEVIANCE
from decision.fitting.nonparametric import weibull_plot_points
from decision.lives import Life
from fleetwear.plots.figure import figure
from fleetwear.plots.labels import number, per
from fleetwear.workflows.fit.hazards import FittedHazards
from fleetwear.workflows.fit.lives import FittedLife

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PERCENT_TICKS = np.array([0.001, 0.01, 0.1, 0.3, 1, 2, 5, 10, 20, 50, 80, 95, 99.9])
_MOST_POINTS = 2000


def plot_life(fitted: FittedLife, path: Path) -> None:
    """The Weibull plot, with the fit and the other families that the data support."""
    fit = fitted.fit
    others = [
        other for other in fitted.comparison if other.supported and other.family != fit.family
    ]
    curves: dict[str, Life] = {own.family: own.life for own in [fit, *others]}
    with figure(path) as drawing:
        weibull_plot(drawing.subplots(), fitted.data, curves, fitted.unit)


def plot_hazards(fitted: FittedHazards, path: Path) -> None:
    """Hazard ratios, the baselines, and the Schoenfeld and deviance residuals."""
    fit, unit = fitted.fit, fitted.unit
    with figure(path, 11, 8) as drawing:
        (ratios, baselines), (trends, deviance) = drawing.subplots(2, 2)
        effects = {name + per(effect): effect for name, effect in fit.full.effects.items()}
        value, low, high = np.array([np.multiply(e.coefficient, e.per) for e in effects.values()]).T
        ratios.errorbar(value, list(effects), xerr=(value - low, high - value), fmt="o")
        ratios.axvline(0, color="grey")
        ratios.invert_yaxis()
        ratios.set(title="With every covariate", xlabel="log hazard ratio")

        for stratum, weibull, (ages, survival), _ in fit.baselines:
            (line,) = baselines.step(ages, survival, where="post", label=stratum or "all")
            if weibull:
                baselines.plot(ages, weibull.life.survival(ages), "--", color=line.get_color())
        baselines.set(title="Baseline, and its Weibull (dashed)", xlabel=unit, ylabel="survival")
        if 1 < len(fit.baselines) <= 10:
            baselines.legend()

        if residuals := fit.selected.residuals:
            ages, group = np.unique(residuals.ages, return_inverse=True)
            for name, column in zip(fit.selected.effects, residuals.residuals.T, strict=True):
                trends.plot(ages, np.cumsum(np.bincount(group, column)), label=name)
            trends.legend()
        trends.set(title="Summed Schoenfeld residuals: an arch is a changing effect", xlabel=unit)

        deviance.hist(fit.deviance_residuals, bins=40)
        for limit in (-OUTLYING_DEVIANCE, OUTLYING_DEVIANCE):
            deviance.axvline(limit, color="grey")
        deviance.set(title="Deviance residuals", ylabel="lives")


def weibull_plot(axes: "Axes", data: LifeData, curves: Mapping[str, Life], unit: str) -> None:
    """Draw the failures and the curves, the fitted one first, on Weibull probability axes."""
    ages, shares = weibull_plot_points(data)
    # No part was watched before the first entry, so the share lost by then comes from the fit.
    shares = 1 - (1 - shares) * next(iter(curves.values())).survival(data.entry.min())
    every = slice(None, None, 1 + len(ages) // _MOST_POINTS)
    axes.plot(ages[every], _height(shares[every]), "o", color="black", ms=4, label="failures")
    grid = np.geomspace(ages.min(initial=data.time.max()) / 1.5, data.time.max() * 1.2, 200)
    for index, (name, life) in enumerate(curves.items()):
        heights = np.log(np.maximum(life.cumulative_hazard(grid), 1e-300))
        axes.plot(grid, heights, "--" if index else "-", label=name)
    axes.set_xscale("log")
    axes.xaxis.set_major_formatter(lambda value, _: number(value))
    minor = "125" if grid[-1] < 300 * grid[0] else ""
    axes.xaxis.set_minor_formatter(lambda x, _: number(x) if f"{x:e}"[0] in minor else "")
    axes.set_yticks(_height(_PERCENT_TICKS / 100), [f"{tick:g}%" for tick in _PERCENT_TICKS])
    if len(shares):
        lowest, highest = _height(shares[[0, -1]]).tolist()
        axes.set_ylim(lowest - 1, min(highest + 1, 2.5))
    axes.set(title="Weibull plot", xlabel=unit, ylabel="failed")
    axes.legend()


def _height(shares: Floats) -> Floats:
    return np.log(-np.log1p(-shares))
