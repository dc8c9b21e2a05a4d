"""A fleet's lives, summed up so that a likelihood's cost does not grow with the parts that run.

Stretches of lives that are alike in all but their ages and bands form a cohort. Each mode has a
grid of log ages, and any smooth function's sum over a cohort is a weighted sum of its values there.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from decision.arrays import Bools, Floats, Ints
from decision.fitting.fleet_lives import CENSORED, UNREAD, FleetLives, Stretches
from decision.seasons import corrosion_factors
from decision.usual_use import usual_growth_a_month
from schemas.model import Component, Mode, Model

GRID_STEP = 0.05
_GRID_SPAN = 12.0
_COHORT_WIDTH = 0.3  # in the logarithm of a pace or of the weather's spread


class ModeExposure(NamedTuple):
    log_ages: Floats  # the grid
    weights: Floats  # (cohorts, grid): the stretches' ends, less their entries
    band_weights: Floats  # the same, each times the ratios of the bands that were read
    pace: Floats  # (cohorts,): the age gained in a month
    failed_at: Floats  # (failures,): the places on the grid
    failed_ratio: Floats  # (failures,): that of the bands that were read
    suspect: Bools  # (failures,): whether this mode may have been the cause


class Exposure(NamedTuple):
    lives: int
    modes: dict[str, ModeExposure]  # those that have a hazard
    ratio: Floats  # (cohorts,): the application's hazard ratio
    kappa: Floats  # (cohorts,): the variance of the true climate age, over the observed age
    unread: Bools  # (cohorts, signals)
    failed_in: Ints  # (failures,): the cohort
    months: float  # the longest life


def exposure_of(
    model: Model, part: Component, lives: FleetLives, stretches: Stretches | None = None
) -> Exposure:
    """Leaves out lives whose ages are not known, and failures at no age past their entry.

    A failure in a mode that has no hazard counts as one of unknown mode. Without `stretches`, each
    life is one, on which no signal was read.
    """
    names = [name for name, mode in part.modes.items() if mode.has_hazard]
    columns = np.array([list(part.modes).index(name) for name in names], np.int64)
    ages, entries = lives.ages[:, columns], lives.entries[:, columns]
    known = lives.use_known[:, columns] & np.isfinite(ages + entries)
    rows = np.flatnonzero(known.all(axis=1) & (ages > np.maximum(entries, 0)).any(axis=1))
    cut = _uncut(part, lives) if stretches is None else stretches
    cut = cut.take(np.flatnonzero(np.isin(cut.life, rows)))
    lives, ages = lives.take(rows), np.maximum(ages[rows], 0)
    life, grown = np.searchsorted(rows, cut.life), ages > np.maximum(entries[rows], 0)
    ends = np.maximum(cut.ages[:, columns], 0)
    entries = np.clip(cut.entries[:, columns], 0, ends)
    named = cut.ending[:, None] == columns
    unnamed = (cut.ending != CENSORED) & ~named.any(axis=1)
    suspects = (named | unnamed[:, None]) & grown[life]
    failed = suspects.any(axis=1)

    ratios = {name: part.hazard_ratio(name) for name in set(lives.applications)}
    ratio = np.array([ratios[name] for name in lives.applications], float)[life]
    kappa, paces = _climate_and_paces(model, part, names, ages, lives.region_months)
    kappa, paces = kappa[life], paces[life]
    unread = np.array([cut.bands[name] == UNREAD for name in part.signals], np.bool_)
    unread = unread.reshape(len(part.signals), len(life)).T
    # Only the chain of an unread signal, which moves by the month, makes a pace matter.
    timed = [
        bool(part.signals and (part.modes[name].signal_ratios or name == part.lead_mode))
        for name in names
    ]
    cohort = np.unique(ratio, return_inverse=True)[1]
    for trait in (kappa, *paces.T[timed] * unread.any(axis=1), *unread.T):
        classes = np.rint(np.log(np.maximum(trait, 1e-30)) / _COHORT_WIDTH).astype(np.int64)
        cohort = np.unique(cohort * 1000 + classes, return_inverse=True)[1]
    sizes = np.bincount(cohort)

    def means(values: Floats) -> Floats:
        return np.asarray(np.bincount(cohort, values) / sizes)

    modes, months = {}, 0.0
    for at, name in enumerate(names):
        grid, pace = _grid(np.append(ends[:, at], entries[:, at])), means(paces[:, at])
        in_bands = _read_ratios(part.modes[name], cut)
        spans = partial(_spans, grid, entries[:, at], ends[:, at], cohort)
        weights = spans(np.ones(len(life)))
        modes[name] = ModeExposure(
            log_ages=grid,
            weights=weights,
            band_weights=weights if (in_bands == 1).all() else spans(in_bands),
            pace=pace,
            failed_at=places_on(grid, ends[failed, at]),
            failed_ratio=in_bands[failed],
            suspect=suspects[failed, at],
        )
        if timed[at]:
            months = max(months, (ends[:, at] / pace[cohort]).max(initial=0))
    unread = unread[np.unique(cohort, return_index=True)[1]]
    return Exposure(len(rows), modes, means(ratio), means(kappa), unread, cohort[failed], months)


def places_on(log_ages: Floats, ages: Floats) -> Floats:
    """Where ages are on a grid, in steps, and no further than its ends."""
    steps = (np.log(np.maximum(ages, 1e-300)) - log_ages[0]) / GRID_STEP
    return np.asarray(np.clip(steps, 0, len(log_ages) - 1))


def between(values: Floats, cohort: Ints, places: Floats) -> Floats:
    """Interpolate `values`, which is (..., cohorts, grid), along straight lines."""
    below = np.minimum(places.astype(np.int64), values.shape[-1] - 2)
    low, high = values[..., cohort, below], values[..., cohort, below + 1]
    return np.asarray(low + (high - low) * (places - below))


def _uncut(part: Component, lives: FleetLives) -> Stretches:
    size, months = len(lives.ending), lives.region_months.sum(axis=1)
    bands = dict.fromkeys(part.signals, np.full(size, UNREAD))
    return Stretches(np.arange(size), lives.entries, lives.ages, lives.ending, months, bands)


def _read_ratios(mode: Mode, cut: Stretches) -> Floats:
    ratios = np.ones(len(cut.life))
    for name, by_band in mode.signal_ratios.items():
        ratios *= np.where(cut.bands[name] == UNREAD, 1, np.take(by_band, cut.bands[name]))
    return ratios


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


def _spans(grid: Floats, entries: Floats, ends: Floats, cohort: Ints, ratios: Floats) -> Floats:
    return _weights(grid, ends, cohort, ratios) - _weights(grid, entries, cohort, ratios)


def _weights(grid: Floats, ages: Floats, cohort: Ints, ratios: Floats) -> Floats:
    """Cubic interpolation, summed over stretches. An age below the grid counts as none."""
    weights = np.zeros((cohort.max(initial=-1) + 1, len(grid)))
    on_grid = ages >= np.exp(grid[0])
    places = places_on(grid, ages[on_grid])
    first = np.clip(places.astype(np.int64) - 1, 0, len(grid) - 4)
    cells, past = cohort[on_grid] * len(grid) + first, places - first
    for node in range(4):
        shares = np.prod([(past - n) / (node - n) for n in range(4) if n != node], axis=0)
        shares *= ratios[on_grid]
        weights += np.bincount(cells + node, shares, weights.size).reshape(weights.shape)
    return weights
