"""A Weibull scale from the share of parts that failed by some age, when the shape is known."""

from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv

from decision import checks
from decision.fitting.results import Estimate
from schemas.errors import InputError


class FractionFit(NamedTuple):
    fraction: Estimate
    scale: Estimate

    def factor_against(self, reference_scale: float) -> Estimate:
        """How many times as fast these parts age as those with the reference scale."""
        checks.positive("reference scale", reference_scale)
        value, low, high = self.scale
        return Estimate(reference_scale / value, reference_scale / high, reference_scale / low)


def failed_fraction(
    failed: int, population: int, failed_otherwise: int = 0, confidence: float = 0.95
) -> Estimate:
    """The share that failed in the mode of interest, with a Clopper-Pearson interval.

    A part that failed in another way was at risk for half the time on average, so counts half.
    """
    checks.whole("failed", failed, at_least=1)
    checks.whole("failed otherwise", failed_otherwise)
    if checks.whole("population", population) <= failed + failed_otherwise:
        raise InputError(
            f"population ({population}) must be above the {failed + failed_otherwise} that failed"
        )
    tail = (1 - checks.open_share("confidence", confidence)) / 2
    sound = population - failed_otherwise / 2 - failed
    low, high = betaincinv(failed, sound + 1, tail), betaincinv(failed + 1, sound, 1 - tail)
    return Estimate(failed / (failed + sound), float(low), float(high))


def fit_fraction(fraction: Estimate | float, age: float, shape: float) -> FractionFit:
    """The scale at which `fraction` has failed by `age`. A bare share gives no interval."""
    fraction = fraction if isinstance(fraction, Estimate) else Estimate(fraction)
    checks.open_share("failed fraction", fraction.value)
    checks.positive("age", age)
    checks.between("shape", shape, 0.05, 100)
    value, high, low = (age / (-np.log1p(-np.array(fraction))) ** (1 / shape)).tolist()
    return FractionFit(fraction, Estimate(value, low, high))
