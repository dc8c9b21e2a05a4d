"""The joint likelihood of a fleet's lives: Weibull modes, hazard ratios and corrosion factors.

A region's factor stretches a climate age, and with it the pace at which the part uses up its life.
That pace is taken at its mean over the life, so a mode's hazard per month at the end is its shape
times its cumulative hazard, over a number of months that no parameter changes.

With signals, a row is a stretch of constant bands, which enters late. Where a signal is unread,
the hazard has a ratio and a shape of its own, so that those stretches do not blur the bands.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np

from decision.arrays import Floats
from decision.fitting.data import UNKNOWN_CAUSE
from decision.fitting.fleet_lives import UNREAD, FleetLives, Stretches, corrosion_shares
from decision.fitting.optimum import Likelihood
from schemas.model import Model

_LARGEST_EXPONENT = 100.0
# Standard deviations of weak priors, in logarithms. They keep a band with no failure finite.
_STEP_SPREAD, _UNREAD_SPREAD = 3.0, 1.0
LEAST_RATIO = 1e-9

Kind = Literal["shape", "scale", "hazard_ratio", "region", "band", "unread", "unread_shape"]


class Key(NamedTuple):
    """Names a parameter. Its value is a logarithm; a region's is that of new factor over old."""

    kind: Kind
    component: str
    name: str
    signal: str = ""
    band: int = 0


class _Hazards(NamedTuple):
    """Each is (rows, modes)."""

    shapes: Floats
    z: Floats  # the log of the Weibull's cumulative hazard at the end
    exponent: Floats  # the same, with the ratios
    head_start: Floats  # the log of the share of it that came before the entry
    constant: Floats  # the constant hazard's cumulative one at the end


class ComponentTerm:
    """One component's part of the likelihood, over those of its modes that have a hazard.

    Constant hazards are taken as the model has them. `stretches` are the rows in place of whole
    lives, and need the bands of all the component's signals.
    """

    def __init__(
        self,
        model: Model,
        name: str,
        lives: FleetLives,
        modes: Sequence[str],
        stretches: Stretches | None = None,
    ) -> None:
        self._part = part = model.components[name]
        every = part.modes
        columns = np.array([list(every).index(mode) for mode in modes])
        rows = lives if stretches is None else stretches
        self.life = np.arange(len(lives.ending)) if stretches is None else stretches.life
        ages, entries = rows.ages[:, columns], rows.entries[:, columns]
        ending = rows.ending[:, None]
        suspects = ((ending == columns) | (ending == UNKNOWN_CAUSE)) & (ages > entries)
        self.failed = suspects.any(axis=1)
        self._suspects = suspects[self.failed]
        self._aged, self._late = ages > 0, entries > 0
        self._log_ages = np.log(np.where(self._aged, ages, 1))
        self._log_entered = np.log(np.where(self._late, entries, 1)) - self._log_ages
        self._watched = np.maximum(1 - entries / np.where(self._aged, ages, 1), 0)
        self._constants = ages * [every[mode].constant_hazard for mode in modes]
        self._climate = np.array([every[mode].age == "climate" for mode in modes], float)
        self._shares = corrosion_shares(lives.region_months, model)[self.life]
        applications, application = np.unique(lives.applications, return_inverse=True)
        self._application = application[self.life]
        self._typical = np.log(np.maximum(lives.ages[:, columns].mean(axis=0), 1e-9))
        self._groups = [
            [Key("shape", name, mode) for mode in modes],
            [Key("scale", name, mode) for mode in modes],
            [Key("hazard_ratio", name, application) for application in applications.tolist()],
            [Key("region", "", region) for region in model.regions],
        ]
        self._bands, self._given = [], []
        for signal, bands in ({} if stretches is None else stretches.bands).items():
            size = part.signals[signal].bands
            keys = [Key("band", name, mode, signal, b) for b in range(size) for mode in modes]
            keys += [Key(k, name, mode, signal) for k in _UNREAD_KINDS for mode in modes]
            self._groups.append(keys)
            self._bands.append(np.where(bands == UNREAD, size, bands))
            given = [every[mode].signal_ratios.get(signal, [1.0] * size) for mode in modes]
            self._given.append(np.log(np.maximum(given, LEAST_RATIO)).T)
        self.keys = [key for group in self._groups for key in group]

    def failures(self) -> dict[Key, float]:
        """The failures that could bear on each parameter that any row bears on."""
        by_mode = self._suspects.sum(axis=0)
        by_application = np.bincount(self._application, self.failed)
        by_region = self._suspects @ self._climate.astype(bool) @ self._shares[self.failed]
        visited = np.asarray(self._shares.any(axis=0) & self._climate.any())
        counts = [by_mode, by_mode, by_application, np.where(visited, by_region, np.nan)]
        for bands, given in zip(self._bands, self._given, strict=True):
            by_band = (bands[self.failed] == np.arange(len(given) + 1)[:, None]) * 1.0
            by_band = by_band @ self._suspects
            unread = by_band[-1] + (0 if (bands == len(given)).any() else np.nan)
            counts += [by_band[:-1].ravel(), unread, unread]
        pairs = zip(self.keys, np.concatenate(counts).tolist(), strict=True)
        return {key: count for key, count in pairs if not np.isnan(count)}

    def given_values(self) -> dict[Key, float]:
        """The parameters as the model has them; 0 where it has none."""
        values = dict.fromkeys(self.keys, 0.0)
        for key in self._groups[0] + self._groups[1]:
            values[key] = math.log(getattr(self._part.modes[key.name], key.kind) or 1)
        for key in self._groups[2]:
            values[key] = math.log(self._part.hazard_ratio(key.name))
        for keys, given in zip(self._groups[4:], self._given, strict=True):
            values |= dict(zip(keys, given.ravel().tolist(), strict=False))
        return values

    def log_ratios(self, values: Mapping[Key, float]) -> list[Floats]:
        """Each signal's, as (bands, modes), against its band 0."""
        return [own[:-2] - own[0] for own in self._arrays(values)[4:]]

    def expected(self, values: Mapping[Key, float]) -> tuple[Floats, Floats]:
        """Each row's cumulative hazard: by mode from its Weibull, and from the constant hazards."""
        at = self._hazards(self._arrays(values))
        by_mode = np.exp(at.exponent) * self._aged * (1 - np.exp(at.head_start) * self._late)
        return by_mode, (at.constant * self._watched).sum(axis=1)

    def likelihood(
        self, values: Mapping[Key, float], weights: Floats | None = None
    ) -> tuple[float, Floats]:
        """The log-likelihood up to a constant, and its gradient in the order of `keys`."""
        arrays = self._arrays(values)
        shapes, z, exponent, head_start, constant = self._hazards(arrays)
        weights = (np.ones(len(z)) if weights is None else weights)[:, None]
        hazard = np.exp(exponent) * self._aged * weights
        spared = hazard * np.exp(head_start) * self._late
        steady = constant * self._watched * weights

        failed = self.failed
        with np.errstate(divide="ignore"):
            log_rates = np.log([shapes[failed], constant[failed]])
        log_rates[0] += exponent[failed]
        log_rates = np.where(self._suspects, log_rates, -np.inf)
        log_total = np.logaddexp.reduce(log_rates, axis=(0, 2))
        blame, unexplained = np.zeros((2, *z.shape))
        blame[failed], unexplained[failed] = (
            np.exp(log_rates - log_total[:, None]) * weights[failed]
        )
        surprise, steady_surprise = blame - hazard + spared, unexplained - steady
        by_shape = blame + spared * head_start
        by_region = np.zeros(len(arrays[3]))
        if self._climate.any():
            caused = self._shares * np.exp(arrays[3])
            by_stretch = (surprise * shapes + steady_surprise) @ self._climate
            by_region = by_stretch / caused.sum(axis=1) @ caused
        gradient = [
            (by_shape + surprise * z).sum(axis=0),
            -np.exp(arrays[0]) * surprise.sum(axis=0),
            np.bincount(self._application, (surprise + steady_surprise).sum(axis=1)),
            by_region,
        ]
        value = log_total @ weights[failed, 0] - (hazard - spared + steady).sum()
        if self._bands:
            by_shape += surprise * (z - np.exp(arrays[0]) * (self._typical - arrays[1]))
        for bands, given, own in zip(self._bands, self._given, arrays[4:], strict=True):
            prior, slopes = _prior(own, given)
            for column, by_row in enumerate(surprise.T):
                slopes[:-1, column] += np.bincount(bands, by_row, len(given) + 1)
            slopes[-1] += (bands == len(given)) @ by_shape
            value += prior
            gradient.append(slopes.ravel())
        return float(value), np.concatenate(gradient)

    def _arrays(self, values: Mapping[Key, float]) -> list[Floats]:
        """A signal's has a column for each mode: the bands, then the unread ratio and shape."""
        arrays = [np.array([values[key] for key in group]) for group in self._groups]
        return arrays[:4] + [own.reshape(-1, len(arrays[0])) for own in arrays[4:]]

    def _hazards(self, arrays: list[Floats]) -> _Hazards:
        log_shapes, log_scales, log_ratios, log_factors, *signals = arrays
        log_stretch = np.zeros(1)
        if self._climate.any():
            log_stretch = np.log(self._shares @ np.exp(log_factors))[:, None] * self._climate
        common = log_ratios[self._application, None]
        shapes, own = np.broadcast_to(np.exp(log_shapes), self._log_ages.shape), common
        for bands, values in zip(self._bands, signals, strict=True):
            own = own + values[bands]
            if values[-1].any():
                shapes = shapes * (1 + np.expm1(values[-1]) * (bands == len(values) - 2)[:, None])
        z = shapes * (self._log_ages + log_stretch - self._typical)
        z += np.exp(log_shapes) * (self._typical - log_scales)
        constant = self._constants
        return _Hazards(
            shapes,
            z,
            np.minimum(z + own, _LARGEST_EXPONENT),
            np.minimum(shapes * self._log_entered, 0),
            constant * np.exp(log_stretch + common) if constant.any() else constant,
        )


_UNREAD_KINDS: tuple[Kind, Kind] = ("unread", "unread_shape")


def joint_likelihood(
    terms: Sequence[ComponentTerm],
    values: Mapping[Key, float],
    free: Sequence[Key],
    weights: Floats | None = None,
) -> Likelihood:
    """As a function of the free parameters, with the others at their `values`."""

    def likelihood(point: Floats) -> tuple[float, Floats]:
        trial = {**values, **dict(zip(free, point.tolist(), strict=True))}
        total, slopes = 0.0, dict.fromkeys(values, 0.0)
        for term in terms:
            value, gradient = term.likelihood(trial, weights)
            total += value
            for key, slope in zip(term.keys, gradient.tolist(), strict=True):
                slopes[key] += slope
        return total, np.array([slopes[key] for key in free])

    return likelihood


def _prior(values: Floats, given: Floats) -> tuple[float, Floats]:
    """A signal's log prior and its gradient. Each step between bands is near the given one."""
    steps = np.diff(values[:-2] - given, axis=0) / _STEP_SPREAD
    spreads = np.array([[_STEP_SPREAD], [_UNREAD_SPREAD]])
    slopes = np.diff(steps, axis=0, prepend=0, append=0) / _STEP_SPREAD
    unread = values[-2:] / spreads
    return -float((steps**2).sum() + (unread**2).sum()) / 2, np.vstack([slopes, -unread / spreads])
