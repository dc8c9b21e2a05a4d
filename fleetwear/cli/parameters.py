"""Parsers for flags whose text holds numbers. Each raises InputError, naming the flag."""

import math
from collections.abc import Sequence

from schemas.errors import InputError


def number(flag: str, text: str, signed: bool = False) -> float:
    """A number, of 0 or more unless `signed`, from a flag that takes other text too."""
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value) or (value < 0 and not signed):
        raise InputError(f'{flag}: "{text}" is not a number{"" if signed else " of 0 or more"}')
    return value


def number_list(flag: str, text: str) -> list[float]:
    """`1.3,1.5`."""
    return [number(flag, part) for part in text.split(",")]


def named_numbers(flag: str, pairs: Sequence[str], signed: bool = False) -> dict[str, float]:
    """`NAME=NUMBER`, repeated or with commas."""
    found: dict[str, float] = {}
    for pair in (part for given in pairs for part in given.split(",")):
        name, _, text = (part.strip() for part in pair.rpartition("="))
        if not name:
            raise InputError(f'{flag} "{pair}" is not of the form NAME=NUMBER')
        if name in found:
            raise InputError(f"{flag}: {name} is given twice")
        found[name] = number(f"{flag} {name}", text, signed)
    return found
