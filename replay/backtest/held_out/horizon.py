"""The ages at which enough real parts were watched."""

from typing import NamedTuple

import numpy as np

from decision.arrays import Bools
from decision.calendar import DAYS_PER_MONTH
from replay.backtest.held_out.estimator import LEAST_AT_RISK, Endings, at_risk
from schemas.limits import MAX_CONTRACT_MONTHS


class Horizon(NamedTuple):
    months: int
    observed: Bools  # for each day of age below it


def horizon_of(real: Endings, most_months: int | None) -> Horizon:
    """The last whole month with enough parts at risk, up to `most_months`; 0 if there is none."""
    observed = at_risk(real) >= LEAST_AT_RISK
    days = np.flatnonzero(observed).max(initial=-1) + 1
    months = min(int(days / DAYS_PER_MONTH), most_months or MAX_CONTRACT_MONTHS)
    return Horizon(months, observed[: round(months * DAYS_PER_MONTH)])
