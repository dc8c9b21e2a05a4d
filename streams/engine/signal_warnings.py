"""Finds the trucks' warnings. The totals just after each one name the one before it."""

from typing import NamedTuple

import numpy as np

from decision.ages import layout
from decision.ages.signals import signal_column
from decision.arrays import Ints
from streams.engine.trucks import Trucks

_TRUCKS_AT_ONCE = 8192


class SignalWarning(NamedTuple):
    totals_time: int  # the second after the record that raised it
    component: str


def wake_warned(trucks: Trucks) -> None:
    """Have the trucks reviewed whose new records may have changed their warnings."""
    touched = trucks.ages.heads[:, layout.TOUCHED]
    chosen = (touched != layout.NEVER) & trucks.flags.has_ledger & ~trucks.staleness.stale
    every = np.flatnonzero(chosen)
    for first in range(0, len(every), _TRUCKS_AT_ONCE):
        numbers = every[first : first + _TRUCKS_AT_ONCE]
        latest, reviewed = _latest(trucks, numbers), trucks.flags.warned[numbers]
        earlier = (touched[numbers] <= reviewed) & (reviewed != layout.ALWAYS)
        for truck in numbers[(latest != reviewed) | earlier].tolist():
            trucks.wake(truck)


def warnings_since(trucks: Trucks, numbers: Ints, since: Ints) -> dict[int, list[SignalWarning]]:
    """Each truck's warnings from its time on, in order, if it has any.

    One for which the totals are no longer at hand turns stale.
    """
    rules, found = trucks.rules, dict[int, list[SignalWarning]]()
    times = trucks.flags.warned[numbers] = _latest(trucks, numbers)
    while True:
        going = (times >= since) & (times != layout.ALWAYS)
        for row in np.flatnonzero(going).tolist():
            if trucks.lacks_totals(int(numbers[row]), [int(times[row]) + 1]):
                trucks.mark_stale(numbers[row])
                going[row] = False
        numbers, times, since = numbers[going], times[going], since[going]
        if not len(numbers):
            return {truck: sorted(set(own)) for truck, own in found.items()}
        totals = trucks.totals_before(numbers, times + 1)
        raised = signal_column(rules, totals, layout.RAISED_AT) == times[:, None]
        for row, signal in np.argwhere(raised).tolist():
            warning = SignalWarning(int(times[row]) + 1, rules.signals[signal].component)
            found.setdefault(int(numbers[row]), []).append(warning)
        before = totals[:, rules.arrays.warnings + layout.WARNED_BEFORE]
        times = np.where(before < times, before, layout.ALWAYS).astype(np.int64)


def _latest(trucks: Trucks, numbers: Ints) -> Ints:
    newest = trucks.ages.heads[numbers, layout.NEWEST]
    heard, latest = newest != layout.ALWAYS, np.full(len(numbers), layout.ALWAYS)
    totals = trucks.ages.totals_at(numbers[heard], newest[heard], inclusive=True)
    warned = totals[:, trucks.rules.arrays.warnings + layout.WARNED_AT]
    latest[heard] = np.nan_to_num(warned, nan=layout.ALWAYS)
    return latest
