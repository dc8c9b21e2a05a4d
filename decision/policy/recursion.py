"""The dynamic programme: expected costs to the contract's end, from the last stop backwards.

Only the climate age needs a lattice. An age that grows at a certain rate is known once it is known
when the part was new, so each such part has a sweep of its own.
"""

import numpy as np

from decision.arrays import Floats, kernel
from decision.policy.growth import correlate
from decision.policy.lattice import Lattice
from decision.policy.terms import RANDOM, Terms, certain_survival

# Which part a sweep follows. Any other value is the stop at which the part was new.
PRESENT_PART = -1
EVERY_PART = -2  # with climate modes alone, parts differ only in their place on the lattice


@kernel(fastmath={"contract"})
def sweep(
    terms: Terms, lattice: Lattice, part: int, fresh: Floats, rule: Floats, waits: Floats
) -> None:
    """Fill waits[stop, age] with the cost of leaving the part in.

    fresh[stop] is the cost of waiting with a new part; a sweep of a new part writes its own entry
    and reads the later ones. rule[stop, age] is the chance of replacing; with no rows, the cheaper
    action is taken.
    """
    stops, ages = waits.shape
    first = max(part, 0)
    survival, inverse = lattice.survival, lattice.inverse
    value, excess, sums = np.zeros(ages), np.zeros(ages + 8), np.zeros(ages)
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


@kernel()
def optimise(terms: Terms, lattice: Lattice) -> tuple[Floats, Floats]:
    """The best policy's `fresh` and the present part's `waits`, on a lattice from age 0."""
    stops = len(lattice.kind)
    fresh, waits = np.zeros(stops + 1), np.zeros((stops, len(lattice.inverse)))
    climate_only = terms.modes[0, RANDOM] and terms.modes[len(terms.modes) - 1, RANDOM]
    first, last = (EVERY_PART, EVERY_PART) if climate_only else (stops - 1, PRESENT_PART)
    for part in range(first, last - 1, -1):
        sweep(terms, lattice, part, fresh, waits[:0], waits)
    return fresh, waits
