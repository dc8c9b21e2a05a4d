"""The dynamic programme: expected costs to the contract's end, from the last stop backwards.

Only the climate age needs a lattice. An age that grows at a certain rate is known once it is known
when the part was new, so each such part has a sweep of its own.
"""

import numpy as np

from decision.arrays import Floats, kernel
from decision.policy.growth import correlate
from decision.policy.lattice import Lattice
from decision.policy.terms import OUTER, RANDOM, Terms, certain_survival

# Which part a sweep follows. Any other value is the stop at which the part was new.
PRESENT_PART = -1
EVERY_PART = -2  # with climate modes alone, parts differ only in their place on the lattice

CHEAPEST = np.zeros((0, 0))


@kernel(fastmath={"contract"}, **OUTER)
def sweep(
    terms: Terms, lattice: Lattice, part: int, fresh: Floats, rule: Floats, waits: Floats
) -> None:
    """Fill waits[stop, age] with the cost of leaving the part in.

    fresh[stop] is the cost of waiting with a new part; a sweep of a new part writes its own entry
    and reads the later ones. rule[stop, age] is the chance of replacing; CHEAPEST takes
    the cheaper action.
    """
    stops, ages = waits.shape
    first = max(part, 0)
    survival, inverse = lattice.survival, lattice.inverse
    value, excess, sums = np.zeros(ages), np.zeros(ages + 16), np.zeros(ages + 8)
    for stop in range(stops - 1, first - 1, -1):
        # Past its threshold the value is flat, so only the ages before it need summing.
        flat, count = value[ages - 1], ages
        while count and value[count - 1] == flat:
            count -= 1
        for i in range(ages):
            excess[i] = survival[i] * (value[i] - flat)
            sums[i] = 0.0
        correlate(excess, lattice.weights[lattice.kind[stop]], count, sums)

        since = float((stop - first) * terms.interval)
        until = min(since + terms.interval, terms.months - first * terms.interval)
        others = certain_survival(terms.modes, part >= 0, since, until)
        failed = terms.corrective + fresh[stop + 1]
        wait, kept = waits[stop], lattice.kept[lattice.kind[stop]]
        for i in range(ages):
            wait[i] = failed + others * (kept[i] * (flat - failed) + sums[i] * inverse[i])
        if part in (EVERY_PART, stop):
            fresh[stop] = max(wait[0], 0.0)

        replace = terms.preventive + fresh[stop]
        if len(rule):
            for i in range(ages):
                value[i] = wait[i] + rule[stop, i] * (replace - wait[i])
        else:
            for i in range(ages):
                value[i] = min(wait[i], replace)


def optimise(terms: Terms, lattice: Lattice) -> tuple[Floats, Floats]:
    """The best policy's `fresh` and the present part's `waits`, on a lattice from age 0."""
    stops = len(lattice.kind)
    fresh, waits = np.zeros(stops + 1), np.empty((stops, len(lattice.inverse)))
    for part in parts(terms, stops):
        sweep(terms, lattice, part, fresh, CHEAPEST, waits)
    return fresh, waits


def parts(terms: Terms, stops: int) -> range:
    """The parts to sweep, in order. The last sweep holds for the present part."""
    if terms.modes[0, RANDOM] and terms.modes[-1, RANDOM]:
        return range(EVERY_PART, EVERY_PART + 1)
    return range(stops - 1, PRESENT_PART - 1, -1)


@kernel(**OUTER)
def crossings(waits: Floats, fresh: Floats, extra: float, step: float, trusted: float) -> Floats:
    """Each stop's least climate age at which waiting costs `extra` more than with a new part.

    NaN if there is none.
    """
    found = np.zeros(len(waits))
    for stop in range(len(waits)):
        wait, replace = waits[stop], fresh[stop] + extra
        found[stop] = np.nan
        for i in range(int(min(trusted / step + 1, float(len(wait))))):
            if wait[i] > replace:
                back = (wait[i] - replace) / (wait[i] - wait[i - 1]) if i else 0.0
                found[stop] = (i - back) * step
                break
    return found
