"""The test of proportional hazards on Schoenfeld residuals.

It is Grambsch and Therneau's score test of a coefficient that changes with age. The one in
lifelines cannot take late entry or episodes, and so could not check a step.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from decision.arrays import Floats, Ints
from decision.fitting.data import LifeData
from decision.fitting.episodes import Episodes
from decision.fitting.nonparametric import at_risk


class Schoenfeld(NamedTuple):
    """One entry per failure, for covariates scaled to a standard deviation of 1."""

    ages: Floats
    residuals: Floats  # (failures, covariates): the failed part's values less those expected
    variances: Floats  # (failures, covariates, covariates), among the parts at risk

    def statistics(self, trend: Floats) -> Floats:
        """For each covariate, chi-squared on one degree for a coefficient that follows `trend`."""
        trend = trend - trend.mean()
        plain, cross, own = (np.tensordot(trend**power, self.variances, 1) for power in range(3))
        information = np.diag(own - cross @ np.linalg.pinv(plain) @ cross)
        informative = information > 1e-9 * np.diag(own)
        scores = (trend @ self.residuals) ** 2
        return np.asarray(np.divide(scores, information, np.zeros_like(scores), where=informative))

    def p_values(self) -> Floats:
        """Against a trend in the rank of the age, which no unit or outlier can change."""
        ordered = np.sort(self.ages)
        ranks = np.searchsorted(ordered, self.ages) + np.searchsorted(ordered, self.ages, "right")
        return np.asarray(chdtrc(1, self.statistics(ranks / len(ranks))))


def schoenfeld(episodes: Episodes, coefficients: Floats) -> Schoenfeld:
    centre, spread = episodes.matrix.mean(axis=0), episodes.matrix.std(axis=0)
    pieces = []
    for stratum in episodes.by_stratum().values():
        data, values = stratum.data, (stratum.matrix - centre) / spread
        ratios = np.exp(values @ (coefficients * spread))
        ties = _Ties.of(data)
        total = ties.sums(ratios)
        means = np.array([ties.sums(ratios * column) / total for column in values.T]).T
        squares = [[ties.sums(ratios * a * b) / total for a in values.T] for b in values.T]
        variances = np.array(squares).T - means[:, :, None] * means[:, None, :]
        tied_means = np.array([np.bincount(ties.group, column) for column in means.T]).T
        expected = (tied_means / np.bincount(ties.group)[:, None])[ties.group]
        pieces.append((ties.ages[ties.group], values[ties.rows] - expected, variances))
    return Schoenfeld(*(np.concatenate(column) for column in zip(*pieces, strict=True)))


def null_log_likelihood(episodes: Episodes) -> float:
    """The partial log-likelihood with no covariates."""
    strata = (stratum.data for stratum in episodes.by_stratum().values())
    return -sum(float(np.log(_Ties.of(data).sums(data.count)).sum()) for data in strata)


class _Ties(NamedTuple):
    """The failures in order of age. By Efron's rule, tied ones leave the risk set gradually."""

    data: LifeData
    ages: Floats
    rows: Ints
    group: Ints
    gone: Floats

    @classmethod
    def of(cls, data: LifeData) -> "_Ties":
        rows = np.flatnonzero(data.failed)
        rows = rows[np.argsort(data.time[rows])]
        ages, first, group = np.unique(data.time[rows], return_index=True, return_inverse=True)
        gone = (np.arange(len(rows)) - first[group]) / np.bincount(group)[group]
        return cls(data, ages, rows, group, gone)

    def sums(self, amounts: Floats) -> Floats:
        """For each failure, the sum of `amounts` over its risk set."""
        tied = np.bincount(self.group, amounts[self.rows])
        return at_risk(self.data, self.ages, amounts)[self.group] - self.gone * tied[self.group]
