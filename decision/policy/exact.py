"""From the recursion's lattice to one truck's costs and thresholds."""

import math

import numpy as np

from decision.arrays import Floats, kernel
from decision.policy.lattice import OLDEST_HAZARD, Lattice, build_lattice, value_at
from decision.policy.recursion import PRESENT_PART, optimise, sweep
from decision.policy.terms import AGE, RANDOM, SCALE, SHAPE, Terms, certain_survival

# An uncertain age is averaged over this many points on each side, half a deviation apart.
_SIDE_POINTS = 8
# Replacing must win by more than rounding error, as a share of a failure's cost.
TIE = 1e-9


@kernel()
def _waiting(
    terms: Terms, lattice: Lattice, fresh: Floats, waits: Floats, age_cv: float, lead_age: float
) -> tuple[float, float]:
    """The cost of waiting now and the chance of failing, were the lead mode at this age.

    Overwrites `waits` and the lead's age in `terms`, if the lead is not a climate mode.
    """
    modes, age, part = terms.modes, lead_age, np.int64(PRESENT_PART)
    if not modes[0, RANDOM]:
        modes[0, AGE] = lead_age
        sweep(terms, lattice, part, fresh, waits[:0], waits)
        age = modes[len(modes) - 1, AGE] * modes[len(modes) - 1, RANDOM]
    side = _SIDE_POINTS if age_cv * age > 0 else 0
    sigma = math.sqrt(math.log1p(age_cv**2)) if side else 0.0
    cost = kept = total = 0.0
    for point in range(-side, side + 1):
        weight = math.exp(-(point**2) / 8)
        true_age = age * math.exp(sigma * (point - sigma) / 2)  # lognormal, with mean `age`
        total += weight
        if true_age <= lattice.trusted:
            cost += weight * value_at(waits[0], true_age / lattice.step)
            kept += weight * value_at(lattice.kept[0], true_age / lattice.step)
        else:
            far = build_lattice(terms, true_age, 1.0)
            far_waits = np.zeros((len(waits), len(far.inverse)))
            sweep(terms, far, part, fresh, waits[:0], far_waits)
            cost += weight * far_waits[0, 0]
            kept += weight * far.kept[0, 0]
    kept *= certain_survival(modes, part >= 0, 0.0, min(float(terms.interval), terms.months))
    return max(cost / total, 0.0), min(max(1 - kept / total, 0.0), 1.0)


@kernel()
def crossings(terms: Terms, lattice: Lattice, fresh: Floats, waits: Floats) -> Floats:
    """For each stop, the least climate age at which replacing is cheaper; NaN if there is none."""
    found = np.zeros(len(waits))
    for stop in range(len(waits)):
        wait, replace = waits[stop], terms.preventive + fresh[stop] + TIE * terms.corrective
        found[stop] = np.nan
        for i in range(int(min(lattice.trusted / lattice.step + 1, len(wait)))):
            if wait[i] > replace:
                back = (wait[i] - replace) / (wait[i] - wait[i - 1]) if i else 0.0
                found[stop] = (i - back) * lattice.step
                break
    return found


@kernel()
def _search(
    terms: Terms, lattice: Lattice, fresh: Floats, waits: Floats, age_cv: float, high: float
) -> float:
    """The lead age up to `high` at which replacing starts to pay now, by false position."""
    replace = terms.preventive + fresh[0] + TIE * terms.corrective
    low, below = 0.0, _waiting(terms, lattice, fresh, waits, age_cv, 0.0)[0] - replace
    if below > 0:
        return 0.0
    above = _waiting(terms, lattice, fresh, waits, age_cv, high)[0] - replace
    if above <= 0:
        return np.nan
    age, side = high, 0
    for _ in range(200):
        age = low - below * (high - low) / (above - below)
        margin = _waiting(terms, lattice, fresh, waits, age_cv, age)[0] - replace
        if abs(margin) <= 1e-7 * replace:
            break
        # Halving the value at an end that stays put keeps both ends moving.
        if margin > 0:
            high, above, below, side = age, margin, below / 2 if side > 0 else below, 1
        else:
            low, below, above, side = age, margin, above / 2 if side < 0 else above, -1
    return age


@kernel()
def solve_terms(
    terms: Terms, age_cv: float, baseline: bool, fineness: float
) -> tuple[float, float, float, float, Floats]:
    """The costs of waiting, replacing and running to failure, the chance of failing, thresholds.

    Running to failure is NaN unless `baseline`. Thresholds after the first hold only where the lead
    is a climate mode.
    """
    modes = terms.modes.copy()
    start, months, interval, preventive, corrective, cv, factors, mix, _ = terms
    terms = Terms(start, months, interval, preventive, corrective, cv, factors, mix, modes)
    age = modes[0, AGE]
    lattice = build_lattice(terms, 0.0, fineness)
    run_to_failure = np.nan
    if baseline:
        never = Terms(start, months, interval, 1e300, corrective, cv, factors, mix, modes)
        fresh, waits = optimise(never, lattice)
        run_to_failure = _waiting(never, lattice, fresh, waits, age_cv, age)[0]

    fresh, waits = optimise(terms, lattice)
    thresholds = crossings(terms, lattice, fresh, waits)
    wait, failure = _waiting(terms, lattice, fresh, waits, age_cv, age)
    replace = preventive + fresh[0]
    pays = wait > replace + TIE * corrective
    if not modes[0, RANDOM] or age_cv > 0 or pays != (age >= thresholds[0]):
        oldest = modes[0, SCALE] * min(OLDEST_HAZARD ** (1 / modes[0, SHAPE]), 3.0)
        thresholds[0] = _search(terms, lattice, fresh, waits, age_cv, age if pays else oldest)
    return wait, replace, run_to_failure, failure, thresholds
