"""The region mixes that the table holds. Each is a blend: a mix of at most two regions.

Any mix is a weighted average of blends that have the same mean corrosion as itself, and the costs
of such blends differ little. So a table with blends a few percent apart in mean corrosion serves
any mix of any number of regions.
"""

import math
from typing import NamedTuple

import numpy as np

from decision.arrays import Floats, Ints, kernel
from decision.policy.terms import BARE_INNER, NEGLIGIBLE

MAX_BLENDS_PER_PAIR = 128

_BLEND_RATIO = 1.04
_MAX_SWING_SPREAD = 0.025


class Blends(NamedTuple):
    """The blends of regions (a, b), where a is the drier: evenly spaced in log(mean + floor)."""

    factors: Floats  # (12, regions)
    means: Floats
    swings: Floats
    floor: float  # keeps the number of blends finite where a region does not corrode
    levels: Floats  # log(means + floor)
    steps: Ints  # (regions, regions): the steps from all a to all b


def blends_of(factors: Floats) -> Blends:
    means = factors.mean(axis=0)
    floor = max(0.02 * float(means.max()), 1e-12)
    levels = np.log(means + floor)
    steps = np.ceil(np.abs(levels[:, None] - levels) / np.log(_BLEND_RATIO)).astype(np.int64)
    return Blends(factors, means, factors[0] - means, floor, levels, np.maximum(steps, 1))


def mix_of(blends: Blends, blend: int) -> Floats:
    """The shares of the blend with this number, as one row."""
    pair, step = divmod(blend, MAX_BLENDS_PER_PAIR)
    a, b = divmod(pair, len(blends.means))
    mix = np.zeros((1, len(blends.means)))
    if step:
        level = blends.levels[a] + (blends.levels[b] - blends.levels[a]) * step / blends.steps[a, b]
        above = np.exp(level) - blends.floor - blends.means[a]
        mix[0, b] = above / (blends.means[b] - blends.means[a])
    mix[0, a] = 1 - mix.sum()
    return mix


@kernel(**BARE_INNER)
def split_mix(blends: Blends, mix: Floats, numbers: Ints, shares: Floats) -> tuple[int, float]:
    """Write a mix as shares of blends. Returns their count, and the mix's mean corrosion.

    The count is 0 if the blends' seasons differ too much for their costs to be averaged.
    """
    means, swings, regions = blends.means, blends.swings, len(mix)
    mean = swing = excess = spread = 0.0
    for a in range(regions):
        mean += mix[a] * means[a]
        swing += mix[a] * swings[a]
    count, near = 0, NEGLIGIBLE * mean
    for a in range(regions):
        if means[a] > mean + near:
            excess += mix[a] * (means[a] - mean)
        elif means[a] >= mean - near and mix[a] > NEGLIGIBLE:
            numbers[count], shares[count] = (a * regions + a) * MAX_BLENDS_PER_PAIR, mix[a]
            spread += mix[a] * (swings[a] - swing) ** 2
            count += 1
    level = math.log(mean + blends.floor)
    for a in range(regions):
        for b in range(regions):
            if not (means[a] < mean - near and means[b] > mean + near and mix[a] * mix[b] > 0):
                continue
            share = mix[a] * mix[b] * (means[b] - means[a]) / excess
            part = (mean - means[a]) / (means[b] - means[a])
            spread += share * (swings[a] + part * (swings[b] - swings[a]) - swing) ** 2
            steps = blends.steps[a, b]
            place = steps * (level - blends.levels[a]) / (blends.levels[b] - blends.levels[a])
            for step in range(int(place), int(place) + 2):
                shares[count] = share * (1 - abs(place - step))
                # The ends of a pair are single regions, which all pairs share.
                low, high = b if step == steps else a, a if step == 0 else b
                numbers[count] = (low * regions + high) * MAX_BLENDS_PER_PAIR
                numbers[count] += step if step < steps else 0
                count += shares[count] > NEGLIGIBLE
    return count * (spread <= (_MAX_SWING_SPREAD * mean) ** 2), mean
