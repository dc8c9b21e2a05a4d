"""The sweeps that a problem needs: those of the parts to come, and those of the present part."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from decision.arrays import Bools, Floats
from decision.policy.hazards import Hazards
from decision.policy.lattice import (
    Axis,
    age_lattice,
    axis_of,
    climate_path,
    followers_of,
    no_lattice,
    time_lattice,
)
from decision.policy.problem import Problem
from decision.policy.recursion import CHEAPEST, Course, Followers, Lattice, sweep
from decision.policy.steps import steps_of
from decision.policy.weather import spread_of

_DEAD = 16.0  # a cumulative hazard


class Sweep(NamedTuple):
    """One part, or all that share a lattice, over the steps from `first` to before `last`."""

    lattice: Lattice
    followers: Followers  # from `first` on
    first: int
    last: int
    births: int = 0  # of its first steps, how many it gives a new part's cost for

    def run(self, course: Course, fresh: Floats, rule: Floats = CHEAPEST) -> Floats:
        """The costs of waiting, (stops, states, ages), unset for stops outside the sweep."""
        span, lattice = slice(self.first, self.last), self.lattice
        waits = np.empty((course.rows.max() + 1, course.sizes.prod(), lattice.before.shape[2]))
        cut_short = self.last < len(course.rows)
        sweep(
            Course(course.rows[span], course.lengths[span], *course[2:]),
            Lattice(lattice.kind[span], *lattice[1:]),
            self.followers,
            course.corrective + fresh[self.last, 0] if cut_short else 0.0,
            self.births,
            fresh[self.first :],
            rule,
            waits,
        )
        return waits


class Sweeps:
    """A problem's steps, prices and lattices. With `like`, they are laid out as that one's."""

    def __init__(
        self, problem: Problem, fineness: float = 1.0, like: "Sweeps | None" = None
    ) -> None:
        self.problem, self._fineness = problem, fineness
        self.hazards = hazards = Hazards(problem)
        self._layout: Hazards = like.hazards if like else hazards
        self.corrosion = float((problem.mix @ problem.factors.mean(axis=0)).max())
        counts = self._layout.steps_a_month(hazards.speeds(self.corrosion))
        for_life, per_month = (
            1 if problem.whole_months else n * math.ceil(fineness) for n in counts
        )
        self.cell = 1 / for_life
        self.steps = steps = steps_of(problem, per_month)
        self.count = len(steps.times) - 1
        self.early = 1.0 if problem.whole_months else 0.5
        rows = np.full(self.count, -1)
        rows[steps.stops] = np.arange(len(steps.stops))
        self.course = Course(
            rows,
            np.diff(steps.times) * per_month,
            hazards.chain.moves(1 / per_month),
            hazards.chain.sizes,
            float(problem.preventive_cost),
            math.inf if problem.call_in_price is None else float(problem.call_in_price),
            float(problem.corrective_cost),
            1 - self.early,
        )
        self.lead = hazards.climate if hazards.climate[0] else np.arange(len(problem.modes)) == 0
        mix, factors = problem.mix[0], problem.factors
        self._yearly = np.array([factors, 0 * factors, 0 * factors, factors**2]) @ mix
        self._axes: dict[tuple[bytes, float], Axis] = {}
        self._lattices: dict[tuple[bytes, float, float], Lattice] = {}

    @property
    def one_lattice(self) -> bool:
        """Whether all parts, the present one too, differ only in their climate age."""
        hazards = self.hazards
        ageing = hazards.mode[hazards.shape != 1]
        steady = len(self.problem.mix) == 1 or not self.problem.monthly_cv
        return bool(hazards.climate.any() and hazards.climate[ageing].all() and steady)

    def axis(self, modes: Bools, origin: float = 0.0) -> Axis:
        if (key := (modes.tobytes(), origin)) not in self._axes:
            self._axes[key] = axis_of(self._layout, modes, self.steps, self._fineness, origin)
        return self._axes[key]

    def spread(self, first: int = 0, age: float = 0.0) -> float:
        """Of the weather, for a part of this age at this step. A changing mix counts for a life."""
        problem, growth = self.problem, self.steps.growth[:, first:]
        if len(problem.mix) == 1:
            return spread_of(problem.monthly_cv, self._yearly)
        life = 0.8 * self.hazards.age_at(1.0)[self.hazards.climate].min()
        within = np.searchsorted(growth[0].cumsum(), max(life - age, life / 4))
        # Rounded, so that parts share lattices.
        return float(f"{spread_of(problem.monthly_cv, growth[:, : within + 1]):.2g}")

    def longest_life(self) -> float:
        """In months, within the contract."""
        months, hazards = float(self.steps.times[-1]), self._layout
        if hazards.chain.states > 1:
            return months
        return min(
            months, (hazards.age_at(_DEAD) / (hazards.speeds(self.corrosion) + 1e-100)).min()
        )

    def parts_to_come(self) -> Iterator[Sweep]:
        """The sweeps that give the cost of a new part at every step, the latest first."""
        hazards, count = self.hazards, self.count
        new = np.zeros(len(hazards.climate))
        if not hazards.climate.any():
            lattice = time_lattice(hazards, self.steps, self.cell, self.longest_life(), self.early)
            yield Sweep(lattice, self.followers(new, hazards.climate), 0, count, count)
        elif self.one_lattice:
            yield self.on_axis(self.axis(hazards.climate), new)._replace(births=count)
        else:
            for first in range(count - 1, -1, -1):
                yield self.on_axis(self.axis(hazards.climate), new, first)._replace(births=1)

    def on_axis(self, axis: Axis, ages: Floats, first: int = 0) -> Sweep:
        """A part that has these ages at a step, but for those on the axis."""
        climate, spread = self.hazards.climate, 0.0
        if (climate & axis.modes).any():
            spread = self.spread(first, ages[climate].max())
        if (key := (axis.modes.tobytes(), axis.origin, spread)) not in self._lattices:
            self._lattices[key] = age_lattice(self.hazards, axis, self.steps, spread, self.early)
        followers, last = self.followers(ages, ~axis.modes, first), self.count
        if first:
            safest = (followers.before * followers.after).max(axis=1)
            last = min(first + 1 + int((safest.cumprod() > math.exp(-_DEAD)).sum()), last)
        return Sweep(self._lattices[key], followers, first, last)

    def on_path(self, ages: Floats) -> Sweep:
        """The present part, with no climate age. Its costs are in the first column."""
        followers = self.followers(ages, np.ones(len(ages), np.bool_))
        return Sweep(no_lattice(self.hazards, self.steps), followers, 0, self.count)

    def followers(self, ages: Floats, modes: Bools, first: int = 0) -> Followers:
        """These modes' chances from a step on, with their ages on their expected paths."""
        hazards, times = self.hazards, self.steps.times[first:]
        if not modes.any():
            return followers_of(
                hazards, np.zeros((hazards.weights.shape[1], len(times))), self.early
            )
        path = ages[:, None] + np.outer(hazards.rates, times - times[0])
        cumulative = hazards.cumulative(path, modes & ~hazards.climate)
        if (modes & hazards.climate).any():
            age, corrosion = ages[hazards.climate].max(), self.steps.corrosion[first:]
            path, spread = age + corrosion - corrosion[0], self.spread(first, age)
            cumulative += climate_path(hazards, path, spread, self.corrosion)
        return followers_of(hazards, cumulative, self.early)
