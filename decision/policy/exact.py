"""One truck's costs and thresholds, solved without the table.

It runs the recursion on a lattice of ages, and interpolates the result at the truck's own age.
"""

import math
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numba.extending import register_jitable

from decision.arrays import Floats, kernel
from decision.policy.lattice import OLDEST_HAZARD, build_lattice
from decision.policy.recursion import CHEAPEST, EVERY_PART, PRESENT_PART, crossings, optimise, sweep
from decision.policy.terms import AGE, OUTER, RANDOM, SCALE, SHAPE, Terms, certain_survival

# Replacing must win by more than rounding error, as a share of a failure's cost.
_TIE = 1e-9

# An uncertain age is averaged over these standard normal points.
_POINTS = np.linspace(-4, 4, 17)
_CHANCES = np.exp(-(_POINTS**2) / 2) / np.exp(-(_POINTS**2) / 2).sum()

_Values = TypeVar("_Values", float, Floats)


class Answer(NamedTuple):
    """The decision at the present stop, and the figures behind it."""

    replace: bool
    cost_wait: float
    cost_replace: float
    failure_probability: float
    threshold: float


def true_ages(age: float, age_cv: float) -> list[tuple[float, float]]:
    """Ages and their chances, for a true age that is lognormal around the observed one."""
    if age * age_cv == 0:
        return [(age, 1.0)]
    sigma = math.sqrt(math.log1p(age_cv**2))
    ages = age * np.exp(sigma * (_POINTS - sigma / 2))
    return list(zip(ages.tolist(), _CHANCES.tolist(), strict=True))


def climate_age(terms: Terms) -> float:
    """The age that the climate modes share; 0 if there are none."""
    return next((mode[AGE] for mode in terms.modes.tolist() if mode[RANDOM]), 0.0)


def solve_exactly(
    terms: Terms, age_cv: float = 0.0, fineness: float = 1.0, run_to_failure: bool = False
) -> tuple[Answer, Floats, float]:
    """What `Solution.answer` gives, and the cost of running to failure if asked for, else NaN."""
    if not age_cv and (usual := _solve_usual(terms, fineness, run_to_failure)):
        figures, thresholds, never = usual
        return Answer._make(figures), thresholds, never
    solution = Solution(terms, age_cv, fineness)
    return *solution.answer(), solution.run_to_failure() if run_to_failure else math.nan


@kernel(**OUTER)
def _solve_usual(
    terms: Terms, fineness: float, run_to_failure: bool
) -> tuple[tuple[bool, float, float, float, float], Floats, float] | None:
    """Climate modes alone, at an age on the lattice; None for any other truck.

    It is one call, because going to and fro with Python takes as long as solving.
    """
    if not (terms.modes[0, RANDOM] and terms.modes[-1, RANDOM]):
        return None
    lattice, age = build_lattice(terms, np.float64(0), fineness), terms.modes[0, AGE]
    if age > lattice.trusted:
        return None
    stops, position = len(lattice.kind), age / lattice.step
    part: Any = np.int64(EVERY_PART)  # numba would compile the sweep anew for a constant
    fresh, waits = np.zeros(stops + 1), np.empty((stops, len(lattice.inverse)))
    cheapest, extra = np.empty((0, 0)), terms.preventive + _TIE * terms.corrective
    sweep(terms, lattice, part, fresh, cheapest, waits)
    thresholds = crossings(waits, fresh, extra, lattice.step, lattice.trusted)
    wait, replace = max(_value_at(waits, position), 0.0), terms.preventive + fresh[0]
    pays = wait > fresh[0] + extra
    if pays != (age >= thresholds[0]):
        return None
    failure, never = min(max(1 - _value_at(lattice.kept, position), 0.0), 1.0), np.nan
    if run_to_failure:
        start, months, interval, _, corrective, cv, factors, mix, modes = terms
        too_dear = Terms(start, months, interval, np.inf, corrective, cv, factors, mix, modes)
        sweep(too_dear, lattice, part, fresh, cheapest, waits)
        never = max(_value_at(waits, position), 0.0)
    return (pays, wait, replace, failure, thresholds[0]), thresholds, never


class Solution:
    """One truck's solved recursion, from which costs and thresholds are read at any age.

    `waits[stop, age]` is the cost of leaving the present part in, and `fresh[stop]` that of
    leaving a new one in.
    """

    def __init__(self, terms: Terms, age_cv: float = 0.0, fineness: float = 1.0) -> None:
        self.terms, self._age_cv, self._fineness = terms, age_cv, fineness
        self.lattice = build_lattice(terms, 0.0, fineness)
        self.fresh, self.waits = optimise(terms, self.lattice)
        self._extra = terms.preventive + _TIE * terms.corrective

    def answer(self) -> tuple[Answer, Floats]:
        """The figures for this stop, and the threshold at each stop if the lead is climate."""
        terms, fresh = self.terms, float(self.fresh[0])
        lead, age = terms.modes[0].tolist(), climate_age(terms)
        wait, kept = self._waiting(terms, self.fresh, self.waits, age)
        kept *= certain_survival(terms.modes, False, 0.0, min(float(terms.interval), terms.months))
        pays = wait > fresh + self._extra
        thresholds = self.thresholds()
        if not lead[RANDOM] or self._age_cv > 0 or pays != (age >= thresholds[0]):
            oldest = lead[SCALE] * OLDEST_HAZARD ** (1 / max(lead[SHAPE], 2))
            thresholds[0] = self._search(lead[AGE] if pays else oldest)
        failure = min(max(1 - kept, 0.0), 1.0)
        replace = terms.preventive + fresh
        return Answer(pays, wait, replace, failure, float(thresholds[0])), thresholds

    def thresholds(self) -> Floats:
        """For each stop, the least climate age at which replacing is cheaper, or NaN."""
        lattice = self.lattice
        return crossings(self.waits, self.fresh, self._extra, lattice.step, lattice.trusted)

    def run_to_failure(self) -> float:
        never = self.terms._replace(preventive=math.inf)
        return self._waiting(never, *optimise(never, self.lattice), climate_age(never))[0]

    def _waiting(
        self, terms: Terms, fresh: Floats, waits: Floats, age: float
    ) -> tuple[float, float]:
        """The cost of waiting at a climate age, and the chance that the climate modes hold out."""
        cost = kept = 0.0
        for true_age, chance in true_ages(age, self._age_cv):
            lattice, costs, position = self.lattice, waits, true_age / self.lattice.step
            if true_age > lattice.trusted:
                lattice, position = build_lattice(terms, true_age, self._fineness), 0.0
                costs = np.empty((len(waits), len(lattice.inverse)))
                sweep(terms, lattice, PRESENT_PART, fresh, CHEAPEST, costs)
            cost += chance * _value_at(costs, position)
            kept += chance * _value_at(lattice.kept, position)
        return max(cost, 0.0), kept

    def _margin(self, lead_age: float) -> float:
        terms, waits = self.terms, self.waits
        if terms.modes[0, RANDOM]:
            age = lead_age
        else:
            terms, waits = terms._replace(modes=terms.modes.copy()), np.empty_like(waits)
            terms.modes[0, AGE], age = lead_age, climate_age(terms)
            sweep(terms, self.lattice, PRESENT_PART, self.fresh, CHEAPEST, waits)
        return self._waiting(terms, self.fresh, waits, age)[0] - float(self.fresh[0]) - self._extra

    def _search(self, high: float) -> float:
        """The lead age up to `high` at which replacing starts to pay now, by false position.

        Not SciPy's root finder, whose import costs hundreds of searches; see
        `benchmarks/root_finding.py`.
        """
        low, below, above = 0.0, self._margin(0.0), self._margin(high)
        if below > 0 or above <= 0:
            return 0.0 if below > 0 else math.nan
        side = 0
        for _ in range(200):
            age = low - below * (high - low) / (above - below)
            margin = self._margin(age)
            if abs(margin) <= 1e-6 * self._extra:
                break
            # Halving the value at an end that stays put keeps both ends moving.
            if margin > 0:
                high, above, below, side = age, margin, below / 2 if side > 0 else below, 1
            else:
                low, below, above, side = age, margin, above / 2 if side < 0 else above, -1
        return age


def cubic(t: _Values, a: _Values, b: _Values, c: _Values, d: _Values) -> _Values:
    """The value at t of the cubic through the values a to d at 0 to 3."""
    return a + t * (b - a + (t - 1) * ((c - 2 * b + a) / 2 + (t - 2) * (d - 3 * (c - b) - a) / 6))


def _value_at(rows: Floats, position: float) -> float:
    if position == 0:
        return float(rows[0, 0])
    first = min(max(int(position) - 1, 0), rows.shape[1] - 4)
    near = rows[0, first:]
    return float(cubic(position - first, near[0], near[1], near[2], near[3]))


# Both stay plain functions for Python's own calls.
register_jitable(cubic)
register_jitable(_value_at)
