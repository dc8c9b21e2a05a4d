"""Numbers as people write them: either decimal mark, thousands marks, and units."""

import math
import re
from typing import NamedTuple

from streams.intake.cells import CellError, Locale, folded, is_missing


class Unit(NamedTuple):
    """A value times `scale`, plus `offset`, is in the product's own unit for `measure`."""

    measure: str
    scale: float = 1.0
    offset: float = 0.0


_UNITS = {
    symbol: unit
    for symbols, unit in {
        "c °c ºc ℃ degc celsius": Unit("temperature"),
        "f °f ºf ℉ degf fahrenheit": Unit("temperature", 5 / 9, -160 / 9),
        "k kelvin": Unit("temperature", 1, -273.15),
        "km kms kilometres kilometers km/year km/yr km/a": Unit("distance"),
        "m metres meters": Unit("distance", 0.001),
        "mi mile miles": Unit("distance", 1.609344),
        "h hr hrs hour hours": Unit("duration"),
        "min minutes": Unit("duration", 1 / 60),
        "s sec seconds": Unit("duration", 1 / 3600),
        "d day days": Unit("duration", 24),
        "mo month months": Unit("months"),
        "y yr year years": Unit("months", 12),
        "° º deg degrees °n n": Unit("latitude"),
        "°s": Unit("latitude", -1),
        "°e e": Unit("longitude"),
        "°w w": Unit("longitude", -1),
        "%": Unit("share", 0.01),
        "€ eur euro euros": Unit("euros"),
        "$ usd": Unit("dollars"),
        "£ gbp": Unit("pounds"),
        **{name: Unit(name) for name in ("rpm", "ppm", "mg/kg", "bar", "kpa", "mm", "v", "kg")},
    }.items()
    for symbol in symbols.split()
}
_DEGREES = ("°", "º", "deg", "degrees")

# 1.234 and 1,234: a fraction in one country and over a thousand in the next.
AMBIGUOUS = r"[-+]?[1-9]\d{0,2}[.,]\d{3}"
_AMBIGUOUS = re.compile(AMBIGUOUS)
_CELL = re.compile(
    r"(?P<sign>[-+]?) ?(?P<currency>[€$£]|eur|usd|gbp)? ?(?P<late_sign>-?)"
    r"(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?[.,]?)(?P<exponent>e[-+]?\d{1,3})? ?(?P<unit>\D*)",
    re.ASCII,
)
_FORMS = {
    mark: re.compile(
        rf"(?:\d*|[1-9]\d{{0,2}}(?:[{other}' ]\d{{3}})+|[1-9]\d?(?:{re.escape(other)}\d\d)+"
        rf"{re.escape(other)}\d{{3}})(?:[{mark}]\d*)?"
    )
    for mark, other in (".,", ",.")
}
_LOOKALIKES = str.maketrans("\u2212\u2013\u2019", "--'")
_ACCOUNTING = re.compile(r"^\((.+)\)$|^(.*\d)-$|^(.*\d)[.,]-$")  # (5) and 5- are -5; 5,- is 5
_HOUR_METER = re.compile(r"(\d{1,7}):([0-5]\d)(?::([0-5]\d))?", re.ASCII)
_LONGEST = 100


def find_unit(text: str) -> Unit | None:
    return _UNITS.get(text.lower().replace(" ", ""))


def split_number(cell: str, locale: Locale) -> tuple[float, str] | None:
    """A finite number and the unit written with it, or None if it is missing."""
    if is_missing(cell) or folded(cell) == "none":
        return None
    parts = _parts(cell)
    marks = _possible_marks(parts["digits"]) if parts else ""
    if not parts or not marks:
        raise CellError("bad_number", cell, "is not a number")
    digits, mark = parts["digits"], marks[0]
    if len(marks) == 2 and _AMBIGUOUS.fullmatch(digits):
        written = digits[-4]
        mark = written if parts["exponent"] else _settle(cell, written, locale)
    plain = re.sub(rf"[^\d{mark}]", "", digits).replace(",", ".")
    number = float((parts["sign"] or parts["late_sign"]) + plain + (parts["exponent"] or ""))
    if not math.isfinite(number):
        raise CellError("bad_number", cell, "is too large")
    return number, (parts["currency"] or "") + parts["unit"].replace(" ", "")


def parse_number(cell: str, locale: Locale, measure: str | None) -> float | None:
    """A number in the product's unit for `measure`. With no measure, a known unit is dropped."""
    if measure == "duration" and (meter := _HOUR_METER.fullmatch(cell.strip())):
        return sum(int(part) / 60**place for place, part in enumerate(meter.groups("0")))
    found = split_number(cell, locale)
    if found is None:
        return None
    number, written = found
    unit = unit_for(written or locale.unit, measure)
    if unit is None:
        raise CellError("bad_number", cell, f'is not a number: "{written}" is not a unit for it')
    return number if unit[1:] == (1, 0) else number * unit.scale + unit.offset


def unit_for(written: str, measure: str | None) -> Unit | None:
    """What a unit means in a column of this measure; None if it has no meaning there."""
    if not written or (written in _DEGREES and measure in ("temperature", "longitude")):
        return Unit("")
    unit = find_unit("°s" if (written, measure) == ("s", "latitude") else written)
    if unit and measure is None:
        return Unit("")
    return unit if unit and unit.measure == measure else None


def mark_shown(cell: str) -> str | None:
    """The decimal mark that a cell proves its file to use, if it proves one."""
    parts = _parts(cell)
    if not parts or unit_for(parts["unit"].replace(" ", ""), None) is None:
        return None
    marks = _possible_marks(parts["digits"])
    return marks if len(marks) == 1 else None


def _parts(cell: str) -> re.Match[str] | None:
    if len(cell) > _LONGEST:
        return None
    text = folded(cell).translate(_LOOKALIKES).removeprefix("'")
    if text.endswith((")", "-")):
        text = _ACCOUNTING.sub(lambda match: match[3] or f"-{match[1] or match[2]}", text)
    parts = _CELL.fullmatch(text)
    return None if parts and parts["sign"] and parts["late_sign"] else parts


def _possible_marks(digits: str) -> str:
    return "".join(mark for mark, form in _FORMS.items() if form.fullmatch(digits))


def _settle(cell: str, written: str, locale: Locale) -> str:
    if mark := locale.decimal_mark():
        return mark
    if written == "." and locale.point_by_default:
        return written
    problem = "could have a decimal mark or a thousands mark"
    if locale.stop_if_ambiguous:
        problem += "; give --decimal-mark point or --decimal-mark comma"
    raise CellError("ambiguous_number", cell, problem)
