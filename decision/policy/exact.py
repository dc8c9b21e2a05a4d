"""One truck's costs and thresholds, solved without a table."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from decision.arrays import Floats
from decision.policy.lattice import interpolate
from decision.policy.problem import Problem, true_ages
from decision.policy.recursion import NEW, Course
from decision.policy.sweeps import Sweep, Sweeps

# Replacing must win by more than rounding error, as a share of a failure's cost.
TIE = 1e-6


class Solution:
    """The solved recursion of one problem. `fresh` has a new part's costs at every step."""

    def __init__(self, problem: Problem, fineness: float = 1.0, like: Sweeps | None = None) -> None:
        self.problem, self.sweeps = problem, Sweeps(problem, fineness, like)
        hazards = self.sweeps.hazards
        self.ages = hazards.capped(np.array([mode.age for mode in problem.modes], np.float64))
        self.states = np.zeros(hazards.chain.states)
        bands = np.array([problem.bands.get(name, 0) for name in problem.signals], np.int64)
        self.states[hazards.chain.state_of(bands)] = 1.0
        if any(problem.unread_months.values()):
            unread = np.array([[problem.unread_months.get(name, 0.0) for name in problem.signals]])
            speeds = hazards.speeds(self.sweeps.corrosion)[None]
            self.states = hazards.unread(self.states[None], unread, self.ages[None], speeds)[0]

    @cached_property
    def fresh(self) -> Floats:
        return self._new_parts(self.sweeps.course)

    @property
    def stop_months(self) -> Floats:
        return self.sweeps.steps.times[self.sweeps.steps.stops]

    def cost_wait(self) -> float:
        return self._waiting(self.sweeps.course, self.fresh, self.ages)

    def cost_replace(self) -> float:
        return self.problem.price_now + max(float(self.fresh[0, NEW]), 0.0)

    def run_to_failure(self) -> float:
        never = self.sweeps.course._replace(preventive=math.inf, call_in=math.inf)
        return self._waiting(never, self._new_parts(never), self.ages)

    def failure_probability(self) -> float:
        """Before the next stop, if the part stays in."""
        course, stops = self.sweeps.course, self.sweeps.steps.stops
        last = int(stops[1]) if len(stops) > 1 else self.sweeps.count
        course = counting_failures(course._replace(rows=course.rows[:last]))
        chance = 0.0
        for sweep, places, weights in self.present_part(self.ages):
            once = sweep._replace(last=last, lattice=sweep.lattice._replace(intact=1.0))
            chance += self.read(once.run(course, np.zeros((last + 1, 2))), places, weights)
        return min(max(chance, 0.0), 1.0)

    def thresholds(self) -> Floats:
        """For each stop, the least lead age at which replacing is cheaper, or NaN.

        They hold for the present bands, and for the present part's expected other ages.
        """
        sweeps, problem = self.sweeps, self.problem
        axis = sweeps.axis(sweeps.lead)
        waits = self.states @ sweeps.on_axis(axis, self.ages).run(sweeps.course, self.fresh)
        limits = self.fresh[sweeps.steps.stops, NEW] + TIE * problem.corrective_cost
        limits[0] += min(problem.price_now, 1e300)
        limits[1:] += problem.preventive_cost
        margins = waits[:, : int(axis.trusted / axis.step) + 1] - limits[:, None]
        found = axis.step * crossings(margins)
        if found[0] > 0 and (problem.age_cv or not sweeps.hazards.climate[0]):
            found[0] = self._refined(float(found[0]), float(limits[0]))
        return found

    def present_part(self, ages: Floats) -> Iterator[tuple[Sweep, Floats, Floats]]:
        """A part's sweeps, each with the part's places on the lattice and their chances."""
        sweeps, climate = self.sweeps, self.sweeps.hazards.climate
        if not climate.any():
            yield sweeps.on_path(ages), np.zeros(1), np.ones(1)
            return
        axis = sweeps.axis(climate)
        true, chances = true_ages(float(ages[climate].max()), self.problem.age_cv)
        usual = true <= axis.trusted
        if usual.any():
            yield sweeps.on_axis(axis, ages), true[usual] / axis.step, chances[usual]
        for age, chance in zip(true[~usual].tolist(), chances[~usual, None], strict=True):
            yield sweeps.on_axis(sweeps.axis(climate, age), ages), np.zeros(1), chance

    def read(self, waits: Floats, places: Floats, chances: Floats) -> float:
        """The present part's cost now, from one of its sweeps."""
        return float(chances @ interpolate(self.states @ waits[0], places))

    def _new_parts(self, course: Course) -> Floats:
        fresh = np.zeros((self.sweeps.count + 1, 2))
        for sweep in self.sweeps.parts_to_come():
            sweep.run(course, fresh)
        return fresh

    def _waiting(self, course: Course, fresh: Floats, ages: Floats) -> float:
        costs = (self.read(each.run(course, fresh), *at) for each, *at in self.present_part(ages))
        return max(sum(costs), 0.0)

    def _refined(self, age: float, limit: float) -> float:
        """A threshold that the lattice gives only roughly, after a few secant steps."""

        def margin(lead: float) -> float:
            ages = np.where(self.sweeps.lead, lead, self.ages)
            return self._waiting(self.sweeps.course, self.fresh, ages) - limit

        other, other_margin = 1.02 * age, margin(1.02 * age)
        for _ in range(4):
            own = margin(age)
            if (
                abs(own) < 1e-5 * self.problem.price_now
                or (own - other_margin) * (age - other) <= 0
            ):
                break
            better = age - own * (age - other) / (own - other_margin)
            other, other_margin, age = age, own, min(max(better, 0.7 * age), 1.3 * age)
        return age


def counting_failures(course: Course) -> Course:
    """Prices under which a part's cost is its chance of failing, if new parts cost nothing."""
    return course._replace(preventive=math.inf, call_in=math.inf, corrective=1.0)


def replaced_share(margins: Floats) -> Floats:
    """An age on the last axis stands for its cell, so a threshold's cell is replaced in part."""
    return np.clip(0.5 + margins / (np.abs(np.gradient(margins, axis=-1)) + 1e-100), 0, 1)


def crossings(margins: Floats) -> Floats:
    """Where along the last axis a margin is first positive, counted in entries, or NaN."""
    rows = margins.reshape(-1, margins.shape[-1])
    each, first = np.arange(len(rows)), (rows > 0).argmax(axis=1)
    above, below = rows[each, first], rows[each, np.maximum(first - 1, 0)]
    found = np.where(above > 0, first - (first > 0) * above / (above - below + 1e-100), np.nan)
    return found.reshape(margins.shape[:-1])
