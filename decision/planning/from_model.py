"""A model file's component, in the terms of the planning functions."""

from decision.lives import CompetingRisks, Life, Weibull
from decision.usual_use import usual_growth_a_month
from schemas.errors import InputError
from schemas.model import Component, Mode, Model


def usual_use_per_year(model: Model, mode: Mode) -> float:
    """A year's growth of an age, for the model's usual truck on long-distance work.

    That is in the default region, and at a severity of 1.
    """
    if mode.age == "climate":
        return 12 * model.regions[model.climate.default_region].mean
    return 12 * usual_growth_a_month(model)[mode.grows_with]


def hazard_modes(component: Component) -> list[Mode]:
    return [mode for mode in component.modes.values() if mode.has_hazard]


def life_of(model: Model, name: str) -> tuple[Life, Mode]:
    """The component's life, and the first mode with a hazard, in whose unit that is.

    Further modes compete, converted to that unit at the usual truck's use. Raises InputError if
    no mode has a hazard.
    """
    modes = hazard_modes(model.component(name)[1])
    uses = [usual_use_per_year(model, mode) for mode in modes]
    if not modes:
        raise InputError(f'component "{name}" has no mode with a shape and scale')
    parts = [
        Weibull(mode.shape, mode.scale * (uses[0] / use if use != uses[0] else 1))
        for mode, use in zip(modes, uses, strict=True)
        if mode.shape and mode.scale and (use or mode is modes[0])
    ]
    return parts[0] if len(parts) == 1 else CompetingRisks(tuple(parts)), modes[0]
