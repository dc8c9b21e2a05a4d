"""What a failed part's successor inherits of a harsh spell, on a lattice of months in service.

Only the successor of a part that corroded gets the rest of the spell, and only in its climate age.
On that lattice all ages move together, so every successor gets the head start that costs as much.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from decision.planning.age_replacement import best_replacement_age
from decision.policy.hazards import Hazards
from decision.policy.lattice import climate_path
from decision.policy.problem import Problem

_CELLS = 100
_LONGEST_SERVICE = 72.0  # months: a part seldom serves longer within a contract


class Successor(NamedTuple):
    months: float  # its head start
    intact: float  # the chance that it outlasts the spell


def successor_of(problem: Problem, hazards: Hazards, spread: float, corrosion: float) -> Successor:
    """For parts in their lowest bands, replaced at the age that is best in the long run."""
    if not (spread > 0 and corrosion > 0 and problem.corrective_cost > 0):
        return Successor(0.0, 1.0)
    speeds, spell = hazards.speeds(corrosion), spread / 2 / corrosion
    life = float((hazards.age_at(3.0) / (speeds + 1e-100)).min())
    months = np.linspace(0, 2 * min(life + 2 * spell, _LONGEST_SERVICE), 2 * _CELLS + 1)
    others = hazards.cumulative(np.outer(speeds, months), ~hazards.climate)[0]
    # The rows are a new part, and one that has had the spell.
    ages = corrosion * np.add.outer([0, spell], months)
    climate = climate_path(hazards, ages, spread, corrosion)[0]
    total = climate - climate[:, :1] + others
    survival = np.exp(-total.clip(0, 500))

    planned, cells = problem.preventive_cost / problem.corrective_cost, np.arange(_CELLS + 1.0)
    best = best_replacement_age(cells, survival[0, : _CELLS + 1], planned, 1.0)
    served = _CELLS if math.isnan(best.age) else max(best.age, problem.interval_months / months[1])
    within = slice(min(math.ceil(served), _CELLS) + 1)

    failing = -np.diff(survival[:, within])
    by_climate = np.diff(climate[:, within]).clip(0) / (np.diff(total[:, within]).clip(0) + 1e-100)
    new, exposed = (failing * by_climate.clip(0, 1)).sum(axis=1) / (failing.sum(axis=1) + 1e-300)
    # Of the failures, this share is by corrosion, and this share ends a life that had the spell.
    corroded = new / (1 - min(failing[1].sum(), 1) * (exposed - new) + 1e-100)

    curves = sliding_window_view(survival[0], within.stop)
    curves = np.vstack([survival[1, within], curves / curves[:, :1]])
    rate = (1 - (1 - planned) * curves[1, -1]) / (curves[1].sum() - (1 + curves[1, -1]) / 2)
    costs = -(1 - planned) * curves[:, -1] - rate * (curves.sum(axis=1) - curves[:, -1] / 2)
    wanted = costs[1] + corroded * (costs[0] - costs[1])
    head_start = np.interp(wanted, np.maximum.accumulate(costs[1:]), months[: len(costs) - 1])
    again = math.expm1(min(max(float(climate[1, 0] - climate[0, 0]), 0.0), 5))
    return Successor(min(float(head_start), spell), 1 / (1 + float(corroded) * again))
