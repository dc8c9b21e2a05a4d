"""Reads a table of lives, with its event column as people write it."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from decision.arrays import Bools, Floats
from decision.fitting.data import LifeData, impossible_lives, why_impossible
from replay.readers.names import list_names
from replay.readers.options import ReadOptions
from replay.readers.tables import Table, read_table
from schemas.errors import InputError

_YES = {"1", "true", "t", "yes", "y", "ja", "oui", "waar", "wahr", "vrai"}
_NO = {"0", "false", "no", "n", "nee", "nein", "non", "onwaar", "falsch", "faux"}
_FAILED = {"f", "fail", "failed", "failure", "event", "broken", "breakdown", "dead", "corrective"}
_CENSORED = {
    *("c", "cens", "censor", "censored", "right", "right censored", "no failure", "not failed"),
    *("s", "susp", "suspended", "suspension", "preventive", "survived", "alive", "ok"),
    *("running", "still running", "working", "in service"),
}
_NAMES_SURVIVAL = re.compile("cens|susp|surviv|alive|running")
_MOST_CATEGORIES = 20


class Columns(NamedTuple):
    """What the flags name. `failure` holds values of the event column, not columns."""

    time: str | None
    event: str | None
    count_of_parts: str | None
    entry: str | None
    cause: str | None
    failure: list[str]
    covariates: list[str]
    strata: list[str]


class FileLives(NamedTuple):
    data: LifeData
    unit: str  # the name of the time column
    covariates: dict[str, Floats]
    strata: list[str] | None


def read_lives(path: Path, columns: Columns, reading: ReadOptions) -> FileLives:
    """Raises InputError, naming the line and column, for any cell that cannot be used."""
    time, event, count, entry, cause, failure, covariates, strata = columns
    named = [name for name in (time, event, count, entry, cause, *covariates, *strata) if name]
    table = read_table(path, options=reading, expect=named)
    if not time or not event:
        raise InputError(
            f"{table.source}: name the columns with --time and --event; "
            f"it has: {list_names(table.names)}"
        )
    if not len(table):
        raise InputError(f"{table.source}: the file has no rows")
    amounts = partial(table.amounts, problem="is negative")
    ages, failed = amounts(time), _events(table, event, failure)
    entries = np.nan_to_num(amounts(entry, False)) if entry else np.zeros(len(ages))
    counts = amounts(count) if count else np.ones(len(ages))
    for row in np.flatnonzero(counts % 1).tolist():
        raise table.error(row, count, f"{counts[row]:g} is not a whole number")
    for row in np.flatnonzero(impossible_lives(ages, failed & (counts > 0), entries)).tolist():
        raise table.error(row, time, why_impossible(ages[row], entries[row]))
    causes = None
    if cause:
        modes = table.labels(cause, required=False, key=_word)
        causes = [mode if mode and _word(mode) != "unknown" else None for mode in modes]
    values = {name: x for column in covariates for name, x in _covariate(table, column).items()}
    groups = [[f"{name}={label}" for label in table.labels(name, key=_word)] for name in strata]
    labels = [", ".join(row) for row in zip(*groups, strict=True)] if groups else None
    return FileLives(LifeData.of(ages, failed, counts, entries, causes), time, values, labels)


def _word(cell: str | None) -> str:
    """One spelling for `Right-censored` and `right_censored`, and for `1`, `1.0` and `1,00`."""
    plain = unicodedata.normalize("NFKC", cell or "").casefold()
    word = " ".join(plain.replace("_", " ").split()).removesuffix(".")
    word = re.sub(r"(?<=[a-z])-(?=[a-z])", " ", word)
    return re.sub(r"^\+?0*(\d+)([.,]0*)?(e\+?0+)?$", r"\1", word)


def _events(table: Table, name: str, failure: Sequence[str]) -> Bools:
    cells = table.texts(name, required=not failure)
    words = {cell: _word(cell) for cell in dict.fromkeys(cells)}
    seen, listed = set(words.values()), list_names([cell for cell in words if cell])
    settle = "list the values that mean a failure with --failure"
    if failure:
        failures = set(map(_word, failure))
        for value in failure:
            if _word(value) not in seen:
                raise InputError(f'--failure: column {name} has no "{value}"; it has: {listed}')
    elif _NAMES_SURVIVAL.search(name.casefold()) and seen <= {*_YES, *_NO, "f"}:
        raise InputError(
            f"{table.source}, column {name}: by its name, a 1 or yes may mean that the part did "
            f"not fail; {settle} (it has: {listed})"
        )
    else:
        # F is false beside T, and a failure otherwise.
        failures = (_YES | _FAILED) - ({"f"} if "t" in seen else set())
        for cell, word in words.items():
            if word not in _YES | _NO | _FAILED | _CENSORED:
                problem = f'"{cell}" is neither a failure nor censored; {settle}'
                raise table.error(cells.index(cell), name, problem)
    return np.array([words[cell] in failures for cell in cells])


def _covariate(table: Table, name: str) -> dict[str, Floats]:
    """Numbers, yes or no, or else an indicator for each category but the commonest."""
    labels = table.labels(name, key=_word)
    tally = Counter(labels)
    if all(_word(label) in _YES | _NO for label in tally):
        return {name: np.array([_word(label) in _YES for label in labels], float)}
    # One slip in a column of numbers must be an error, not a reason to make categories.
    numeric = sum(n for label, n in tally.items() if re.match(r"[-+\u2212]?[.,]?\d", label))
    if 2 * numeric >= len(labels):
        return {name: table.numbers(name)}
    if not 2 <= len(tally) <= _MOST_CATEGORIES:
        raise InputError(
            f"{table.source}, column {name}: a covariate takes 2 to {_MOST_CATEGORIES} "
            f"categories, not {len(tally)}"
        )
    others = sorted(tally, key=lambda label: (-tally[label], label))[1:]
    return {
        f"{name}={other}": (np.array(labels) == other).astype(float) for other in sorted(others)
    }
