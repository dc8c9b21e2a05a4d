"""Kernels that say how time, starts, counters and readings make one truck's ages grow."""

import numpy as np

from decision.ages import layout as at
from decision.ages.layout import Rules
from decision.ages.window import plain_kernel, wide
from decision.arrays import Floats
from decision.calendar import DAY, DAYS_PER_MONTH

# The most that the odometer (km) and the hour meter can gain in a second, and their coarseness.
_TOP_RATE = (200 / 3600, 1.05 / 3600)
_SLACK = (5.0, 1.0)


@plain_kernel
def month_of(day: int) -> tuple[int, int, int]:
    """The month (0 for January), its length in days, and the days left with this one."""
    # Years are counted from March, which puts the leap day last.
    era_day = (day + 719_468) % 146_097
    year = (era_day - era_day // 1460 + era_day // 36_524 - era_day // 146_096) // 365
    year_day = era_day - 365 * year - year // 4 + year // 100
    from_march = (5 * year_day + 2) // 153
    first, end = (153 * from_march + 2) // 5, (153 * from_march + 155) // 5
    if from_march == 11:
        end = 366 if year % 4 == 3 and (year % 100 != 99 or year == 399) else 365
    return (from_march + 2) % 12, end - first, end - year_day


@plain_kernel
def grow(rules: Rules, totals: Floats, driver: int, amount: float) -> None:
    """Add use to every mode that has this driver, at the severity in force."""
    for mode in range(len(rules.driver)):
        if rules.driver[mode] == driver:
            weighted = amount * rules.severity[mode, int(totals[at.PROFILE]) + 1]
            totals[rules.block[mode] + at.AGE] += weighted
            totals[rules.block[mode] + at.LIFETIME] += weighted


@plain_kernel
def pass_time(rules: Rules, totals: Floats, declared: Floats, start: int, end: int) -> None:
    """Let time pass in one place, within one month."""
    if end <= start:
        return
    month, days, _ = month_of(start // DAY)
    months = (end - start) / (days * DAY)
    place = int(totals[at.PLACE])
    if place >= 0:
        factor = rules.corrosion[place, month]
        totals[at.REGION_MONTHS + place // 2] += months
    else:
        factor = 0.0
        for region in range(len(declared)):
            factor += declared[region] * rules.corrosion[2 * region, month]
        totals[at.UNPLACED_MONTHS] += months
    grow(rules, totals, wide(at.BY_CLIMATE), factor * months)
    grow(rules, totals, wide(at.BY_CLOCK), months)


@plain_kernel
def read_counter(totals: Floats, counter: int, time: int, value: float) -> float:
    """The believable gain since the last reading.

    A fall or an impossible leap gains nothing. The counter is trusted at its new level only once
    it has risen believably from there, so a lone bad reading costs no distance.
    """
    base = at.COUNTERS + counter * at.COUNTER_WIDTH
    if time <= totals[base + at.ANCHOR_TIME]:
        return 0.0
    for known in (base + at.ANCHOR_TIME, base + at.DOUBT_TIME):
        gain = value - totals[known + 1]
        most = (time - totals[known]) * _TOP_RATE[counter] + _SLACK[counter]
        if gain <= most and (gain > 0 or (gain == 0 and known == base + at.ANCHOR_TIME)):
            totals[base + at.ANCHOR_TIME], totals[base + at.ANCHOR] = time, value
            totals[base + at.DOUBT] = np.nan
            return float(gain)
    totals[at.COUNTER_JUMPS] += np.isnan(totals[base + at.DOUBT])
    totals[base + at.DOUBT_TIME], totals[base + at.DOUBT] = time, value
    return 0.0


@plain_kernel
def take_reading(rules: Rules, totals: Floats, reading: int, time: int, value: float) -> None:
    for mode in range(len(rules.driver)):
        if rules.reading[mode] == reading:
            block = rules.block[mode]
            months = (time - totals[block + at.INSTALLED]) / (DAY * DAYS_PER_MONTH)
            totals[block + at.AGE] = value
            totals[block + at.READ_AT] = time
            totals[block + at.SUM_N] += 1
            totals[block + at.SUM_T] += months
            totals[block + at.SUM_X] += value
            totals[block + at.SUM_TT] += months * months
            totals[block + at.SUM_TX] += months * value


@plain_kernel
def renew(rules: Rules, totals: Floats, mode: int, time: int) -> None:
    block = rules.block[mode]
    totals[block + at.AGE] = rules.initial[mode]
    totals[block + at.INSTALLED] = time
    if rules.driver[mode] == at.BY_READING:
        totals[block + at.READ_AT] = time
        for column in range(at.SUM_N, at.READING_WIDTH):
            totals[block + column] = 0.0
