"""The dynamic programme: expected costs to the contract's end, from the last step backwards.

In a step a part runs the first half of its risk, its bands move, and it runs the second half. A
part that fails is new at the step's start or at its end, with equal chances.
"""

from typing import NamedTuple

import numpy as np

from decision.arrays import Floats, Ints, kernel
from decision.policy.options import BARE_INNER, OUTER

# The columns of `fresh`: the cost of waiting with a new part, and with one that follows a failure
# of the age on the lattice.
NEW, SUCCESSOR = range(2)
CHEAPEST = np.zeros((0, 0, 0))

# No NaN ever reaches a sweep, and knowing that makes `min` one instruction.
_FAST = {"fastmath": {"contract", "nnan", "nsz"}}


class Lattice(NamedTuple):
    """What a step does to the age on the lattice. It adds one of two gains.

    It may hold the states twice: then the second set is for successors, which are older than they
    seem and get the advice of their seeming age.
    """

    kind: Ints  # of each step
    shifts: Floats  # (kinds, 2): the gains, in cells
    before: Floats  # (kinds, states, ages): survival until the bands move
    after: Floats  # (kinds, 2, states, ages): the chance of that gain, and survival from then on
    onsets: Floats  # (kinds, signals, ages): the chance of no onset in half a step
    restart: float  # the age in cells at which a failed part's successor starts
    intact: float  # the chance that it lives to that age


class Followers(NamedTuple):
    """The same chances for the other ages, by step."""

    before: Floats
    after: Floats
    onsets: Floats


class Course(NamedTuple):
    """The steps of a sweep, how bands move in them, and the prices."""

    rows: Ints  # for each step, its stop's number, or -1
    lengths: Floats  # as shares of a whole step
    moves: Floats  # (signals, from, to), in a whole step
    sizes: Ints  # each signal's bands
    preventive: float
    call_in: float
    corrective: float
    at_once: float  # the chance that a failed part is new at its step's start


@kernel(**_FAST, **OUTER)
def sweep(
    course: Course,
    lattice: Lattice,
    followers: Followers,
    last: float,
    births: int,
    fresh: Floats,
    rule: Floats,
    waits: Floats,
) -> None:
    """Fill waits[stop, state, age] with the cost of leaving the part in. It is `last` at the end.

    The sweep writes the first `births` rows of fresh[step], and reads the others.
    rule[stop, state, age] is the chance of replacing; CHEAPEST takes the cheaper action.
    """
    _, layers, ages = lattice.before.shape
    states = waits.shape[1]
    margin = 0
    for kind in range(len(lattice.shifts)):
        margin = max(margin, int(lattice.shifts[kind, 1]))
    # Age i is in column i + 1, so that a cubic has a neighbour on each side.
    value = np.empty((layers, ages + margin + 4))
    out, spare = np.empty((layers, ages)), np.empty((layers, ages))
    onsets = np.empty((len(course.sizes), ages))
    for layer in range(layers):
        for i in range(value.shape[1]):
            value[layer, i] = last
    first = min(max(int(lattice.restart) - 1, 0), ages - 4)
    w0, w1, w2, w3 = cubic_weights(lattice.restart - first - 1)
    for step in range(len(course.rows) - 1, -1, -1):
        # A new part may fail in its own first step, so its cost is found by iteration.
        rounds = 30 if step < births else 0
        if rounds:
            for column in range(2):
                fresh[step, column] = fresh[step + 1, column]
        while True:
            count = first + 4 if rounds else ages
            _step(course, lattice, followers, step, fresh, count, value, out, spare, onsets)
            if not rounds:
                break
            row = out[layers - states, first:]
            successor = w0 * row[0] + w1 * row[1] + w2 * row[2] + w3 * row[3]
            change = abs(out[0, 0] - fresh[step, NEW]) + abs(successor - fresh[step, SUCCESSOR])
            fresh[step, NEW], fresh[step, SUCCESSOR] = out[0, 0], successor
            rounds = rounds - 1 if change > 1e-5 * course.corrective else 0

        stop, replace = course.rows[step], course.preventive + fresh[step, NEW]
        for layer in range(layers):
            wait, best = out[layer], value[layer, 1:]
            if stop < 0:
                for i in range(ages):
                    best[i] = wait[i]
            elif layer < states:
                for i in range(ages):
                    waits[stop, layer, i], best[i] = wait[i], min(wait[i], replace)
            else:
                seen, bound = out[layer - states], value[layer - states, 1:]
                for i in range(ages):
                    # An age stands for its whole cell, so the threshold's is replaced in part.
                    slope = abs(seen[i] - seen[i - 1 if i else 1]) + 1e-100
                    stays = min(max(0.5 - (seen[i] - replace) / slope, 0.0), 1.0)
                    best[i] = bound[i] + stays * (wait[i] - seen[i])
            if stop >= 0 and len(rule):
                chance = rule[stop, layer % states]
                for i in range(ages):
                    best[i] = wait[i] + chance[i] * (replace - wait[i])
            value[layer, 0] = 4 * (best[0] + best[2]) - 6 * best[1] - best[3]
            for i in range(ages, len(best)):
                best[i] = best[ages - 1]


@kernel(**BARE_INNER)
def cubic_weights(t: float) -> tuple[float, float, float, float]:
    """The weights of the values at -1, 0, 1 and 2 in their cubic's value at t."""
    inner, outer = t * (t - 1) / 6, (t + 1) * (t - 2) / 2
    return -inner * (t - 2), outer * (t - 1), -outer * t, inner * (t + 1)


@kernel(**_FAST, **BARE_INNER)
def _step(
    course: Course,
    lattice: Lattice,
    followers: Followers,
    step: int,
    fresh: Floats,
    count: int,
    value: Floats,
    out: Floats,
    spare: Floats,
    onsets: Floats,
) -> None:
    """From `value` at a step's end to `out` at its start, for the first `count` ages."""
    kind, now = lattice.kind[step], course.at_once
    new = now * fresh[step, NEW] + (1 - now) * fresh[step + 1, NEW]
    failed = course.corrective + new
    worn = now * fresh[step, SUCCESSOR] + (1 - now) * fresh[step + 1, SUCCESSOR]
    worn += course.corrective / lattice.intact
    states = followers.after.shape[1]
    # In between, costs are counted from `worn`.
    for state in range(len(out)):
        row, kept = out[state], followers.after[step, state - states * (state >= states)]
        base = (1 - kept) * failed - worn
        for i in range(count):
            row[i] = 0.0
        for gain in range(2):
            chance, shift = lattice.after[kind, gain, state], lattice.shifts[kind, gain]
            if gain and shift == lattice.shifts[kind, 0]:
                break
            w0, w1, w2, w3 = cubic_weights(shift - int(shift))
            v = value[state, int(shift) :]
            for i in range(count):
                later = w0 * v[i] + w1 * v[i + 1] + w2 * v[i + 2] + w3 * v[i + 3]
                row[i] += chance[i] * (base + kept * later)
    if len(course.sizes):
        for signal in range(len(course.sizes)):
            for i in range(count):
                onsets[signal, i] = (
                    1 - lattice.onsets[kind, signal, i] * followers.onsets[step, signal]
                )
        called = course.call_in + new - worn
        move(course.moves, course.sizes, course.lengths[step], onsets, called, count, out, spare)
    for state in range(len(out)):
        row, chance = out[state], lattice.before[kind, state]
        kept = followers.before[step, state - states * (state >= states)]
        for i in range(count):
            row[i] = failed + kept * (worn - failed + chance[i] * row[i])


@kernel(**_FAST, **{**BARE_INNER, "forceinline": False})
def move(
    moves: Floats,
    sizes: Ints,
    length: float,
    onsets: Floats,
    called: float,
    count: int,
    costs: Floats,
    spare: Floats,
) -> None:
    """Take costs[state, :count] back to before the bands move. A rise may be met at `called`.

    onsets[signal] has the chances of an onset, before the other moves and again after them.
    """
    stride = 1
    for size in sizes:
        stride *= size
    for signal in range(len(sizes)):
        size, onset = sizes[signal], onsets[signal]
        stride //= size
        sets_in = False
        for i in range(count):
            sets_in |= onset[i] > 1e-14
        for block in range(0, len(costs), size * stride):
            for lowest in range(block, block + stride):
                low, high = costs[lowest], costs[lowest + stride]
                if sets_in:
                    for i in range(count):
                        low[i] += onset[i] * (min(high[i], called) - low[i])
                for band in range(size):
                    source, copy = costs[lowest + band * stride], spare[band]
                    for i in range(count):
                        copy[i] = source[i]
                for band in range(size):
                    row, own = costs[lowest + band * stride], spare[band]
                    for to in range(size):
                        chance, other = length * moves[signal, band, to], spare[to]
                        if to != band and chance > 1e-12:
                            cap = called if to > band else np.inf
                            for i in range(count):
                                row[i] += chance * (min(other[i], cap) - own[i])
                if sets_in:
                    for i in range(count):
                        low[i] += onset[i] * (min(high[i], called) - low[i])
