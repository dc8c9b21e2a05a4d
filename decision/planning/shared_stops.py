"""The grouping rule of `decision.advice.grouping`, for parts whose ages and bands are uncertain."""

from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from decision.advice.cases import Advice, Cases
from decision.arrays import Floats, Ints
from schemas.model import Component, Model

# The benefit of a part that is replaced whatever the others do.
REPLACED = 2.0

_STEPS = 32  # in one set-up cost


class Benefits(NamedTuple):
    """One component at some trucks' stops. The arrays run over trucks, parts and states."""

    vins: Sequence[str]
    chances: Floats
    benefits: Floats  # in set-up costs


def benefits_of(model: Model, component: Component, cases: Cases, advice: Advice) -> Floats:
    """What replacing would save once the set-up is paid, in set-up costs, from 0 to REPLACED."""
    alone = np.where(advice.replace, REPLACED, 0.0)
    if not model.setup_cost or component.rule != "optimal":
        return alone
    sharing = len(model.components) if cases.parts is None else cases.parts
    benefit = (advice.cost_wait - advice.cost_replace) / model.setup_cost + 1 / sharing
    return np.where(advice.from_contract, alone, benefit.round(9).clip(0, REPLACED))


def replaced_shares(components: Sequence[Benefits]) -> list[Floats]:
    """The chance that each part is replaced: that it has a benefit, and that all add up to over 1.

    A truck's components are taken to be independent.
    """
    if len(components) == 1:
        return [(components[0].benefits > 1).astype(float)]
    trucks: dict[str, int] = {}
    numbers = ([trucks.setdefault(vin, len(trucks)) for vin in each.vins] for each in components)
    rows = [np.array(own, np.int64) for own in numbers]
    nothing = np.tile(np.eye(1, _STEPS + 1), (len(trucks), 1))
    spreads = [_spread(each, own, nothing) for each, own in zip(components, rows, strict=True)]
    before = accumulate(spreads[:-1], _add, initial=nothing)
    after = reversed(list(accumulate(spreads[:0:-1], _add, initial=nothing)))
    shares = []
    for each, own, others in zip(components, rows, map(_add, before, after), strict=True):
        lacking = np.floor((1 - each.benefits) * _STEPS).astype(np.int64).clip(0)
        too_little = others.cumsum(axis=1)[own[:, None, None], lacking].clip(0, 1)
        shares.append(np.where(each.benefits > 1, 1.0, (1 - too_little) * (each.benefits > 0)))
    return shares


def _spread(component: Benefits, rows: Ints, nothing: Floats) -> Floats:
    """The chance of each benefit up to one set-up cost, as (trucks, steps)."""
    spread = nothing.copy()
    spread[rows] = 0
    steps = np.round(component.benefits * _STEPS).astype(np.int64).clip(0, _STEPS)
    np.add.at(spread, (rows[:, None, None], steps), component.chances * (component.benefits <= 1))
    return spread


def _add(first: Floats, second: Floats) -> Floats:
    total = np.zeros_like(first)
    for step in range(_STEPS + 1):
        total[:, step:] += first[:, step, None] * second[:, : _STEPS + 1 - step]
    return total
