"""What every advice rule takes and gives: one entry per truck, in columns."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from decision.arrays import Bools, Floats, Ints
from schemas.inputs import Contract


class Cases(NamedTuple):
    """One component of n trucks, each on the day of a stop. Days count from 1970-01-01.

    Later stops are taken to follow every `service_interval_months` until the contract ends.
    """

    contracts: Sequence[Contract]
    stop_day: Ints
    installed_day: Floats  # the last replacement, or else the start of the truck's ages
    ages: Floats  # (n, the component's modes), on stop_day
    rates: Floats  # (n, modes): expected growth a month, averaged over the seasons
    mix: Floats  # (n, regions): expected share of future time
    southern: Bools
    connected: Bools  # false where the truck has never sent a record

    def take(self, rows: Ints) -> "Cases":
        contracts = [self.contracts[row] for row in rows.tolist()]
        columns: list[Any] = [np.asarray(column)[rows] for column in self[1:]]
        return Cases(contracts, *columns)


class Advice(NamedTuple):
    """The answer for each case. NaN stands for a figure that does not apply.

    `age` and `threshold` are in the lead mode's unit, or in calendar months where `from_contract`.
    The costs run to the contract's end; `failure_probability` runs to the following stop.
    """

    replace: Bools
    age: Floats
    threshold: Floats
    cost_wait: Floats
    cost_replace: Floats
    failure_probability: Floats
    from_contract: Bools
