"""Kernels that add elapsed time, use and readings to one truck's ages, or reset them."""

import numpy as np

from decision.ages import layout
from decision.ages.layout import Rules
from decision.ages.window import inlined_kernel, plain_kernel, wide
from decision.arrays import Floats
from decision.calendar import DAY, DAYS_PER_MONTH
from decision.calendar_kernel import month_of

# An ignition that comes on this often, each time within so many seconds, is flapping.
_FLAPS, _FLAP_S = 4, 30


@inlined_kernel
def grow(rules: Rules, totals: Floats, driver: int, amount: float) -> None:
    """Add use to every mode that has this driver, at the severity in force."""
    for mode in range(len(rules.driver)):
        if rules.driver[mode] == driver:
            weighted = amount * rules.severity[mode, int(totals[layout.PROFILE]) + 1]
            block = rules.block[mode]
            totals[block + layout.AGE] = max(totals[block + layout.AGE] + weighted, 0.0)
            totals[block + layout.LIFETIME] += weighted


@plain_kernel
def _corrosion(rules: Rules, declared: Floats, place: int, month: int) -> float:
    if place >= 0:
        return float(rules.corrosion[place, month])
    factor = 0.0
    for region in range(len(declared)):
        factor += declared[region] * rules.corrosion[2 * region, month]
    return factor


@plain_kernel
def stretch(
    rules: Rules, declared: Floats, place: int, start: int, end: int
) -> tuple[float, float]:
    """The months, and the corrosion, of any stretch of time in one place."""
    months = corrosion = 0.0
    while start < end:
        month, gone, days = month_of(start // DAY)
        until = min((start // DAY + days - gone) * DAY, end)
        share = (until - start) / (days * DAY)
        months += share
        corrosion += share * _corrosion(rules, declared, place, month % 12)
        start = until
    return months, corrosion


@plain_kernel
def pass_time(rules: Rules, totals: Floats, declared: Floats, start: int, end: int) -> None:
    """Let time pass in one place, within one month."""
    if end <= start:
        return
    month, _, days = month_of(start // DAY)
    month, months = month % 12, (end - start) / (days * DAY)
    place = int(totals[layout.PLACE])
    totals[layout.REGION_MONTHS + place // 2 if place >= 0 else layout.UNPLACED_MONTHS] += months
    corrosion = _corrosion(rules, declared, place, month) * months
    grow(rules, totals, wide(layout.BY_CLIMATE), corrosion)
    grow(rules, totals, wide(layout.BY_CLOCK), months)


@inlined_kernel
def move_to(
    rules: Rules, totals: Floats, declared: Floats, place: int, time: int, origin: int
) -> None:
    """Take a position. The time up to it must have passed.

    A truck that wakes from a gap where it was before one lone position elsewhere has never left.
    """
    former, since = int(totals[layout.PLACE]), totals[layout.PLACED_AT]
    before = totals[layout.PLACE_BEFORE]
    totals[layout.PLACE], totals[layout.PLACED_AT] = place, time
    if place == former:
        if time > since:
            totals[layout.PLACE_BEFORE] = layout.CONFIRMED
    elif place == before and time - since > layout.GAP:
        totals[layout.PLACE_BEFORE] = layout.CONFIRMED
        months, _ = stretch(rules, declared, place, max(int(since), origin), time)
        left = totals[layout.REGION_MONTHS + former // 2] - months
        totals[layout.REGION_MONTHS + former // 2] = max(left, 0.0)  # rounding can go below
        totals[layout.REGION_MONTHS + place // 2] += months
        for mode in range(len(rules.driver)):
            if rules.driver[mode] == layout.BY_CLIMATE:
                block = rules.block[mode]
                start = max(int(max(since, totals[block + layout.INSTALLED])), origin)
                totals[block + layout.AGE] += (
                    stretch(rules, declared, place, start, time)[1]
                    - stretch(rules, declared, former, start, time)[1]
                )
    elif before == layout.CONFIRMED and time - since <= layout.GAP:
        totals[layout.PLACE_BEFORE] = former
    else:
        totals[layout.PLACE_BEFORE] = layout.UNCONFIRMED


@plain_kernel
def start_engine(rules: Rules, totals: Floats, time: int, weight: float) -> None:
    """Count a start. All those of a flapping ignition are one."""
    quick = time - totals[layout.STARTED_AT] <= _FLAP_S
    burst = totals[layout.BURST] = totals[layout.BURST] + 1 if quick else 1
    totals[layout.STARTED_AT] = time
    if burst < _FLAPS:
        totals[layout.STARTS] += 1
        totals[layout.BURST_WEIGHT] = totals[layout.BURST_WEIGHT] + weight if quick else 0.0
        grow(rules, totals, wide(layout.BY_STARTS), weight)
    elif burst == _FLAPS:
        totals[layout.STARTS] -= _FLAPS - 2
        grow(rules, totals, wide(layout.BY_STARTS), -totals[layout.BURST_WEIGHT])


@plain_kernel
def miss(rules: Rules, totals: Floats, driver: int, start: float, end: float, sign: int) -> None:
    """Note that the use between two times went unseen or, with -1, that there was none."""
    for mode in range(len(rules.driver)):
        if rules.driver[mode] == driver:
            block = rules.block[mode]
            seconds = max(end - max(start, totals[block + layout.INSTALLED]), 0.0)
            totals[block + layout.UNSEEN] += sign * seconds


@inlined_kernel
def hear(rules: Rules, totals: Floats, time: int) -> None:
    """Note a record. The starts in a gap before it went unseen."""
    last = totals[layout.LAST_SEEN]
    totals[layout.LAST_SEEN] = time
    if time - last <= layout.GAP:
        totals[layout.HEARD] += time - last
    elif np.isnan(last):
        totals[layout.FIRST_SEEN] = time
    else:
        totals[layout.GAP_FROM], totals[layout.GAP_UNTIL] = last, time
        miss(rules, totals, wide(layout.BY_STARTS), last, float(time), wide(1))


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
    totals[block + layout.UNSEEN] = totals[block + layout.ENTRY] = 0.0
    if rules.driver[mode] == layout.BY_READING:
        totals[block + layout.READ_AT] = time
        for column in range(layout.SUM_N, layout.READING_WIDTH):
            totals[block + column] = 0.0
