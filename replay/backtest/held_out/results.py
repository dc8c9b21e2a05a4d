"""A held-out backtest's figures, with intervals from a bootstrap over units."""

from collections.abc import Mapping, Sequence

import numpy as np
from msgspec import Struct

from decision.arrays import Floats
from replay.backtest.comparison import CONFIDENCE, Estimate
from replay.backtest.held_out.estimator import Estimator, Rates

SAMPLES = 1000
POLICIES = ("run_to_failure", "fixed_interval", "age_policy", "live_policy")

_WEIGHTS_AT_ONCE = 1 << 22
_MOST_SAMPLES_AT_ONCE = 100


class Result(Struct, kw_only=True):
    """One policy's figures per unit and year. Savings are on running to failure.

    `preventive_replacements` includes the `call_ins`, and the parts that reach the horizon.
    """

    cost: Estimate
    saving: Estimate
    saving_share: Estimate
    breakdowns: Estimate
    preventive_replacements: float
    call_ins: float


class Figures(Struct, kw_only=True):
    """`policies` has run_to_failure, fixed_interval, age_policy and live_policy."""

    policies: dict[str, Result]
    live_saving_on_fixed_interval: Estimate
    live_saving_on_age_policy: Estimate


def bootstrap(estimators: Mapping[str, Estimator], units: int, seed: int) -> dict[str, Rates]:
    """Each policy's rates: first for the units as they are, and then for each sample of them.

    The same seed and number of units give the same samples, so that differences are paired.
    """
    rng, found = np.random.default_rng([seed, 1]), {name: list[Rates]() for name in estimators}
    at_once = min(max(_WEIGHTS_AT_ONCE // units, 1), _MOST_SAMPLES_AT_ONCE)
    for first in (None, *range(0, SAMPLES, at_once)):
        weights = np.ones((1, units))
        if first is not None:
            drawn = rng.integers(units, size=(min(at_once, SAMPLES - first), units))
            weights = np.array([np.bincount(row, minlength=units) for row in drawn], np.float64)
        for name, estimator in estimators.items():
            found[name].append(estimator.rates(weights))
    return {name: Rates._make(np.hstack(parts)) for name, parts in found.items()}


def figures(components: Sequence[Mapping[str, Rates]]) -> Figures:
    """The sums over these components, each a result of `bootstrap`."""
    rates = {name: Rates._make(np.sum([c[name] for c in components], axis=0)) for name in POLICIES}
    never, live = rates["run_to_failure"].cost, rates["live_policy"].cost
    policies = {
        name: Result(
            cost=_estimate(own.cost),
            saving=_estimate(never - own.cost),
            saving_share=_estimate((never - own.cost) / np.where(never > 0, never, 1)),
            breakdowns=_estimate(own.failures),
            preventive_replacements=float(own.planned[0]),
            call_ins=float(own.call_ins[0]),
        )
        for name, own in rates.items()
    }
    return Figures(
        policies=policies,
        live_saving_on_fixed_interval=_estimate(rates["fixed_interval"].cost - live),
        live_saving_on_age_policy=_estimate(rates["age_policy"].cost - live),
    )


def _estimate(samples: Floats) -> Estimate:
    low, high = np.quantile(samples[1:], [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2])
    value = float(samples[0])
    return Estimate(value, min(float(low), value), max(float(high), value))
