"""The kernel that answers a batch of trucks by interpolating in a policy table.

A truck's cost is a weighted sum over the blends that make up its mix and over three pairs of whole
start and end months, and is cubic in its age. Where that could miss the promised accuracy, the
kernel gives NaN and the caller solves exactly. A "line" is one row of a table slice.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from decision.arrays import Floats, Ints, kernel
from decision.policy.blends import Blends, split_mix
from decision.policy.exact import cubic
from decision.policy.months import corner_of, curvature
from decision.policy.table_slice import (
    AGES,
    FAILURES,
    NEW,
    NEXT_THRESHOLD,
    SLICE_SHAPE,
    SLICES_PER_BLEND,
    TABLE_MONTHS,
    THRESHOLD,
)
from decision.policy.terms import BARE_INNER, BARE_OUTER, NEGLIGIBLE

# The columns of a query, and of its result.
START, MONTHS, AGE = range(3)
WAIT, REPLACE, FAILURE, LIMIT = range(4)
# A slice's slot is its place in the pool, counted from 1.
ABSENT, WANTED = 0, -1

# With this few months left, or more for a young part, a cost curves too much for a straight line.
_SHORT_MONTHS = 12.0
# Set by comparison with exact solves, to keep costs within 0.5% and the margin within 3.
_MAX_DOUBT, _MAX_DOUBT_SHARE = 1.5, 0.0025
_LEAST_SLOPES = 0.015
_MAX_COST = 4500.0
_SKEWED_MONTHS, _LEAST_COST_SHARES = 4.0, (0.0004, 0.005)

# A fleet's slices are far larger than the processor's caches. Finding the cells of this many cases
# before reading any lets their waits for memory overlap.
_BLOCK = 32
_LINES, _COLUMNS = SLICE_SHAPE
HEAD = NEW + 1


class Room(NamedTuple):
    """Scratch arrays for `look_up`, which allocates nothing. An entry is one blend of one case."""

    numbers: Ints  # the blends of one mix
    shares: Floats
    lines: NDArray[np.uint32]  # four for each entry: its three corners, and its failure slice
    weights: NDArray[np.float32]  # the same four: each corner's weight, and the blend's share
    cases: NDArray[np.uint32]  # each case's row, first and last entry, and first of four ages
    rates: Floats


def room_for(regions: int) -> Room:
    blends = regions**2 + 2
    size = 4 * blends * _BLOCK + 1
    return Room(
        np.zeros(blends, np.int64),
        np.zeros(blends),
        np.zeros(size, np.uint32),
        np.zeros(size, np.float32),
        np.zeros((_BLOCK, 4), np.uint32),
        np.zeros(_BLOCK),
    )


class View(NamedTuple):
    """One class's table as the kernel takes it: its terms, and where its slices are in the pool."""

    blends: Blends
    slots: NDArray[np.int32]  # by slice number
    pool: NDArray[np.float32]  # all slices, end to end
    heads: NDArray[np.float32]  # each line's first cells again, close together for the caches
    shape: float
    scale: float
    age_step: float
    interval: float
    preventive_cost: float
    corrective_cost: float
    monthly_cv: float
    room: Room


@kernel(fastmath={"contract"}, **BARE_OUTER)
def look_up(
    view: View, queries: Floats, mixes: Floats, rows: Ints, results: Floats, wanted: Ints
) -> tuple[int, int]:
    """Fill results[row] for each of `rows`; the cost is NaN where the table has no answer.

    Rows that lack a slice move to the front of `rows`, and those slices' numbers go into `wanted`
    as far as it has room. Returns the count of each.
    """
    slots, pool, heads = view.slots, view.pool, view.heads
    numbers, shares, lines, weights, cases, rates = view.room
    waiting = asked = 0
    for block in range(0, len(rows), _BLOCK):
        found = used = 0
        for row in rows[block : block + _BLOCK]:
            position = queries[row, AGE] / view.age_step
            blend_count, rates[found] = split_mix(view.blends, mixes[row], numbers, shares)
            if position > AGES - 1 or blend_count == 0 or queries[row, MONTHS] > TABLE_MONTHS:
                results[row, WAIT] = np.nan
                continue
            at = queries[row, START], queries[row, START] + queries[row, MONTHS]
            corners = _corner(0, *at), _corner(1, *at), _corner(2, *at), (1.0, FAILURES, 0)
            complete = True
            for blend in range(blend_count):
                first_slice, own = numbers[blend] * SLICES_PER_BLEND, np.uint32(4 * (used + blend))
                for corner in range(4):
                    weight, offset, line = corners[corner]
                    number = np.uint32(first_slice + offset)
                    slot = slots[number]
                    lines[own + corner] = (slot - 1) * _LINES + line
                    weights[own + corner] = weight * shares[blend]
                    if slot <= ABSENT:
                        complete = False
                        if slot == ABSENT and asked < len(wanted):
                            slots[number], wanted[asked] = WANTED, number
                            asked += 1
            if complete:
                cases[found, 0], cases[found, 1], cases[found, 2] = row, used, used + blend_count
                cases[found, 3] = NEW + min(max(int(position) - 1, 0), AGES - 4)
                found, used = found + 1, used + blend_count
            else:
                rows[waiting] = row
                waiting += 1

        fetched = np.float32(0)
        for case in range(found):
            for entry in range(cases[case, 1], cases[case, 2]):
                for corner in range(3):
                    place = lines[4 * entry + corner]
                    node = place * _COLUMNS + cases[case, 3]
                    fetched += heads[place * HEAD] + pool[node] + pool[node + 3]
        weights[-1] = fetched  # or the compiler would drop the loop
        for case in range(found):
            row = cases[case, 0]
            _interpolate(view, case, queries[row], mixes[row], results[row])
    return waiting, asked


@kernel(**BARE_INNER)
def _corner(corner: int, start: float, end: float) -> tuple[float, int, int]:
    """A corner's weight, slice and line. One with no weight repeats another, to need no slice."""
    begin, last = int(start), int(end)
    weight, up_start, up_end = corner_of(corner, start - begin, end - last)
    if weight <= NEGLIGIBLE:
        weight, up_start, up_end = 0.0, int(start - begin >= 0.5), int(end - last >= 0.5)
    return weight, (last + up_end) % 12, last + up_end - begin - up_start


@kernel(fastmath={"contract"}, **BARE_INNER)
def _interpolate(view: View, case: int, query: Floats, mix: Floats, result: Floats) -> None:
    pool, heads, (_, _, lines, weights, cases, rates) = view.pool, view.heads, view.room
    start, months, age = query[START], query[MONTHS], query[AGE]
    position, first = age / view.age_step, cases[case, 3]
    t = position - (first - NEW)

    # Single precision, as in the slices: converting each cell would double the work.
    a = b = c = d = fresh = limit = np.float32(0)
    first_bend = np.float32(np.inf)
    for entry in range(cases[case, 1], cases[case, 2]):
        for corner in range(3):
            weight, line = weights[4 * entry + corner], lines[4 * entry + corner]
            head, node = line * HEAD, line * _COLUMNS + first
            a, b = a + weight * pool[node], b + weight * pool[node + 1]
            c, d = c + weight * pool[node + 2], d + weight * pool[node + 3]
            fresh += weight * heads[head + NEW]
            limit += weight * heads[head + THRESHOLD]
            first_bend = min(first_bend, heads[head + NEXT_THRESHOLD])
    wait = cubic(t, float(a), float(b), float(c), float(d))

    a = b = c = d = np.float32(0)
    for up in range(2):
        month, part = np.uint32(start + up) % 12, np.float32(abs(1 - up - (start - int(start))))
        for entry in range(cases[case, 1], cases[case, 2]):
            weight, node = part * weights[4 * entry + 3], (lines[4 * entry + 3] + month) * _COLUMNS
            a, b = a + weight * pool[node + first], b + weight * pool[node + first + 1]
            c, d = c + weight * pool[node + first + 2], d + weight * pool[node + first + 3]
    failure = cubic(t, float(a), float(b), float(c), float(d))

    last_period = months <= view.interval
    reach = rates[case] * (1.3 * view.interval + 1.5 * view.monthly_cv * math.sqrt(view.interval))
    if not last_period and age + reach > first_bend:
        if _doubt(view, case) > min(_MAX_DOUBT, _MAX_DOUBT_SHARE * wait):
            wait = np.nan
    elif months < _SHORT_MONTHS or months + position < 3 * _SHORT_MONTHS:
        climate, cv = view.blends.factors, view.monthly_cv
        wait *= curvature(climate, cv, mix, start, start + months, view.shape, view.scale, age)
    # A young part's tiny cost rests on the skew of its growth, which interpolation gets only
    # roughly, above all in short periods and at steep shapes.
    skewed = min(months, view.interval) < _SKEWED_MONTHS or view.shape > 3
    if not view.corrective_cost * _LEAST_COST_SHARES[int(skewed)] <= wait <= _MAX_COST:
        wait = np.nan
    if last_period:
        failure = wait / view.corrective_cost
    result[WAIT], result[REPLACE] = wait, view.preventive_cost + fresh
    result[FAILURE], result[LIMIT] = failure, limit


@kernel(fastmath={"contract"}, **BARE_INNER)
def _doubt(view: View, case: int) -> float:
    """The likely error in a cost near its bend, where the part would be replaced at the next stop.

    If the lines put that bend at different ages, it is about half the covariance of bend and slope.
    """
    pool, heads, (_, _, lines, weights, cases, _) = view.pool, view.heads, view.room
    origin = heads[lines[4 * cases[case, 1]] * HEAD + NEXT_THRESHOLD]  # keeps the squares small
    slope = slope_square = bend = bend_square = np.float32(0)
    for entry in range(cases[case, 1], cases[case, 2]):
        for corner in range(3):
            weight, line = weights[4 * entry + corner], lines[4 * entry + corner]
            node = line * _COLUMNS + cases[case, 3]
            rise, at = pool[node + 2] - pool[node + 1], heads[line * HEAD + NEXT_THRESHOLD] - origin
            slope, slope_square = slope + weight * rise, slope_square + weight * rise * rise
            bend, bend_square = bend + weight * at, bend_square + weight * at * at
    slopes = math.sqrt(abs(slope_square - slope * slope)) / view.age_step
    slopes = max(slopes, _LEAST_SLOPES * view.corrective_cost / view.scale)
    return slopes * math.sqrt(abs(bend_square - bend * bend)) / 2
