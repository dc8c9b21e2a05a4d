"""Calendar months in UTC. Days count from 1970-01-01 and may be fractional."""

from datetime import UTC, date, datetime
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from decision.arrays import Floats, Ints
from schemas.dates import add_months as add_months

DAY = 86_400
DAYS_PER_MONTH = 365.25 / 12

_EPOCH = date(1970, 1, 1).toordinal()
# The calendar repeats every 400 years. These are the first days of one cycle's months.
_CYCLE_MONTHS, _CYCLE_DAYS = 4800, 146_097
_FIRST_DAYS = np.arange(_CYCLE_MONTHS + 2).astype("M8[M]").astype("M8[D]").astype(np.int64)

_Days = TypeVar("_Days", int, Ints)


def day_of(when: date) -> int:
    return when.toordinal() - _EPOCH


def date_of(day: int) -> date:
    return date.fromordinal(day + _EPOCH)


def seconds_of(when: datetime) -> int:
    """Whole seconds since the epoch. A time with no offset is UTC."""
    return int((when if when.tzinfo else when.replace(tzinfo=UTC)).timestamp())


def time_of(seconds: float) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)


def month_of(day: _Days) -> tuple[_Days, _Days, _Days]:
    """The month since January 1970, the whole days gone in it, and its length in days.

    Takes a whole day or an array of them. Kernels call it through `decision.calendar_kernel`.
    """
    cycles = day // _CYCLE_DAYS
    day = day - cycles * _CYCLE_DAYS
    # Dividing by the mean month finds the month or the one after it.
    month: Any = (day + 5) * _CYCLE_MONTHS // _CYCLE_DAYS
    month -= _FIRST_DAYS[month] > day
    first = _FIRST_DAYS[month]
    return cycles * _CYCLE_MONTHS + month, day - first, _FIRST_DAYS[month + 1] - first


def month_position(days: ArrayLike) -> Floats:
    """Months since January 1970, with the part of the current month that has passed."""
    days = np.asarray(days, dtype=np.float64)
    whole = np.floor(days)
    month, gone, length = month_of(whole.astype(np.int64))
    position: Floats = month + (gone + (days - whole)) / length
    return position


def months_between(day_a: ArrayLike, day_b: ArrayLike) -> Floats:
    """Calendar months from a to b, in which a part of a month counts pro rata."""
    return month_position(day_b) - month_position(day_a)
