import subprocess
import sys

import numpy as np
import pytest

from decision import calendar_kernel
from decision.calendar import month_of, month_position

# More than one cycle of 400 years, on both sides of 1970.
DAYS = np.arange("1890-01-01", "2410-01-01", dtype="datetime64[D]")


def test_months_agree_with_numpy_in_arrays_and_in_kernels():
    months = DAYS.astype("datetime64[M]")
    first, following = months.astype(DAYS.dtype), (months + 1).astype(DAYS.dtype)
    expected = np.array([part.astype(int) for part in (months, DAYS - first, following - first)])
    np.testing.assert_array_equal(month_of(DAYS.astype(int)), expected)
    compiled = [calendar_kernel.month_of(day) for day in DAYS.astype(int).tolist()]
    np.testing.assert_array_equal(compiled, expected.T)


@pytest.mark.parametrize(
    ("day", "position"), [(0, 0), (31 + 3.5, 1.125), (-15.5, -0.5), (730 + 31 + 14.5, 25.5)]
)
def test_a_part_of_a_day_counts(day, position):
    assert month_position(day) == position


def test_the_calendar_and_the_seasons_load_no_numba():
    script = "import sys, decision.calendar, decision.seasons; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
