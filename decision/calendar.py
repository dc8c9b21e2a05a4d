"""Calendar months in UTC. Days count from 1970-01-01 and may be fractional."""

from datetime import UTC, date, datetime, timedelta

import numpy as np
from numpy.typing import ArrayLike

from decision.arrays import Floats

DAY = 86_400
DAYS_PER_MONTH = 365.25 / 12

_EPOCH = date(1970, 1, 1).toordinal()


def day_of(when: date) -> int:
    return when.toordinal() - _EPOCH


def date_of(day: int) -> date:
    return date.fromordinal(day + _EPOCH)


def seconds_of(when: datetime) -> int:
    """Whole seconds since the epoch. A time with no offset is UTC."""
    return int((when if when.tzinfo else when.replace(tzinfo=UTC)).timestamp())


def time_of(seconds: float) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)


def add_months(start: date, months: int) -> date:
    """The same day of a later month, or that month's last day."""
    year, month = divmod(start.year * 12 + start.month + months, 12)
    last = date(year, month + 1, 1) - timedelta(days=1)
    return last.replace(day=min(start.day, last.day))


def month_position(days: ArrayLike) -> Floats:
    """Months since January 1970, with the part of the current month that has passed."""
    days = np.asarray(days, dtype=np.float64)
    month = np.floor(days).astype(np.int64).astype("datetime64[D]").astype("datetime64[M]")
    first = month.astype("datetime64[D]").astype(np.int64)
    length = (month + 1).astype("datetime64[D]").astype(np.int64) - first
    position: Floats = month.astype(np.int64) + (days - first) / length
    return position


def months_between(day_a: ArrayLike, day_b: ArrayLike) -> Floats:
    """Calendar months from a to b, in which a part of a month counts pro rata."""
    return month_position(day_b) - month_position(day_a)
