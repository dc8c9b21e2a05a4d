"""A whole model from a fleet's lives. What the lives cannot tell keeps the value it had."""

from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from decision.arrays import Floats
from decision.fitting.data import UNKNOWN_CAUSE
from decision.fitting.fleet_likelihood import ComponentTerm, Key, joint_likelihood
from decision.fitting.fleet_lives import CENSORED, FleetLives
from decision.fitting.optimum import SHAPE_RANGE, climb, polish
from decision.fitting.results import Estimate
from schemas.errors import InputError
from schemas.inputs import clean_label
from schemas.model import Component, Model

LEAST_FAILURES = 5
_REFERENCE_APPLICATION = "general"
_LEAST_SHARE = 0.05
# Standard errors of logarithms, past which an estimate is worse than no estimate.
_LARGEST_ERROR = {"shape": 0.6, "scale": 1.5, "hazard_ratio": 0.5, "region": 0.5}


class Parameter(NamedTuple):
    """`estimate` is None where the parameter keeps its value; `note` then says why."""

    key: Key
    before: float | None
    estimate: Estimate | None
    failures: float
    note: str = ""


class FleetFit(NamedTuple):
    model: Model
    parameters: list[Parameter]
    lives: dict[str, FleetLives]  # those that were used, by component
    warnings: list[str]


def fit_fleet(lives: Mapping[str, FleetLives], model: Model, confidence: float = 0.95) -> FleetFit:
    """Fit all the components at once, since they share the regions.

    `model` is the one under which the ages were kept. Its default region and the application
    `general` are the yardsticks. Signals play no part: `signal_fit.py` adds them. Raises
    InputError if no mode can be fitted.
    """
    held = {Key("region", "", model.climate.default_region): "the yardstick"}
    held |= _stand_in_yardstick(lives, model)
    held |= {Key("hazard_ratio", name, _REFERENCE_APPLICATION): "the yardstick" for name in lives}
    while True:
        warnings: list[str] = []
        used, terms = {}, []
        for name, part_lives in lives.items():
            modes = _modes_with_hazard(name, model.components[name], part_lives, held, warnings)
            used[name] = _usable(name, model.components[name], part_lives, modes, warnings)
            if modes and len(used[name].ending):
                terms.append(ComponentTerm(model, name, used[name], modes))
        failures: dict[Key, float] = {}
        for term in terms:
            for key, count in term.failures().items():
                failures[key] = failures.get(key, 0) + count
        # A mild region can be measured by the failures that it does not cause.
        for key in failures:
            if key.kind != "region" and failures[key] < LEAST_FAILURES:
                held.setdefault(key, f"fewer than {LEAST_FAILURES} failures")
        free = [key for key in failures if key not in held]
        if not any(key.kind == "shape" for key in free):
            raise InputError(_why_not(used))
        if any(_before(model, key) is None for key in failures if key in held):
            continue  # a new mode has dropped out
        point, errors = _maximise(terms, free, model, used)
        vague = [key for key, e in zip(free, errors, strict=True) if e > _LARGEST_ERROR[key.kind]]
        if not vague:
            break
        # With no trucks at a yardstick, everything is vague until the best-known takes its place.
        worst = max(vague, key=lambda key: (key.kind not in ("shape", "scale"), failures[key]))
        pair = [worst._replace(kind="shape"), worst._replace(kind="scale")]
        held |= dict.fromkeys(pair if worst in pair else [worst], "the lives do not determine it")

    estimates = {
        key: Estimate.normal(value, error, confidence).exp(
            model.regions[key.name].mean if key.kind == "region" else 1.0
        )
        for key, value, error in zip(free, point, errors, strict=True)
    }
    parameters = [
        Parameter(key, _before(model, key), estimates.get(key), count, held.get(key, ""))
        for key, count in sorted(failures.items(), key=lambda item: item[0].kind == "region")
    ]
    return FleetFit(revised(model, estimates), parameters, used, warnings)


def _stand_in_yardstick(lives: Mapping[str, FleetLives], model: Model) -> dict[Key, str]:
    """The fleet's main region, if it has spent too little time in the default one to go by."""
    months = sum(part.region_months.sum(axis=0) for part in lives.values())
    by_region = dict(zip(model.regions, np.atleast_1d(months).tolist(), strict=False))
    if by_region.get(model.climate.default_region, 0) >= _LEAST_SHARE * np.sum(months):
        return {}
    return {Key("region", "", max(by_region, key=by_region.__getitem__)): "the yardstick"}


def _modes_with_hazard(
    name: str, component: Component, lives: FleetLives, held: Mapping[Key, str], warnings: list[str]
) -> list[str]:
    """Those that have one in the model, and those that enough failures name."""
    counts = Counter(lives.ending.tolist())
    named = {mode: counts[index] for index, mode in enumerate(component.modes)}
    chosen = [mode for mode, settings in component.modes.items() if settings.has_hazard]
    if not chosen:
        named[component.lead_mode] += counts[UNKNOWN_CAUSE]
    for mode in sorted(named, key=lambda mode: -named[mode]):
        if mode in chosen or not named[mode] or component.modes[mode].age == "reading":
            continue
        if named[mode] < LEAST_FAILURES or Key("shape", name, mode) in held:
            warnings.append(
                f"{name}: {mode} gets no hazard from its {named[mode]} failures: they cannot "
                "support a fit"
            )
        else:
            chosen.append(mode)
    if chosen and (unknown := counts[UNKNOWN_CAUSE]):
        warnings.append(f"{name}: {unknown} failures name no mode, and go to {' or '.join(chosen)}")
    return [mode for mode in component.modes if mode in chosen]


def _usable(
    name: str, component: Component, lives: FleetLives, modes: list[str], warnings: list[str]
) -> FleetLives:
    known = lives.use_known[:, [list(component.modes).index(mode) for mode in modes]].all(axis=1)
    if unseen := int((~known).sum()):
        warnings.append(
            f"{name}: {unseen} of the lives left out, on trucks with too few records to estimate "
            "their unseen use"
        )
    return lives.take(np.flatnonzero(known))


def _before(model: Model, key: Key) -> float | None:
    if key.kind == "region":
        return model.regions[key.name].mean
    component = model.components[key.component]
    if key.kind == "hazard_ratio":
        return component.hazard_ratio(key.name)
    mode = component.modes[key.name]
    return mode.shape if key.kind == "shape" else mode.scale


def _maximise(
    terms: list[ComponentTerm], free: list[Key], model: Model, lives: Mapping[str, FleetLives]
) -> tuple[Floats, Floats]:
    """The free parameters and their errors, which are infinite for one that ran to its bound."""
    values = {key: value for term in terms for key, value in term.given_values().items()}
    # The search starts from the data, since the model's scale may be far off.
    for key in (key for key in free if key.kind == "scale"):
        part = lives[key.component]
        ages = part.ages[:, list(model.components[key.component].modes).index(key.name)]
        values[key] = float(np.log(ages.sum() / (part.ending != CENSORED).sum()))
        values[key._replace(kind="shape")] = 0.0
    start = np.array([values[key] for key in free])
    bounds = start[:, None] + [-12.0, 12.0]
    bounds[[key.kind == "shape" for key in free]] = np.log(SHAPE_RANGE)
    likelihood = joint_likelihood(terms, values, free)
    best, covariance = polish(likelihood, climb(likelihood, start, bounds))
    return best.point, np.where(best.at_bound, np.inf, np.sqrt(np.diag(covariance)))


def revised(model: Model, estimates: Mapping[Key, Estimate]) -> Model:
    """The model with these shapes, scales, hazard ratios and corrosion factors."""
    values = {key: float(f"{estimate.value:.5g}") for key, estimate in estimates.items()}
    regions, components = dict(model.regions), dict(model.components)
    for key, value in values.items():
        if key.kind == "region":
            region = regions[key.name]
            swing = float(f"{region.swing / region.mean * value:.5g}")
            regions[key.name] = replace(region, mean=value, swing=swing)
            continue
        component = components[key.component]
        if key.kind == "hazard_ratio":
            ratios = {clean_label(name): ratio for name, ratio in component.hazard_ratios.items()}
            component = replace(component, hazard_ratios={**ratios, key.name: value})
        elif key.kind == "shape":
            scale = values[key._replace(kind="scale")]
            mode = replace(component.modes[key.name], shape=value, scale=scale)
            component = replace(component, modes={**component.modes, key.name: mode})
        components[key.component] = component
    return replace(model, regions=regions, components=components)


def _why_not(lives: Mapping[str, FleetLives]) -> str:
    found = "; ".join(
        f"{name} has {(part.ending != CENSORED).sum()} failures in {len(part.ending)} lives"
        for name, part in lives.items()
    )
    return (
        f"the data cannot support a fit: a mode needs {LEAST_FAILURES} failures or more at varied "
        f"ages, on trucks that send records ({found})"
    )
