"""The grid of climate ages on which the recursion runs.

It comes with each period's chances of growth and of survival, which do not depend on the costs.
"""

import math
from typing import NamedTuple

import numpy as np

from decision.arrays import Floats, Ints, kernel
from decision.policy.growth import SMOOTH_CV, correlate, growth_bounds, period_weights
from decision.policy.terms import (
    INNER,
    OUTER,
    RANDOM,
    SHAPE,
    Terms,
    climate_age_at,
    climate_hazard,
    stop_count,
)

# Cumulative hazards. Thresholds are sought up to the first, which 1 part in 8,000 reaches.
OLDEST_HAZARD = 9.0
_EDGE_HAZARD = 16.0
_HOPELESS_HAZARD = 1e9
_MAX_AGES = 4000


class Lattice(NamedTuple):
    """Ages origin, origin + step, ... With no climate mode there is one age, which never grows."""

    origin: float
    step: float
    trusted: float  # past this age, the lattice's edge would show in the costs
    kind: Ints  # for each period, its row in the next two: periods a year apart are alike
    weights: Floats  # (kinds, steps added)
    kept: Floats  # (kinds, ages): the chance of surviving the period
    survival: Floats  # from the origin to each age
    inverse: Floats  # 1 / survival


@kernel(**INNER)
def _extent(terms: Terms, origin: float, fineness: float) -> tuple[float, float, int, int]:
    """The step, the last trusted age, and the numbers of ages and of weights."""
    modes = terms.modes
    shape = 0.0
    for row in range(len(modes)):
        shape = max(shape, modes[row, SHAPE] * modes[row, RANDOM])
    if shape == 0:
        return 1.0, 1e300, 1, 8
    scale = climate_age_at(modes, 1.0)
    rate, period_reach, reach = growth_bounds(terms)
    rate = max(rate, 1e-9 * scale)
    step = min(scale / (25 * max(shape, 3.0)), 1.5 * rate) / fineness
    if terms.monthly_cv < SMOOTH_CV or shape < 2:
        step /= 3
    trusted = min(climate_age_at(modes, OLDEST_HAZARD), 3 * scale, 1000 * rate)
    edge = climate_age_at(modes, _EDGE_HAZARD)
    if origin > 0:
        hazard = climate_hazard(modes, origin)
        trusted, edge = origin, origin + reach
        for row in range(len(modes)):
            if modes[row, RANDOM]:
                own = modes[row : row + 1]
                edge = min(edge, climate_age_at(own, climate_hazard(own, origin) + _EDGE_HAZARD))
        step = min(step, 0.15 * origin / (shape * hazard + 1e-300) / fineness)
    span = min(trusted + reach, edge) - origin
    step = max(step, span / (_MAX_AGES * fineness))
    ages = int(span / step) + 4
    return step, trusted, ages, (int(min(period_reach / step + 8, ages)) + 7) // 8 * 8


@kernel(**OUTER)
def build_lattice(terms: Terms, origin: float, fineness: float) -> Lattice:
    """The lattice from age 0, or one for a single older age. `fineness` divides the step."""
    origin = min(origin, climate_age_at(terms.modes, _HOPELESS_HAZARD))
    step, trusted, ages, size = _extent(terms, origin, fineness)
    stops = stop_count(terms.months, terms.interval)
    cycle = 12 // math.gcd(terms.interval, 12) if len(terms.mix) == 1 else stops
    whole = stops if stops * terms.interval == terms.months else stops - 1
    kinds = min(cycle, whole) + stops - whole

    survival, inverse = np.zeros(ages + size + 16), np.zeros(ages)
    base = climate_hazard(terms.modes, origin)
    for i in range(ages + size):
        survival[i] = math.exp(base - climate_hazard(terms.modes, origin + i * step))
        if survival[i] < 1e-12 and i >= ages:
            break
    for i in range(ages):
        inverse[i] = 1 / max(survival[i], 1e-300)

    kind = np.zeros(stops, np.int64)
    weights, kept = np.zeros((kinds, size)), np.zeros((kinds, ages))
    sums = np.zeros(ages + size + 8)
    for stop in range(stops):
        row = kind[stop] = stop % cycle if stop < whole else kinds - 1
        if cycle <= stop < whole:
            continue
        if ages == 1:
            weights[row, 0] = kept[row, 0] = 1.0
            continue
        since = float(stop * terms.interval)
        period_weights(terms, since, min(since + terms.interval, terms.months), step, weights[row])
        correlate(survival, weights[row], ages + size, sums)
        for i in range(ages):
            kept[row, i] = min(max(sums[i] * inverse[i], 0.0), 1.0)
    return Lattice(origin, step, trusted, kind, weights, kept, survival, inverse)
