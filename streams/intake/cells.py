"""One cell of text: how its source spells things, what counts as missing, and yes or no."""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, date, time, timedelta, tzinfo

from schemas.errors import InputError
from schemas.inputs import clean_label, clean_vin
from schemas.limits import MAX_NAME_CHARS
from streams.intake.parsed import valid_text

# Starts the text of a JSON true, list or object, so that no name or number can be read from it.
NOT_TEXT = "\x00"
# Stands for bytes that could not be decoded, so that they cost only their own cell.
UNDECODED = "\x1a"

_MISSING = frozenset(
    ("", "-", "--", "---", "\u2013", "\u2014", "?", "na", "n/a", "n.a.", "#n/a", "#nv", "<na>")
) | {"nan", "-nan", "nat", "null", "(null)", "\\n"}
_YES = frozenset(("1", "true", "t", "yes", "y", "on", "x", "ja", "j", "oui", "si", "wahr", "waar"))
_NO = frozenset(("0", "false", "f", "no", "n", "off", "nee", "nein", "non", "falsch", "onwaar"))
_START_TRIGGERS = {"engineon": "engine_on", "enginestart": "engine_on", "ignitionon": "ignition_on"}
_INVISIBLE = "\ufeff\u200b\u200e\u200f\u2060"
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f]")
_ROUNDED_ID = re.compile(r"\d[.,]\d+E\+\d\d")
# What a unit sends before it has read the VIN: a word, one character over and over, or filler.
PLACEHOLDER_VIN = (
    r"^(UNKNOWN|UNDEFINED|INVALID|NONE|TBD|DEFAULT|UNSET|UNAVAILABLE|NO.?VIN|NOT.?(SET|AVAILABLE)"
    r"|(VIN.?)?(UNKNOWN|MISSING)(.?VIN)?|0{5,}|1{11,}|9{11,}|X{5,}|F{8,}|0?1234567890\d{6,7}"
    "|[-_.?#\u0178\ufffd]+)$"
)
_PLACEHOLDER_VIN = re.compile(PLACEHOLDER_VIN)
_THREE_DECIMALS = re.compile(r"-?\d{1,3}\.\d{3}")


class CellError(Exception):
    """A cell cannot be read. `code` is fixed; the message says why, and the caller adds where."""

    def __init__(self, code: str, cell: str, problem: str) -> None:
        super().__init__(f"{quoted(cell)} {problem}" if cell else problem)
        self.code = code


def _undecided() -> None:
    return None


@dataclass(frozen=True)
class Locale:
    """How a column is written. The default suits JSON messages.

    The two functions answer for the whole file, or give None. They may have to search it, so they
    are called only when a cell needs the answer. `unit` is the one that the header names.
    """

    timezone: tzinfo = UTC
    dst_fold: str | None = None
    date_order: Callable[[], str | None] = _undecided
    decimal_mark: Callable[[], str | None] = _undecided
    point_by_default: bool = True
    serial_days: bool = False
    unit: str = ""
    stop_if_ambiguous: bool = False


def quoted(cell: str) -> str:
    cell = cell.removeprefix(NOT_TEXT)
    return f'"{cell}"' if len(cell) <= 60 else f'"{cell[:60]}..."'


def trim(cell: str) -> str:
    """Drop the space around a cell, and the `="..."` that keeps a spreadsheet's hands off it."""
    cell = cell.rstrip("\0").strip().strip(_INVISIBLE).strip()  # fixed-width exports pad with NUL
    return cell[2:-1].strip() if cell.startswith('="') and cell.endswith('"') else cell


def is_missing(cell: str) -> bool:
    return trim(cell).lower() in _MISSING


def as_text(value: object) -> str | None:
    """A JSON or spreadsheet value as a cell that reads back as the same value."""
    if value is None:
        return None
    if isinstance(value, str):
        return valid_text(value)
    if isinstance(value, bool):
        return NOT_TEXT + str(value).lower()
    if isinstance(value, float):
        text = str(int(value)) if value.is_integer() and abs(value) < 1e19 else repr(value)
        return f"{text}0" if _THREE_DECIMALS.fullmatch(text) else text  # never a thousands mark
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        return f"{value / timedelta(hours=1):.6f} h"
    if isinstance(value, list | dict):
        return NOT_TEXT + ("[...]" if isinstance(value, list) else "{...}")
    return str(value)


def plain_text(cell: str) -> str:
    """One form for text that looks the same: composed accents, and single plain spaces."""
    return " ".join(unicodedata.normalize("NFC", trim(cell)).split())


def folded(cell: str) -> str:
    """A keyword, number or date in lower case, with full-width characters made plain."""
    return plain_text(cell if cell.isascii() else cell.translate(_FULL_WIDTH)).lower()


def check_decoded(text: str) -> str:
    if UNDECODED in text:
        problem = "is damaged, or in another code page; give --encoding, such as cp1250"
        raise CellError("bad_encoding", text.replace(UNDECODED, "\ufffd"), problem)
    return text


def parse_name(cell: str) -> str | None:
    """A name or label, or None if it is missing."""
    if is_missing(cell):
        return None
    name = check_decoded(plain_text(cell))
    if _CONTROL.search(name):
        raise CellError("bad_text", name, "is not text")
    if len(name) > MAX_NAME_CHARS:
        raise CellError("bad_text", name, f"is longer than {MAX_NAME_CHARS} characters")
    return name


def parse_trigger(cell: str) -> str | None:
    """A trigger in lower case. Those that mark a start are known however they are spelt."""
    if (name := parse_name(cell)) is None:
        return None
    label = clean_label(folded(name).removesuffix("."))
    return _START_TRIGGERS.get("".join(filter(str.isalnum, label)), label) or None


def parse_vin(cell: str) -> str | None:
    """A vehicle id, or None if it is missing."""
    try:
        name = parse_name(cell)
        vin = name and clean_vin(name)
    except (CellError, InputError) as error:
        raise CellError("bad_vin", "", str(error)) from None
    if vin and _ROUNDED_ID.fullmatch(vin):
        problem = "is an id that a spreadsheet has rounded; export the column as text"
        raise CellError("bad_vin", vin, problem)
    if vin and _PLACEHOLDER_VIN.match(vin):
        raise CellError("placeholder_vin", vin, "is a placeholder, and names no one truck")
    return vin


def parse_flag(cell: str) -> bool | None:
    """Yes or no as people write them, or None if it is missing."""
    word = folded(cell.removeprefix(NOT_TEXT)).removesuffix(".0").removesuffix(",0")
    if word in _YES or word in _NO:
        return word in _YES
    if word in _MISSING:
        return None
    raise CellError("bad_flag", cell, "is not yes or no")
