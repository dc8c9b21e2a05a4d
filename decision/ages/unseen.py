"""Completes the ages that grow with use, for the use that no record saw.

The totals keep only how long that time was. The estimate is made whenever an age is read, at the
truck's own rate as it is known by then.
"""

from typing import NamedTuple

import numpy as np

from decision.ages import layout
from decision.ages.counters import block_of, most_gain
from decision.ages.layout import Rules
from decision.ages.window import plain_kernel
from decision.arrays import Floats, Ints
from decision.calendar import DAY, DAYS_PER_MONTH

MONTH = DAY * DAYS_PER_MONTH


class Use(NamedTuple):
    """Each is (trucks, modes). Of a mode that does not grow with use, only `ages` is set."""

    ages: Floats
    estimated: Floats  # the part of the age that no record saw
    guessed: Floats  # the part of that which no counter bounds either
    unseen_months: Floats  # whose use the age lacks, since the truck has no rate of its own
    entry_ages: Floats  # at the first record
    rates: Floats  # the truck's own, a month; NaN if it has none yet
    known_until: Floats  # the last news of this use; NaN if there has never been any


_Use = tuple[float, float, float, float, float, float, float]


def use_of(rules: Rules, heads: Ints, totals: Floats) -> Use:
    found = np.empty((len(Use._fields), len(totals), len(rules.driver)))
    _use_of_all(rules, np.ascontiguousarray(heads), np.ascontiguousarray(totals), found)
    return Use(*found)


@plain_kernel
def zero_time(head: Ints, counter: int, opened_at: float, opening: float) -> float:
    """When the counter was at zero, given its first reading; NaN if that is not known."""
    if head[layout.IN_SERVICE] != layout.NEVER:
        return float(head[layout.IN_SERVICE])
    start = head[layout.CONTRACTED]
    reachable = start <= opened_at and opening <= most_gain(counter, opened_at - start)
    return float(start) if reachable else np.nan


@plain_kernel
def _use(rules: Rules, head: Ints, totals: Floats, mode: int) -> _Use:
    driver, block = rules.driver[mode], rules.block[mode]
    seen, lifetime = totals[block + layout.AGE], totals[block + layout.LIFETIME]
    installed = totals[block + layout.INSTALLED]
    counted = between = 0.0  # before the first reading: as the counter says, or in proportion
    most = np.inf
    # A feed that never carries a quantity is no evidence of a truck that stands still.
    if driver == layout.BY_STARTS and lifetime > 0:
        heard, until = totals[layout.HEARD], totals[layout.LAST_SEEN]
        before = totals[layout.FIRST_SEEN] - installed
    elif driver <= layout.BY_HOURS and block_of(totals, driver)[layout.ANCHOR] > 0:
        own = block_of(totals, driver)
        opened_at, until = own[layout.OPENED_AT], own[layout.KNOWN_UNTIL]
        heard, before = until - opened_at - own[layout.LOST], opened_at - installed
        severity = rules.severity[mode, int(totals[layout.PROFILE]) + 1]
        if own[layout.GAINED] > 0:
            severity = lifetime / own[layout.GAINED]
        most = own[layout.OPENING] * severity
        zero_at = zero_time(head, driver, opened_at, own[layout.OPENING])
        if before >= 0 and installed == zero_at:
            counted, before = most, 0.0
        elif before > 0 and installed > zero_at:
            between, before = most * before / (opened_at - zero_at), 0.0
    else:
        return seen, 0.0, 0.0, 0.0, 0.0, np.nan, np.nan
    before = before / MONTH if before > layout.GAP else 0.0
    gaps = totals[block + layout.UNSEEN] / MONTH
    known, entry = seen + counted + between, totals[block + layout.ENTRY] + counted + between
    if heard < rules.history or lifetime <= 0:
        return known, between, 0.0, before + gaps, entry, np.nan, until
    rate = lifetime / heard * MONTH
    early = min(rate * before, most)
    guessed = early + rate * gaps
    return known + guessed, between + guessed, guessed, 0.0, entry + early, rate, until


@plain_kernel
def age_of(rules: Rules, head: Ints, totals: Floats, mode: int) -> float:
    return _use(rules, head, totals, mode)[0]


@plain_kernel
def _use_of_all(rules: Rules, heads: Ints, totals: Floats, found: Floats) -> None:
    for truck in range(len(totals)):
        for mode in range(len(rules.driver)):
            use = _use(rules, heads[truck], totals[truck], mode)
            for column in range(len(use)):
                found[column, truck, mode] = use[column]
