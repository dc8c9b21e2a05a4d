"""The likelihood of several Weibulls together: as competing modes, or as a mixture.

A point holds each part's log shape, then each part's log scale, and for a mixture the log odds of
each part but the last against the last. Ages are in units of the data's typical age.
"""

from typing import Literal, NamedTuple

import numpy as np

from decision.arrays import Floats
from decision.fitting.data import UNKNOWN_CAUSE, LifeData
from decision.fitting.optimum import SHAPE_RANGE
from decision.fitting.results import Estimate, Part
from decision.fitting.weibull import log_ages
from schemas.errors import InputError

CompoundFamily = Literal["competing", "mixture"]
NAMES = {"competing": "competing risks", "mixture": "a mixture"}
_LARGEST_EXPONENT = 100.0


class _Terms(NamedTuple):
    """Arrays of (parts, rows), after any leading axes of the points."""

    values: Floats  # has no axis of parts: each row's log-likelihood
    blame: Floats  # the chance that the row's failure, or its part, is of this kind
    z: Floats  # the log of the cumulative hazard at the end
    entered: Floats  # a mixture's weights among the parts that reach the entry
    z_entry: Floats


class Compound:
    """One data set under one family. There is a part for each named cause, or else two."""

    def __init__(self, family: CompoundFamily, data: LifeData, unit: float | None = None) -> None:
        if len(data.causes) == 1:
            raise InputError(
                f'the only cause named is "{data.causes[0]}", and {NAMES[family]} takes two'
            )
        self.family, self.is_mixture = family, family == "mixture"
        self.size = len(data.causes) or 2
        data.require_failures(2 * self.size + self.is_mixture, NAMES[family])
        self.unit = unit or data.typical_age
        self.data = data.merged().in_units_of(self.unit)
        self.log_time, self.log_entry = log_ages(self.data)
        self._late = np.flatnonzero(self.data.entry > 0)
        cause = self.data.cause
        possible = (cause == UNKNOWN_CAUSE) | (cause == np.arange(self.size)[:, None])
        self._ruled_out = np.where(possible, 0.0, -np.inf)

    @property
    def bounds(self) -> Floats:
        scales = [self.log_time.min() - 5, self.log_time.max() + 12]
        odds = [[-12.0, 12.0]] * (self.size - 1) * self.is_mixture
        return np.array([np.log(SHAPE_RANGE)] * self.size + [scales] * self.size + odds)

    def split(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        """Log shapes, log scales and log weights. A competing mode's weight is 1."""
        log_shapes, log_scales, odds = np.split(points, [self.size, 2 * self.size], axis=-1)
        if not self.is_mixture:
            return log_shapes, log_scales, np.zeros_like(log_shapes)
        odds = np.concatenate([odds, np.zeros((*points.shape[:-1], 1))], axis=-1)
        return log_shapes, log_scales, odds - np.logaddexp.reduce(odds, axis=-1, keepdims=True)

    def join(self, log_shapes: Floats, log_scales: Floats, log_weights: Floats) -> Floats:
        odds = [log_weights[..., :-1] - log_weights[..., -1:]] if self.is_mixture else []
        return np.concatenate([log_shapes, log_scales, *odds], axis=-1)

    def ordered(self, points: Floats) -> Floats:
        """Unnamed parts in a fixed order: modes by shape, a mixture's parts by scale."""
        if self.data.causes:
            return points
        blocks = self.split(points)
        order = np.argsort(blocks[1 if self.is_mixture else 0], axis=-1)
        return self.join(*(np.take_along_axis(block, order, axis=-1) for block in blocks))

    def blame(self, points: Floats) -> Floats:
        return self._terms(points).blame

    def values(self, points: Floats) -> Floats:
        """The log-likelihood at each of many points."""
        pieces = np.array_split(points, 1 + len(points) * len(self.log_time) // 50_000)
        return np.concatenate([self._terms(piece).values @ self.data.count for piece in pieces])

    def likelihood(self, point: Floats) -> tuple[float, Floats]:
        """The log-likelihood at one point, and its gradient."""
        values, blame, z, entered, z_entry = self._terms(point)
        count, late_count = self.data.count, self.data.count[self._late]
        failing = blame * self.data.failed
        lost = np.exp(z) * (blame if self.is_mixture else 1)
        spared = np.exp(z_entry) * entered
        by_shape = (failing * (1 + z) - lost * z) @ count + (spared * z_entry) @ late_count
        by_scale = np.exp(point[: self.size]) * ((lost - failing) @ count - spared @ late_count)
        gradient = [by_shape, by_scale]
        if self.is_mixture:
            from_new = np.exp(self.split(point)[2]) * (count.sum() - late_count.sum())
            gradient.append((blame @ count - entered @ late_count - from_new)[:-1])
        return float(values @ count), np.concatenate(gradient)

    def in_user_units(self, log_likelihood: float) -> float:
        return float(log_likelihood - self.data.failures * np.log(self.unit))

    def shares(self, points: Floats) -> Floats:
        """Each part's weight, or the share of parts that each mode ends if none is replaced."""
        log_shapes, log_scales, log_weights = self.split(points)
        if self.is_mixture:
            return np.exp(log_weights)
        # The chance of outlasting the other modes, averaged over each mode's own quantiles.
        shapes, grid = np.exp(log_shapes), np.linspace(-14, 3, 69)
        mass = np.exp(grid - np.exp(grid))
        ages = (log_scales[..., None] + grid / shapes[..., None])[..., None]
        z = shapes[..., None, None, :] * (ages - log_scales[..., None, None, :])
        hazard = np.exp(np.minimum(z, _LARGEST_EXPONENT)) * (1 - np.eye(self.size))[:, None, :]
        shares = np.exp(-hazard.sum(axis=-1)) @ mass + 1e-12
        return np.asarray(shares / shares.sum(axis=-1, keepdims=True))

    def parts(self, logs: list[Estimate], weights: list[Estimate]) -> tuple[Part, ...]:
        """The result, from estimates of a point's entries and of the shares."""
        names = self.data.causes or (None,) * self.size
        return tuple(
            Part(weights[index], logs[index].exp(), logs[self.size + index].exp(self.unit), name)
            for index, name in enumerate(names)
        )

    def _terms(self, points: Floats) -> _Terms:
        log_shapes, log_scales, log_weights = (block[..., None] for block in self.split(points))
        shapes, failed = np.exp(log_shapes), self.data.failed
        z = np.minimum(shapes * (self.log_time - log_scales), _LARGEST_EXPONENT)
        z_entry = np.minimum(shapes * (self.log_entry[self._late] - log_scales), _LARGEST_EXPONENT)
        log_rate = failed * (log_shapes + z - self.log_time) + self._ruled_out
        if self.is_mixture:
            values, blame = _log_sum(log_rate + log_weights - np.exp(z))
            reached, entered = _log_sum(log_weights - np.exp(z_entry))
        else:
            values, blame = _log_sum(log_rate)
            values = failed * values - np.exp(z).sum(axis=-2)
            reached, entered = -np.exp(z_entry).sum(axis=-2), np.ones_like(z_entry)
        values[..., self._late] -= reached
        return _Terms(values, blame, z, entered, z_entry)


def _log_sum(logs: Floats) -> tuple[Floats, Floats]:
    """The log of the sum over the parts, and each part's share of that sum."""
    top = logs.max(axis=-2, keepdims=True)
    terms = np.exp(logs - top)
    total = terms.sum(axis=-2, keepdims=True)
    return (top + np.log(total))[..., 0, :], terms / total
