"""One component's policy table: which slices a case needs, and its answer from them."""

from collections.abc import Hashable, Iterator
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from decision.arrays import Floats, Ints
from decision.policy.blends import blends_of, mix_of, split_mixes
from decision.policy.hazards import OLDEST_HAZARD, Hazards
from decision.policy.lookup import (
    AHEAD,
    FAILURE,
    LIMIT,
    MONTHS,
    NEW_PART,
    PRICE,
    WAIT,
    add_fresh,
    look_up,
)
from decision.policy.nodes import Node, nodes_of, rates_of
from decision.policy.present import Part, Trucks, sweep_present
from decision.policy.problem import make_problem
from decision.policy.table_pool import SliceStore, TablePool
from decision.policy.table_slice import (
    CLIMATE_AGES,
    Slice,
    build_slice,
    has_one_age,
    oldest_climate_age,
    unpack,
)
from schemas.model import Model
from schemas.model_file import fingerprint

# Neighbouring nodes differ by these shares in their growth: where the table holds the answer, where
# it holds only new parts, and for a mode whose hazard is constant.
_CLOSE, _WIDE, _WIDEST = 0.04, 0.08, 0.2
_SHARE_STEPS = 20
_LAST_MONTHS, _HIGH_RISK = 3.0, 0.1  # the risk is a month's
_ROWS_AT_ONCE = 8192


class ContractClass(NamedTuple):
    """What contracts must share to share a table."""

    hazard_ratio: float
    interval_months: int
    price: float
    months: int  # the most that can be left


_Key = tuple[str, ContractClass, tuple[int, ...]]  # the component, the class and the node


class Batch(NamedTuple):
    """Cases as the table takes them. Arrays by mode follow `hazard_modes`."""

    classes: Ints  # places in a sorted list of ContractClass
    queries: Floats  # with the columns of `lookup`
    ages: Floats
    rates: Floats
    mix: Floats
    shares: Floats  # of the downtime

    def take(self, rows: Ints) -> "Batch":
        return Batch._make(column[rows] for column in self)


class Table:
    """Missing slices are read from `cache`, or else built and written there."""

    def __init__(
        self, model: Model, name: str, version: int, pool: TablePool, cache: SliceStore | None
    ) -> None:
        self._name, self._part, self._pool, self._cache = name, model.components[name], pool, cache
        self._problem = problem = replace(make_problem(model, 1, component=name), hazard_ratio=1.0)
        self.hazards = hazards = Hazards(problem)
        self._one_age = has_one_age(hazards)
        spacing = _CLOSE if self._one_age else _WIDE
        self._blends = blends_of(problem.factors, spacing)
        self._rates = {
            index: rates_of(
                mode.scale,
                mode.rate,
                spacing if (hazards.shape[hazards.mode == index] != 1).any() else _WIDEST,
            )
            for index, mode in enumerate(problem.modes)
            if mode.rate is not None
        }
        self._parts: dict[tuple[float, int], Part] = {}
        climate = problem.factors.tolist(), problem.monthly_cv
        self._identity = fingerprint(version, self._part, climate, list(self._rates.values()))

    def answers(self, classes: list[ContractClass], batch: Batch, unread: Floats) -> Floats:
        """With the columns of `lookup`. Raises TablesNotReady as the pool does."""
        nodes, queries = self._nodes(batch), batch.queries
        self._pool.prepare((self._key(classes, node) for node in nodes), self)
        answers = np.zeros((len(queries), 4))
        rest = np.arange(len(queries))
        if self._one_age:
            for held, (_, cases, weights) in self._slices(classes, nodes):
                tables = held.age_step, held.waits, held.failures
                look_up(*tables, cases, weights, queries, unread, answers)
            margins = answers[:, WAIT] - answers[:, NEW_PART] - queries[:, PRICE]
            unsure = np.isnan(margins) | ((margins > 0) & np.isnan(answers[:, LIMIT]))
            # So near the end, a high risk is far from linear between whole months.
            months = queries[:, MONTHS]
            unsure |= (months < _LAST_MONTHS) & (answers[:, FAILURE] > _HIGH_RISK * months)
            rest = np.flatnonzero(unsure | (queries[:, AHEAD] > 0))
        size = max(_ROWS_AT_ONCE // self.hazards.weights.shape[1], 16)
        for first in range(0, len(rest), size):
            rows = rest[first : first + size]
            answers[rows] = self._sweep(classes, batch.take(rows), unread)
        return answers

    def _sweep(self, classes: list[ContractClass], batch: Batch, unread: Floats) -> Floats:
        queries, count, seasonal = batch.queries, len(batch.queries), self.hazards.climate.any()
        months = int((queries[:, MONTHS] + queries[:, AHEAD]).max()) + 3
        fresh, per_month = np.zeros((count, months, 2)), np.ones(count, np.int64)
        shape = count, self.hazards.weights.shape[1], CLIMATE_AGES * int(seasonal)
        climate = np.zeros(shape, np.float32)
        for held, (_, cases, weights) in self._slices(classes, self._nodes(batch)):
            add_fresh(held.fresh, cases, weights, queries, fresh)
            per_month[cases] = np.maximum(per_month[cases], held.per_month)
            if seasonal:
                climate[cases] += weights.astype(np.float32)[:, None, None] * held.climate
        corrosion = (batch.mix[:, None] * self._problem.factors).sum(axis=2)
        trucks = Trucks(queries, batch.ages, batch.rates, corrosion, fresh, climate)
        answers = np.empty((count, 4))
        for number, steps in set(zip(batch.classes.tolist(), per_month.tolist(), strict=True)):
            cases = np.flatnonzero((batch.classes == number) & (per_month == steps))
            sweep_present(
                self._present(classes[number].hazard_ratio, steps), trucks, cases, unread, answers
            )
        return answers

    def _present(self, hazard_ratio: float, per_month: int) -> Part:
        if (hazard_ratio, per_month) not in self._parts:
            problem = replace(self._problem, hazard_ratio=hazard_ratio)
            own, call_in = Hazards(problem), problem.call_in_price
            oldest = min(own.age_at(OLDEST_HAZARD, True)[0], 3 * own.age_at(1.0, True)[0])
            self._parts[hazard_ratio, per_month] = Part(
                own.mode,
                own.shape,
                own.scale,
                own.weights,
                own.climate,
                own.chain.sizes,
                own.chain.moves(1 / per_month),
                per_month,
                np.inf if call_in is None else float(call_in),
                float(oldest),
                oldest_climate_age(own, problem.factors) / (CLIMATE_AGES - 1),
            )
        return self._parts[hazard_ratio, per_month]

    def _nodes(self, batch: Batch) -> list[Node]:
        count = len(batch.queries)
        levels = np.zeros((count, 1 + len(self._rates)))
        if self._part.outcomes:
            levels[:, 0] = batch.shares * _SHARE_STEPS
        for axis, (mode, rates) in enumerate(self._rates.items(), 1):
            levels[:, axis] = rates.levels(batch.rates[:, mode])
        blends = np.arange(count), np.zeros(count, np.int64), np.ones(count)
        if self.hazards.climate.any():
            blends = split_mixes(self._blends, batch.mix)
        return nodes_of(batch.classes, levels, blends)

    def _key(self, classes: list[ContractClass], node: Node) -> Hashable:
        return self._name, classes[node.key[0]], node.key[1:]

    def _slices(
        self, classes: list[ContractClass], nodes: list[Node]
    ) -> Iterator[tuple[Slice, Node]]:
        return ((self._pool.get(self._key(classes, node), self), node) for node in nodes)

    def read(self, key: Hashable) -> Slice | None:
        cells = self._cache.read(*self._place(key)) if self._cache else None
        return None if cells is None else unpack(cells)

    def build(self, key: Hashable) -> Slice:
        """Any thread may call it."""
        _, kind, (share, *levels, blend) = cast("_Key", key)
        modes = list(self._problem.modes)
        for (index, rates), level in zip(self._rates.items(), levels, strict=True):
            modes[index] = modes[index]._replace(rate=rates.rate(level))
        problem = replace(
            self._problem,
            months=kind.months,
            interval_months=kind.interval_months,
            preventive_cost=kind.price,
            corrective_cost=self._part.failure_cost(share / _SHARE_STEPS),
            hazard_ratio=kind.hazard_ratio,
            modes=tuple(modes),
            mix=mix_of(self._blends, blend),
        )
        cells = build_slice(problem)
        if self._cache:
            self._cache.write(*self._place(key), cells)
        return unpack(cells)

    def _place(self, key: Hashable) -> tuple[str, str]:
        _, kind, numbers = cast("_Key", key)
        return fingerprint(self._identity, kind), "_".join(map(str, numbers))
