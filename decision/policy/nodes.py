"""The nodes of a table, and each case as a weighted sum of a few of them."""

import math
from typing import NamedTuple

import numpy as np

from decision.arrays import Floats, Ints
from decision.policy.steps import NEGLIGIBLE

_SLOWEST_LIFE = 1000.0  # months


class Rates(NamedTuple):
    """One mode's rates at the nodes: each a few percent above the last, but evenly from 0."""

    unit: float
    spacing: float

    def rate(self, level: float) -> float:
        return self.unit * math.sinh(level * self.spacing)

    def levels(self, rates: Floats) -> Floats:
        """Between two nodes, a level goes in proportion to the rate."""
        below = np.floor(np.arcsinh(rates / self.unit) / self.spacing)
        low, high = (self.unit * np.sinh(each * self.spacing) for each in (below, below + 1))
        found: Floats = below + (rates - low) / (high - low)
        return found


def rates_of(scale: float, usual: float, spacing: float) -> Rates:
    """The usual rate is a node, so that a calendar age needs no other."""
    level = max(round(math.asinh(usual * _SLOWEST_LIFE / scale) / spacing), 1)
    return Rates((usual or scale / _SLOWEST_LIFE) / math.sinh(level * spacing), spacing)


class Node(NamedTuple):
    """The cases that a node counts for, and how much."""

    key: tuple[int, ...]  # the class, the levels and the blend
    cases: Ints
    weights: Floats


def nodes_of(classes: Ints, levels: Floats, blends: tuple[Ints, Ints, Floats]) -> list[Node]:
    """The nodes in the order of their keys, so that a case's sum never depends on the others.

    `levels` is (cases, axes). A case lies in a simplex of whole levels, which has one corner more
    than it has axes. `blends` lists cases, blends and shares.
    """
    count, axes = levels.shape
    whole = np.floor(levels + NEGLIGIBLE).astype(np.int64)
    parts = levels - whole
    cases, blend, weights = blends
    keys = np.column_stack([classes, whole])
    owners = cases
    if parts.max(initial=0) > NEGLIGIBLE:
        order = np.argsort(-parts, axis=1, kind="stable")
        parts = np.take_along_axis(np.where(parts > NEGLIGIBLE, parts, 0.0), order, axis=1)
        shares = -np.diff(parts, axis=1, prepend=1.0, append=0.0).T
        keys = np.tile(keys, (axes + 1, 1, 1))
        for axis in range(axes):
            keys[axis + 1 :, np.arange(count), 1 + order[:, axis]] += 1
        corner, entry = np.nonzero(shares[:, cases] > 0)
        keys, cases, blend = keys.reshape(-1, axes + 1), cases[entry], blend[entry]
        owners, weights = corner * count + cases, weights[entry] * shares[corner, cases]

    code = np.zeros(len(keys), np.int64)
    for column in keys.T:
        code = _appended(code, column)
    code = _appended(code.take(owners), blend)
    code = code.astype(np.min_scalar_type(code.max()))  # short numbers sort far faster
    order = np.argsort(code, kind="stable")
    code, cases, weights = code.take(order), cases.take(order), weights.take(order)
    edges = [0, *(np.flatnonzero(code[1:] != code[:-1]) + 1).tolist(), len(code)]
    firsts = order[edges[:-1]]
    names = zip(keys[owners[firsts]].tolist(), blend[firsts].tolist(), strict=True)
    return [
        Node((*key, number), cases[first:last], weights[first:last])
        for (key, number), first, last in zip(names, edges, edges[1:], strict=False)
    ]


def _appended(code: Ints, column: Ints) -> Ints:
    """Numbers that sort as the pairs do. `code` is used up."""
    low, high = column.min(), column.max()
    if low == high:
        return code
    if code.max() >= 1 << 32:
        code = np.unique(code, return_inverse=True)[1]
    code *= high - low + 1
    code += column
    code -= low
    return code
