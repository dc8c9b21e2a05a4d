"""Whether a counter's first reading fits the day on which the truck is taken to have been new."""

from typing import NamedTuple

import numpy as np

from decision.ages import layout
from decision.ages.counters import most_gain
from decision.ages.layout import Rules
from decision.ages.unseen import MONTH
from decision.arrays import Bools, Floats, Ints

# For the odometer and the hour meter. Both are assumed.
_ON_DELIVERY = (2_000.0, 50.0)  # what a new truck may show
_FAR_OFF = (20_000.0, 400.0)  # from what the truck's own rate would explain


class Misfit(NamedTuple):
    impossible: Bools  # no truck can have reached it since
    too_high: Bools  # or this one hardly can have, at its own rate
    too_low: Bools


def counter_of(totals: Floats, counter: int) -> Floats:
    """One counter's columns of each truck's totals."""
    first = layout.COUNTERS + counter * layout.COUNTER_WIDTH
    return totals[:, first : first + layout.COUNTER_WIDTH]


def own_pace(rules: Rules, counter: Floats) -> Floats:
    """The counter's gain a month; NaN until it has been read for long enough."""
    seconds = (
        counter[:, layout.KNOWN_UNTIL] - counter[:, layout.OPENED_AT] - counter[:, layout.LOST]
    )
    enough = (seconds >= rules.history) & (counter[:, layout.ANCHOR] > 0)
    return counter[:, layout.GAINED] / np.where(enough, seconds, np.nan) * MONTH


def misfit(rules: Rules, totals: Floats, origins: Ints, counter: int) -> Misfit:
    own = counter_of(totals, counter)
    opening, since = own[:, layout.OPENING], (own[:, layout.OPENED_AT] - origins).clip(0)
    impossible = opening > _ON_DELIVERY[counter]
    for row in np.flatnonzero(impossible).tolist():
        impossible[row] = opening[row] > most_gain(counter, since[row]) + _ON_DELIVERY[counter]
    explained = own_pace(rules, own) * since / MONTH
    return Misfit(
        impossible,
        impossible | (opening > 1.4 * explained + _FAR_OFF[counter]),
        (5 * opening + _FAR_OFF[counter] < explained) & (since > 12 * MONTH),
    )


def already_used(rules: Rules, heads: Ints, totals: Floats, origins: Ints) -> Bools:
    """The trucks with no day in service that, by their counters, were not new at the origin."""
    km, hours = (misfit(rules, totals, origins, counter).too_high for counter in range(2))
    used: Bools = (km | hours) & (heads[:, layout.IN_SERVICE] == layout.NEVER)
    return used
