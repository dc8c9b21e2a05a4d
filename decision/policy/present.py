"""The present part's own sweep, for cases of which a table holds only the cost of a new part.

These are call-ins, and parts with several ages, a very high age or a high last risk. Every age
follows its expected path. A few copies with other lead ages are swept too, for the threshold.
"""

import math
from typing import NamedTuple

import numpy as np

from decision.arrays import Bools, Floats, Ints, kernel
from decision.policy.lookup import (
    AHEAD,
    CORRECTIVE,
    FAILURE,
    INTERVAL,
    LIMIT,
    MONTHS,
    NEW_PART,
    PRICE,
    START,
    STATE,
    WAIT,
)
from decision.policy.options import BARE_INNER, OUTER
from decision.policy.recursion import move
from decision.policy.steps import NEGLIGIBLE
from decision.policy.table_slice import Cells

# The copies: a new part, the present one, and probes.
_NEW, _OWN, _PROBE, _COPIES = 0, 1, 2, 8


class Part(NamedTuple):
    """What the cases share. The first five are those of `Hazards`."""

    mode: Ints
    shape: Floats
    scale: Floats
    weights: Floats
    climate: Bools
    sizes: Ints
    moves: Floats
    per_month: int
    call_in: float
    oldest: float  # the lead age up to which a threshold is sought
    climate_step: float


class Trucks(NamedTuple):
    """Arrays by case."""

    queries: Floats
    ages: Floats  # (cases, modes)
    rates: Floats
    corrosion: Floats  # (cases, 12): expected in each calendar month
    fresh: Floats  # as `add_fresh` leaves it
    climate: Cells  # (cases, rows, ages): cumulative hazards


@kernel(**OUTER)
def sweep_present(part: Part, trucks: Trucks, cases: Ints, unread: Floats, answers: Floats) -> None:
    """Fill answers[case]."""
    rows, modes = part.weights.shape[1], len(part.climate)
    states, most = rows - len(part.sizes), (trucks.fresh.shape[1] + 1) * part.per_month + 2
    times, grown, ages = np.empty(most), np.empty(most), np.zeros((modes, _COPIES))
    work, costs, margins = np.empty((5, rows, _COPIES)), np.empty(_COPIES), np.empty(_COPIES)
    for case in cases:
        query, answer = trucks.queries[case], answers[case]
        ahead, count = _steps(query, trucks.corrosion[case], part.per_month, times, grown)
        price = part.call_in if query[AHEAD] else query[PRICE]
        low, high, below, above = 0.0, part.oldest, np.nan, np.nan
        # The first round counts failures. The second brackets the threshold; the third narrows it.
        for round_ in range(3):
            gaps = _COPIES - _PROBE + (1 if round_ == 2 else -1)
            gap = (high - low) / gaps
            for mode in range(modes):
                leads = mode == 0 or (part.climate[0] and part.climate[mode])
                for copy in range(_OWN, _COPIES):
                    probe = low + gap * (copy - _PROBE + (round_ == 2))
                    ages[mode, copy] = (
                        probe if leads and copy >= _PROBE else trucks.ages[case, mode]
                    )
            last = count if round_ else min(ahead or int(query[INTERVAL]) * part.per_month, count)
            _sweep(part, trucks, case, ages, times, grown, ahead, last, round_ == 0, work)
            for copy in range(_COPIES):
                costs[copy] = work[0, max(int(query[STATE]), 0), copy]
                if query[STATE] < 0:
                    costs[copy] = 0.0
                    for state in range(states):
                        costs[copy] += unread[-1 - int(query[STATE]), state] * work[0, state, copy]
                margins[copy] = costs[copy] - work[0, 0, _NEW] - price
            if round_ == 0:
                answer[FAILURE] = costs[_OWN]
                continue
            answer[WAIT], answer[NEW_PART] = costs[_OWN], work[0, 0, _NEW]
            for copy in range(_PROBE, _COPIES):
                if margins[copy] > 0:
                    high, above = ages[0, copy], margins[copy]
                    break
                low, below = ages[0, copy], margins[copy]
            if high == 0 or not above > 0:
                break
        answer[LIMIT] = high - (high - low) * above / (above - below) if high else 0.0


@kernel(**BARE_INNER)
def _steps(
    query: Floats, corrosion: Floats, per_month: int, times: Floats, grown: Floats
) -> tuple[int, int]:
    """Fill in the times and the corrosion up to them. Returns the stop's step, and the count."""
    ahead = math.ceil(query[AHEAD] * per_month)
    count = ahead + max(math.ceil(query[MONTHS] * per_month - NEGLIGIBLE), 0)
    start = (query[START] - query[AHEAD]) % 12
    times[0] = grown[0] = 0.0
    for step in range(1, count + 1):
        times[step] = query[AHEAD] + min((step - ahead) / per_month, query[MONTHS])
        since, until = start + times[step - 1], start + times[step]
        turn = min(until, int(since) + 1.0)
        added = corrosion[int(since) % 12] * (turn - since)
        grown[step] = grown[step - 1] + added + corrosion[int(turn) % 12] * (until - turn)
    return ahead, count


@kernel(**{**BARE_INNER, "fastmath": {"contract"}})
def _sweep(
    part: Part,
    trucks: Trucks,
    case: int,
    ages: Floats,
    times: Floats,
    grown: Floats,
    ahead: int,
    last: int,
    counting: bool,
    work: Floats,
) -> None:
    """Fill work[0, state, copy] with the cost of waiting, or if `counting` the risk."""
    query, fresh, states = trucks.queries[case], trucks.fresh[case], work.shape[1] - len(part.sizes)
    value, now, later, kept, spare = work[0, :states], work[1], work[2], work[3], work[4]
    period, copies = int(query[INTERVAL]) * part.per_month, _OWN + 1 if counting else _COPIES
    shift = math.ceil(query[AHEAD]) - query[AHEAD]
    for state in range(states):
        for copy in range(_COPIES):
            value[state, copy] = 0.0
    for step in range(last, -1, -1):
        now, later = later, now
        _cumulative(part, trucks, case, ages, times[step], grown[step], copies, now, spare[0])
        if step == last:
            continue
        middle = shift + (times[step] + times[step + 1]) / 2
        new = _between(fresh, middle, 0)
        failed = 1.0 if counting else query[CORRECTIVE] + new + _between(fresh, middle, 1)
        for row in range(len(kept)):
            for copy in range(copies):
                # About exp(-u), in a form that the compiler does for all copies at once.
                u = min(max(later[row, copy] - now[row, copy], 0.0), 1e9) * 0.5
                half = 1 / (1 + u * (1 + u * (0.5 + u * (1 / 6 + u * (1 / 24)))))
                kept[row, copy] = half if row < states else 1 - half
        for state in range(states):
            for copy in range(copies):
                value[state, copy] = kept[state, copy] * (value[state, copy] - failed)
        if len(part.sizes):
            length = (times[step + 1] - times[step]) * part.per_month
            called = np.inf if counting else part.call_in + new - failed
            move(part.moves, part.sizes, length, kept[states:], called, copies, value, spare)
        replace = np.inf
        if step and step >= ahead and (step - ahead) % period == 0:
            replace = query[PRICE] + _between(fresh, shift + times[step], 0)
        for state in range(states):
            for copy in range(copies):
                value[state, copy] = min(failed + kept[state, copy] * value[state, copy], replace)


@kernel(**BARE_INNER)
def _between(fresh: Floats, month: float, column: int) -> float:
    low = fresh[int(month), column]
    return float(low + (month - int(month)) * (fresh[int(month) + 1, column] - low))


@kernel(**{**BARE_INNER, "fastmath": {"contract"}})
def _cumulative(
    part: Part,
    trucks: Trucks,
    case: int,
    ages: Floats,
    months: float,
    grown: float,
    copies: int,
    out: Floats,
    spare: Floats,
) -> None:
    """Fill out[row, copy] with the cumulative hazards after these months."""
    for row in range(len(out)):
        for copy in range(copies):
            out[row, copy] = 0.0
    climate = -1
    for term in range(len(part.mode)):
        mode, shape = part.mode[term], part.shape[term]
        if part.climate[mode]:
            climate = mode
            continue
        for copy in range(copies):
            if mode and copy > _OWN:
                spare[copy] = spare[_OWN]
            else:
                age = (ages[mode, copy] + trucks.rates[case, mode] * months) / part.scale[term]
                spare[copy] = age if shape == 1 else min(age**shape, 1e100 * (1 + age))
        for row in range(len(out)):
            for copy in range(copies):
                out[row, copy] += part.weights[term, row] * spare[copy]
    if climate >= 0:
        table = trucks.climate[case]
        for copy in range(copies):
            place = (ages[climate, copy] + grown) / part.climate_step
            cell = int(min(place, table.shape[1] - 2))
            for row in range(len(out)):
                low = table[row, cell]
                out[row, copy] += low + (place - cell) * (table[row, cell + 1] - low)
