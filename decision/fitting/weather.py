"""A life fitted to observed ages holds the unseen weather, which the policy must not add again."""

import numpy as np
from msgspec.structs import replace
from scipy.optimize import minimize

from decision.arrays import Floats
from decision.fitting.exposure import exposure_of
from decision.fitting.fleet import FleetFit
from decision.fitting.fleet_lives import FleetLives, corrosion_ratios
from decision.fitting.marginal import MarginalHazard
from schemas.model import Component, Model


def weather_counted_once(fit: FleetFit, before: Model) -> FleetFit:
    """With no `monthly_cv` if every climate mode was fitted. If some still need it, the fitted
    ones get the life that gives the same failures once the weather is added.

    `before` is the model under which the ages were kept.
    """
    model = fit.model
    climate = {
        (name, mode)
        for name, part in model.components.items()
        for mode, own in part.modes.items()
        if own.age == "climate" and own.has_hazard
    }
    fitted = climate & {p.key[1:3] for p in fit.parameters if p.key.kind == "shape" and p.estimate}
    if not fitted or not model.climate.monthly_cv:
        return fit
    if fitted == climate:
        return fit._replace(model=replace(model, climate=replace(model.climate, monthly_cv=0.0)))
    parts, warnings = dict(model.components), list(fit.warnings)
    for name, part in model.components.items():
        if modes := [mode for mode in part.modes if (name, mode) in fitted]:
            lives = fit.lives[name]
            ratios = corrosion_ratios(lives.region_months, before, model)[:, None]
            ratios = np.where([own.age == "climate" for own in part.modes.values()], ratios, 1)
            lives = lives._replace(ages=lives.ages * ratios, entries=lives.entries * ratios)
            parts[name] = _through_weather(model, part, modes, lives)
            warnings += [
                f"{name}: {mode} is written with shape {own.shape:g} and scale {own.scale:g}, "
                "which give the fitted life once the policy adds the unseen weather; monthly_cv "
                "stays, for the climate modes that were not fitted"
                for mode, own in parts[name].modes.items()
                if mode in modes
            ]
    return fit._replace(model=replace(model, components=parts), warnings=warnings)


def _through_weather(
    model: Model, part: Component, modes: list[str], lives: FleetLives
) -> Component:
    hazard, terms = MarginalHazard(part, exposure_of(model, part, lives)), part.hazards()
    logs = np.log([(term.shape, term.scale) for term in terms])
    rows = [[term.mode for term in terms].index(mode) for mode in modes]

    def loss(point: Floats) -> float:
        logs[rows] = point.reshape(-1, 2)
        return -float(hazard.log_likelihood(*np.exp(logs.T[:, None]))[0])

    start = logs[rows].ravel()
    best = minimize(loss, start, method="L-BFGS-B", bounds=[(x - 1, x + 1) for x in start])
    found = {
        mode: replace(part.modes[mode], shape=float(f"{shape:.5g}"), scale=float(f"{scale:.5g}"))
        for mode, (shape, scale) in zip(modes, np.exp(best.x.reshape(-1, 2)), strict=True)
    }
    return replace(part, modes=part.modes | found)
