"""`decision.calendar.month_of`, compiled for kernels to call. Importing this loads numba."""

from decision import calendar
from decision.arrays import kernel

month_of = kernel(_nrt=False, forceinline=True)(calendar.month_of)
