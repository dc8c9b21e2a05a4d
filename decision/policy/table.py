"""The policy table of one class of contract: its layout, and how a sheet of it is built.

Each blend of regions has a sheet for every calendar month in which a contract can end, with a row
for each whole number of months left and a column for each age.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from decision.arrays import Floats
from decision.policy.blends import MAX_BLENDS_PER_PAIR, Blends, mix_of
from decision.policy.exact import Solution, cubic
from decision.policy.lattice import Lattice, build_lattice
from decision.policy.problem import MAX_MONTHS
from decision.policy.terms import Terms

Sheet = NDArray[np.float32]

# A row holds the threshold, the next stop's threshold, and the cost of waiting at each age.
AGES = 110
THRESHOLD, NEXT_THRESHOLD, NEW = range(3)
SHEET_SHAPE = (MAX_MONTHS + 2, NEW + AGES)
# After its twelve end months, a blend has a sheet of failure chances, with a row per start month.
FAILURES = 12
SHEETS_PER_BLEND = 13

_OLDEST_HAZARD = 6.0


class ContractClass(NamedTuple):
    """With the climate, all that a table depends on. The scale has the hazard ratio in it."""

    shape: float
    scale: float
    preventive_cost: float
    corrective_cost: float
    interval_months: int

    @property
    def age_step(self) -> float:
        return float(self.scale * _OLDEST_HAZARD ** (1 / self.shape) / (AGES - 1))


def suits_a_table(kind: ContractClass, blends: Blends, monthly_cv: float) -> bool:
    """Whether costs are smooth enough between the table's nodes, and its sheets quick to build."""
    return bool(
        2 <= kind.shape <= 4
        and 1 <= monthly_cv <= 2
        and 25 <= kind.scale / max(blends.means.max(), 1e-300) <= 100
        and kind.interval_months <= 24
        and kind.corrective_cost > 0
    )


def sheet_count(regions: int) -> int:
    """One more than the highest sheet number; most numbers are never used."""
    return regions * regions * MAX_BLENDS_PER_PAIR * SHEETS_PER_BLEND


def build_sheet(kind: ContractClass, blends: Blends, monthly_cv: float, number: int) -> Sheet:
    """Solve one sheet. Ages that the solver does not vouch for hold NaN."""
    blend, end_month = divmod(number, SHEETS_PER_BLEND)
    interval, modes = kind.interval_months, np.array([[kind.shape, kind.scale, 0, 0, 1.0]])
    costs = float(kind.preventive_cost), float(kind.corrective_cost)
    mix = mix_of(blends, blend)

    def terms(start: int, months: int) -> Terms:
        span = float(start % 12), float(months), interval
        return Terms(*span, *costs, monthly_cv, blends.factors, mix, modes)

    sheet = np.zeros(SHEET_SHAPE, np.float32)
    ages = kind.age_step * np.arange(AGES, dtype=np.float64)
    if end_month == FAILURES:
        for start in range(12):
            lattice = build_lattice(terms(start, interval), 0.0, 1.0)
            sheet[start, NEW:] = 1 - _resample(lattice, lattice.kept, ages)[0]
        return sheet
    sheet[0, THRESHOLD] = np.nan
    # One solve fills every row that is a whole number of intervals shorter.
    for months in range(len(sheet) - interval, len(sheet)):
        solution = Solution(terms(end_month - months, months))
        rows = sheet[months:0:-interval]
        rows[:, THRESHOLD] = solution.thresholds()
        rows[:, NEW:] = _resample(solution.lattice, solution.waits, ages)
    # Where there is no threshold, any age far past the table's will do.
    sheet[:, NEXT_THRESHOLD] = 2 * ages[-1]
    sheet[interval:, NEXT_THRESHOLD] = np.fmin(sheet[:-interval, THRESHOLD], 2 * ages[-1])
    return sheet


def _resample(lattice: Lattice, rows: Floats, ages: Floats) -> Floats:
    positions = np.where(ages <= lattice.trusted, ages / lattice.step, np.nan)
    first = np.fmin(np.fmax(positions - 1, 0), rows.shape[1] - 4).astype(np.int64)
    a, b, c, d = (rows[:, first + node] for node in range(4))
    return cubic(positions - first, a, b, c, d)
