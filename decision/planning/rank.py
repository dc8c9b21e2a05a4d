"""Which components to take on first: weighted scores, and how firmly their order holds."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from decision import checks
from decision.arrays import Floats, Ints
from schemas.errors import InputError

PUBLISHED_WEIGHTS = {"wear_follows_use": 50.0, "frequency": 10.0, "consequence": 40.0}
SEPARATOR = "/"

_DRAWS = 2000
_DECIMALS = 9  # totals that agree this far are a tie


class Ranked(NamedTuple):
    """The last three fields are over the random moves of all weights. Ties share a rank."""

    component: str
    rank: int
    total: float
    scores: dict[str, float]  # by main criterion
    share_first: float
    best_rank: int
    worst_rank: int


class Firmness(NamedTuple):
    """How far one main weight can move, with the others keeping their proportions."""

    criterion: str
    weight: float
    first_holds: tuple[float, float]
    order_holds: tuple[float, float]
    first_below: str | None  # who leads just outside `first_holds`
    first_above: str | None


class Ranking(NamedTuple):
    components: list[Ranked]  # best first
    criteria: list[Firmness]


def scored_criteria(weights: Mapping[str, float]) -> list[str]:
    """Those that have no sub-criteria."""
    parents = {_parent(name) for name in weights}
    return [name for name in weights if name not in parents]


def rank_components(
    components: Sequence[str],
    scores: Mapping[str, ArrayLike],
    weights: Mapping[str, float],
    spread: float = 0.25,
) -> Ranking:
    """Rank by the weighted sum of scores from 0 to 10.

    A sub-criterion is named `parent/child`. The weights under one parent, and the main ones, add
    up to 1 or to 100. In the random moves, each weight changes by up to `spread` of itself.
    """
    checks.between("spread", spread, 0, 0.99)
    shares, leaves = _shares(weights), scored_criteria(weights)
    for name in leaves:
        if name not in scores:
            raise InputError(f'criterion "{name}" has no scores')
        checks.between(f"the score for {name}", scores[name], 0, 10)
    if not checks.same_length(**{"the components": components}, **{n: scores[n] for n in leaves}):
        raise InputError("there are no components to rank")
    table = np.array([scores[name] for name in leaves], float)
    mains = [name for name in weights if not _parent(name)]
    by_main = np.array([_leaf_weights(shares, leaves, main) @ table for main in mains])
    main_shares = np.array([shares[main] for main in mains])
    totals = main_shares @ by_main

    random = np.random.default_rng(0)
    moved = {n: shares[n] * random.uniform(1 - spread, 1 + spread, _DRAWS) for n in sorted(shares)}
    moved = {n: moved[n] / sum(moved[o] for o in moved if _parent(o) == _parent(n)) for n in moved}
    ranks = _ranks(totals)
    drawn = np.array([_ranks(row @ table) for row in _leaf_weights(moved, leaves, "").T])
    order = np.argsort(ranks, kind="stable")
    ranked = [
        Ranked(
            components[row],
            int(ranks[row]),
            float(totals[row]),
            dict(zip(mains, by_main[:, row].tolist(), strict=True)),
            float(np.mean(drawn[:, row] == 1)),
            int(min(drawn[:, row].min(), ranks[row])),
            int(max(drawn[:, row].max(), ranks[row])),
        )
        for row in order.tolist()
    ]
    names = [entry.component for entry in ranked]
    firmness = [
        _firmness(main, index, main_shares, by_main[:, order], names)
        for index, main in enumerate(mains)
    ]
    return Ranking(ranked, firmness)


def _parent(name: str) -> str:
    return name.rpartition(SEPARATOR)[0]


def _shares(weights: Mapping[str, float]) -> dict[str, float]:
    if not weights:
        raise InputError("there are no weights")
    totals: dict[str, float] = {}
    for name, weight in weights.items():
        if (parent := _parent(name)) and parent not in weights:
            raise InputError(f'weights: "{name}" needs a weight for "{parent}" too')
        totals[parent] = totals.get(parent, 0) + checks.non_negative(f"weight {name}", weight)
    for parent, total in totals.items():
        checks.share_total(f'the weights under "{parent}"' if parent else "the weights", total)
    return {name: weight / totals[_parent(name)] for name, weight in weights.items()}


def _leaf_weights(shares: Mapping[str, float | Floats], leaves: Sequence[str], top: str) -> Floats:
    """Each scored criterion's weight within `top`; with "", within the whole."""

    def weight(name: str) -> float | Floats:
        if name == top or not name:
            return float(name == top)
        return shares[name] * weight(_parent(name))

    return np.array([weight(name) for name in leaves])


def _ranks(totals: Floats) -> Ints:
    worse_first = -totals.round(_DECIMALS)
    return np.searchsorted(np.sort(worse_first), worse_first) + 1


def _firmness(name: str, index: int, shares: Floats, scores: Floats, names: list[str]) -> Firmness:
    """Totals are straight lines in one weight, so the order changes where two of them cross."""
    others = np.delete(shares, index)
    if not len(others):
        return Firmness(name, 1.0, (1.0, 1.0), (1.0, 1.0), None, None)
    others = others if others.any() else np.ones(len(others))
    at_zero = others / others.sum() @ np.delete(scores, index, axis=0)
    slope = scores[index] - at_zero

    def crossings(leader: Ints, follower: Ints) -> tuple[Floats, Floats]:
        exact = slope[leader] - slope[follower]
        gain = exact.round(_DECIMALS)
        at = (at_zero[follower] - at_zero[leader]) / np.where(gain == 0, 1, exact)
        # The first entry stands for the ends of the scale, and wins a tie with them.
        lows, highs = np.where(gain > 0, at, -1), np.where(gain < 0, at, 2)
        return np.append(0.0, lows.round(_DECIMALS)), np.append(1.0, highs.round(_DECIMALS))

    later = np.arange(1, len(names))
    lows, highs = crossings(later - 1, later)
    order_holds = float(lows.max()), float(highs.min())
    lows, highs = crossings(np.zeros_like(later), later)
    below, above = (names[row] if row else None for row in (lows.argmax(), highs.argmin()))
    first_holds = float(lows.max()), float(highs.min())
    return Firmness(name, float(shares[index]), first_holds, order_holds, below, above)
