"""Kernels that add elapsed time, use and readings to one truck's ages, or reset them."""

import numpy as np

from decision.ages import layout
from decision.ages.layout import Rules
from decision.ages.window import plain_kernel, wide
from decision.arrays import Floats
from decision.calendar import DAY, DAYS_PER_MONTH
from decision.calendar_kernel import month_of

# The most that the odometer (km) and the hour meter can gain in a second, and their coarseness.
_TOP_RATE = (200 / 3600, 1.05 / 3600)
_SLACK = (5.0, 1.0)


@plain_kernel
def grow(rules: Rules, totals: Floats, driver: int, amount: float) -> None:
    """Add use to every mode that has this driver, at the severity in force."""
    for mode in range(len(rules.driver)):
        if rules.driver[mode] == driver:
            weighted = amount * rules.severity[mode, int(totals[layout.PROFILE]) + 1]
            totals[rules.block[mode] + layout.AGE] += weighted
            totals[rules.block[mode] + layout.LIFETIME] += weighted


@plain_kernel
def pass_time(rules: Rules, totals: Floats, declared: Floats, start: int, end: int) -> None:
    """Let time pass in one place, within one month."""
    if end <= start:
        return
    month, _, days = month_of(start // DAY)
    month, months = month % 12, (end - start) / (days * DAY)
    place = int(totals[layout.PLACE])
    if place >= 0:
        factor = rules.corrosion[place, month]
        totals[layout.REGION_MONTHS + place // 2] += months
    else:
        factor = 0.0
        for region in range(len(declared)):
            factor += declared[region] * rules.corrosion[2 * region, month]
        totals[layout.UNPLACED_MONTHS] += months
    grow(rules, totals, wide(layout.BY_CLIMATE), factor * months)
    grow(rules, totals, wide(layout.BY_CLOCK), months)


@plain_kernel
def read_counter(totals: Floats, counter: int, time: int, value: float) -> float:
    """The believable gain since the last reading.

    A fall or an impossible leap gains nothing. The counter is trusted at its new level only once
    it has risen believably from there, so a lone bad reading costs no distance.
    """
    base = layout.COUNTERS + counter * layout.COUNTER_WIDTH
    if time <= totals[base + layout.ANCHOR_TIME]:
        return 0.0
    for known in (base + layout.ANCHOR_TIME, base + layout.DOUBT_TIME):
        gain = value - totals[known + 1]
        most = (time - totals[known]) * _TOP_RATE[counter] + _SLACK[counter]
        if gain <= most and (gain > 0 or (gain == 0 and known == base + layout.ANCHOR_TIME)):
            totals[base + layout.ANCHOR_TIME], totals[base + layout.ANCHOR] = time, value
            totals[base + layout.DOUBT] = np.nan
            return float(gain)
    totals[layout.COUNTER_JUMPS] += np.isnan(totals[base + layout.DOUBT])
    totals[base + layout.DOUBT_TIME], totals[base + layout.DOUBT] = time, value
    return 0.0


@plain_kernel
def take_reading(rules: Rules, totals: Floats, reading: int, time: int, value: float) -> None:
    for mode in range(len(rules.driver)):
        if rules.reading[mode] == reading:
            block = rules.block[mode]
            months = (time - totals[block + layout.INSTALLED]) / (DAY * DAYS_PER_MONTH)
            totals[block + layout.AGE] = value
            totals[block + layout.READ_AT] = time
            totals[block + layout.SUM_N] += 1
            totals[block + layout.SUM_T] += months
            totals[block + layout.SUM_X] += value
            totals[block + layout.SUM_TT] += months * months
            totals[block + layout.SUM_TX] += months * value


@plain_kernel
def renew(rules: Rules, totals: Floats, mode: int, time: int) -> None:
    block = rules.block[mode]
    totals[block + layout.AGE] = rules.initial[mode]
    totals[block + layout.INSTALLED] = time
    if rules.driver[mode] == layout.BY_READING:
        totals[block + layout.READ_AT] = time
        for column in range(layout.SUM_N, layout.READING_WIDTH):
            totals[block + column] = 0.0
