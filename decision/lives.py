"""Life distributions: a Weibull, Weibull modes that compete, and a mixture of Weibulls.

A life is in any one unit. Methods take a number or an array, and return an array of that shape.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from decision import checks
from decision.arrays import Floats
from schemas.errors import InputError

Size = int | tuple[int, ...]


class Life(ABC):
    """How long a new part lasts."""

    @abstractmethod
    def cumulative_hazard(self, age: ArrayLike) -> Floats:
        """Minus the logarithm of survival; exact far into the tail, where survival is 0."""

    @abstractmethod
    def density(self, age: ArrayLike) -> Floats:
        """The probability density of failing at `age`."""

    @abstractmethod
    def mean(self) -> float:
        """The expected life."""

    @abstractmethod
    def quantile(self, share: ArrayLike) -> Floats:
        """The age by which `share` of the parts has failed."""

    @abstractmethod
    def sample(self, rng: np.random.Generator, size: Size) -> Floats:
        """Random lives."""

    def survival(self, age: ArrayLike) -> Floats:
        """The share of parts that outlasts `age`."""
        return np.asarray(np.exp(-self.cumulative_hazard(age)))

    def cdf(self, age: ArrayLike) -> Floats:
        """The share of parts that has failed by `age`."""
        return np.asarray(-np.expm1(-self.cumulative_hazard(age)))


@dataclass(frozen=True)
class Weibull(Life):
    """Survival is exp(-(age / scale) ** shape)."""

    shape: float
    scale: float

    def __post_init__(self) -> None:
        checks.positive("shape", self.shape)
        checks.positive("scale", self.scale)

    def cumulative_hazard(self, age: ArrayLike) -> Floats:
        with np.errstate(over="ignore"):
            return np.asarray((np.maximum(np.asarray(age, float), 0) / self.scale) ** self.shape)

    def hazard(self, age: ArrayLike) -> Floats:
        """The failure rate of the parts that have reached `age`."""
        relative = np.asarray(age, float) / self.scale
        with np.errstate(over="ignore", divide="ignore"):
            rate = self.shape / self.scale * np.maximum(relative, 0) ** (self.shape - 1)
        return np.where(relative < 0, 0.0, rate)

    def density(self, age: ArrayLike) -> Floats:
        return _density(self.hazard(age), self.survival(age))

    def mean(self) -> float:
        with np.errstate(over="ignore"):
            return float(self.scale * np.exp(math.lgamma(1 + 1 / self.shape)))

    def quantile(self, share: ArrayLike) -> Floats:
        return np.asarray(self.scale * _hazard_at(share) ** (1 / self.shape))

    def sample(self, rng: np.random.Generator, size: Size) -> Floats:
        return self.scale * rng.weibull(self.shape, size)

    def with_hazard_ratio(self, ratio: float) -> "Weibull":
        """The life of a part whose hazard is `ratio` times this one's."""
        checks.positive("hazard ratio", ratio)
        return Weibull(self.shape, self.scale * ratio ** (-1 / self.shape))


@dataclass(frozen=True)
class CompetingRisks(Life):
    """Every part is exposed to all the modes, and fails by the first: survivals multiply."""

    parts: tuple[Weibull, ...]

    def __post_init__(self) -> None:
        if not self.parts:
            raise InputError("competing risks need at least one mode")

    def cumulative_hazard(self, age: ArrayLike) -> Floats:
        return np.asarray(sum(part.cumulative_hazard(age) for part in self.parts))

    def density(self, age: ArrayLike) -> Floats:
        hazard = np.asarray(sum(part.hazard(age) for part in self.parts))
        return _density(hazard, self.survival(age))

    def mean(self) -> float:
        # Over log age the integrand is smooth and dies away at both ends, so a plain sum is exact.
        last = min(math.log(part.scale) + math.log(60) / part.shape for part in self.parts)
        first = math.log(float(self.quantile(0.5))) - 35
        step = 0.2 / max(1.0, *(part.shape for part in self.parts))
        ages = np.exp(np.arange(first, last + step, step))
        return float(np.sum(ages * self.survival(ages)) * step)

    def quantile(self, share: ArrayLike) -> Floats:
        high = np.min([part.quantile(share) for part in self.parts], axis=0)
        low = high * len(self.parts) ** (-1 / min(part.shape for part in self.parts))
        return _invert(self, share, low, high)

    def sample(self, rng: np.random.Generator, size: Size) -> Floats:
        return np.asarray(np.min([part.sample(rng, size) for part in self.parts], axis=0))


@dataclass(frozen=True)
class Mixture(Life):
    """Every part belongs to one population, such as a weak batch or a sound one: densities add."""

    weights: tuple[float, ...]
    parts: tuple[Weibull, ...]

    def __post_init__(self) -> None:
        checks.same_length(weights=self.weights, parts=[part.shape for part in self.parts])
        checks.shares_add_up("weights", self.weights)

    def cumulative_hazard(self, age: ArrayLike) -> Floats:
        hazards = np.stack([part.cumulative_hazard(age) for part in self.parts], axis=-1)
        weights = self._shares()
        failed = -np.expm1(-hazards) @ weights
        with np.errstate(divide="ignore", invalid="ignore"):
            late = -np.logaddexp.reduce(np.log(weights) - hazards, axis=-1)
            return np.where(failed < 0.5, -np.log1p(-failed), late)

    def density(self, age: ArrayLike) -> Floats:
        return np.asarray(sum(weight * part.density(age) for weight, part in self._present()))

    def mean(self) -> float:
        return sum(weight * part.mean() for weight, part in self._present())

    def quantile(self, share: ArrayLike) -> Floats:
        bounds = [part.quantile(share) for _, part in self._present()]
        return _invert(self, share, np.min(bounds, axis=0), np.max(bounds, axis=0))

    def sample(self, rng: np.random.Generator, size: Size) -> Floats:
        which = rng.choice(len(self.parts), size=size, p=self._shares())
        shapes = np.array([part.shape for part in self.parts], float)
        scales = np.array([part.scale for part in self.parts], float)
        return np.asarray(scales[which] * rng.weibull(shapes[which]))

    def _shares(self) -> Floats:
        return np.asarray(np.divide(self.weights, sum(self.weights)))

    def _present(self) -> list[tuple[float, Weibull]]:
        pairs = zip(self._shares().tolist(), self.parts, strict=True)
        return [(weight, part) for weight, part in pairs if weight > 0]


def _density(hazard: Floats, survival: Floats) -> Floats:
    return np.asarray(np.where(survival > 0, hazard, 0.0) * survival)


def _hazard_at(share: ArrayLike) -> Floats:
    with np.errstate(divide="ignore"):
        return np.asarray(-np.log1p(-np.asarray(checks.share("share", share), float)))


def _invert(life: Life, share: ArrayLike, low: Floats, high: Floats) -> Floats:
    """Bisection on log age, so that the precision is the same in any unit."""
    target = _hazard_at(share)
    for _ in range(64):
        middle = np.sqrt(low) * np.sqrt(high)
        early = life.cumulative_hazard(middle) < target
        low, high = np.where(early, middle, low), np.where(early, high, middle)
    return high
