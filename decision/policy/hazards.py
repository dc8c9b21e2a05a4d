"""A part's cumulative hazards: of failing in each state of its signals, and of each onset."""

import math

import numpy as np

from decision.arrays import Bools, Floats
from decision.policy.bands import Chain
from decision.policy.problem import Problem

# Cumulative hazards. Thresholds are sought up to the first, which 1 part in 8,000 reaches.
OLDEST_HAZARD = 9.0
_HOPELESS_HAZARD = 1e9
_MOST_STEPS_A_MONTH, _MOST_FOR_SIGNALS = 16, 4
# The times before now, in months, between which unread bands are followed: closest near now.
_PAST = np.concatenate([[0.0], np.cumsum(0.125 * 1.25 ** np.arange(32))])


class Hazards:
    """Weibull terms, each in the age of one mode. Arrays by mode follow `problem.modes`.

    A term counts in each row with its weight. There is a row for each state, and then one for each
    signal's onset.
    """

    def __init__(self, problem: Problem) -> None:
        self.chain = chain = Chain(problem.signals)
        terms, rows = [], []
        for index, mode in enumerate(problem.modes):
            terms.append((index, mode.shape, mode.scale))
            rows.append(chain.ratios(mode.signal_ratios))
            if mode.constant_hazard:
                terms.append((index, 1.0, 1 / mode.constant_hazard))
                rows.append(np.ones(chain.states))
        onsets = [(n, each.onset) for n, each in enumerate(problem.signals.values()) if each.onset]
        self.weights = np.zeros((len(terms) + len(onsets), chain.states + len(chain.sizes)))
        self.weights[: len(terms), : chain.states] = problem.hazard_ratio * np.array(rows)
        for signal, onset in onsets:
            self.weights[len(terms), chain.states + signal] = 1.0
            terms.append((0, onset.shape, onset.scale))
        modes, shapes, scales = zip(*terms, strict=True)
        self.mode = np.array(modes, np.int64)
        self.shape, self.scale = np.array(shapes, np.float64), np.array(scales, np.float64)
        self.climate = np.array([mode.rate is None for mode in problem.modes])
        self.rates = np.array([mode.rate or 0.0 for mode in problem.modes], np.float64)
        # A term's weight for a new part, unless it has none there.
        self._usual = np.where(self.weights[:, 0] > 0, self.weights[:, 0], 1.0)
        rising = self.shape > 1
        self._wearing = rising | (np.bincount(self.mode, rising)[self.mode] == 0)
        self._ages_at: dict[tuple[float, bool], Floats] = {}
        self._hopeless = self.age_at(_HOPELESS_HAZARD)

    def terms(self, ages: Floats, modes: Bools) -> Floats:
        """(terms of these modes, ...): cumulative hazards without weights, at ages (modes, ...)."""
        chosen = modes[self.mode]
        logs = (
            np.log(ages[self.mode[chosen]].T / self.scale[chosen] + 1e-300) * self.shape[chosen]
        ).T
        # Far beyond any life it goes on rising, but cannot overflow.
        found: Floats = np.exp(np.minimum(np.maximum(logs, -300), 100)) * np.maximum(logs - 99, 1)
        return found

    def cumulative(self, ages: Floats, modes: Bools) -> Floats:
        """(rows, ...): the cumulative hazards of these modes, with no weather."""
        found: Floats = np.einsum(
            "tr,t...->r...", self.weights[modes[self.mode]], self.terms(ages, modes)
        )
        return found

    def age_at(self, hazard: float, wearing: bool = False) -> Floats:
        """For each mode, the age at which the first of its terms reaches this cumulative hazard.

        With `wearing`, a term whose hazard does not rise counts only in a mode that has no other.
        """
        if (hazard, wearing) not in self._ages_at:
            logs = np.log(self.scale) + np.log(hazard / self._usual) / self.shape
            ages = self._ages_at[hazard, wearing] = np.full(len(self.rates), np.inf)
            counts = self._wearing | (not wearing)
            np.minimum.at(ages, self.mode[counts], np.exp(logs[counts].clip(-200, 200)))
        return self._ages_at[hazard, wearing]

    def capped(self, ages: Floats) -> Floats:
        """Ages, with modes on the last axis, but none so high that a month is lost in rounding."""
        return np.minimum(ages, self._hopeless)

    def speeds(self, corrosion: float) -> Floats:
        """Each mode's growth a month, where a climate age grows by `corrosion`."""
        return np.where(self.climate, corrosion, self.rates)

    def steps_a_month(self, speeds: Floats) -> tuple[int, int]:
        """How many steps a month a new part's life needs, and how many its signals need too."""
        pace = speeds[self.mode] / self.scale
        wear = pace * np.exp(np.minimum(np.log(self._usual) / self.shape, 100))
        # A band that is left at once does not shorten a life if nothing fails in band 0.
        fresh = (self.weights[:, 0] > 0) | self.weights[:, self.chain.states :].any(axis=1)
        needed = math.hypot(*(wear * 4 * np.maximum(self.shape, 3))[fresh])
        for_life = min(max(math.ceil(needed - 0.05), 1), _MOST_STEPS_A_MONTH)
        if self.chain.states == 1:
            return for_life, for_life
        months = 0.7 / max(wear[fresh].max(initial=0), 1 / 120)
        ages = np.outer(speeds, [months, months + 1])
        before, after = self.cumulative(ages, np.ones(len(speeds), np.bool_)).T
        fastest = max((after - before).max(), self.chain.fastest())
        times = math.ceil(min(2 * fastest, _MOST_FOR_SIGNALS) / for_life)
        return for_life, for_life * max(times, 1)

    def unread(
        self,
        states: Floats,
        months: Floats,
        ages: Floats,
        speeds: Floats,
        ratios: Floats | None = None,
    ) -> Floats:
        """The chances of the states now, for parts that still work: (parts, states).

        `states` has the last bands read, and `months` how long ago each signal was read. `ages` and
        `speeds` are (parts, modes). `ratios` multiply each part's hazard.
        """
        chain, chances = self.chain, states.copy()
        every, longest = np.ones(ages.shape[1], np.bool_), months.max(axis=1)
        for step in range(len(_PAST) - 2, -1, -1):
            near, far = _PAST[step : step + 2].tolist()
            rows = np.flatnonzero(longest > near)
            if not len(rows):
                continue
            since = np.minimum(longest[rows], far)[:, None]
            early, late = (np.maximum(ages[rows] - speeds[rows] * t, 0).T for t in (since, near))
            added = np.zeros((len(rows), self.weights.shape[1]))
            for term, weights in zip(
                self.terms(late, every) - self.terms(early, every), self.weights, strict=True
            ):
                added += term[:, None] * weights
            failing, onsets = added[:, : chain.states], added[:, chain.states :]
            if ratios is not None:
                failing *= ratios[rows, None]
            half = np.exp(-np.minimum(failing - failing.min(axis=1, keepdims=True), 400) / 2)
            shares = np.clip((months[rows] - near) / (far - near), 0, 1)
            onsets *= (far - near) / (since - near)
            alive = half * chain.advance(half * chances[rows], far - near, shares, onsets)
            chances[rows] = alive / alive.sum(axis=1, keepdims=True)
        return chances
