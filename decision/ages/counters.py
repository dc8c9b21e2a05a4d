"""Kernels that turn the readings of an odometer or an hour meter into use.

A counter is followed at two levels. The *anchor* is the trusted one. A reading that cannot follow
from it is a *rival*: a bad value, a new unit, or a second source. A rival's rise counts while the
anchor is not heard, and is set off against the anchor's own gain if that comes back. A rival that
outlasts the anchor takes its place.
"""

import numpy as np

from decision.ages import layout
from decision.ages.growth import miss
from decision.ages.layout import Rules
from decision.ages.window import inlined_kernel, plain_kernel, wide
from decision.arrays import Floats, kernel
from decision.calendar import DAY

# The use that a counter may show across a gap in which the truck was parked.
_PARKED = (50.0, 2.0)


@plain_kernel
def most_gain(counter: int, seconds: float) -> float:
    """The most that a counter can gain in this time. All the limits are assumed."""
    hours = seconds / 3600
    if counter == layout.BY_HOURS:
        return 1.0 + 1.05 * hours
    # A burst at any speed; days on end at a speed limiter's; and 400,000 km a year.
    return min(5.0 + 200 * hours, 1000.0 + 90 * hours, 30_000.0 + 1100 * seconds / DAY)


@kernel(inline="always")  # with no reference counts, a kernel could not return a view
def block_of(totals: Floats, counter: int) -> Floats:
    base = layout.COUNTERS + counter * layout.COUNTER_WIDTH
    return totals[base : base + layout.COUNTER_WIDTH]


@inlined_kernel
def _gain_from(own: Floats, counter: int, level: int, time: float, value: float) -> float:
    """The gain since the reading whose time is in column `level`; infinite if it cannot be."""
    gain = value - own[level + 1]
    return float(gain) if 0 <= gain <= most_gain(counter, time - own[level]) else np.inf


@inlined_kernel
def _count(rules: Rules, totals: Floats, counter: int, time: float, gain: float) -> None:
    """Add the use up to `time`. A part that was fitted in a gap gets its share of that gap."""
    own = block_of(totals, counter)
    since, own[layout.KNOWN_UNTIL] = own[layout.KNOWN_UNTIL], time
    gained, own[layout.GAINED] = own[layout.GAINED], own[layout.GAINED] + gain
    # The last profile before a gap says less of it than the truck's usual mix of them does.
    usual = time - since > layout.GAP and totals[layout.HEARD] >= rules.history and gained > 0
    if gain > 0:
        own[layout.RISEN_AT], own[layout.STARTS_AT_RISE] = time, totals[layout.STARTS]
    for mode in range(len(rules.driver)):
        if rules.driver[mode] == counter:
            block = rules.block[mode]
            weighted = gain * rules.severity[mode, int(totals[layout.PROFILE]) + 1]
            if usual:
                weighted = gain * totals[block + layout.LIFETIME] / gained
            totals[block + layout.LIFETIME] += weighted
            installed = totals[block + layout.INSTALLED]
            if installed > since and (time - since > layout.GAP or installed > time):
                weighted *= max(time - installed, 0.0) / (time - since)
            totals[block + layout.AGE] = max(totals[block + layout.AGE] + weighted, 0.0)


@plain_kernel
def _open(own: Floats, time: float, value: float) -> None:
    own[layout.OPENED_AT] = own[layout.ANCHOR_AT] = own[layout.KNOWN_UNTIL] = time
    own[layout.OPENING] = own[layout.ANCHOR] = value
    own[layout.RISEN_AT] = time


@plain_kernel
def _follow_anchor(rules: Rules, totals: Floats, counter: int, time: float, value: float) -> None:
    own = block_of(totals, counter)
    gain, since = value - own[layout.ANCHOR], own[layout.ANCHOR_AT]
    left, back = totals[layout.GAP_FROM], totals[layout.GAP_UNTIL]
    if since <= left < back <= time and gain <= _PARKED[counter] + most_gain(counter, time - back):
        miss(rules, totals, wide(layout.BY_STARTS), left, back, wide(-1))
        totals[layout.HEARD] += back - left
        totals[layout.GAP_FROM] = back
    _count(rules, totals, counter, time, gain - own[layout.ADVANCE])
    if gain > 0:
        own[layout.BEFORE_AT], own[layout.BEFORE] = since, own[layout.ANCHOR]
    own[layout.ANCHOR_AT], own[layout.ANCHOR], own[layout.ADVANCE] = time, value, 0.0


@plain_kernel
def _trust_rival(rules: Rules, totals: Floats, counter: int) -> None:
    own = block_of(totals, counter)
    own[layout.ANCHOR_AT], own[layout.ANCHOR] = own[layout.RIVAL_AT], own[layout.RIVAL]
    own[layout.BEFORE_AT], own[layout.BEFORE] = own[layout.RIVAL_SINCE], own[layout.RIVAL_OPENING]
    own[layout.RIVAL_AT] = own[layout.RIVAL] = np.nan
    own[layout.ADVANCE] = 0.0


@plain_kernel
def _follow_rival(rules: Rules, totals: Floats, counter: int, time: float, value: float) -> None:
    own = block_of(totals, counter)
    gain, since = value - own[layout.RIVAL], own[layout.RIVAL_AT]
    own[layout.RIVAL_AT], own[layout.RIVAL] = time, value
    if since < own[layout.ANCHOR_AT] or value == 0:  # the anchor has counted that time already
        own[layout.RIVAL_SINCE], own[layout.RIVAL_OPENING] = time, value
        return
    if gain == 0:
        return
    lone_anchor = np.isnan(own[layout.BEFORE])
    known, back = own[layout.KNOWN_UNTIL], own[layout.RIVAL_SINCE]
    if lone_anchor:
        _open(own, back, own[layout.RIVAL_OPENING])
    elif back - known > layout.GAP:
        miss(rules, totals, counter, known, back, wide(1))
        own[layout.LOST] += back - known
        own[layout.LOST_AT] = own[layout.KNOWN_UNTIL] = back
    _count(rules, totals, counter, time, gain)
    own[layout.ADVANCE] += gain
    if lone_anchor or time - own[layout.ANCHOR_AT] > layout.GAP:
        _trust_rival(rules, totals, counter)


@inlined_kernel
def _take(rules: Rules, totals: Floats, counter: int, time: float, value: float) -> None:
    own = block_of(totals, counter)
    by_anchor = _gain_from(own, counter, wide(layout.ANCHOR_AT), time, value)
    by_rival = _gain_from(own, counter, wide(layout.RIVAL_AT), time, value)
    rivalled = own[layout.RIVAL_AT] > own[layout.ANCHOR_AT]
    if not own[layout.ANCHOR] > 0 and not 0 < by_anchor < np.inf:
        totals[layout.COUNTER_JUMPS] += own[layout.ANCHOR] == 0 and value > 0
        _open(own, time, value)
        own[layout.STARTS_AT_RISE] = totals[layout.STARTS]
    elif by_anchor < np.inf and by_anchor <= by_rival:
        _follow_anchor(rules, totals, counter, time, value)
    elif by_rival < np.inf:
        _follow_rival(rules, totals, counter, time, value)
    elif value > 0 and _gain_from(own, counter, wide(layout.BEFORE_AT), time, value) < np.inf:
        totals[layout.COUNTER_JUMPS] += 1  # the anchor's last rise was a spike
        _follow_anchor(rules, totals, counter, time, value)
    elif value > 0 or not rivalled:
        if own[layout.ADVANCE] > 0:
            _trust_rival(rules, totals, counter)
        totals[layout.COUNTER_JUMPS] += not own[layout.RIVAL_AT] > own[layout.ANCHOR_AT]
        own[layout.RIVAL_AT] = own[layout.RIVAL_SINCE] = time
        own[layout.RIVAL] = own[layout.RIVAL_OPENING] = value


@plain_kernel
def _take_recorded(rules: Rules, totals: Floats, counter: int, time: float, value: float) -> None:
    own = block_of(totals, counter)
    if time <= own[layout.TAKEN_AT]:
        return
    first = not own[layout.KNOWN_UNTIL] >= totals[layout.FIRST_SEEN]
    own[layout.TAKEN_AT] = time
    _take(rules, totals, counter, time, value)
    for mode in range(len(rules.driver) if first else 0):
        if rules.driver[mode] == counter:
            totals[rules.block[mode] + layout.ENTRY] = totals[rules.block[mode] + layout.AGE]


@inlined_kernel
def read_counter(
    rules: Rules, totals: Floats, counter: int, time: int, value: float, origin: int
) -> None:
    """Take a slot's reading, after the truck's very first ones if they are in that slot."""
    own = block_of(totals, counter)
    zero_at, first_at = own[layout.ZERO_AT], own[layout.FIRST_AT]
    if not own[layout.TAKEN_AT] >= first_at:
        if origin <= zero_at < min(time, first_at):
            _take_recorded(rules, totals, counter, zero_at, 0.0)
        if origin <= first_at < time:
            _take_recorded(rules, totals, counter, first_at, own[layout.FIRST_VALUE])
    _take_recorded(rules, totals, counter, float(time), value)


@plain_kernel
def read_from_job(rules: Rules, totals: Floats, time: int, km: float) -> None:
    """Take the odometer that a workshop noted, where no record is near and it can be right."""
    counter = wide(layout.BY_ODOMETER)
    own = block_of(totals, counter)
    if km > 0 and not own[layout.ANCHOR] > 0:
        _open(own, float(time), km)
    elif (
        time - own[layout.KNOWN_UNTIL] > layout.GAP
        and _gain_from(own, counter, wide(layout.ANCHOR_AT), float(time), km) < np.inf
    ):
        _follow_anchor(rules, totals, counter, float(time), km)
