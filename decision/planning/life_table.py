"""Any life as a table of its cumulative hazard, for the plans that need its integral."""

import numpy as np
from numpy.typing import ArrayLike

from decision import checks
from decision.arrays import Floats
from decision.lives import Life, Size

# Past this cumulative hazard no part is left: exp(-30) is about 1e-13.
LAST_HAZARD = 30.0

_POINTS = 60_000


class LifeTable(Life):
    """The cumulative hazard at rising ages above 0, joined by straight lines on log axes.

    That is exact for a Weibull. Parts that reach the last age fail there.
    """

    def __init__(self, ages: Floats, hazards: Floats) -> None:
        fine = np.geomspace(ages[0], ages[-1], _POINTS)
        logs = np.interp(np.log(fine), np.log(ages), np.log(hazards.clip(1e-300, 1e300)))
        self.ages, self._hazards = np.append(0, fine), np.append(0, np.exp(logs))
        survival = np.exp(-self._hazards)
        self._used = np.append(
            0, np.cumsum(np.diff(self.ages) * (survival[1:] + survival[:-1]) / 2)
        )

    @classmethod
    def of(cls, life: Life) -> "LifeTable":
        if isinstance(life, LifeTable):
            return life
        median, last = life.quantile([0.5, -np.expm1(-LAST_HAZARD)]).clip(1e-100, 1e100)
        ages = np.geomspace(median * 1e-6, last, _POINTS)
        return cls(ages, life.cumulative_hazard(ages))

    def mean_until(self, age: ArrayLike) -> Floats:
        """The mean time in service of parts that are replaced at this age, if they reach it."""
        return np.asarray(np.interp(np.asarray(age, float), self.ages, self._used))

    def cumulative_hazard(self, age: ArrayLike) -> Floats:
        return np.asarray(np.interp(np.asarray(age, float), self.ages, self._hazards, right=np.inf))

    def density(self, age: ArrayLike) -> Floats:
        rates = np.gradient(self._hazards, self.ages)
        rate = np.interp(np.asarray(age, float), self.ages, rates, left=0)
        return np.asarray(rate * self.survival(age))

    def mean(self) -> float:
        return float(self._used[-1])

    def quantile(self, share: ArrayLike) -> Floats:
        with np.errstate(divide="ignore"):
            hazard = -np.log1p(-np.asarray(checks.share("share", share), float))
        return np.asarray(np.interp(hazard, self._hazards, self.ages))

    def sample(self, rng: np.random.Generator, size: Size) -> Floats:
        return self.quantile(rng.random(size))

    def scaled(self, factor: float) -> "LifeTable":
        """The same life in another unit, of which `factor` make one of this."""
        return LifeTable(self.ages[1:] * factor, self._hazards[1:])
