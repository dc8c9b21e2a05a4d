"""The true world of a simulation, where it differs from the model that advises."""

from collections.abc import Callable

from msgspec.structs import replace

from decision import checks
from schemas.errors import InputError
from schemas.model import Component, Mode, Model

_RANDOM_MODE = "at random"


def check_world(life_factor: float, random_failures: float) -> None:
    checks.between("life factor", life_factor, 0.01, 100)
    checks.between("random failures", random_failures, 0, 12)


def true_world(
    model: Model, world: Model | None, life_factor: float, random_failures: float
) -> Model:
    """The model's components as `world` has them, with lives that are `life_factor` times as long.

    Each also fails at random, `random_failures` times a year. Raises InputError if the world lacks
    a component.
    """
    world, components = world or model, {}
    for name in model.components:
        if name not in world.components:
            raise InputError(f'world: it has no component "{name}"')
        part = stretched(world.components[name], lambda mode: life_factor)
        if random_failures:
            chance = Mode(age="calendar", shape=1, scale=min(12 / random_failures, 1e15))
            part = replace(part, modes={**part.modes, _RANDOM_MODE: chance})
        components[name] = part
    return replace(world, components=components)


def stretched(part: Component, factor_of: Callable[[Mode], float]) -> Component:
    """The part with each mode's life, and the onset of each signal, longer by a factor."""
    modes, signals = dict(part.modes), dict(part.signals)
    for name, mode in part.modes.items():
        if (factor := factor_of(mode)) != 1 and mode.scale:
            constant = mode.constant_hazard / factor
            modes[name] = replace(mode, scale=mode.scale * factor, constant_hazard=constant)
    factor = factor_of(part.modes[part.lead_mode])
    for name, signal in part.signals.items():
        if onset := signal.onset:
            signals[name] = replace(signal, onset=replace(onset, scale=onset.scale * factor))
    return replace(part, modes=modes, signals=signals)


def with_ages_of(part: Component, true: Component) -> tuple[Component, list[int]]:
    """`true` with a mode for every age that `part` goes by, and those modes' places in it."""

    def age_of(mode: Mode) -> object:
        return mode.age, mode.grows_with, mode.severities, mode.reading

    modes, places = dict(true.modes), []
    for name, mode in part.modes.items():
        if name not in modes or age_of(modes[name]) != age_of(mode):
            name = f"{name}, as modelled"
            modes[name] = replace(
                mode,
                shape=None,
                scale=None,
                signal_ratios={},
                constant_hazard=0,
                failure_level=None,
            )
        places.append(list(modes).index(name))
    return replace(true, modes=modes), places
