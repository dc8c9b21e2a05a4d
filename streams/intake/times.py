"""Dates and times as people write them: ISO, numeric, with named months, or since the epoch."""

import re
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from decimal import Decimal
from zoneinfo import ZoneInfo

from schemas.errors import InputError
from streams.intake.cells import CellError, Locale, folded, is_missing

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
SERIAL_DAYS = (32_874, 73_051)  # 1990 to 2100, as a spreadsheet counts days
NUMERIC_DATE = r"\d{1,2}[-./] ?\d{1,2}[-./] ?(?:\d{4}|\d\d)"
BARE_CLOCK = r"^([01]\d|2[0-3])([0-5]\d)([0-5]\d)$"

_MONTH_NAMES = (  # English, Dutch, German, French, Spanish and Italian
    "january januari januar jänner janvier enero gennaio",
    "february februari februar février fevrier febrero febbraio",
    "march maart mrt märz maerz mrz mars marzo",
    "april avril abril aprile",
    "may mei mai mayo maggio",
    "june juni juin junio giugno",
    "july juli juillet julio luglio",
    "august augustus août aout agosto",
    "september septembre septiembre settembre",
    "october oktober octobre octubre ottobre",
    "november novembre noviembre",
    "december dezember décembre decembre diciembre dicembre",
)
_MONTHS = {
    name[:length]: number
    for number, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, None)
    if name[:length] != "jui"
}
_ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "cet": 1, "cest": 2, "eet": 2, "eest": 3}
_ZONE_HOURS |= {"west": 1, "bst": 1}
_ZONE_REMARK = re.compile(
    r"(\dz|[-+]\d\d:?\d\d) ?[(\[][^()\[\]]*[)\]]$"
)  # as Java and JavaScript add
_OFFSET = r"(?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>[0-5]\d)?"
_CLOCK = re.compile(
    r"(?:^|t|,? |_)(?P<h>\d\d?)(?P<sep>[:.])(?P<m>\d\d)(?:(?P=sep)(?P<s>\d\d)(?:[.,](?P<f>\d+))?)?"
    rf"(?: ?(?P<half>[ap])\.?m\.?)? ?(?P<zone>[a-z]{{1,4}})? ?(?:{_OFFSET})?(?P<year> \d{{4}})?$"
)
_COMPACT = re.compile(r"((?:19|20|21)\d\d)(\d\d)(\d\d)(?:[t _]?(\d\d)(\d\d)(\d\d)?(z|[-+]\d+)?)?")
_NUMBER = re.compile(r"-?\d+(?:[.,]\d+)?(?:e\+?\d\d?)?")
_CLOCK_ONLY = re.compile(r"\d\d?:\d\d(?::\d\d)?(?:[.,]\d+)?(?: ?[ap]m)?|#{3,}")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_NUMERIC_DATE = re.compile(NUMERIC_DATE)
_YEAR_FIRST = re.compile(r"(\d{4})[-./](\d\d?)[-./](\d\d?)")
_HOUR_ONLY = re.compile(r"^\d{4}-\d\d-\d\d[t ]\d\d(?=$|[-+z])")
_LONGEST = 100
_EXPORT_AGAIN = "export the column again as text, or as a full date and time"


def find_timezone(name: str | None) -> tzinfo:
    """A zone by its IANA name or as an offset. Raises InputError if there is no such zone."""
    if name is None or name.lower() in ("utc", "z"):
        return UTC
    with suppress(KeyError, ValueError, OSError):
        offset = re.fullmatch(f"(?:utc|gmt)?{_OFFSET}", name.lower())
        return _offset(offset) if offset else ZoneInfo(name)
    raise InputError(f'--timezone "{name}" is not a zone like Europe/Amsterdam or +01:00')


def parse_time(cell: str, locale: Locale) -> datetime | None:
    """The moment in UTC, or None if it is missing."""
    written = _as_written(cell, locale, "a date and time")
    if written is None:
        return None
    try:
        return (written if written.tzinfo else _localize(written, cell, locale)).astimezone(UTC)
    except OverflowError:
        raise CellError("bad_time", cell, "is not a date and time") from None


def parse_date(cell: str, locale: Locale) -> date | None:
    """The day, or None if it is missing. A time of day is dropped."""
    written = _as_written(cell, locale, "a date")
    if written and written.tzinfo and written.time() != time():
        with suppress(OverflowError):
            written = written.astimezone(locale.timezone)
    return written.date() if written else None


def is_clock_only(cell: str) -> bool:
    """Whether a cell that stands beside a date is its time of day."""
    text = re.sub(BARE_CLOCK, r"\1:\2:\3", folded(cell))
    return bool(_CLOCK_ONLY.fullmatch(text) or _CLOCK.match(text))


def readings_of(text: str) -> dict[str, date]:
    """Each order in which a NUMERIC_DATE is a real day, with that day."""
    first, second, third = re.findall(r"\d+", text)
    orders = {"dmy": (third, second, first), "mdy": (third, first, second)}
    if len(third) == 2 and len(first) == 2:
        orders["ymd"] = (first, second, third)
    days = {}
    for order, (year, month, day) in orders.items():
        with suppress(ValueError):
            days[order] = date(_full_year(year), int(month), int(day))
    return days


def usual_orders(text: str) -> tuple[str, ...]:
    """The orders in use with this punctuation: nobody puts the month first between dots."""
    if "." in text:
        return ("dmy",)
    return ("dmy", "mdy", "ymd") if "-" in text else ("dmy", "mdy")


def _as_written(cell: str, locale: Locale, wanted: str) -> datetime | None:
    if is_missing(cell):
        return None
    text = folded(cell).removeprefix("'")
    if _CLOCK_ONLY.fullmatch(text):
        problem = f"has lost its date, as happens in a spreadsheet; {_EXPORT_AGAIN}"
        raise CellError("damaged_time", cell, problem)
    with suppress(ValueError, OverflowError, KeyError):
        if len(text) > _LONGEST:
            raise ValueError
        text = _ZONE_REMARK.sub(r"\1", text)
        if compact := _COMPACT.fullmatch(text):
            year, month, day, hour, minute, second, zone = compact.groups("")
            text = f"{year}-{month}-{day} {hour or 0}:{minute or '00'}:{second or '00'}{zone}"
        if _NUMBER.fullmatch(text):
            return _from_number(text, cell, locale)
        text = _HOUR_ONLY.sub(r"\g<0>:00", _WEEKDAY.sub("", text))
        clock = _CLOCK.search(text)
        if clock is None or clock.start() == 0:
            return datetime.combine(_day(text, cell, locale), time())
        day_text = text[: clock.start()].removesuffix(" at") + (clock["year"] or "")
        return datetime.combine(_day(day_text, cell, locale), time()).replace(
            tzinfo=_zone(clock)
        ) + _since_midnight(clock)
    raise CellError("bad_time", cell, f"is not {wanted}")


def _from_number(text: str, cell: str, locale: Locale) -> datetime:
    number = Decimal(text.replace(",", "."))
    if "e" in text and len(number.as_tuple().digits) < 10:
        problem = f"is a time that a spreadsheet has rounded; {_EXPORT_AGAIN}"
        raise CellError("damaged_time", cell, problem)
    if locale.serial_days and SERIAL_DAYS[0] <= number < SERIAL_DAYS[1]:
        since = timedelta(seconds=round(number * 86_400))
        return datetime.combine(date(1899, 12, 30), time()) + since
    if not 10**8 <= number < 10**20:
        raise ValueError
    while number >= 10**11:  # milli-, micro- or nanoseconds
        number /= 1000
    return EPOCH + timedelta(microseconds=int(number * 1_000_000))


def _day(text: str, cell: str, locale: Locale) -> date:
    if year_first := _YEAR_FIRST.fullmatch(text) or _COMPACT.fullmatch(text):
        return date(*map(int, year_first.groups()[:3]))
    if _NUMERIC_DATE.fullmatch(text):
        return _numeric_day(text, cell, locale)
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b|\b(of|de)\b", "", text))
    (name,), (day, year) = words, re.findall(r"\d+", text)
    if len(day) == 4:
        day, year = year, day
    return date(_full_year(year), _MONTHS[name], int(day))


def _numeric_day(text: str, cell: str, locale: Locale) -> date:
    readings = readings_of(text)
    order = locale.date_order()
    days = sorted(
        {readings[o] for o in ((order,) if order else usual_orders(text)) if o in readings}
    )
    if readings and not days and locale.stop_if_ambiguous:
        problem = f"is not a date in the order {order or 'dmy'}; check --date-order"
        raise CellError("bad_time", cell, problem)
    if len(days) > 1:
        problem = f"could be {' or '.join(f'{day.day} {day:%B %Y}' for day in days)}; "
        flags = " or ".join(f"--date-order {order}" for order in readings)
        problem += f"give {flags}" if locale.stop_if_ambiguous else "write it as YYYY-MM-DD"
        raise CellError("ambiguous_date", cell, problem)
    (day,) = days
    return day


def _full_year(year: str) -> int:
    if len(year) not in (2, 4):
        raise ValueError
    return int(year) if len(year) == 4 else int(year) + (1900 if int(year) >= 70 else 2000)


def _since_midnight(clock: re.Match[str]) -> timedelta:
    hour, minute, second = int(clock["h"]), int(clock["m"]), int(clock["s"] or 0)
    if clock["half"]:
        if not 1 <= hour <= 12:
            raise ValueError
        hour = hour % 12 + (12 if clock["half"] == "p" else 0)
    if minute > 59 or second > 60 or (hour, minute, second) > (24, 0, 0):  # 60: a leap second
        raise ValueError
    microseconds = int((clock["f"] or "")[:6].ljust(6, "0"))
    return timedelta(hours=hour, minutes=minute, seconds=second, microseconds=microseconds)


def _zone(clock: re.Match[str]) -> tzinfo | None:
    if clock["sign"]:
        return _offset(clock)
    return timezone(timedelta(hours=_ZONE_HOURS[clock["zone"]])) if clock["zone"] else None


def _offset(match: re.Match[str]) -> tzinfo:
    size = timedelta(hours=int(match["hours"]), minutes=int(match["minutes"] or 0))
    return timezone(-size if match["sign"] == "-" else size)


def _localize(written: datetime, cell: str, locale: Locale) -> datetime:
    earlier, later = (written.replace(tzinfo=locale.timezone, fold=fold) for fold in (0, 1))
    change = (earlier.utcoffset() or timedelta()) - (later.utcoffset() or timedelta())
    if change < timedelta():
        problem = f"does not exist in {locale.timezone}, where the clocks went forward"
        raise CellError("bad_time", cell, f"{problem}; check --timezone")
    if change and locale.dst_fold is None:
        problem = f"came twice in {locale.timezone}, where the clocks went back"
        raise CellError("dst_fold", cell, f"{problem}; give --dst-fold earlier or --dst-fold later")
    return later if locale.dst_fold == "later" else earlier
