"""Usage profiles: how hard a vehicle is used, and what that does to a life or an interval."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from decision import checks
from schemas.errors import InputError
from schemas.inputs import clean_label


class Usage(NamedTuple):
    """`equivalent_use` is the amount of the reference profile that wears as much."""

    amount: float
    equivalent_use: float
    mean_severity: float  # NaN if there was no use


def profile_severity(
    profile: Mapping[str, str], factors: Mapping[str, Mapping[str, float]]
) -> float:
    """The product of a profile's factors. `profile` gives a level for each factor."""
    severity = 1.0
    for factor, levels in factors.items():
        known = {clean_label(level): value for level, value in levels.items()}
        level = checks.one_of(factor, clean_label(profile.get(factor, "")), list(known))
        severity *= checks.non_negative(f"the severity of {factor} {level}", known[level])
    return severity


def summarise_use(amounts: ArrayLike, severities: ArrayLike) -> Usage:
    """One vehicle's or one group's use, from the amount spent in each profile, in any unit."""
    checks.same_length(amounts=amounts, severities=severities)
    spent = np.asarray(checks.non_negative("amount", amounts), float)
    weighted = spent * np.asarray(checks.non_negative("severity", severities), float)
    amount, equivalent = float(spent.sum()), float(weighted.sum())
    return Usage(amount, equivalent, equivalent / amount if amount else math.nan)


def summarise_groups(
    groups: Sequence[str], amounts: ArrayLike, severities: ArrayLike
) -> dict[str, Usage]:
    """`summarise_use` for each vehicle or group, in the order in which they first appear."""
    checks.same_length(groups=groups, amounts=amounts, severities=severities)
    rows: dict[str, list[int]] = {}
    for row, group in enumerate(groups):
        rows.setdefault(group, []).append(row)
    spent, weights = np.asarray(amounts, float), np.asarray(severities, float)
    return {group: summarise_use(spent[own], weights[own]) for group, own in rows.items()}


def adapted_interval(
    known: float, severity: float, known_severity: float = 1.0, longest: float | None = None
) -> float:
    """A life or an interval that is `known` at one mean severity, at another.

    Never more than `longest`, such as the maker's own interval. Without that, use that does not
    wear at all gives infinity.
    """
    checks.positive("life", known)
    checks.positive("life severity", known_severity)
    checks.non_negative("severity", severity)
    if not math.isfinite(limit := known * known_severity):
        raise InputError("life times life severity is too large")
    cap = math.inf if longest is None else checks.positive("max interval", longest)
    return min(limit / severity, cap) if severity else cap
