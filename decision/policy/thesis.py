"""The recursion of the source, a master's thesis at DAF Trucks (2013), for comparison.

It steps from stop to stop, takes a failed part to be new at the next stop, and takes the weather to
be seen. So it predicts lower costs than are paid.
"""

import math

import numpy as np

from decision.arrays import Floats
from decision.policy.exact import TIE, crossings, replaced_share
from decision.policy.hazards import OLDEST_HAZARD, Hazards
from decision.policy.lattice import interpolate
from decision.policy.problem import Problem, true_ages
from decision.seasons import northern_month
from schemas.errors import InputError

_AGES, _PROBES = 400, 200
_LAST_HAZARD = 16.0


class ThesisSolution:
    """It answers as `Solution` does.

    Costs are held by part and climate age. The parts are one that is new at each stop, the present
    one, and copies of that with other lead ages if the lead is no climate age. With `follows`,
    later stops go by that solution's decisions, and only the costs have a meaning.
    """

    def __init__(
        self, problem: Problem, fineness: float = 1.0, follows: "ThesisSolution | None" = None
    ) -> None:
        if problem.signals or problem.next_stop:
            raise InputError('method "thesis" knows no signals or call-ins: use "monthly"')
        self._problem, hazards = problem, Hazards(problem)
        climate, interval = hazards.climate, problem.interval_months
        self.stop_months = np.arange(0.0, max(problem.months - 1e-9, 1e-9), interval)
        self._times = np.append(self.stop_months, problem.months)
        ages = hazards.capped(np.array([mode.age for mode in problem.modes], np.float64))

        self._step, self._hazard, self._age = 1.0, np.zeros(4), 0.0
        self._oldest = float(min(hazards.age_at(OLDEST_HAZARD, True)[0], 3 * hazards.age_at(1)[0]))
        if climate.any():
            self._age = float(min(ages[climate].max(), hazards.age_at(200.0)[climate].min()))
            oldest = max(self._age, min(self._oldest * climate[0], 1000 * problem.factors.max()))
            reach = 2 * problem.climate_growth(problem.months) + 30 * problem.factors.max()
            edge = max(hazards.age_at(_LAST_HAZARD)[climate].min(), 1.3 * self._age)
            lattice = np.linspace(0, min(oldest + reach + 1e-9, edge), int(_AGES * fineness))
            self._step = float(lattice[1])
            self._hazard = hazards.cumulative(np.tile(lattice, (len(ages), 1)), climate)[0]

        self._probes = np.zeros(0)
        if not climate[0]:
            lowest = -hazards.rates[0] * problem.months
            self._probes = np.linspace(lowest, self._oldest, int(_PROBES * fineness))
        copies = np.tile(ages, (1 + len(self._probes), 1))
        copies[1:, 0] = self._probes
        now = np.vstack([-np.outer(self.stop_months, hazards.rates), copies])
        paths = np.maximum(now.T[:, :, None] + np.outer(hazards.rates, self._times)[:, None], 0)
        self._kept = np.exp(-np.diff(hazards.cumulative(paths, ~climate)[0]))
        self._margins: dict[int, Floats] = {}
        self._solve(follows)

    def cost_wait(self) -> float:
        return self._at_age(self._wait)

    def cost_replace(self) -> float:
        return self._problem.preventive_cost + self._new

    def run_to_failure(self) -> float:
        return self._at_age(self._never)

    def failure_probability(self) -> float:
        return min(self._at_age(self._failing), 1.0)

    def thresholds(self) -> Floats:
        return self._thresholds

    def _at_age(self, values: Floats) -> float:
        ages, chances = true_ages(self._age, self._problem.age_cv)
        places = np.minimum(ages / self._step, len(values) - 1)
        return max(float(chances @ interpolate(values, places)), 0.0)

    def _solve(self, follows: "ThesisSolution | None") -> None:
        problem, stops, cells = self._problem, len(self.stop_months), np.arange(len(self._hazard))
        gaps = cells - cells[:, None]
        survival = np.exp(np.minimum(self._hazard[:, None] - self._hazard, 0)) * (gaps >= 0)
        value, self._thresholds = np.zeros((2, len(self._kept), len(cells))), np.zeros(stops)
        new = np.zeros((2, 1, 1))
        for stop in range(stops - 1, -1, -1):
            weights = self._growth(*self._times[stop : stop + 2].tolist())
            moves = weights[gaps] * survival
            # What grows past the lattice stays at its end.
            moves[:, -1] += (1 - weights.cumsum()[::-1]) * survival[:, -1]
            failed = problem.corrective_cost + new
            value = failed + self._kept[:, stop, None] * ((value - failed) @ moves.T)
            new = value[:, stop, None, :1].copy()
            replace = problem.preventive_cost + new[0, 0, 0]
            margins = value[0, stops:] - replace - TIE * problem.corrective_cost
            self._thresholds[stop] = self._threshold(stop, margins)
            self._wait, self._never = value[:, stops].copy()
            self._margins[stop] = value[0, : stops + 1] - replace
            if follows:
                shares = follows._replaced(stop, self._step * cells.astype(np.float64))
                value[0, : stops + 1] -= shares * self._margins[stop]
            else:
                value[0] = np.minimum(value[0], replace)
        self._new = max(float(new[0, 0, 0]), 0.0)
        self._failing = 1 - self._kept[stops, 0] * moves.sum(axis=1)

    def _replaced(self, stop: int, ages: Floats) -> Floats:
        """The share replaced at a stop, by part and by the cells of these climate ages."""
        own = self._step * np.arange(len(self._hazard))
        return replaced_share(np.array([np.interp(ages, own, row) for row in self._margins[stop]]))

    def _threshold(self, stop: int, margins: Floats) -> float:
        problem, months = self._problem, float(self.stop_months[stop])
        if not len(self._probes):
            return float(self._step * crossings(margins[0, : int(self._oldest / self._step) + 1]))
        place = min((self._age + problem.climate_growth(months)) / self._step, margins.shape[1] - 1)
        first = float(crossings(interpolate(margins[1:], np.array(place))))
        age = np.interp(first, np.arange(len(self._probes)), self._probes)
        return float(np.maximum(age + (problem.modes[0].rate or 0) * months, 0))

    def _growth(self, since: float, until: float) -> Floats:
        """The chances that this stretch of months adds 0, 1, 2... steps.

        A gamma amount has the Laplace transform (1 + theta s)^-k. With a backward difference in the
        place of s, its coefficients are the weights. They keep the first moments exactly, however
        small the amount is beside the step.
        """
        problem, size = self._problem, 4 * len(self._hazard)
        if not self._hazard.any():
            return np.eye(1, len(self._hazard)).ravel()
        damping = 1e-8 ** (1 / size)  # or a long tail would wrap around
        back = 1 - damping * np.exp(-2j * np.pi * np.arange(size // 2 + 1) / size)
        start = northern_month(problem.start, problem.southern)
        # Third-order differences are stable only where the weather's spread damps them.
        slope = back + back**2 / 2 + back**3 / 3 * (problem.monthly_cv >= 1)
        total = np.ones_like(back)
        for month in range(int(start + since), math.ceil(start + until)):
            part = min(start + until, month + 1.0) - max(start + since, month)
            mix = problem.mix[min(month - int(start), len(problem.mix) - 1)]
            factors = problem.factors[month % 12]
            # Drawing a region for part of a month loses variance, which the weather makes up.
            lost = (1 - part) * (1 - (mix @ factors) ** 2 / (mix @ factors**2 + 1e-300))
            variance = max(problem.monthly_cv, 1e-3) ** 2 + lost
            theta = factors[mix > 0, None] * variance / self._step
            total *= mix[mix > 0] @ (1 + theta * slope) ** (-part / variance)
        weights: Floats = np.fft.irfft(total, size) / damping ** np.arange(size)
        return weights[: len(self._hazard)]
