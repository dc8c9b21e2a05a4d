"""Oil analysis: the next laboratory result, and whether the results are above their limit."""

from itertools import accumulate
from math import copysign, inf, nan, sqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from decision import checks
from decision.arrays import Floats

LIMITS = {"soot": 1.5, "iron": 90.0}  # in % and in ppm


class OilAssessment(NamedTuple):
    """One quantity of the oil now in one vehicle. NaN stands for "too few samples"."""

    samples: int
    latest: float
    forecast: float
    mean: float
    t: float
    p_value: float  # of a mean at or below the limit
    mean_above_limit: bool  # by the t-test
    forecast_above_limit: bool
    latest_above_limit: bool


def smooth(readings: ArrayLike, alpha: float) -> Floats:
    """The forecast made after each reading of one filling, by exponential smoothing."""
    values = np.atleast_1d(np.asarray(checks.finite("readings", readings), float)).tolist()
    checks.share("alpha", checks.positive("alpha", alpha))
    return np.array(list(accumulate(values, lambda level, x: level + alpha * (x - level))))


def assess_oil(
    readings: ArrayLike,
    limit: float,
    alpha: float = 0.5,
    confidence: float = 0.95,
    fillings: ArrayLike | None = None,
) -> OilAssessment:
    """Forecast, and test one-sidedly. Readings are in time order, with NaN for "not measured".

    `fillings` numbers the oil that each entry belongs to. Only the last one counts.
    """
    checks.non_negative("limit", limit)
    checks.open_share("confidence", confidence)
    values = np.atleast_1d(np.asarray(readings, float))
    if fillings is not None and checks.same_length(readings=values, fillings=fillings):
        numbers = np.atleast_1d(fillings)
        values = values[numbers == numbers[-1]]
    values = checks.non_negative("readings", values[~np.isnan(values)])
    forecasts, count = smooth(values, alpha), len(values)
    if not count:
        return OilAssessment(0, nan, nan, nan, nan, nan, False, False, False)
    mean, t = float(values.mean()), nan
    if np.ptp(values) > 0:
        t = (mean - limit) / float(values.std(ddof=1)) * sqrt(count)
    elif count > 1:
        t = 0.0 if values[0] == limit else copysign(inf, values[0] - limit)
    p_value, forecast = float(special.stdtr(count - 1, -t)), float(forecasts[-1])
    latest = float(values[-1])
    above = p_value < 1 - confidence, forecast > limit, latest > limit
    return OilAssessment(count, latest, forecast, mean, t, p_value, *above)
