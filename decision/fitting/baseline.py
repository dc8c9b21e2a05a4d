"""A Weibull baseline under fixed Cox coefficients, and how well the two describe the lives."""

from typing import NamedTuple

import numpy as np

from decision.arrays import Floats
from decision.fitting.episodes import Episodes
from decision.fitting.nonparametric import Steps, hazard_jumps
from decision.fitting.results import Part
from decision.fitting.weibull import fit_weibull
from schemas.errors import InputError


class Baseline(NamedTuple):
    """One stratum's life at the reference values. The intervals take the coefficients as known.

    `weibull` is None where the stratum's failures cannot support one. `largest_gap` is between
    its survival and the non-parametric one.
    """

    stratum: str
    weibull: Part | None
    survival: Steps
    largest_gap: float


def fit_baselines(
    episodes: Episodes, coefficients: Floats, confidence: float
) -> tuple[list[Baseline], Floats]:
    """Each stratum's baseline where all covariates are 0, and each part's deviance residual."""
    baselines = []
    parts = int(episodes.data.row.max()) + 1
    expected = np.zeros(parts)
    for name, stratum in episodes.by_stratum().items():
        data, log_ratios = stratum.data, stratum.matrix @ coefficients
        ages, jumps = hazard_jumps(data, np.exp(log_ratios))
        hazard = np.concatenate([[0.0], np.cumsum(jumps)])
        end, entry = (hazard[np.searchsorted(ages, at, "right")] for at in (data.time, data.entry))
        expected += np.bincount(data.row, (end - entry) * np.exp(log_ratios), parts)
        weibull, gap = None, np.nan
        survival = np.exp(-hazard[1:])
        try:
            weibull = fit_weibull(data, confidence, log_ratios).parts[0]
        except InputError:
            pass
        else:
            # Before the first entry the data show no hazard, so the comparison starts there.
            unseen = weibull.life.cumulative_hazard(data.entry.min())
            survival = survival * np.exp(-unseen)
            gap = float(np.abs(weibull.life.survival(ages) - survival).max())
        baselines.append(Baseline(name, weibull, Steps(ages, survival), gap))
    failed = np.bincount(episodes.data.row, episodes.data.failed, parts)
    surprise = failed - expected
    deviance = -2 * (surprise + np.log(np.where(failed > 0, expected, 1)))
    return baselines, np.sign(surprise) * np.sqrt(np.maximum(deviance, 0))
