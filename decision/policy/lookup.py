"""Interpolating in the policy table, and knowing when that is not accurate enough."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from decision.arrays import Floats, Ints, kernel
from decision.policy.blends import Blends, split_mix
from decision.policy.months import corner_of, curvature
from decision.policy.table import AGES, FAILURES, NEW, NEXT_THRESHOLD, SHEETS_PER_BLEND, THRESHOLD
from decision.policy.terms import BARE_OUTER, NEGLIGIBLE

# The columns of a query, and of its result.
START, MONTHS, AGE = range(3)
WAIT, REPLACE, FAILURE, LIMIT = range(4)
# A sheet's slot is its place in the pool, counted from 1.
ABSENT, WANTED = 0, -1

# With this few months left, or more for a young part, a cost curves too much for a straight line.
_SHORT_MONTHS = 12.0
# Set by comparison with exact solves, to keep costs within 0.5% and the margin within 3.
_MAX_DOUBT, _MAX_DOUBT_SHARE = 1.5, 0.0025
_LEAST_SLOPES = 0.015
_MAX_COST = 4500.0


class View(NamedTuple):
    """What the look-up needs of one class's table."""

    blends: Blends
    slots: NDArray[np.int32]  # by sheet number
    pool: NDArray[np.float32]
    shape: float
    scale: float
    age_step: float
    interval: float
    preventive_cost: float
    corrective_cost: float
    monthly_cv: float
    numbers: Ints  # room for the blends of one mix
    shares: Floats


@kernel(fastmath={"contract"}, **BARE_OUTER)
def look_up(
    view: View, queries: Floats, mixes: Floats, rows: Ints, results: Floats, wanted: Ints
) -> tuple[int, int]:
    """Fill results[row] for each of `rows`; the cost is NaN where the table has no answer.

    Rows that lack a sheet move to the front of `rows`, and those sheets' numbers go into `wanted`
    as far as it has room. Returns the count of each.
    """
    slots, pool, numbers, shares = view.slots, view.pool, view.numbers, view.shares
    waiting = asked = 0
    for row in rows:
        start, months = queries[row, START], queries[row, MONTHS]
        age, mix = queries[row, AGE], mixes[row]
        position = age / view.age_step
        blend_count, rate = split_mix(view.blends, mix, numbers, shares)
        if position > AGES - 1 or blend_count == 0:
            results[row, WAIT] = np.nan
            continue
        first = min(max(int(position) - 1, 0), AGES - 4)
        t = position - first
        w0, w1 = -(t - 1) * (t - 2) * (t - 3) / 6, t * (t - 2) * (t - 3) / 2
        w2, w3 = -t * (t - 1) * (t - 3) / 2, t * (t - 1) * (t - 2) / 6
        first += NEW
        begin, end = int(start), int(start + months)
        last_period = months <= view.interval

        complete = True
        wait = fresh = limit = failure = 0.0
        slope = slope_square = bend = bend_square = 0.0
        first_bend = math.inf
        for corner in range(3 if last_period else 5):
            share, up_start, up_end = corner_of(corner, start - begin, start + months - end)
            if share <= NEGLIGIBLE:
                continue
            sheet, line = FAILURES, (begin + up_start) % 12
            if corner < 3:
                sheet, line = (end + up_end) % 12, end + up_end - begin - up_start
            for blend in range(blend_count):
                number = numbers[blend] * SHEETS_PER_BLEND + sheet
                slot = slots[number] - 1
                if slot < 0:
                    complete = False
                    if slots[number] == ABSENT and asked < len(wanted):
                        slots[number], wanted[asked] = WANTED, number
                        asked += 1
                    continue
                weight, cells = share * shares[blend], pool[slot, line]
                b, c = float(cells[first + 1]), float(cells[first + 2])
                value = w0 * cells[first] + w1 * b + w2 * c + w3 * cells[first + 3]
                if corner >= 3:
                    failure += weight * value
                    continue
                wait += weight * value
                fresh += weight * cells[NEW]
                limit += weight * cells[THRESHOLD]
                slope += weight * (c - b)
                slope_square += weight * (c - b) * (c - b)
                bend += weight * cells[NEXT_THRESHOLD]
                bend_square += weight * cells[NEXT_THRESHOLD] * cells[NEXT_THRESHOLD]
                first_bend = min(first_bend, float(cells[NEXT_THRESHOLD]))
        if not complete:
            rows[waiting] = row
            waiting += 1
            continue

        reach = rate * (1.3 * view.interval + 1.5 * view.monthly_cv * math.sqrt(view.interval))
        if not last_period and age + reach > first_bend:
            # The cost bends where the part would be replaced at the next stop. If the corners put
            # that bend at different ages, the error is about half the covariance of bend and slope.
            slopes = math.sqrt(abs(slope_square - slope * slope)) / view.age_step
            slopes = max(slopes, _LEAST_SLOPES * view.corrective_cost / view.scale)
            doubt = slopes * math.sqrt(abs(bend_square - bend * bend)) / 2
            if doubt > min(_MAX_DOUBT, _MAX_DOUBT_SHARE * wait):
                wait = np.nan
        elif months < _SHORT_MONTHS or months + position < 3 * _SHORT_MONTHS:
            climate, cv = view.blends.factors, view.monthly_cv
            wait *= curvature(climate, cv, mix, start, start + months, view.shape, view.scale, age)
        if wait > _MAX_COST:
            wait = np.nan
        if last_period:
            failure = wait / view.corrective_cost
        results[row, WAIT], results[row, REPLACE] = wait, view.preventive_cost + fresh
        results[row, FAILURE], results[row, LIMIT] = failure, limit
    return waiting, asked
