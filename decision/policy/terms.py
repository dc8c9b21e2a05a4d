"""A replacement problem as plain numbers and arrays, which is how the kernels take it.

The policy kernels' compiler options and shared hazard formulas are here too.
"""

from typing import NamedTuple

import numpy as np

from decision.arrays import Floats, kernel

# The columns of Terms.modes. A hazard ratio is folded into SCALE. RANDOM is 1 for a climate age.
SHAPE, SCALE, AGE, RATE, RANDOM = range(5)

# A share or a number of months below this is rounding error.
NEGLIGIBLE = 1e-9

# For kernels that only kernels call: the wrappers for Python are much of the compile time.
INNER = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "error_model": "numpy"}
OUTER = {"no_cfunc_wrapper": True, "error_model": "numpy"}
# For kernels that allocate nothing: counting references would take a good part of their time.
BARE_INNER, BARE_OUTER = {**INNER, "_nrt": False, "forceinline": True}, {**OUTER, "_nrt": False}


class Terms(NamedTuple):
    """What `Problem.terms` gives. Times are in months, and the stop is at time 0."""

    start: float  # months since the new year, shifted by six south of the equator
    months: float
    interval: int
    preventive: float
    corrective: float
    monthly_cv: float
    factors: Floats  # (12, regions): corrosion a month
    mix: Floats  # (months, regions); the last row goes on for ever
    modes: Floats  # one row for each mode with a hazard, the lead mode first


@kernel(**INNER)
def stop_count(months: float, interval: int) -> int:
    """The stops left, the present one included."""
    return max(1, int(np.ceil((months - NEGLIGIBLE) / interval)))


@kernel(**BARE_INNER)
def power(base: float, shape: float) -> float:
    """base ** shape. Multiplying is several times as fast, for the commonest shapes."""
    if shape == 2:
        return base * base
    return base * base * base if shape == 3 else float(base**shape)


@kernel(**BARE_INNER)
def climate_hazard(modes: Floats, age: float) -> float:
    """The cumulative hazard of the climate modes, which share one age."""
    total = 0.0
    for row in range(len(modes)):
        if modes[row, RANDOM]:
            total += power(age / modes[row, SCALE], modes[row, SHAPE])
    return total


@kernel(**INNER)
def climate_age_at(modes: Floats, hazard: float) -> float:
    """The age at which the first climate mode reaches this cumulative hazard."""
    age = 1e300
    for row in range(len(modes)):
        if modes[row, RANDOM]:
            age = min(age, modes[row, SCALE] * hazard ** (1 / modes[row, SHAPE]))
    return age


@kernel(**OUTER)
def certain_survival(modes: Floats, new: bool, since: float, until: float) -> float:
    """Survival in the other modes between two times, in months from when the part had its ages."""
    hazard = 0.0
    for row in range(len(modes)):
        if not modes[row, RANDOM] and modes[row, RATE] * (until - since) > 0:
            shape, scale, rate = modes[row, SHAPE], modes[row, SCALE], modes[row, RATE]
            age = 0.0 if new else modes[row, AGE]
            after = ((age + rate * until) / scale) ** shape
            if after > 1e12:  # the difference would be lost in rounding
                return 0.0
            hazard += after - ((age + rate * since) / scale) ** shape
    return float(np.exp(-hazard))
