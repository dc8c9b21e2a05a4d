"""The corrosion that a period adds, as weights on a lattice of ages.

A gamma amount has the Laplace transform (1 + theta s)^-k. With a backward difference in the place
of s, that becomes a power series whose coefficients are the weights (convolution quadrature). They
follow from a short recurrence and keep the amount's first moments exactly, however small it is
beside the step. A few weights may be slightly negative.
"""

import math

import numpy as np

from decision.arrays import Floats, kernel
from decision.policy.terms import BARE_INNER, INNER, Terms

# Third-order differences are stable only where the weather's spread damps them.
SMOOTH_CV = 1.0
_LEAST_CV = 1e-3


@kernel(fastmath={"contract", "reassoc"}, **BARE_INNER)
def correlate(values: Floats, weights: Floats, count: int, out: Floats) -> None:
    """out[i] = sum of weights[d] * values[i + d] for i < count, where values is 0 from `count` on.

    All goes in whole groups of eight, as vector instructions do: the weights come so, `values` is
    padded by 16 zeros, and `out` is written up to the end of its last group.
    """
    count = (count + 7) // 8 * 8
    for i in range(count):
        out[i] = 0.0
    for d in range(0, min(len(weights), count), 8):
        w0, w1, w2, w3 = weights[d], weights[d + 1], weights[d + 2], weights[d + 3]
        w4, w5, w6, w7 = weights[d + 4], weights[d + 5], weights[d + 6], weights[d + 7]
        v = values[d:]
        for i in range(count - d):
            low = w0 * v[i] + w1 * v[i + 1] + w2 * v[i + 2] + w3 * v[i + 3]
            out[i] += low + w4 * v[i + 4] + w5 * v[i + 5] + w6 * v[i + 6] + w7 * v[i + 7]


@kernel(**INNER)
def growth_bounds(terms: Terms) -> tuple[float, float, float]:
    """The mean growth a month, and growths that a period and the whole term hardly ever pass."""
    mean = peak_mean = peak = 0.0
    for row in range(len(terms.mix)):
        for month in range(12):
            in_month = 0.0
            for region in range(terms.mix.shape[1]):
                if terms.mix[row, region] > 0:
                    in_month += terms.mix[row, region] * terms.factors[month, region]
                    peak = max(peak, terms.factors[month, region])
            mean += in_month / (12 * len(terms.mix))
            peak_mean = max(peak_mean, in_month)
    # The spread of the regions and of the weather, and the gamma's exponential tail.
    spread = 3 * math.sqrt(peak * peak_mean * (1 + terms.monthly_cv**2))
    tail = 9 * peak * terms.monthly_cv**2
    period = min(terms.interval, terms.months)
    return (
        mean,
        peak_mean * period + spread * math.sqrt(period) + tail,
        peak_mean * terms.months + spread * math.sqrt(terms.months) + tail,
    )


@kernel(fastmath={"contract"}, **BARE_INNER)
def _add_gamma(
    share: float, shape: float, theta: float, third_order: bool, backwards: Floats
) -> None:
    """Add the weights of a gamma amount, with `theta` in steps."""
    b0, b1, b2, b3 = (11 / 6, -3.0, 1.5, -1 / 3) if third_order else (1.5, -2.0, 0.5, 0.0)
    unit = -theta / (1 + theta * b0)
    a1, a2, a3 = unit * b1, unit * b2, unit * b3
    f1, f2, f3 = share * math.exp(-shape * math.log1p(theta * b0)), 0.0, 0.0
    last = len(backwards) - 1
    backwards[last] += f1
    for n in range(1, last + 1):
        lift = (shape - 1) / n
        f = (1 + 3 * lift) * a3 * f3 + (1 + 2 * lift) * a2 * f2 + (1 + lift) * a1 * f1
        backwards[last - n] += f
        f1, f2, f3 = f, f1, f2
        if abs(f1) + abs(f2) < 1e-12 * share and n > shape * theta:
            break


@kernel(**INNER)
def period_weights(terms: Terms, since: float, until: float, step: float, out: Floats) -> None:
    """Fill `out` with the chances that this stretch of months adds 0, 1, 2... steps.

    The last entry takes the whole tail. A part of a month adds its part of the month's mean and
    variance.
    """
    size = len(out)
    weather = max(terms.monthly_cv, _LEAST_CV) ** 2
    # Held backwards, so that a correlation convolves.
    total, month_weights, added = np.zeros(size + 16), np.zeros(size), np.zeros(size)
    total[size - 1] = 1.0
    begin, end = terms.start + since, terms.start + until
    for month in range(int(begin), math.ceil(end)):
        part = min(end, month + 1.0) - max(begin, float(month))
        mix = terms.mix[min(month - int(terms.start), len(terms.mix) - 1)]
        # Drawing a region for part of a month loses variance, which the weather makes up.
        mean, square = 0.0, 1e-300
        for region in range(len(mix)):
            mean += mix[region] * terms.factors[month % 12, region]
            square += mix[region] * terms.factors[month % 12, region] ** 2
        variance = weather + (1 - part) * (1 - mean * mean / square)
        for i in range(size):
            added[i] = 0.0
        for region in range(len(mix)):
            if mix[region] > 0:
                theta = terms.factors[month % 12, region] * variance / step
                _add_gamma(
                    mix[region], part / variance, theta, terms.monthly_cv >= SMOOTH_CV, added
                )
        for i in range(size):
            month_weights[i] = added[size - 1 - i]
        correlate(total, month_weights, size, added)
        for i in range(size):
            total[i] = added[i]
    rest = 1.0
    for i in range(size - 1):
        out[i] = total[size - 1 - i]
        rest -= out[i]
    out[size - 1] = rest
