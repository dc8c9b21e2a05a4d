"""Each part's trend from its readings, and the distribution of those wear rates."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from decision import checks
from decision.arrays import Floats
from decision.fitting.data import LifeData
from decision.fitting.results import Estimate
from decision.fitting.weibull import FEW_FAILURES, fit_weibull
from schemas.errors import InputError

FEWEST_READINGS = 3


class Trend(NamedTuple):
    """The least-squares line through one part's readings."""

    vin: str
    part: str
    in_service: bool  # no other part of this truck has been read since
    readings: int
    level: float  # on the line, at the latest reading
    rate_per_month: float

    def months_to(self, level: float) -> float:
        """From the latest reading until the line reaches `level`; infinite if it never does."""
        if self.level >= level:
            return 0.0
        return (level - self.level) / self.rate_per_month if self.rate_per_month > 0 else np.inf


class WearRateFit(NamedTuple):
    """A Weibull over the parts' rates, with 95% intervals."""

    shape: Estimate
    scale: Estimate
    parts: int
    warnings: tuple[str, ...]


def fit_trends(
    vins: Sequence[str],
    parts: Sequence[str],
    months: ArrayLike,
    values: ArrayLike,
    new_part_fall: float = np.inf,
) -> list[Trend]:
    """A trend for each part of each truck; `parts` tells a truck's successive parts apart.

    A reading that falls by more than `new_part_fall` shows a replacement that nobody reported.
    Rows may come in any order, and a repeated row counts once. A part read at fewer than
    FEWEST_READINGS different times gets no trend.
    """
    checks.same_length(vin=vins, part=parts, time=months, reading=values)
    checks.finite("time", months)
    checks.finite("reading", values)
    if not len(vins):
        return []
    keys = sorted(set(zip(vins, parts, strict=True)))
    numbers = {key: number for number, key in enumerate(keys)}
    groups = [numbers[key] for key in zip(vins, parts, strict=True)]
    # On the day of a replacement the higher reading is the old part's, so it sorts first.
    rows = np.column_stack([groups, np.asarray(months), -np.asarray(values, float)])
    rows = np.unique(rows, axis=0) * [1, 1, -1]
    starts = np.flatnonzero((np.diff(rows[:, 0]) > 0) | (-np.diff(rows[:, 2]) > new_part_fall))
    series = [(*keys[int(own[0, 0])], own) for own in np.split(rows, starts + 1)]
    by_time = sorted(series, key=lambda one: (one[2][-1, 1], one[2][0, 1]))
    latest = {vin: own for vin, _, own in by_time}
    return [
        Trend(vin, part, latest[vin] is own, len(own), *_line(own[:, 1], own[:, 2]))
        for vin, part, own in series
        if len(np.unique(own[:, 1])) >= FEWEST_READINGS
    ]


def fit_wear_rate(trends: Sequence[Trend]) -> WearRateFit:
    """By maximum likelihood. Raises InputError unless readings rise at two different rates."""
    rates = [trend.rate_per_month for trend in trends if trend.rate_per_month > 0]
    if not rates or np.ptp(rates) < 1e-3 * max(rates):
        raise InputError(
            "the readings cannot support a fit of the wear rate: that takes two parts that rise "
            f"at different rates, each read at {FEWEST_READINGS} times or more"
        )
    (fitted,) = fit_weibull(LifeData.of(rates, np.ones(len(rates)))).parts
    warnings = []
    if flat := len(trends) - len(rates):
        warnings.append(f"parts left out of the fit because their readings do not rise: {flat}")
    if len(rates) < FEW_FAILURES:
        warnings.append(f"with only {len(rates)} parts, the wear rate's shape tends to be too high")
    return WearRateFit(fitted.shape, fitted.scale, len(rates), tuple(warnings))


def _line(months: Floats, values: Floats) -> tuple[float, float]:
    offsets = months - months.mean()
    slope = offsets @ (values - values[0]) / (offsets @ offsets)
    return float(values.mean() + slope * offsets[-1]), float(slope)
