"""The layout of a policy table, and how one slice of it is solved.

A slice is the solved policy of one class of contract at one node: a blend of regions, a rate for
each mode, and a failure's cost. It covers every whole number of months left and, if the climate
counts, every calendar month in which a contract can end: its seasons.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from decision.arrays import Floats
from decision.policy.exact import TIE, counting_failures, crossings
from decision.policy.hazards import Hazards
from decision.policy.lattice import time_lattice
from decision.policy.problem import Problem
from decision.policy.recursion import CHEAPEST, NEW, SUCCESSOR, Course, Lattice, sweep
from decision.policy.successor import successor_of
from decision.policy.sweeps import Sweep, Sweeps
from decision.policy.weather import observed_hazards

Cells = NDArray[np.float32]

# The columns of Slice.waits: the threshold, and from YOUNGEST on the ages.
THRESHOLD, YOUNGEST = range(2)
_MOST_AGES, CLIMATE_AGES = 80, 256
_OLDEST_CLIMATE_HAZARD = 40.0


class Slice(NamedTuple):
    """Where several ages wear a part, `waits` and `failures` have no columns."""

    age_step: float
    per_month: int  # steps
    waits: Cells  # (seasons, months left, states, columns): the cost of waiting at a stop
    failures: Cells  # the same up to one interval: the chance of failing before the end
    # (seasons, months left at the stops modulo the interval, months left, 2): the cost of waiting
    # with a new part, and what a failed part's successor costs more.
    fresh: Cells
    climate: Cells  # (rows of `Hazards`, ages): cumulative hazards, up to `oldest_climate_age`


def has_one_age(hazards: Hazards) -> bool:
    """Whether the lead age is the only one that the hazard depends on."""
    on_lead = hazards.climate if hazards.climate.any() else np.arange(len(hazards.climate)) == 0
    return bool(on_lead[0] and on_lead[hazards.mode[hazards.shape != 1]].all())


def oldest_climate_age(hazards: Hazards, factors: Floats) -> float:
    """No truck gets past it, or else no part does."""
    ages = hazards.age_at(_OLDEST_CLIMATE_HAZARD, wearing=True)[hazards.climate]
    return float(ages.min(initial=1000 * factors.max() + 1e-9))


def build_slice(problem: Problem) -> Cells:
    """Solve for up to `problem.months` left, a whole number. `unpack` reads the result."""
    months, interval = int(problem.months), problem.interval_months
    # Seasons take twelve times the work, so their lattice is no finer than the ages that are kept.
    fineness = 0.5 if any(mode.rate is None for mode in problem.modes) else 1.0
    sweeps = Sweeps(replace(problem, months=months + 12, start=0.0), fineness)
    hazards, steps, course = sweeps.hazards, sweeps.steps, sweeps.course
    seasons, per_month = 12 if hazards.climate.any() else 1, steps.per_month
    new, one_age = np.zeros(len(problem.modes)), has_one_age(hazards)
    # Where the climate age follows its expected path, the regions count as weather.
    spread = sweeps.spread() + steps.growth[1].sum() / (steps.growth[0].sum() + 1e-300)
    age_step, trusted, stride, columns = 1.0, 0, 1, 0
    if one_age:
        axis = sweeps.axis(sweeps.lead)
        part, trusted = sweeps.on_axis(axis, new), int(axis.trusted / axis.step) + 1
        stride = math.ceil(trusted / _MOST_AGES)
        age_step, columns = axis.step * stride, YOUNGEST + math.ceil(trusted / stride)
    else:
        lattice = time_lattice(hazards, steps, sweeps.cell, sweeps.longest_life(), 0.5, spread)
        if seasons > 1:
            head_start, intact = successor_of(problem, hazards, spread, sweeps.corrosion)
            restart = min(head_start / sweeps.cell, lattice.before.shape[2] - 1.0)
            lattice = lattice._replace(restart=restart, intact=intact)
        part = Sweep(lattice, sweeps.followers(new, new > 0), 0, 0)

    phases = min(interval, months + 1)
    climate_ages = CLIMATE_AGES * (seasons > 1)
    sizes = seasons, months, interval, hazards.chain.states, columns, hazards.weights.shape[1]
    cells = np.zeros(_HEAD + sum(map(math.prod, _shapes(*sizes))), np.float32)
    cells[:_HEAD] = age_step, per_month, *sizes
    found = unpack(cells)
    if climate_ages:
        ages = np.linspace(0, oldest_climate_age(hazards, problem.factors), climate_ages)
        found.climate[:] = observed_hazards(hazards, ages, spread, sweeps.corrosion).clip(max=1e30)

    left = np.full(months * per_month, -1)
    left[::per_month] = np.arange(months, 0, -1)
    with_stops = [
        Course(np.where(left % interval == phase, left, -1), np.ones(len(left)), *course[2:])
        for phase in range(phases)
    ]
    period = min(interval, months) * per_month
    failing = counting_failures(Course(left[-period:], np.ones(period), *course[2:]))
    waits = np.zeros((months + 1, hazards.chain.states, part.lattice.before.shape[2]))
    fresh, free = np.zeros((phases, len(left) + 1, 2)), np.zeros((period + 1, 2))
    for season in range(seasons):
        end = (months + (season - months) % 12) * per_month
        lattice = Lattice(part.lattice.kind[end - len(left) : end], *part.lattice[1:])
        for own, costs in zip(with_stops, fresh, strict=True):
            sweep(own, lattice, part.followers, 0.0, len(left), costs, CHEAPEST, waits)
        found.fresh[season] = fresh[:, ::-per_month]
        if one_age:
            limits = waits[:, :1, :1] + (course.preventive + TIE * course.corrective)
            found.waits[season, ..., THRESHOLD] = axis.step * crossings(
                waits[..., :trusted] - limits
            )
            found.waits[season, ..., YOUNGEST:] = waits[..., :trusted:stride]
            lattice = lattice._replace(kind=lattice.kind[-period:], intact=1.0)
            sweep(failing, lattice, part.followers, 0.0, 0, free, CHEAPEST, waits)
            found.failures[season, ..., YOUNGEST:] = waits[
                : period // per_month + 1, :, :trusted:stride
            ]
    again = course.corrective * (1 / part.lattice.intact - 1)
    found.fresh[..., SUCCESSOR] += again - found.fresh[..., NEW]
    return cells


_HEAD = 8


def _shapes(
    seasons: int, months: int, interval: int, states: int, columns: int, rows: int
) -> list[tuple[int, ...]]:
    return [
        (seasons, months + 1, states, columns),
        (seasons, min(interval, months) + 1, states, columns),
        (seasons, min(interval, months + 1), months + 1, 2),
        (rows, CLIMATE_AGES * (seasons > 1)),
    ]


def unpack(cells: Cells) -> Slice:
    """Views of the cells, which begin with the slice's step and sizes."""
    age_step, per_month, *sizes = cells[:_HEAD].tolist()
    views, first = [], _HEAD
    for shape in _shapes(*map(int, sizes)):
        views.append(cells[first : first + math.prod(shape)].reshape(shape))
        first += math.prod(shape)
    return Slice(age_step, int(per_month), *views)
