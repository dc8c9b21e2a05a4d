"""Calendar quarters, counted from 1970, and when each one's version is fitted and takes over."""

from datetime import date

from decision.calendar import DAY, day_of, month_of

# Late records and paperwork have this long to arrive. The refit then has a day to finish.
_GRACE_S, _REFIT_S = 13 * DAY, DAY


def quarter_of(time: int) -> int:
    return int(month_of(time // DAY)[0]) // 3


def quarter_start(quarter: int) -> int:
    """The evidence of its version ends here."""
    return day_of(date(1970 + quarter // 4, 3 * (quarter % 4) + 1, 1)) * DAY


def quarter_name(quarter: int) -> str:
    return f"{1970 + quarter // 4}Q{quarter % 4 + 1}"


def last_due(time: int) -> int:
    """The latest quarter whose version may be fitted by this time."""
    return quarter_of(time - _GRACE_S)


def takes_over(quarter: int) -> int:
    return quarter_start(quarter) + _GRACE_S + _REFIT_S
