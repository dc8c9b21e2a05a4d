"""The latest values of the trucks' signals, and how far they can be trusted."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from decision.ages import layout
from decision.ages.rules import AgeRules
from decision.arrays import Bools, Floats, Ints
from decision.calendar import DAY, DAYS_PER_MONTH
from decision.signals import bands_of
from schemas.model import Signal


class SignalValues(NamedTuple):
    """Each is (trucks, signals), and NaN where the present part has had no value."""

    values: Floats
    times: Floats

    def renew(self, rows: Bools) -> None:
        self.values[rows] = self.times[rows] = np.nan


class Condition(NamedTuple):
    """Each is (trucks, signals). `unread_months` is 0 unless the value is stale or missing."""

    values: Floats
    bands: Ints
    unread_months: Floats


def signal_column(rules: AgeRules, totals: Floats, column: int) -> Floats:
    """One column of every signal's block."""
    return totals[:, rules.arrays.warnings + layout.SIGNAL_BLOCKS + column :: layout.SIGNAL_WIDTH]


def signal_values(rules: AgeRules, totals: Floats, component: str) -> SignalValues:
    own = [index for index, named in enumerate(rules.signals) if named.component == component]
    values, times = (signal_column(rules, totals, c) for c in (layout.VALUE, layout.VALUE_AT))
    return SignalValues(values[:, own], times[:, own])


def condition_of(
    signals: Iterable[Signal], read: SignalValues, installed: Floats, now: Ints | Floats
) -> Condition:
    """One component's condition at `now`. Its parts were fitted at `installed`, in band 0."""
    values = read.values.copy()
    bands = np.zeros(values.shape, np.int64)
    days = (now[:, None] - np.fmax(read.times, installed[:, None])) / DAY
    for column, signal in enumerate(signals):
        stale = days[:, column] > signal.stale_after_days
        if signal.only_when_active:
            values[stale, column] = np.nan
        days[~stale | signal.only_when_active, column] = 0
        bands[:, column] = bands_of(signal, values[:, column])
    return Condition(values, bands, days / DAYS_PER_MONTH)
