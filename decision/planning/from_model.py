"""A model file's component, in the terms of the planning functions."""

from collections.abc import Callable

import numpy as np
from msgspec.structs import replace

from decision.arrays import Floats
from decision.lives import CompetingRisks, Life, Weibull
from decision.planning.band_chain import BandChain
from decision.usual_use import usual_growth_a_month
from schemas.errors import InputError
from schemas.model import Component, Hazard, Mode, Model

# A truck's use is stated in the first of these in which the part has a hazard.
_USES = ("distance", "engine_hours", "usage", "starts", "climate", "calendar")
# A use this many times the usual one, or as far below it, is likely to be in another unit.
_UNLIKELY_USE = 20


def usual_use_per_year(model: Model, mode: Mode) -> float:
    """A year's growth of an age, for the model's usual truck on long-distance work.

    That is in the default region, and at a severity of 1.
    """
    if mode.age == "climate":
        return 12 * model.regions[model.climate.default_region].mean
    return 12 * usual_growth_a_month(model)[mode.grows_with]


def use_mode(model: Model, name: str) -> Mode:
    """The mode in whose unit a truck's yearly use is stated, whatever the order of the modes.

    Only the rule `interval` goes by its first mode, since `replace_at` does.
    """
    component = model.components[name]
    lead = component.modes[component.lead_mode]
    if component.rule == "interval" and lead.has_hazard and lead.measured_by != "time":
        return lead
    modes = (component.modes[term.mode] for term in _hazards(model, name))
    return min(modes, key=lambda mode: (_USES.index(mode.age), _USES.index(mode.grows_with)))


def weakest_mode(model: Model, name: str) -> str:
    """The mode that wears out first on the usual truck. One that does not wear comes last."""

    def rank(term: Hazard) -> tuple[bool, float]:
        mode = model.components[name].modes[term.mode]
        return term.shape <= 1, -usual_use_per_year(model, mode) / term.scale

    return min(_hazards(model, name), key=rank).mode


def is_one_weibull(component: Component) -> bool:
    return len(component.hazards()) == 1 and not component.signals


def growth_at_use(model: Model, component: Component, stated: Mode, use_per_year: float) -> Floats:
    """Each mode's growth a month, on a truck that does this much a year in the age of `stated`.

    Distance, engine hours and starts rise with a stated distance or hours. Other ages grow as on
    the usual truck, and one with no hazard is given no growth.
    """
    if stated.measured_by == "counter":
        km = model.use.km_per_year * use_per_year / usual_use_per_year(model, stated)
        model = replace(model, use=replace(model.use, km_per_year=km))
    growth = np.zeros(len(component.modes))
    for term in component.hazards():
        mode = component.modes[term.mode]
        same = (mode.age, mode.grows_with) == (stated.age, stated.grows_with)
        growth[term.column] = (use_per_year if same else usual_use_per_year(model, mode)) / 12
    return growth


def life_of(component: Component, growth: Floats, per_month: float = 1.0) -> Life:
    """The life of a part whose ages grow evenly, in a unit of which a month has `per_month`.

    All hazards compete. With signals, it is the life of a part that stays in whatever they show.
    """
    if component.signals:
        return BandChain(component).life(growth).scaled(per_month)
    parts = tuple(
        Weibull(term.shape, term.scale * float(per_month / growth[term.column]))
        for term in component.hazards()
        if growth[term.column] > 0
    )
    return parts[0] if len(parts) == 1 else CompetingRisks(parts)


def warn_of_assumptions(
    model: Model, name: str, use_per_year: float, warn: Callable[[str], None]
) -> None:
    """Tell `warn` if a plan on `life_of` leaves signals unheeded, or the use's unit is in doubt."""
    component = model.components[name]
    if component.signals:
        warn(
            f'this plan does not act on the signals of "{name}": it takes the life of a part that '
            "stays in whatever they show"
        )
    stated = use_mode(model, name)
    usual = usual_use_per_year(model, stated)
    units = {component.modes[term.mode].unit for term in component.hazards()}
    if len(units) > 1 and not usual / _UNLIKELY_USE < use_per_year < usual * _UNLIKELY_USE:
        warn(
            f'the use of "{name}" is read as {use_per_year:,g} {stated.unit} a year, '
            f"where the usual truck does {usual:,g}"
        )


def _hazards(model: Model, name: str) -> list[Hazard]:
    if not (terms := model.components[name].hazards()):
        raise InputError(f'component "{name}" has no mode with a shape and scale')
    return terms
