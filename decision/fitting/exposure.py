"""A fleet's lives, summed up so that a likelihood's cost does not grow with the parts that run.

Lives that are alike in all but their ages form a cohort. Each mode has a grid of log ages, and any
smooth function's sum over a cohort's lives is a weighted sum of its values on that grid.
"""

from typing import NamedTuple

import numpy as np

from decision.arrays import Bools, Floats, Ints
from decision.fitting.fleet_lives import CENSORED, FleetLives
from decision.seasons import corrosion_factors
from decision.usual_use import usual_growth_a_month
from schemas.model import Component, Model

GRID_STEP = 0.05
_GRID_SPAN = 12.0
_COHORT_WIDTH = 0.3  # in the logarithm of a pace or of the weather's spread


class ModeExposure(NamedTuple):
    log_ages: Floats  # the grid
    weights: Floats  # (cohorts, grid): the lives' ends, less their entries
    pace: Floats  # (cohorts,): the age gained in a month
    failed_at: Floats  # (failures,): the places on the grid
    suspect: Bools  # (failures,): whether this mode may have been the cause


class Exposure(NamedTuple):
    lives: int
    modes: dict[str, ModeExposure]  # those that have a hazard
    ratio: Floats  # (cohorts,): the application's hazard ratio
    kappa: Floats  # (cohorts,): the variance of the true climate age, over the observed age
    failed_in: Ints  # (failures,): the cohort
    months: float  # the longest life


def exposure_of(model: Model, part: Component, lives: FleetLives) -> Exposure:
    """Leaves out lives whose ages are not known, and failures at no age past their entry.

    A failure in a mode that has no hazard counts as one of unknown mode.
    """
    names = [name for name, mode in part.modes.items() if mode.has_hazard]
    columns = np.array([list(part.modes).index(name) for name in names], np.int64)
    ages, entries = lives.ages[:, columns], lives.entries[:, columns]
    known = lives.use_known[:, columns] & np.isfinite(ages + entries)
    rows = np.flatnonzero(known.all(axis=1) & (ages > np.maximum(entries, 0)).any(axis=1))
    lives, ages = lives.take(rows), np.maximum(ages[rows], 0)
    entries = np.clip(entries[rows], 0, ages)
    named = lives.ending[:, None] == columns
    unnamed = (lives.ending != CENSORED) & ~named.any(axis=1)
    suspects = (named | unnamed[:, None]) & (ages > entries)
    failed = suspects.any(axis=1)

    ratios = {name: part.hazard_ratio(name) for name in set(lives.applications)}
    ratio = np.array([ratios[name] for name in lives.applications], float)
    kappa, paces = _climate_and_paces(model, part, names, ages, lives.region_months)
    # Only the chain of a signal, which moves by the month, makes a pace matter.
    timed = [
        bool(part.signals and (part.modes[name].signal_ratios or name == part.lead_mode))
        for name in names
    ]
    cohort = np.unique(ratio, return_inverse=True)[1]
    for trait in (kappa, *paces.T[timed]):
        classes = np.rint(np.log(np.maximum(trait, 1e-30)) / _COHORT_WIDTH).astype(np.int64)
        cohort = np.unique(cohort * 1000 + classes, return_inverse=True)[1]
    sizes = np.bincount(cohort)

    def means(values: Floats) -> Floats:
        return np.asarray(np.bincount(cohort, values) / sizes)

    modes, months = {}, 0.0
    for at, name in enumerate(names):
        grid, pace = _grid(np.append(ages[:, at], entries[:, at])), means(paces[:, at])
        weights = _weights(grid, ages[:, at], cohort) - _weights(grid, entries[:, at], cohort)
        places = places_on(grid, ages[failed, at])
        modes[name] = ModeExposure(grid, weights, pace, places, suspects[failed, at])
        if timed[at]:
            months = max(months, (ages[:, at] / pace[cohort]).max(initial=0))
    return Exposure(len(rows), modes, means(ratio), means(kappa), cohort[failed], months)


def places_on(log_ages: Floats, ages: Floats) -> Floats:
    """Where ages are on a grid, in steps, and no further than its ends."""
    steps = (np.log(np.maximum(ages, 1e-300)) - log_ages[0]) / GRID_STEP
    return np.asarray(np.clip(steps, 0, len(log_ages) - 1))


def between(values: Floats, cohort: Ints, places: Floats) -> Floats:
    """Interpolate `values`, which is (..., cohorts, grid), along straight lines."""
    below = np.minimum(places.astype(np.int64), values.shape[-1] - 2)
    low, high = values[..., cohort, below], values[..., cohort, below + 1]
    return np.asarray(low + (high - low) * (places - below))


def _climate_and_paces(
    model: Model, part: Component, names: list[str], ages: Floats, region_months: Floats
) -> tuple[Floats, Floats]:
    months = region_months.sum(axis=1)
    mix = np.where(months[:, None] > 0, region_months, model.mix_shares({}))
    mix = mix / mix.sum(axis=1, keepdims=True)
    factors = corrosion_factors(model)
    corrosion = np.maximum(mix @ factors.mean(axis=0), 1e-9)
    kappa = model.climate.monthly_cv**2 * (mix @ (factors**2).mean(axis=0)) / corrosion
    usual, paces = usual_growth_a_month(model), np.ones_like(ages)
    for at, mode in enumerate(part.modes[name] for name in names):
        if mode.age == "climate":
            paces[:, at] = corrosion
        elif mode.age != "calendar":
            typical = usual[mode.grows_with]
            if (told := (months >= 1) & (ages[:, at] > 0)).any():
                typical = ages[told, at].sum() / months[told].sum()
            own = np.where(told, ages[:, at] / np.maximum(months, 1), typical)
            paces[:, at] = np.clip(own, typical / 5, typical * 5)
    return kappa * any(part.modes[name].age == "climate" for name in names), paces


def _grid(ages: Floats) -> Floats:
    logs = np.log(ages[ages > 0]) if ages.any() else np.zeros(1)
    first, last = max(logs.min(), logs.max() - _GRID_SPAN) // GRID_STEP, logs.max() // GRID_STEP
    return np.asarray(np.arange(first - 1, last + 3) * GRID_STEP, np.float64)


def _weights(grid: Floats, ages: Floats, cohort: Ints) -> Floats:
    """Cubic interpolation, summed over lives. An age below the grid counts as none."""
    weights = np.zeros((cohort.max(initial=-1) + 1, len(grid)))
    on_grid = ages >= np.exp(grid[0])
    places = places_on(grid, ages[on_grid])
    first = np.clip(places.astype(np.int64) - 1, 0, len(grid) - 4)
    cells, past = cohort[on_grid] * len(grid) + first, places - first
    for node in range(4):
        shares = np.prod([(past - n) / (node - n) for n in range(4) if n != node], axis=0)
        weights += np.bincount(cells + node, shares, weights.size).reshape(weights.shape)
    return weights
