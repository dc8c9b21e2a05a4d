"""The region mixes that the table holds. Each is a blend: a mix of at most two regions.

Any mix is a weighted average of blends that have the same mean corrosion as itself, and the costs
of such blends differ little. So a table with blends a few percent apart in mean corrosion serves
any mix of any number of regions.
"""

import math
from typing import NamedTuple

import numpy as np

from decision.arrays import Floats, Ints, kernel
from decision.policy.options import BARE_OUTER
from decision.policy.steps import NEGLIGIBLE

MAX_BLENDS_PER_PAIR = 128


class Blends(NamedTuple):
    """The blends of regions (a, b), where a is the drier: evenly spaced in log(mean + floor)."""

    means: Floats
    floor: float  # keeps the number of blends finite where a region does not corrode
    levels: Floats  # log(means + floor)
    steps: Ints  # (regions, regions): the steps from all a to all b


def blends_of(factors: Floats, spacing: float) -> Blends:
    """Neighbours differ by up to `spacing`, as a share, in their mean corrosion."""
    means = factors.mean(axis=0)
    floor = max(0.02 * float(means.max()), 1e-12)
    levels = np.log(means + floor)
    steps = np.ceil(np.abs(levels[:, None] - levels) / spacing).astype(np.int64)
    return Blends(means, floor, levels, np.maximum(steps, 1))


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


def split_mixes(blends: Blends, mixes: Floats) -> tuple[Ints, Ints, Floats]:
    """Each mix as shares of blends: the mixes' rows, the blends' numbers and the shares."""
    used = mixes.shape[1] if mixes.shape[1] < 6 else int(np.count_nonzero(mixes, axis=1).max())
    most = len(mixes) * (used * used // 2 + used)
    rows, numbers, shares = np.empty(most, np.int64), np.empty(most, np.int64), np.empty(most)
    count = _split(blends, mixes, rows, numbers, shares)
    return rows[:count], numbers[:count], shares[:count]


@kernel(**BARE_OUTER)
def _split(blends: Blends, mixes: Floats, rows: Ints, numbers: Ints, shares: Floats) -> int:
    means, regions, count = blends.means, mixes.shape[1], 0
    for row in range(len(mixes)):
        mix, mean, total, excess, first = mixes[row], 0.0, 1e-300, 0.0, count
        for a in range(regions):
            mean, total = mean + mix[a] * means[a], total + mix[a]
        mean /= total
        near = NEGLIGIBLE * mean
        for a in range(regions):
            if means[a] > mean + near:
                excess += mix[a] * (means[a] - mean)
            elif means[a] >= mean - near and mix[a] > NEGLIGIBLE:
                numbers[count], shares[count] = (a * regions + a) * MAX_BLENDS_PER_PAIR, mix[a]
                count += 1
        level = math.log(mean + blends.floor)
        for a in range(regions):
            for b in range(regions):
                if not (means[a] < mean - near and means[b] > mean + near and mix[a] * mix[b] > 0):
                    continue
                share = mix[a] * mix[b] * (means[b] - means[a]) / excess
                steps = blends.steps[a, b]
                place = steps * (level - blends.levels[a]) / (blends.levels[b] - blends.levels[a])
                for step in range(int(place), int(place) + 2):
                    # The ends of a pair are single regions, which all pairs share.
                    low, high = b if step == steps else a, a if step == 0 else b
                    number = (low * regions + high) * MAX_BLENDS_PER_PAIR + step * (step < steps)
                    entry = first
                    while entry < count and numbers[entry] != number:
                        entry += 1
                    if entry == count:
                        numbers[entry], shares[entry] = number, 0.0
                    shares[entry] += share * (1 - abs(place - step))
                    count += entry == count and shares[entry] > NEGLIGIBLE
        for entry in range(first, count):
            rows[entry] = row
    return count
