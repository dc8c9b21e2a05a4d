"""Whole columns to numbers, times and names.

Arrow converts what it can. Only the cells left over go through the parsers for single cells, once
for each distinct text, and the result is the same either way.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import UTC, timedelta
from functools import lru_cache, partial
from types import NoneType
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from decision.arrays import Bools
from schemas.limits import MAX_VIN_CHARS
from schemas.tables import TIME
from streams.intake.cells import NOT_TEXT, CellError, Locale, as_text
from streams.intake.numbers import AMBIGUOUS, parse_number, unit_for
from streams.intake.times import EPOCH, parse_time

_LONGEST_MISSING = len("null")
_HOUR = 3600 * 10**6
_LOCAL = pa.timestamp("us")
_PLAIN_NUMBER = r"^-?\d{1,15}([.,]\d{1,20})?$"
_ISO = r"^[12]\d{3}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d(\.\d{1,6})?)?"
_TWO_AND_YEAR = r"^(\d\d)[-./](\d\d)[-./](\d{4}) "
_YEARS_1_TO_9999 = (-62_135_510_400 * 10**6, 253_402_214_400 * 10**6)


class Converted(NamedTuple):
    """`values` is null where a cell is missing or bad; `faults` has the bad ones by row."""

    values: pa.Array
    faults: dict[int, CellError]


def column_of(values: Sequence[Any]) -> pa.Array:
    """Python values as a column: typed if they agree on a type, or else as text."""
    if not values or (values[0] is None and values.count(None) == len(values)):
        return pa.nulls(len(values))
    kinds = set(map(type, values)) - {NoneType}
    with suppress(pa.ArrowException, OverflowError, UnicodeError):
        if kinds == {str}:
            return pa.array(values, pa.string())
        if kinds <= {int, float}:
            return pa.array(values, pa.float64() if float in kinds else pa.int64())
    return pa.array([as_text(value) for value in values], pa.string())


def join_columns(parts: Sequence[pa.Array]) -> pa.Array:
    """What `column_of` would give for the values of all the parts."""
    kinds = {part.type for part in parts} - {pa.null()}
    if len(kinds) > 1 and pa.string() not in kinds:
        with suppress(pa.ArrowInvalid):  # a whole number can be too long for a float
            return pa.concat_arrays([part.cast(pa.float64()) for part in parts])
    if len(kinds) > 1:
        return pa.concat_arrays([to_text(part) for part in parts])
    kind = next(iter(kinds), pa.null())
    return pa.concat_arrays([p if p.type == kind else pa.nulls(len(p), kind) for p in parts])


def is_set(column: pa.Array) -> Bools:
    return _mask(column.is_valid())


def raw_values(column: pa.Array, dtype: type[np.generic]) -> Any:
    """A view of a fixed-width column's buffer. Null slots hold anything."""
    if not len(column):
        return np.empty(0, dtype)
    return np.frombuffer(column.buffers()[1], dtype, column.offset + len(column))[column.offset :]


def keep_where(column: pa.Array, keep: Bools) -> pa.Array:
    return pc.if_else(pa.array(keep), column, pa.scalar(None, column.type))


def to_text(column: pa.Array) -> pa.Array:
    """Any column as plain strings."""
    kind = column.type
    if pa.types.is_dictionary(kind):
        return to_text(column.dictionary).take(column.indices)
    if not (pa.types.is_floating(kind) or pa.types.is_boolean(kind) or pa.types.is_decimal(kind)):
        with suppress(pa.ArrowException):
            return column.cast(pa.string())
        return keep_where(pa.repeat(f"{NOT_TEXT}{kind}", len(column)), is_set(column))
    if pa.types.is_decimal(kind) and kind.scale == 0:
        return column.cast(pa.string())
    values = column if pa.types.is_boolean(kind) else _floats(column)
    return pa.array([as_text(value) for value in values.to_pylist()], pa.string())


def to_names(
    column: pa.Array, parse: Callable[[str], str | None], plain: bytes = b"", unless: str = ""
) -> Converted:
    """A dictionary-encoded column.

    `parse` leaves alone the words spelt with only the bytes `plain`, `unless` they match a pattern.
    """
    if not (pa.types.is_dictionary(column.type) and column.type.value_type == pa.string()):
        column = to_text(column).dictionary_encode()
    words = column.dictionary
    if plain and _all_plain(words, plain) and not (unless and _matches(words, unless).any()):
        return Converted(column, {})
    parsed, faults = _parse_distinct(column, parse, pa.string())
    if parsed.equals(words) and not words.null_count:
        return Converted(column, faults)
    distinct = parsed.dictionary_encode()
    indices = distinct.indices.take(column.indices)
    return Converted(pa.DictionaryArray.from_arrays(indices, distinct.dictionary), faults)


def to_numbers(column: pa.Array, locale: Locale, measure: str | None) -> Converted:
    """Float64 in the product's unit. A column that came typed may still hold NaN or infinity."""
    kind, unit = column.type, unit_for(locale.unit, measure)
    assert unit is not None

    def scaled(values: pa.Array) -> pa.Array:
        if unit[1:] == (1, 0):
            return values
        return pc.add(pc.multiply(values, float(unit.scale)), float(unit.offset))

    if _is_number(kind) or pa.types.is_null(kind):
        return Converted(scaled(_floats(column)), {})
    text = to_text(column)
    plain = _matches(text, _PLAIN_NUMBER)
    if (unsure := _matches(text, f"^{AMBIGUOUS}$")).any():
        mark = locale.decimal_mark() or ("." if locale.point_by_default else None)
        plain &= ~unsure | _matches(text, f"[{mark}]") if mark else ~unsure
    quick = pc.replace_substring(keep_where(text, plain), ",", ".").cast(pa.float64())
    return _finish(scaled(quick), text, partial(parse_number, locale=locale, measure=measure))


def to_times(column: pa.Array, locale: Locale) -> Converted:
    """Microseconds in UTC."""
    quick = _typed_times(column, locale)
    if quick is not None and quick.null_count == column.null_count:
        return Converted(quick, {})
    text = to_text(column)
    if quick is None:
        quick = _text_times(text, locale)

    def microseconds(cell: str) -> int | None:
        moment = parse_time(cell, locale)
        return None if moment is None else (moment - EPOCH) // timedelta(microseconds=1)

    return _finish(quick, text, microseconds)


def _all_plain(words: pa.Array, plain: bytes) -> bool:
    if words.null_count or not len(words):
        return False
    _, offsets, data = words.buffers()
    ends = np.frombuffer(offsets, np.int32, words.offset + len(words) + 1)[words.offset :]
    sizes = np.diff(ends)  # a short word could be a way to write "missing"
    if not _LONGEST_MISSING < sizes.min() <= sizes.max() <= MAX_VIN_CHARS:
        return False
    return not data[ends[0] : ends[-1]].to_pybytes().translate(None, plain)


def _typed_times(column: pa.Array, locale: Locale) -> pa.Array | None:
    kind = column.type
    if pa.types.is_timestamp(kind):
        with suppress(pa.ArrowInvalid):
            options = pc.CastOptions(TIME if kind.tz else _LOCAL, allow_time_truncate=True)
            moments = _in_calendar(pc.cast(column, options=options))
            return moments if kind.tz else _localize(moments, locale)
    if _is_number(kind) and len(column) > column.null_count:
        low, high = (bound.as_py() for bound in pc.min_max(column).values())
        for per_second in (1, 1000):  # the bounds keep clear of dates like 202401311200
            if 3e8 * per_second <= low <= high < 1e10 * per_second:
                with suppress(pa.ArrowInvalid):
                    return pc.multiply(column.cast(pa.int64()), 10**6 // per_second).cast(TIME)
    return None


def _text_times(text: pa.Array, locale: Locale) -> pa.Array:
    # A failing cast is slow, so the first cells have to pass before the whole column is tried.
    for kind in (TIME, _LOCAL):
        with suppress(pa.ArrowInvalid):
            text[:8].cast(kind)
            moments = _in_calendar(text.cast(kind))
            return moments if kind == TIME else _localize(moments, locale)
    if _matches(text[:8], r"^[1-9]\d{9}(\d{3})?$").all():
        whole = keep_where(text, _matches(text, r"^[1-9]\d{9}(\d{3})?$")).cast(pa.int64())
        if (moments := _typed_times(whole, locale)) is not None:
            return moments
    if _matches(text, _TWO_AND_YEAR).any() and (order := locale.date_order()) in ("dmy", "mdy"):
        iso = r"\3-\2-\1 " if order == "dmy" else r"\3-\1-\2 "
        text = pc.replace_substring_regex(text, _TWO_AND_YEAR, iso)
    zoned = _cast_matching(text, _ISO + r"(Z|[-+]\d\d:\d\d)$", TIME)
    return pc.coalesce(zoned, _localize(_cast_matching(text, _ISO + "$", _LOCAL), locale))


def _cast_matching(text: pa.Array, pattern: str, kind: pa.DataType) -> pa.Array:
    """Null where the pattern does not match, and around any day that does not exist."""
    text, parts = keep_where(text, _matches(text, pattern)), [pa.nulls(0, kind)]
    for start in range(0, len(text), 2048):
        part = text[start : start + 2048]
        try:
            parts.append(part.cast(kind))
        except pa.ArrowInvalid:
            parts.append(pa.nulls(len(part), kind))
    return pa.concat_arrays(parts)


def _in_calendar(moments: pa.Array) -> pa.Array:
    values, (low, high) = raw_values(moments, np.int64), _YEARS_1_TO_9999
    if not len(values) or low <= values.min() <= values.max() <= high:
        return moments
    return keep_where(moments, (values >= low) & (values <= high))


def _localize(local: pa.Array, locale: Locale) -> pa.Array:
    """Null around a change of the clocks, which leaves those cells to the careful parser."""
    zone = locale.timezone
    if zone is UTC:
        return local.cast(TIME)
    if not isinstance(zone, ZoneInfo):
        return pc.subtract(local, pa.scalar(zone.utcoffset(None))).cast(TIME)
    # Arrow's own zones know no summer time past a zone file's last listed change.
    stamps = local.cast(pa.int64())
    hours = keep_where(pa.array(raw_values(stamps, np.int64) // _HOUR), is_set(local))
    distinct = hours.dictionary_encode()
    offsets = [_steady_offset(zone, hour) for hour in distinct.dictionary.to_pylist()]
    return pc.subtract(stamps, pa.array(offsets, pa.int64()).take(distinct.indices)).cast(TIME)


@lru_cache(maxsize=1 << 16)
def _steady_offset(zone: ZoneInfo, hour: int) -> int | None:
    """The offset in microseconds, if it is the same all through this local hour."""
    start = EPOCH.replace(tzinfo=None) + timedelta(hours=hour)
    ends = (start, start.replace(minute=59, second=59))
    offset, *others = {zone.utcoffset(end.replace(fold=fold)) for end in ends for fold in (0, 1)}
    return None if others or offset is None else offset // timedelta(microseconds=1)


def _finish(quick: pa.Array, text: pa.Array, parse: Callable[[str], object]) -> Converted:
    left = is_set(text) & ~is_set(quick)
    if not left.any():
        return Converted(quick, {})
    rest = keep_where(text, left).dictionary_encode()
    parsed, faults = _parse_distinct(rest, parse, quick.type)
    return Converted(pc.coalesce(quick, parsed.take(rest.indices)), faults)


def _parse_distinct(
    column: pa.DictionaryArray, parse: Callable[[str], object], kind: pa.DataType
) -> Converted:
    """The parsed dictionary, and the faults by row."""
    parsed: list[object] = []
    errors: dict[int, CellError] = {}
    for index, cell in enumerate(column.dictionary.to_pylist()):
        try:
            parsed.append(None if cell is None else parse(cell))
        except CellError as error:
            parsed.append(None)
            errors[index] = error.with_traceback(None)
    faults = {}
    if errors:
        indices = column.indices.cast(pa.int64()).fill_null(-1).to_numpy()
        rows = np.flatnonzero(np.isin(indices, list(errors)))
        faults = dict(zip(rows.tolist(), map(errors.__getitem__, indices[rows]), strict=True))
    return Converted(pa.array(parsed, kind), faults)


def _is_number(kind: pa.DataType) -> bool:
    return bool(
        pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)
    )


def _floats(column: pa.Array) -> pa.Array:
    if pa.types.is_decimal(column.type):
        column = column.cast(pa.string())  # the direct cast can be off in the last digit
    return column.cast(pa.float64(), safe=False)


def _matches(text: pa.Array, pattern: str) -> Bools:
    return _mask(pc.match_substring_regex(text, pattern))


def _mask(flags: pa.Array) -> Bools:
    flags = flags.fill_null(False) if flags.null_count else flags
    mask: Bools = raw_values(flags.cast(pa.uint8()), np.bool_).copy()
    return mask
