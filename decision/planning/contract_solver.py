"""The cost of n equally spaced replacements over H years, planned anew after each failure.

    C_0(H) = Cc M(H)
    C_n(H) = S(tau) (Cp + C_{n-1}(H - tau)) + integral over 0..tau of f(t) (Cc + V(H - t)) dt

with tau = H / (n + 1), V the least of the C_n, and M the renewal function. V is taken as linear
within each cell of a grid over H, and the integral is taken by parts, so only S is needed.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from decision.arrays import Floats, Ints, kernel
from decision.planning.contract_life import CalendarLives
from decision.planning.renewal import solve_renewal_equation

MAX_REPLACEMENTS = 120

_CELLS = 96
_MAX_DOUBLINGS = 5
_CELLS_PER_LIFE = 16
_FIRST_PLANS = 6
_VALUES_PER_CHUNK = 1 << 17


class CostTables(NamedTuple):
    """The costs of some trucks, from no time left up to each truck's whole horizon."""

    rows: Ints
    costs: Floats  # (trucks, replacements, equal steps of time left)


def cost_tables(
    lives: CalendarLives, years: Floats, preventive: float, corrective: Floats, finer: int = 1
) -> Iterator[CostTables]:
    """Yield every truck's table once, in chunks. Each holds one plan beyond the best, or more.

    A truck's table depends on that truck alone. Short lives get a finer grid.
    """
    doublings = _doublings(lives, years)
    for level in np.unique(doublings).tolist():
        cells = finer * _CELLS << level
        waiting, plans = np.flatnonzero(doublings == level), _FIRST_PLANS << level
        while len(waiting):
            plans = min(plans, MAX_REPLACEMENTS + 1)
            size, again = max(1, _VALUES_PER_CHUNK // (plans * cells)), []
            for rows in np.split(waiting, range(size, len(waiting), size)):
                optimise = np.full((len(rows), cells + 1), -1)
                arguments = lives.take(rows), years[rows], preventive, corrective[rows]
                costs = follow_plans(*arguments, optimise, plans)
                short = (costs[:, :, -1].argmin(axis=1) == plans - 1) & (plans <= MAX_REPLACEMENTS)
                again.append(rows[short])
                if not short.all():
                    yield CostTables(rows[~short], costs[~short])
            waiting, plans = np.concatenate(again), 2 * plans


def follow_plans(
    lives: CalendarLives,
    years: Floats,
    preventive: float,
    corrective: Floats,
    chosen: Ints,
    plans: int,
) -> Floats:
    """The tables when, at each step of time left, a new part gets the plan in `chosen`.

    `chosen` is (trucks, steps) and holds numbers of replacements below `plans`; -1 is the best.
    """
    cells = chosen.shape[1] - 1
    survival = lives.survival(np.outer(years, np.linspace(0, 1, 2 * cells + 1)))
    mean_survival, masses, failed = _by_cell(survival)
    renewals = solve_renewal_equation(masses, failed)
    costs, chosen = np.empty((len(years), plans, cells + 1)), np.ascontiguousarray(chosen)
    _fill(survival, mean_survival, renewals, float(preventive), corrective, chosen, costs)
    return costs


def _doublings(lives: CalendarLives, years: Floats) -> Ints:
    """How often the grid must be halved for a characteristic life to span enough cells."""
    spans = np.outer(years, _CELLS_PER_LIFE / _CELLS / 2.0 ** np.arange(_MAX_DOUBLINGS))
    return np.asarray((lives.cumulative_hazard(spans) > 1).sum(axis=1))


@kernel(fastmath=True, error_model="numpy")
def _by_cell(survival: Floats) -> tuple[Floats, Floats, Floats]:
    """From survival at every half cell: each cell's mean S, lattice mass, and F at its end."""
    shape = len(survival), survival.shape[1] // 2
    mean_survival, masses, failed = np.empty(shape), np.empty(shape), np.empty(shape)
    for truck in range(shape[0]):
        alive, before = survival[truck], 1.0
        for i in range(shape[1]):
            mean = (alive[2 * i] + 4 * alive[2 * i + 1] + alive[2 * i + 2]) / 6
            mean_survival[truck, i], masses[truck, i], before = mean, before - mean, mean
            failed[truck, i] = 1 - alive[2 * i + 2]
    return mean_survival, masses, failed


@kernel(fastmath=True, error_model="numpy")
def _fill(
    survival: Floats,
    mean_survivals: Floats,
    renewals: Floats,
    preventive: float,
    corrective: Floats,
    chosen: Ints,
    costs: Floats,
) -> None:
    # `survival` is given at every half cell, and M at each cell's end. Time is counted in cells.
    # Unsigned indexes spare numba its check for negative ones.
    trucks, plans, points = costs.shape
    value = np.empty(points)
    weighted = np.empty(points)  # the integral of S(t) V'(H - t), up to each whole cell
    for truck in range(trucks):
        alive, mean_survival, table = survival[truck], mean_survivals[truck], costs[truck]
        for n in range(plans):
            table[n, 0] = n * preventive
        value[0] = weighted[0] = 0.0
        for j in range(1, points):
            table[0, j] = corrective[truck] * max(renewals[truck, j - 1], 0.0)
            # V(H) itself counts only after a failure in the first cell, so a guess will do.
            value[j] = 2 * value[j - 1] - value[j - 2] if j > 1 else table[0, 1]
            total, later = 0.0, value[j]
            for i in range(j // 2):
                earlier = value[np.uint32(j - i - 1)]
                total += mean_survival[i] * (later - earlier)
                weighted[i + 1], later = total, earlier
            least = table[0, j]
            for n in range(1, plans):
                tau = j / (n + 1)
                whole, half = np.uint32(tau), np.uint32(2 * tau)
                part, k, before = tau - whole, np.uint32(j - whole), np.uint32(j - whole - 1)
                lasts = alive[half] + (2 * tau - half) * (alive[half + 1] - alive[half])
                rise = part * (value[k] - value[before])
                rest = table[n - 1, k] - part * (table[n - 1, k] - table[n - 1, before])
                after_failure = value[j] - lasts * (value[k] - rise) - weighted[whole]
                after_failure -= rise * (alive[2 * whole] + lasts) / 2
                cost = lasts * (preventive + rest) + (1 - lasts) * corrective[truck] + after_failure
                table[n, j] = cost
                least = min(least, cost)
            value[j] = least if chosen[truck, j] < 0 else table[chosen[truck, j], j]
