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

    The result means nothing, but keeps the compiler from dropping `_fetch`.
    """
    seasons, _, states, columns = waits.shape
    fetched = 0.0
    for entry in range(len(cases)):
        if entry % _BLOCK == 0:
            fetched += _fetch(age_step, waits, cases[entry : entry + _BLOCK], queries, answers)
        query, answer = queries[cases[entry]], answers[cases[entry]]
        place, state = query[AGE] / age_step, int(query[STATE])
        if place > columns - 1 - YOUNGEST:
            answer[WAIT] = np.nan
            continue
        first = min(max(int(place) - 1, 0), columns - 4 - YOUNGEST)
        cubic, column = cubic_weights(place - first - 1), YOUNGEST + first
        lowest, highest = (state, state + 1) if state >= 0 else (0, states)
        wait = new = failure = limit = 0.0
        for corner in range(3):
            weight, season, left = _corner(corner, query[START], query[MONTHS], seasons)
            if weight > NEGLIGIBLE:
                row = waits[season, left]
                new += weight * row[0, YOUNGEST]
                for own in range(lowest, highest):
                    chance = 1.0 if state >= 0 else unread[-1 - state, own]
                    wait += weight * chance * _value(row[own], column, cubic)
                if state >= 0:
                    limit += weight * row[state, THRESHOLD]
                else:
                    limit += weight * age_step * _crossing(row, unread[-1 - state], query[PRICE])
            period = min(query[MONTHS], query[INTERVAL])
            weight, season, left = _corner(corner, query[START], period, seasons)
            if weight > NEGLIGIBLE:
                for own in range(lowest, highest):
                    chance = 1.0 if state >= 0 else unread[-1 - state, own]
                    failure += weight * chance * _value(failures[season, left, own], column, cubic)
        answer[WAIT] += weights[entry] * wait
        answer[NEW_PART] += weights[entry] * new
        answer[FAILURE] += weights[entry] * failure
        answer[LIMIT] += weights[entry] * limit
    return fetched


@kernel(**BARE_INNER)
def _fetch(age_step: float, waits: Cells, cases: Ints, queries: Floats, answers: Floats) -> float:
    """Touch the cells that these cases need, so that their waits for memory overlap."""
    total, (seasons, _, _, columns) = 0.0, waits.shape
    for case in cases:
        total += queries[case, START] + queries[case, PRICE] + answers[case, WAIT]
    for case in cases:
        query = queries[case]
        column = int(min(query[AGE] / age_step + 2, columns - 1))
        for corner in range(3):
            weight, season, left = _corner(corner, query[START], query[MONTHS], seasons)
            row = waits[season, left if weight > NEGLIGIBLE else 0]
            total += row[0, YOUNGEST] + row[max(int(query[STATE]), 0), column]
    return total


@kernel(**BARE_OUTER)
def add_fresh(fresh: Cells, cases: Ints, weights: Floats, queries: Floats, costs: Floats) -> None:
    """Add to costs[case, month] the costs of a new part, from the last whole month before now.

    Months are whole as counted from the case's stop.
    """
    seasons, _, rows, _ = fresh.shape
    for entry in range(len(cases)):
        query, own = queries[cases[entry]], costs[cases[entry]]
        ahead = int(np.ceil(query[AHEAD]))
        for corner in range(3):
            weight, season, left = _corner(corner, query[START], query[MONTHS], seasons)
            if weight > NEGLIGIBLE:
                line = fresh[season, left % int(query[INTERVAL])]
                for month in range(len(own)):
                    row = min(max(left + ahead - month, 0), rows - 1)
                    own[month, 0] += weights[entry] * weight * line[row, 0]
                    own[month, 1] += weights[entry] * weight * line[row, 1]


@kernel(**BARE_INNER)
def _corner(corner: int, start: float, months: float, seasons: int) -> tuple[float, int, int]:
    """A corner's weight, season and months left.

    Costs bend where the start or the end enters a new month, and where a stop is added. These
    triangles have all those bends on their edges.
    """
    start = start if seasons > 1 else 0.0
    begin, end = int(start), int(start + months)
    late_start, late_end = start - begin, start + months - end
    if corner == 0:
        weight = 1 - max(late_start, late_end)
    elif corner == 1:
        weight, begin, end = min(late_start, late_end), begin + 1, end + 1
    elif late_start > late_end:
        weight, begin = late_start - late_end, begin + 1
    else:
        weight, end = late_end - late_start, end + 1
    return weight, end % 12 if seasons > 1 else 0, end - begin


@kernel(fastmath={"contract"}, **BARE_INNER)
def _value(row: Cells, first: int, cubic: tuple[float, float, float, float]) -> float:
    low = cubic[0] * row[first] + cubic[1] * row[first + 1]
    return float(low + cubic[2] * row[first + 2] + cubic[3] * row[first + 3])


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
