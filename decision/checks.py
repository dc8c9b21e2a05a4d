"""Checks of parameters. Each returns what it was given, or raises InputError naming the field.

A value is a number or an array of numbers. NaN and infinity never pass.
"""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from decision.arrays import Bools, Floats
from schemas.errors import InputError

_Value = TypeVar("_Value", bound=ArrayLike)


def finite(field: str, value: _Value) -> _Value:
    return _require(field, value, "a finite number", np.isfinite)


def positive(field: str, value: _Value) -> _Value:
    return _require(field, value, "above 0", lambda x: x > 0)


def non_negative(field: str, value: _Value) -> _Value:
    return _require(field, value, "0 or more", lambda x: x >= 0)


def share(field: str, value: _Value) -> _Value:
    """From 0 to 1, both included."""
    return between(field, value, 0, 1)


def open_share(field: str, value: _Value) -> _Value:
    """Strictly between 0 and 1, as a service level or a confidence is."""
    return _require(field, value, "above 0 and below 1", lambda x: (x > 0) & (x < 1))


def between(field: str, value: _Value, low: float, high: float) -> _Value:
    """From `low` to `high`, both included."""
    return _require(field, value, f"from {low:g} to {high:g}", lambda x: (x >= low) & (x <= high))


def whole(field: str, value: _Value, at_least: int = 0) -> _Value:
    wanted = f"a whole number, {at_least} or more"
    return _require(field, value, wanted, lambda x: (x >= at_least) & (x == np.floor(x)))


def below(field: str, value: float, other_field: str, other: float) -> float:
    if not finite(field, value) < finite(other_field, other):
        raise InputError(f"{field} ({value:g}) must be below {other_field} ({other:g})")
    return value


def shares_add_up(field: str, shares: _Value, tolerance: float = 1e-6) -> _Value:
    """Shares that add up to 1; in a table of them, each row."""
    totals = np.atleast_1d(np.atleast_1d(np.asarray(share(field, shares), float)).sum(axis=-1))
    for row in np.flatnonzero(np.abs(totals - 1) > tolerance)[:1]:
        place = f" in row {row + 1}" if totals.size > 1 else ""
        raise InputError(f"{field}: the shares{place} add up to {totals.flat[row]:g}, not 1")
    return shares


def share_total(what: str, total: float) -> float:
    """The sum of shares as people type them: near 1 or 100, since 33, 33 and 33 are thirds."""
    if not any(abs(total - full) <= 0.011 * full for full in (1, 100)):
        raise InputError(f"{what} add up to {total:g}, not to 100 or 1")
    return total


def one_of(field: str, value: str, choices: Sequence[str]) -> str:
    if value not in choices:
        raise InputError(f'{field}: "{value}" is not one of {", ".join(choices)}')
    return value


def same_length(**columns: ArrayLike) -> int:
    """The length that the named columns share."""
    lengths = {name: len(np.atleast_1d(column)) for name, column in columns.items()}
    if len(set(lengths.values())) > 1:
        found = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise InputError(f"the columns differ in length: {found}")
    return next(iter(lengths.values()))


def _require(field: str, value: _Value, wanted: str, holds: Callable[[Floats], Bools]) -> _Value:
    try:
        numbers = np.asarray(value, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{field} must be {wanted}, not {value!r}") from None
    for index in np.flatnonzero(~(np.isfinite(numbers) & holds(numbers)))[:1]:
        place = f" (entry {index + 1})" if numbers.size > 1 else ""
        raise InputError(f"{field} must be {wanted}, not {numbers.flat[index]:g}{place}")
    return value
