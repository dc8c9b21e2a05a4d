"""The hazard that a model implies at an observed age, averaged over what was not seen.

That is the weather, and the bands of a signal that was not read. Harsh weather and high bands take
their parts early, so the average at each age is over the parts that are left.
"""

import math

import numpy as np

from decision.arrays import Floats
from decision.fitting.exposure import GRID_STEP, Exposure, between, places_on
from schemas.model import Component, Signal

_WEATHER_NODES = 48
_LEAST_KAPPA = 1e-4
_CHAIN_STEPS = 120
_TINY = 1e-290
_LARGEST_EXPONENT = 100.0


class MarginalHazard:
    """The terms of `part.hazards()` over a fleet's exposure, for any shapes and scales.

    Methods take these as (trials, terms), and give a value for each trial.
    """

    def __init__(self, part: Component, exposure: Exposure) -> None:
        self._part, self._exposure, self._terms = part, exposure, part.hazards()
        self._modes = [exposure.modes[term.mode] for term in self._terms]
        self._cohorts = np.arange(len(exposure.ratio))[:, None]
        # A constant hazard is the same in every band.
        pairs = list(zip(self._terms, self._modes, strict=True))
        self._weights = [m.band_weights if t.signal_ratios else m.weights for t, m in pairs]
        self._log_ratios = [
            np.log(np.maximum(m.failed_ratio, _TINY)) if t.signal_ratios else 0.0 for t, m in pairs
        ]
        # Weather adds nothing to a constant hazard.
        self._weather = {
            at: _true_ages(self._modes[at].log_ages, exposure.kappa)
            for at, term in enumerate(self._terms)
            if part.modes[term.mode].age == "climate"
            and (at == 0 or self._terms[at - 1].mode != term.mode)
            and exposure.kappa.max(initial=0) > _LEAST_KAPPA
        }

    def expected_failures(self, shapes: Floats, scales: Floats) -> Floats:
        return self._expected(self._curves(shapes, scales)[0])

    def log_likelihood(self, shapes: Floats, scales: Floats) -> Floats:
        """Up to a constant. A life's ages are taken to grow in proportion to each other."""
        cumulative, log_slopes = self._curves(shapes, scales)
        failed_in = self._exposure.failed_in
        causes = [
            np.where(mode.suspect, between(slope, failed_in, mode.failed_at) + ratio, -np.inf)
            for mode, slope, ratio in zip(self._modes, log_slopes, self._log_ratios, strict=True)
        ]
        return np.asarray(np.logaddexp.reduce(causes).sum(axis=1) - self._expected(cumulative))

    def _expected(self, cumulative: list[Floats]) -> Floats:
        pairs = zip(cumulative, self._weights, strict=True)
        return np.asarray(sum((curve * weights).sum(axis=(1, 2)) for curve, weights in pairs))

    def _curves(self, shapes: Floats, scales: Floats) -> tuple[list[Floats], list[Floats]]:
        """Each term's cumulative hazard, and the log of its slope in log age, on its grid."""
        logs = [self._in_band_0(at, shapes[:, at], scales[:, at]) for at in range(len(self._terms))]
        cumulative = [np.exp(log) for log in logs]
        slopes = [
            log + np.log(np.maximum(np.gradient(log, GRID_STEP, axis=2), 1e-9)) for log in logs
        ]
        if not self._exposure.unread.any():
            return cumulative, slopes
        step = max(self._exposure.months, 1e-9) / _CHAIN_STEPS
        factors = self._mean_ratios(logs, step)
        for at, mode in enumerate(self._modes):
            steps = np.exp(mode.log_ages) / (mode.pace[:, None] * step) - 0.5
            factor = between(factors[at], self._cohorts, np.clip(steps, 0, _CHAIN_STEPS - 1))
            slopes[at] += np.log(np.maximum(factor, _TINY))
            factor[..., 1:] = (factor[..., 1:] + factor[..., :-1]) / 2
            cumulative[at] = np.cumsum(factor * np.diff(cumulative[at], prepend=0), axis=2)
        return cumulative, slopes

    def _in_band_0(self, term: int, shape: Floats, scale: Floats) -> Floats:
        """The log of a term's cumulative hazard, as (trials, cohorts, grid)."""
        shape, log_scale = shape[:, None, None], np.log(scale)[:, None, None]
        level = np.log(self._exposure.ratio)[:, None] - shape * log_scale
        if term not in self._weather:
            return np.minimum(level + shape * self._modes[term].log_ages, _LARGEST_EXPONENT)
        log_ages, chances = self._weather[term]
        logs = []
        for power, offset in zip(shape, level, strict=True):
            hazard = np.exp(np.minimum(offset[..., None] + power * log_ages, _LARGEST_EXPONENT))
            least = hazard[..., 0]
            failed = -(chances * np.expm1(least[..., None] - hazard)).sum(axis=2)
            logs.append(np.log(least - np.log1p(-np.minimum(failed, 1 - 1e-15)) + _TINY))
        return np.array(logs)

    def _mean_ratios(self, logs: list[Floats], step: float) -> Floats:
        """The mean ratio of the unread signals among the parts left.

        It is (terms, trials, cohorts, steps).
        """
        signals, months = self._part.signals, step * np.arange(_CHAIN_STEPS + 1)
        bands = np.indices([signal.bands for signal in signals.values()]).reshape(len(signals), -1)
        ratios = np.ones((len(self._terms), bands.shape[1]))
        unread = self._exposure.unread
        unknown = np.ones((len(unread), *ratios.shape))
        for at, term in enumerate(self._terms):
            for name, given in term.signal_ratios.items():
                column = list(signals).index(name)
                ratios[at] *= (own := np.take(given, bands[column]))
                unknown[unread[:, column], at] *= own
        reached = [
            np.exp(between(log, self._cohorts, places_on(m.log_ages, m.pace[:, None] * months)))
            for log, m in zip(logs, self._modes, strict=True)
        ]
        gains = np.maximum(np.diff(np.stack(reached, axis=-1), axis=2), 0)
        # The bands move from the middle of one step to that of the next.
        middles = np.maximum(months - step / 2, 0)
        lead_ages = self._exposure.modes[self._part.lead_mode].pace[:, None] * middles
        moves = [_moves(signal, np.diff(middles), lead_ages) for signal in signals.values()]

        left = np.zeros((*gains.shape[:2], bands.shape[1]))
        left[..., 0] = 1
        means = np.empty_like(gains)
        for now in range(_CHAIN_STEPS):
            for move in moves:  # each turn brings the next signal's bands to the front
                by_band = left.reshape(*left.shape[:2], move.shape[-1], -1)
                left = (by_band.swapaxes(2, 3) @ move[:, now]).reshape(left.shape)
            hazard = np.clip(gains[:, :, now] @ ratios, _TINY, 30)
            lost = left * -np.expm1(-hazard)
            share = np.clip(lost.sum(axis=2, keepdims=True), _TINY, 1 - 1e-13)
            summed = np.einsum("tcb,chb->tch", lost / hazard, unknown)
            means[:, :, now] = summed * (-np.log1p(-share) / share)
            left = left * np.exp(-hazard)
            left /= left.sum(axis=2, keepdims=True)
        means[:, ~unread.any(axis=1)] = 1
        return np.moveaxis(means, -1, 0)


def _true_ages(log_ages: Floats, kappa: Floats) -> tuple[Floats, Floats]:
    """Nodes in log true age, and their chances, for each cohort and observed age.

    The true age is gamma, with the observed age as its mean and kappa times that as its variance.
    """
    kappa = np.maximum(kappa, _LEAST_KAPPA)[:, None, None]
    shape = np.exp(log_ages)[:, None] / kappa
    spread = 1 / np.sqrt(shape + 1)
    low, high = -6 * spread - 6 * spread**2, np.log1p(6 * spread + 30 * spread**2)
    nodes = np.log1p(shape) + low + (high - low) * np.linspace(0, 1, _WEATHER_NODES)
    density = np.exp(shape * nodes - np.exp(nodes) - np.vectorize(math.lgamma)(shape))
    chances = density * (high - low) / (_WEATHER_NODES - 1)
    chances[..., 0] += np.maximum(1 - chances.sum(axis=2), 0)
    return nodes + np.log(kappa), chances


def _moves(signal: Signal, months: Floats, lead_ages: Floats) -> Floats:
    """The chances to go from band to band, as (cohorts, steps, bands, bands)."""
    rates = np.array(signal.moves)
    flows = np.tile(months[:, None, None] * rates, (len(lead_ages), 1, 1, 1))
    if onset := signal.onset:
        exponent = onset.shape * np.log(np.maximum(lead_ages / onset.scale, _TINY))
        flows[..., 0, 1] += np.diff(np.exp(np.minimum(exponent, _LARGEST_EXPONENT)))
    flows = np.minimum(flows, 1e3) / 2**16
    stay = np.eye(signal.bands) * (1 - flows.sum(axis=-1, keepdims=True))
    return np.asarray(np.linalg.matrix_power(flows + stay, 2**16))
