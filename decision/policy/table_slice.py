"""The layout of a policy table, and how one slice of it is solved.

A table holds the solved policy of one class of contract. It is too large to solve up front, so it
comes in numbered slices. A slice covers one blend of regions and one calendar month in which a
contract can end. It has a row for each whole number of months left, and a column for each age.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from decision.arrays import Floats
from decision.policy.blends import MAX_BLENDS_PER_PAIR, Blends, mix_of
from decision.policy.exact import Solution, cubic
from decision.policy.lattice import Lattice, build_lattice
from decision.policy.terms import Terms

TableSlice = NDArray[np.float32]

# A row holds the threshold, the next stop's threshold, and the cost of waiting at each age.
AGES = 110
THRESHOLD, NEXT_THRESHOLD, NEW = range(3)
TABLE_MONTHS = 121  # few contracts have longer to run, and those are solved exactly
SLICE_SHAPE = (TABLE_MONTHS + 2, NEW + AGES)
# After its twelve end months, a blend has a slice of failure chances, with a row per start month.
FAILURES = 12
SLICES_PER_BLEND = 13

_OLDEST_HAZARD = 6.0


class ContractClass(NamedTuple):
    """The life, costs and stop interval that contracts must share to share a table.

    The scale has the hazard ratio in it. A table depends only on these and on the climate.
    """

    shape: float
    scale: float
    preventive_cost: float
    corrective_cost: float
    interval_months: int

    @property
    def age_step(self) -> float:
        return float(self.scale * _OLDEST_HAZARD ** (1 / self.shape) / (AGES - 1))


def suits_a_table(kind: ContractClass, blends: Blends, monthly_cv: float) -> bool:
    """Whether costs are smooth enough between the table's nodes, and its slices quick to build."""
    return bool(
        2 <= kind.shape <= 4
        and 1 <= monthly_cv <= 2
        and 25 <= kind.scale / max(blends.means.max(), 1e-300) <= 100
        and kind.interval_months <= 24
        and kind.corrective_cost > 0
    )


def slice_count(regions: int) -> int:
    """One more than the highest slice number; most numbers are never used."""
    return regions * regions * MAX_BLENDS_PER_PAIR * SLICES_PER_BLEND


def build_slice(kind: ContractClass, blends: Blends, monthly_cv: float, number: int) -> TableSlice:
    """Solve the slice with this number, which is blend * SLICES_PER_BLEND + end month.

    Ages past the solver's trusted range hold NaN.
    """
    blend, end_month = divmod(number, SLICES_PER_BLEND)
    interval, modes = kind.interval_months, np.array([[kind.shape, kind.scale, 0, 0, 1.0]])
    costs = float(kind.preventive_cost), float(kind.corrective_cost)
    mix = mix_of(blends, blend)

    def terms(start: int, months: int) -> Terms:
        span = float(start % 12), float(months), interval
        return Terms(*span, *costs, monthly_cv, blends.factors, mix, modes)

    cells = np.zeros(SLICE_SHAPE, np.float32)
    ages = kind.age_step * np.arange(AGES, dtype=np.float64)
    if end_month == FAILURES:
        for start in range(12):
            lattice = build_lattice(terms(start, interval), 0.0, 1.0)
            cells[start, NEW:] = 1 - _resample(lattice, lattice.kept, ages)[0]
        return cells
    cells[0, THRESHOLD] = np.nan
    # One solve fills every row that is a whole number of intervals shorter.
    for months in range(len(cells) - interval, len(cells)):
        solution = Solution(terms(end_month - months, months))
        rows = cells[months:0:-interval]
        rows[:, THRESHOLD] = solution.thresholds()
        rows[:, NEW:] = _resample(solution.lattice, solution.waits, ages)
    # Where there is no threshold, any age far past the table's will do.
    cells[:, NEXT_THRESHOLD] = 2 * ages[-1]
    cells[interval:, NEXT_THRESHOLD] = np.fmin(cells[:-interval, THRESHOLD], 2 * ages[-1])
    return cells


def _resample(lattice: Lattice, rows: Floats, ages: Floats) -> Floats:
    positions = np.where(ages <= lattice.trusted, ages / lattice.step, np.nan)
    first = np.fmin(np.fmax(positions - 1, 0), rows.shape[1] - 4).astype(np.int64)
    a, b, c, d = (rows[:, first + node] for node in range(4))
    return cubic(positions - first, a, b, c, d)
