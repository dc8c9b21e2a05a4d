"""The life in the climate age that is observed, when the weather is not.

At an observed age x the true age is gamma, with mean x and variance `spread` times x. All climate
modes of a part share it.
"""

import math

import numpy as np

from decision.arrays import Floats
from decision.policy.hazards import Hazards

_NODES = np.linspace(0, 1, 40)
_LIVED_CELLS = 32
_TAIL, _WIDEST = 20.0, 10.0  # both in logarithms: of the density, and of the true age


def spread_of(monthly_cv: float, growth: Floats) -> float:
    """The variance that unseen weather adds per unit of observed age, over these steps."""
    mean, _, _, square = growth.sum(axis=1).tolist()
    return monthly_cv**2 * square / mean if mean > 0 else 0.0


def observed_hazards(hazards: Hazards, ages: Floats, spread: float, corrosion: float) -> Floats:
    """(rows, ages): the climate modes' cumulative hazards, at evenly spaced observed ages.

    The age grows by `corrosion` a month. An onset goes by the observed age itself.
    """
    climate, states = hazards.climate, hazards.chain.states
    by_mode = np.broadcast_to(ages, (len(climate), len(ages)))
    found = hazards.cumulative(by_mode, climate)
    if spread <= 1e-9 * ages[-1] or ages[-1] == ages[0]:
        return found
    nodes, chances = _true_ages(ages, spread)
    terms = hazards.terms(np.broadcast_to(nodes, (len(climate), *nodes.shape)), climate)
    ratios = hazards.weights[climate[hazards.mode], :states]
    if (ratios == ratios[:, :1]).all():
        found[:states] = _averaged(np.einsum("t,txn->xn", ratios[:, 0], terms), chances)
        return found

    # Survival tells of mild weather, by the ratios that the part has lived under.
    cells = np.arange(len(ages) - 1)
    every = math.ceil(len(cells) / _LIVED_CELLS)
    coarse = ages[0] + (ages[1] - ages[0]) * every * np.arange(cells[-1] // every + 2)
    known = _lived_ratios(hazards, coarse, corrosion)
    below, part = np.divmod(np.maximum(cells + 0.5 - every, 0), every)
    low, high = (known[np.minimum(below.astype(np.int64) + up, len(known) - 1)] for up in (0, 1))
    lived = low + (high - low) * (part / every)[:, None, None]
    before, after = (
        _averaged(np.einsum("xts,txn->sxn", lived, terms[:, side]), chances[side])
        for side in (slice(-1), slice(1, None))
    )
    plain = np.diff(hazards.terms(by_mode + spread / 2, climate))
    change = (ratios.T @ plain) / (np.einsum("xts,tx->sx", lived, plain) + 1e-300)
    # Weather comes in bursts, and a burst can kill only once: h is seen as log(1 + spread h).
    unit = spread / (ages[1] - ages[0])
    added = np.log1p(change * np.expm1(np.clip((after - before) * unit, 0, 200))) / unit
    found[:states, 0], found[:states, 1:] = 0.0, added.cumsum(axis=1)
    return found


def survival_of_new(hazards: Hazards, age: float, spread: float) -> float:
    """The chance that the climate modes spare a part in the lowest bands up to this age."""
    climate = hazards.climate
    nodes, chances = np.array([[age]]), np.ones((1, 1))
    if spread > 1e-9 * age:
        nodes, chances = _true_ages(np.array([age]), spread)
    total = hazards.cumulative(np.tile(nodes, (len(climate), 1)), climate)[0]
    return max(float(chances[0] @ np.exp(-total)), 0.01)


def _true_ages(ages: Floats, spread: float) -> tuple[Floats, Floats]:
    """True ages and their chances, (ages, nodes), by the trapezoid rule in the logarithm."""
    shape = np.maximum(ages / spread, 1e-12)[:, None]
    reach = _TAIL / shape + np.sqrt(2 * _TAIL / shape)
    high = np.log1p(reach)
    cut = high + reach > _WIDEST
    width = np.where(cut, _WIDEST, high + reach)
    logs = high - width * _NODES
    chances = np.exp(shape * (logs - np.expm1(logs)))
    totals = chances.sum(axis=1, keepdims=True)
    for row in np.flatnonzero(cut):
        k = float(shape[row, 0])
        totals[row] = math.exp(math.lgamma(k) + k - k * math.log(k)) / (_WIDEST * _NODES[1])
    chances /= totals
    nodes = spread * shape * np.exp(logs)
    # The tail that is cut off is as good as new.
    nodes[cut[:, 0], -1] = 0.0
    chances[:, -1] = np.maximum(chances[:, -1] + cut[:, 0] * (1 - chances.sum(axis=1)), 1e-300)
    return nodes, chances


def _averaged(hazards: Floats, chances: Floats) -> Floats:
    """The cumulative hazard of the mean survival. The last node has the least."""
    least = hazards[..., -1:]
    kept = np.einsum("...n,...n->...", chances, np.exp(np.maximum(least - hazards, -700)))
    found: Floats = least[..., 0] - np.log(kept)
    if (small := found < 1e-4).any():  # where the logarithm loses its digits
        found[small] = np.einsum("...n,...n->...", chances, hazards)[small]
    return found


def _lived_ratios(hazards: Hazards, ages: Floats, corrosion: float) -> Floats:
    """(ages - 1, climate terms, states): the mean ratio up to each later age, by state."""
    chain, climate, states = hazards.chain, hazards.climate, hazards.chain.states
    corrosion = max(corrosion, 1e-6 * (ages[1] - ages[0]))
    path = np.outer(hazards.speeds(corrosion), ages / corrosion)
    added = np.diff(hazards.cumulative(path, np.ones(len(climate), np.bool_))).T
    halves = np.exp(-np.minimum(added[:, :states], 20) / 2)
    ratios, terms = hazards.weights[climate[hazards.mode], :states], hazards.terms(path, climate)
    # The first row has the states' chances; the others those times each term's hazard so far.
    moments = np.zeros((1 + len(ratios), states))
    moments[0, 0], moments[1:, 0] = 1.0, ratios[:, 0] * terms[:, 0]
    months, whole = float(ages[1] - ages[0]) / corrosion, np.ones((1, len(chain.sizes)))
    lived = np.empty((len(added), *ratios.shape))
    for cell, (half, gain) in enumerate(zip(halves, np.diff(terms).T, strict=True)):
        gain = ratios * gain[:, None] / 2
        moments[1:] += moments[0] * gain
        moments = chain.advance(moments * half, months, whole, added[cell, None, states:]) * half
        moments[1:] += moments[0] * gain
        moments /= moments[0].sum()
        lived[cell] = moments[1:] / (moments[0] * terms[:, cell + 1, None] + 1e-300)
    return np.maximum(lived, 1e-6 * ratios)
