"""The kernels that add one slice's part to the answers of the cases that it counts for.

A case's start and end fall in a triangle of whole months, and its cost is cubic in its age.
"""

import numpy as np

from decision.arrays import Floats, Ints, kernel
from decision.policy.options import BARE_INNER, BARE_OUTER
from decision.policy.recursion import cubic_weights
from decision.policy.steps import NEGLIGIBLE
from decision.policy.table_slice import THRESHOLD, YOUNGEST, Cells

# The columns of a query. START and MONTHS are those of the stop, which is AHEAD months from now.
# A STATE below 0 stands for the chances in row -1 - STATE of `unread`.
START, MONTHS, AGE, STATE, INTERVAL, PRICE, AHEAD, CORRECTIVE = range(8)
# The columns of an answer.
WAIT, NEW_PART, FAILURE, LIMIT = range(4)

_BLOCK = 32
_at = np.uint32  # an index that cannot be negative needs no test for that
_Corner = tuple[float, np.uint32, np.uint32]  # its weight, season and months left


@kernel(fastmath={"contract"}, **BARE_OUTER)
def look_up(
    age_step: float,
    waits: Cells,
    failures: Cells,
    cases: Ints,
    weights: Floats,
    queries: Floats,
    unread: Floats,
    answers: Floats,
) -> float:
    """Add to answers[case]. The cost of waiting becomes NaN for an age past the slice's.

    The result means nothing, but keeps the compiler from dropping the early reads.
    """
    seasons, _, states, columns = waits.shape
    fetched = 0.0
    for block in range(0, len(cases), _BLOCK):
        # A fleet's slices are far larger than the processor's caches. Touching the cells of many
        # cases before using any lets their waits for memory overlap.
        for case in cases[block : block + _BLOCK]:
            fetched += queries[case, START] + queries[case, PRICE] + answers[case, WAIT]
        for case in cases[block : block + _BLOCK]:
            cell = _at(min(queries[case, AGE] / age_step + 2, columns - 1))
            layer = _at(max(queries[case, STATE], 0))
            for _, season, left in _corners(queries[case, START], queries[case, MONTHS], seasons):
                fetched += waits[season, left, 0, YOUNGEST] + waits[season, left, layer, cell]
        for entry in range(block, min(block + _BLOCK, len(cases))):
            case = _at(cases[entry])
            place, state = queries[case, AGE] / age_step, int(queries[case, STATE])
            if place > columns - 1 - YOUNGEST:
                answers[case, WAIT] = np.nan
                continue
            first = min(max(int(place) - 1, 0), columns - 4 - YOUNGEST)
            cubic, column = cubic_weights(place - first - 1), YOUNGEST + first
            start, months = queries[case, START], queries[case, MONTHS]
            ends = _corners(start, months, seasons)
            stops = _corners(start, min(months, queries[case, INTERVAL]), seasons)
            wait = new = failure = limit = 0.0
            for weight, season, left in ends:
                new += weight * waits[season, left, 0, YOUNGEST]
                if state >= 0:
                    limit += weight * waits[season, left, _at(state), THRESHOLD]
                else:
                    cells = _crossing(waits[season, left], unread[-1 - state], queries[case, PRICE])
                    limit += weight * age_step * cells
            for own in range(max(state, 0), state + 1 if state >= 0 else states):
                chance = 1.0 if state >= 0 else unread[-1 - state, own]
                wait += chance * _value(waits, ends, own, column, cubic)
                failure += chance * _value(failures, stops, own, column, cubic)
            answers[case, WAIT] += weights[entry] * wait
            answers[case, NEW_PART] += weights[entry] * new
            answers[case, FAILURE] += weights[entry] * failure
            answers[case, LIMIT] += weights[entry] * limit
    return fetched


@kernel(**BARE_OUTER)
def add_fresh(fresh: Cells, cases: Ints, weights: Floats, queries: Floats, costs: Floats) -> None:
    """Add to costs[case, month] the costs of a new part, from the last whole month before now.

    Months are whole as counted from the case's stop.
    """
    seasons, _, rows, _ = fresh.shape
    for entry in range(len(cases)):
        query, own = queries[cases[entry]], costs[cases[entry]]
        ahead = int(np.ceil(query[AHEAD]))
        for weight, season, left in _corners(query[START], query[MONTHS], seasons):
            line = fresh[season, int(left) % int(query[INTERVAL])]
            for month in range(len(own) if weight else 0):
                row = min(max(int(left) + ahead - month, 0), rows - 1)
                own[month, 0] += weights[entry] * weight * line[row, 0]
                own[month, 1] += weights[entry] * weight * line[row, 1]


@kernel(**BARE_INNER)
def _corners(start: float, months: float, seasons: int) -> tuple[_Corner, _Corner, _Corner]:
    """Costs bend where the start or the end enters a new month, and where a stop is added.

    These triangles have all those bends on their edges.
    """
    start = start if seasons > 1 else 0.0
    begin, end = int(start), int(start + months)
    late_start, late_end = start - begin, start + months - end
    early, late = min(late_start, late_end), max(late_start, late_end)
    # A corner with no weight repeats the nearest, since its own row may be missing or hold NaN.
    near_begin, near_end = begin + (late_start >= 0.5), end + (late_end >= 0.5)
    nearest = near_begin, near_end, seasons
    return (
        _corner(1 - late, begin, end, *nearest),
        _corner(early, begin + 1, end + 1, *nearest),
        _corner(
            late - early, begin + (late_start > late_end), end + (late_start <= late_end), *nearest
        ),
    )


@kernel(**BARE_INNER)
def _corner(
    weight: float, begin: int, end: int, near_begin: int, near_end: int, seasons: int
) -> _Corner:
    if weight <= NEGLIGIBLE:
        weight, begin, end = 0.0, near_begin, near_end
    return weight, _at(end % 12 if seasons > 1 else 0), _at(end - begin)


@kernel(fastmath={"contract"}, **BARE_INNER)
def _value(
    table: Cells,
    corners: tuple[_Corner, ...],
    state: int,
    column: int,
    cubic: tuple[float, float, float, float],
) -> float:
    total = 0.0
    for weight, season, left in corners:
        for node in range(4):
            total += weight * cubic[node] * table[season, left, _at(state), _at(column + node)]
    return total


@kernel(**{**BARE_INNER, "forceinline": False})
def _crossing(waits: Cells, chances: Floats, price: float) -> float:
    """The threshold, in cells, for a part whose state is uncertain: by bisection."""
    low, high, below, above = YOUNGEST - 1, waits.shape[1], np.nan, np.nan
    while high - low > 1:
        middle, margin = (low + high) // 2, -price - waits[0, YOUNGEST]
        for state in range(len(chances)):
            margin += chances[state] * waits[state, middle]
        if margin > 0:
            high, above = middle, margin
        else:
            low, below = middle, margin
    return 0.0 if high == YOUNGEST else high - YOUNGEST - above / (above - below)
