"""What a fit gives."""

from dataclasses import dataclass
from statistics import NormalDist
from typing import Literal, NamedTuple

import numpy as np

from decision import checks
from decision.lives import CompetingRisks, Life, Mixture, Weibull

Family = Literal["weibull", "competing", "mixture"]


class Estimate(NamedTuple):
    """A value and its interval. The ends are NaN where the data set no limits."""

    value: float
    low: float = np.nan
    high: float = np.nan

    @classmethod
    def normal(cls, value: float, error: float, confidence: float) -> "Estimate":
        half = NormalDist().inv_cdf((1 + checks.open_share("confidence", confidence)) / 2) * error
        return cls(float(value), float(value - half), float(value + half))

    def exp(self, unit: float = 1.0) -> "Estimate":
        """From an estimate of a logarithm, that of the quantity times `unit`."""
        with np.errstate(over="ignore"):
            return Estimate(*(unit * np.exp(self)).tolist())

    def covers(self, value: float) -> bool:
        return self.low <= value <= self.high


class Part(NamedTuple):
    """One Weibull of a fit.

    `weight` is the share of a mixture's parts, or the share that a competing mode ends.
    """

    weight: Estimate
    shape: Estimate
    scale: Estimate
    name: str | None = None

    @property
    def life(self) -> Weibull:
        return Weibull(self.shape.value, self.scale.value)


@dataclass(frozen=True)
class LifeFit:
    """A fitted life. Unless it is `supported`, `warnings` say why not to rely on it."""

    family: Family
    parts: tuple[Part, ...]
    log_likelihood: float
    method: Literal["ml", "bayes"] = "ml"
    supported: bool = True
    warnings: tuple[str, ...] = ()

    @property
    def aic(self) -> float:
        weights = len(self.parts) - 1 if self.family == "mixture" else 0
        return 2 * (2 * len(self.parts) + weights - self.log_likelihood)

    @property
    def life(self) -> Life:
        lives = tuple(part.life for part in self.parts)
        if self.family == "mixture":
            return Mixture(tuple(part.weight.value for part in self.parts), lives)
        return CompetingRisks(lives) if self.family == "competing" else lives[0]
