"""The lattices of ages on which the recursion runs, with each step's chances of survival.

One age is on the lattice. The others follow their expected paths, and need no state of their own.
"""

import math
from typing import NamedTuple

import numpy as np

from decision.arrays import Bools, Floats, Ints
from decision.policy.hazards import OLDEST_HAZARD, Hazards
from decision.policy.recursion import Followers, Lattice
from decision.policy.steps import Steps, two_gains
from decision.policy.weather import observed_hazards, survival_of_new

_EDGE_HAZARD = 16.0
_MAX_AGES = 1500
# A successor that starts older than this share of a life is told apart from a part that seems so.
_NOTICEABLE = 0.035


class Axis(NamedTuple):
    """The evenly spaced ages that some modes share."""

    modes: Bools
    origin: float
    step: float
    count: int  # type: ignore[assignment]
    trusted: float  # later ages are there only for the earlier ones to grow into


def axis_of(
    hazards: Hazards, modes: Bools, steps: Steps, fineness: float, origin: float = 0.0
) -> Axis:
    """The axis from age 0, or one for a single older age. `fineness` divides its step."""
    mean, variance, _ = _growth(hazards, modes, steps).sum(axis=1).tolist()
    shapes = hazards.shape[modes[hazards.mode]]
    scale, oldest, edge = (
        float(hazards.age_at(hazard, wearing=True)[modes].min())
        for hazard in (1.0, OLDEST_HAZARD, _EDGE_HAZARD)
    )
    reach = max(mean + 5 * math.sqrt(variance), 1e-6 * scale)
    step = min(scale / (25 * max(shapes.max(), 3.0)), max(reach / 24, scale / 400)) / fineness
    step = min(step, reach / 8) if reach > 1e-3 * scale and shapes.min() < 1 else step
    if origin > 0:
        step = max(min(step, reach / 24), reach / 200) / fineness
        return Axis(modes, origin, step, int(reach / step) + 4, origin)
    trusted = min(oldest, 3 * scale, step * fineness * _MAX_AGES / 2)
    # Where the hazard hardly rises, or other bands may shield a part, it can grow far older.
    if shapes.max() < 1.5 or hazards.weights[:, : hazards.chain.states].min() < 1:
        edge *= 2
    span = min(trusted + reach, max(edge, trusted))
    step = max(step, span / (_MAX_AGES * fineness))
    return Axis(modes, 0.0, step, int(span / step) + 8, max(trusted, 4 * step))


def _growth(hazards: Hazards, modes: Bools, steps: Steps) -> Floats:
    if hazards.climate[modes].any():
        return steps.growth[:3]
    return np.outer([hazards.rates[modes].sum(), 0, 0], np.diff(steps.times))


def age_lattice(hazards: Hazards, axis: Axis, steps: Steps, spread: float, early: float) -> Lattice:
    """The lattice of one age. `early` is the share of a step that passes before the bands move."""
    growth = _growth(hazards, axis.modes, steps)
    kind, firsts = _kinds(growth[:2] / axis.step)
    gains, chances = two_gains(*growth[:, firsts])
    shifts = np.minimum(gains / axis.step, 4 * axis.count)
    ages = axis.origin + axis.step * np.arange(axis.count + int(shifts.max()) + 4)
    restart, intact = 0.0, 1.0
    if hazards.climate[axis.modes].any():
        mean, variance, _ = growth.sum(axis=1).tolist()
        corrosion, states = mean / max(steps.times[-1], 1e-9), hazards.chain.states
        table = observed_hazards(hazards, ages, spread, corrosion)
        # Failures fall in harsh spells, and the successor gets the rest of the spell.
        if mean > 0 and early < 1:
            restart = (spread + variance / mean) / 2
            intact = survival_of_new(hazards, restart, spread)
        restart = 0.0 if axis.origin else min(restart, ages[axis.count - 1])
        if restart > _NOTICEABLE * hazards.age_at(1.0, wearing=True)[axis.modes].min():
            older = observed_hazards(hazards, ages + restart, spread, corrosion)
            table, restart = np.vstack([table[:states], older[:states], table[states:]]), 0.0
    else:
        table = hazards.cumulative(np.tile(ages, (len(axis.modes), 1)), axis.modes)
    reached = interpolate(table, shifts[:, :, None] + np.arange(axis.count))
    added = np.moveaxis(reached, 0, 2) - table[:, : axis.count]
    return _lattice(hazards, kind, shifts, chances, added, early, restart / axis.step, intact)


def time_lattice(
    hazards: Hazards, steps: Steps, cell: float, months: float, early: float, spread: float = 0.0
) -> Lattice:
    """The lattice of the months since a part was new, up to `months`, in cells of `cell`.

    Every age is on its expected path. A climate age must then have the same mix in every month, and
    the steps be whole and cover a year. Its `spread` is that of regions and weather together.
    """
    lengths = np.diff(steps.times)
    corrosion = float(steps.growth[0].sum() / max(steps.times[-1], 1e-9))
    speeds, climate = hazards.speeds(corrosion), hazards.climate
    seasonal = bool(climate.any())
    kind, firsts = _kinds(np.array([lengths, steps.times[:-1] % 12 * seasonal]))
    ends = np.array([0 * lengths[firsts], lengths[firsts]])[:, :, None]
    since = ends + cell * np.arange(int(months / cell) + 4)
    table = hazards.cumulative(np.multiply.outer(speeds, since), ~climate)
    if seasonal:
        year = slice(12 * steps.per_month + 1)
        times, so_far = steps.times[year], steps.corrosion[year]
        now = steps.times[firsts, None] + ends
        begin, end = (
            t // 12 * so_far[-1] + np.interp(t % 12, times, so_far) for t in (now - since, now)
        )
        table += climate_path(hazards, np.maximum(end - begin, 0), spread, corrosion)
    added = np.moveaxis(table[:, 1] - table[:, 0], 0, 1)[:, None].repeat(2, axis=1)
    shifts = np.outer(lengths[firsts] / cell, [1, 1])
    chances = np.tile([1.0, 0.0], (len(firsts), 1))
    return _lattice(hazards, kind, shifts, chances, added, early, 0.0, 1.0)


def no_lattice(hazards: Hazards, steps: Steps) -> Lattice:
    """For a part whose ages are all followers."""
    kind = np.zeros(len(steps.times) - 1, np.int64)
    added = np.zeros((1, 2, hazards.weights.shape[1], 4))
    return _lattice(hazards, kind, np.zeros((1, 2)), np.array([[1.0, 0.0]]), added, 1.0, 0.0, 1.0)


def climate_path(hazards: Hazards, ages: Floats, spread: float, corrosion: float) -> Floats:
    """(rows, ...): the climate modes' cumulative hazards at any observed ages."""
    nodes = np.linspace(ages.min(), ages.max(), 200)
    places = (ages - nodes[0]) / (nodes[1] - nodes[0] + 1e-300)
    return interpolate(observed_hazards(hazards, nodes, spread, corrosion), places)


def followers_of(hazards: Hazards, cumulative: Floats, early: float) -> Followers:
    """From the cumulative hazards (rows, times) of the ages that are not on the lattice."""
    added, states = np.maximum(cumulative[:, 1:] - cumulative[:, :-1], 0).T, hazards.chain.states
    failing, onsets = added[:, :states], added[:, states:]
    shares = (early * failing, (1 - early) * failing, onsets / 2)
    return Followers(*(np.exp(-each, order="C") for each in shares))


def interpolate(values: Floats, places: Floats) -> Floats:
    """Cubic interpolation along the last axis, at places counted in entries."""
    first = np.minimum(np.maximum(places.astype(np.int64) - 1, 0), values.shape[-1] - 4)
    t = places - first
    a, b, c, d = (values.take(first + node, axis=-1) for node in range(4))
    bend = (c - 2 * b + a) / 2 + (t - 2) * (d - 3 * (c - b) - a) / 6
    found: Floats = a + t * (b - a + (t - 1) * bend)
    return found


def _kinds(keys: Floats) -> tuple[Ints, Ints]:
    """Each step's kind, which goes by its two keys, and each kind's first step."""
    first, second = keys.round(8)
    _, firsts, kind = np.unique(first + 1j * second, return_index=True, return_inverse=True)
    return kind.astype(np.int64), firsts


def _lattice(
    hazards: Hazards,
    kind: Ints,
    shifts: Floats,
    chances: Floats,
    added: Floats,
    early: float,
    restart: float,
    intact: float,
) -> Lattice:
    """`added` is (kinds, gains, rows, ages): the cumulative hazards of one step."""
    states = added.shape[2] - len(hazards.chain.sizes)
    kept = chances[:, :, None, None] * np.exp(-np.minimum(np.maximum(added, 0), 200))
    mean = kept[:, 0] + kept[:, 1]
    before = mean[:, :states] ** early
    arrays = shifts, before, kept[:, :, :states] / before[:, None], np.sqrt(mean[:, states:])
    shifts, before, after, onsets = map(np.ascontiguousarray, arrays)
    return Lattice(kind, shifts, before, after, onsets, float(restart), intact)
