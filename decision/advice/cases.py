"""What every advice rule takes and gives: one entry per truck, in columns."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from decision.arrays import Bools, Floats, Ints
from schemas.inputs import Contract


class Cases(NamedTuple):
    """One component of n trucks, each on the day of a stop. Days count from 1970-01-01.

    Later stops are taken to follow every `service_interval_months` until the contract ends.

    With `next_stop_day`, the question is instead whether to call the truck in on `stop_day`, ahead
    of that stop. Replacing then costs the whole `preventive_cost` and the `call_in_cost`.
    """

    contracts: Sequence[Contract]
    stop_day: Ints
    installed_day: Floats  # the last replacement, or else the start of the truck's ages
    ages: Floats  # (n, the component's modes), on stop_day
    rates: Floats  # (n, modes): expected growth a month, averaged over the seasons
    mix: Floats  # (n, regions): expected share of future time
    southern: Bools
    connected: Bools  # false where the truck has never sent a record
    bands: Ints | None = None  # (n, the component's signals), as last read; band 0 by default
    unread_months: Floats | None = None  # (n, signals): since then if that is stale, else 0
    parts: Ints | None = None  # the truck's components, which share a set-up; all by default
    next_stop_day: Ints | None = None  # the contract's end if no stop is left

    def take(self, rows: Ints) -> "Cases":
        contracts = [self.contracts[row] for row in rows.tolist()]
        columns: list[Any] = [None if c is None else np.asarray(c)[rows] for c in self[1:]]
        return Cases(contracts, *columns)


class TablesNotReady(Exception):
    """The policy tables for some cases are being built in the background. Ask again later."""


class Advice(NamedTuple):
    """The answer for each case. NaN stands for a figure that does not apply.

    `age` and `threshold` are in the lead mode's unit, or in calendar months where `from_contract`.
    The costs run to the contract's end; `failure_probability` runs to the following stop.

    Under a `setup_cost` S, they are those of the part alone at the price
    `preventive_cost - S + S / parts`, and `grouping.py` has the last word.
    """

    replace: Bools
    age: Floats
    threshold: Floats
    cost_wait: Floats
    cost_replace: Floats
    failure_probability: Floats
    from_contract: Bools
