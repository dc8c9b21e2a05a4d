"""The Cox fit itself. This is the only module that uses lifelines, an optional dependency."""

import warnings
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from decision.arrays import Floats
from decision.fitting.episodes import Episodes
from decision.fitting.risk_sets import null_log_likelihood
from schemas.errors import InputError

# Per standard deviation of a covariate. Beyond it the likelihood has no finite maximum.
_LARGEST_ERROR = 10.0


class CoxFit(NamedTuple):
    """Coefficients in the order of the covariates, and the partial log-likelihood."""

    coefficients: Floats
    errors: Floats
    log_likelihood: float

    @property
    def aic(self) -> float:
        return 2 * (len(self.coefficients) - self.log_likelihood)

    @property
    def p_values(self) -> Floats:
        return np.asarray(2 * ndtr(-np.abs(self.coefficients / self.errors)))


def fit_cox(episodes: Episodes) -> CoxFit:
    """Ties are broken by Efron's rule. Raises InputError if there is no finite estimate."""
    try:
        import lifelines
        import pandas
    except ImportError as error:
        raise InputError(
            'proportional hazards needs lifelines: pip install "fleetwear[cox]"'
        ) from error

    names, data = list(episodes.covariates), episodes.data
    if not names:
        return CoxFit(np.empty(0), np.empty(0), null_log_likelihood(episodes))
    standard, spread = _standardised(episodes)
    # Only the order of the ages matters, so ranks make the fit the same in any unit.
    ranks = np.unique(np.concatenate([data.entry, data.time]), return_inverse=True)[1]
    start, stop = np.split(ranks, 2)
    # Users' names never reach lifelines, which could read them as formulas.
    columns = {f"x{index}": column for index, column in enumerate(standard.T)}
    frame = pandas.DataFrame({**columns, "stop": stop, "failed": data.failed})
    strata = ["stratum"] if len(episodes.strata) > 1 else None
    if strata:
        frame["stratum"] = episodes.stratum
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the checks here name the user's own columns
            if data.entry.any():
                fitted = lifelines.CoxTimeVaryingFitter().fit(
                    frame.assign(start=start), "failed", "start", "stop", strata=strata
                )
            else:
                fitted = lifelines.CoxPHFitter().fit(frame, "stop", "failed", strata=strata)
    except (lifelines.exceptions.ConvergenceError, np.linalg.LinAlgError) as error:
        raise _no_estimate(names) from error
    errors = fitted.standard_errors_.to_numpy(float)
    if wild := np.flatnonzero(~(errors < _LARGEST_ERROR)).tolist():
        raise _no_estimate([names[index] for index in wild])
    coefficients = fitted.params_.to_numpy(float)
    return CoxFit(coefficients / spread, errors / spread, float(fitted.log_likelihood_))


def _standardised(episodes: Episodes) -> tuple[Floats, Floats]:
    matrix = episodes.matrix
    centred = matrix - matrix.mean(axis=0)
    for index, name in enumerate(episodes.covariates):
        if np.ptp(matrix[:, index]) == 0:
            raise InputError(f'covariate "{name}" has the same value for every life')
    standard = centred / centred.std(axis=0)
    fresh = np.abs(np.diag(np.linalg.qr(standard, mode="r"))) / np.sqrt(len(standard))
    for name, share in zip(episodes.covariates, fresh, strict=False):
        if share < 1e-7:
            raise InputError(f'covariate "{name}" follows from those before it; leave it out')
    return standard, centred.std(axis=0)


def _no_estimate(names: list[str]) -> InputError:
    return InputError(
        f"the data cannot support a coefficient for {', '.join(names)}: some value has all the "
        "failures or none, or is fixed within the strata; leave it out, or merge its rare values"
    )
