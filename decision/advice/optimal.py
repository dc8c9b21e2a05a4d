"""Advice by the finite-horizon policy, looked up in its table."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import date
from itertools import count

import numpy as np

from decision import checks
from decision.advice.cases import Advice, Cases
from decision.arrays import Floats, Ints
from decision.calendar import day_of
from decision.policy import lookup
from decision.policy.exact import TIE
from decision.policy.problem import (
    MAX_MONTHS,
    call_in_price,
    hazard_modes,
    planned_price,
    true_ages,
)
from decision.policy.solve import on_its_side
from decision.policy.table import Batch, ContractClass, Table
from decision.policy.table_pool import SliceStore, TablePool
from decision.policy.trucks import age_cvs, times_of
from decision.seasons import northern_month
from schemas.inputs import Contract
from schemas.model import Model

# Raise this whenever a change alters any figure: it names the policy and its cached tables.
ALGORITHM_VERSION = 3

_USUAL_MONTHS = 121  # few contracts have longer to run, and those get a table of their own
_STATES_AT_ONCE = 1 << 22
_ORDINAL_BITS = date.max.toordinal().bit_length()

_Terms = tuple[str, float, int]  # the application, the availability share and the interval


class OptimalRule:
    """The policy of one component. Not thread-safe.

    A case's advice depends on that case alone, never on the cache or on the other cases.
    """

    def __init__(
        self,
        model: Model,
        component_name: str,
        cache: SliceStore | None = None,
        pool: TablePool | None = None,
    ) -> None:
        self._model = model
        name, self._part = model.component(component_name)
        self._columns = [list(self._part.modes).index(mode) for mode in hazard_modes(self._part)]
        self._table = Table(model, name, ALGORITHM_VERSION, pool or TablePool(), cache)

    def advise(self, cases: Cases) -> Advice:
        """Replace or wait, for each case. Missing slices are got as the pool gets them."""
        total, size = (
            len(cases.stop_day),
            max(_STATES_AT_ONCE // self._table.hazards.chain.states, 1),
        )
        if not 0 < total <= size:
            blocks = np.array_split(np.arange(total), total // size + 1) if total else []
            nothing = Advice._make(np.zeros(0, kind) for kind in (bool, *[float] * 5, bool))
            parts = [nothing, *(self.advise(cases.take(rows)) for rows in blocks)]
            return Advice._make(map(np.concatenate, zip(*parts, strict=True)))

        classes, batch = self._batch(cases)
        queries, age = batch.queries, np.maximum(cases.ages[:, self._columns[0]], 0.0)
        unread = self._set_states(cases, batch)
        answers = self._table.answers(classes, batch, unread)
        if self._model.climate.observed_cv and self._table.hazards.climate.any():
            self._average_over_true_ages(cases, classes, batch, unread, answers)
        wait, new, failure, threshold = np.maximum(answers.T, 0.0, order="C")
        price = queries[:, lookup.PRICE]
        if cases.next_stop_day is not None:
            called = call_in_price(self._part)
            price = np.full(total, np.inf if called is None else called)
        pays = wait > new + price + TIE * queries[:, lookup.CORRECTIVE]
        threshold, failure = on_its_side(threshold, age, pays), np.minimum(failure, 1.0)
        return Advice(pays, age, threshold, wait, new + price, failure, np.zeros(total, np.bool_))

    def _batch(self, cases: Cases) -> tuple[list[ContractClass], Batch]:
        part, hazards = self._part, self._table.hazards
        ages = np.maximum(np.asarray(cases.ages, np.float64)[:, self._columns], 0.0, order="C")
        rates = np.maximum(np.asarray(cases.rates, np.float64)[:, self._columns], 0.0, order="C")
        rates[:, hazards.climate] = 0.0
        mix = np.require(cases.mix, np.float64, ["C", "W"])
        if not (np.isfinite(ages.sum() + rates.sum()) and mix.min() >= 0 and mix.max() < 1.001):
            checks.finite("age", ages)
            checks.finite("rate", rates)
            checks.share("mix", mix)
        ages = hazards.capped(ages)

        end_day, codes, terms = _read_contracts(cases.contracts)
        start, months, ahead = times_of(cases, end_day)
        long = months > _USUAL_MONTHS
        if cases.next_stop_day is not None:
            start, months = (start + ahead) % 12, np.maximum(months - ahead, 0.0)
        if cases.southern.any():
            start = northern_month(start, cases.southern)

        # A variant is a contract's terms, the parts that share a set-up, and whether it is long.
        sharing = len(self._model.components) + 1
        parts = sharing - 1 if cases.parts is None else np.clip(cases.parts, 1, sharing - 1)
        variants = (codes * sharing + parts) * 2 + long
        found = {}
        for variant in np.flatnonzero(np.bincount(variants)).tolist():
            code, among = divmod(variant // 2, sharing)
            application, _, interval = terms[code]
            price = float(planned_price(self._model, part, among))
            most = MAX_MONTHS if variant % 2 else _USUAL_MONTHS
            found[variant] = ContractClass(part.hazard_ratio(application), interval, price, most)
        classes = sorted(set(found.values()))
        numbers = np.zeros(max(found) + 1, np.int64)
        numbers[list(found)] = [classes.index(kind) for kind in found.values()]
        own = numbers[variants]

        queries = np.zeros((len(own), 8))
        queries[:, lookup.START], queries[:, lookup.MONTHS] = start, months
        queries[:, lookup.AGE], queries[:, lookup.AHEAD] = ages[:, 0], ahead
        queries[:, lookup.INTERVAL] = np.array([kind.interval_months for kind in classes])[own]
        queries[:, lookup.PRICE] = np.array([kind.price for kind in classes])[own]
        queries[:, lookup.CORRECTIVE] = np.array([part.failure_cost(t[1]) for t in terms])[codes]
        shares = np.array([share for _, share, _ in terms], np.float64)[codes]
        return classes, Batch(own, queries, ages, rates, mix, shares)

    def _set_states(self, cases: Cases, batch: Batch) -> Floats:
        """Write each case's state into its query. Returns the chances where bands are unread."""
        hazards, states = self._table.hazards, batch.queries[:, lookup.STATE]
        chain = hazards.chain
        if cases.bands is not None and chain.states > 1:
            if ((cases.bands < 0) | (cases.bands >= chain.sizes)).any():
                checks.share(
                    "band, as a share of its signal's highest", cases.bands / (chain.sizes - 1)
                )
            states[:] = chain.state_of(cases.bands)
        if cases.unread_months is None or not cases.unread_months.any():
            return np.zeros((0, chain.states))
        months = checks.non_negative("unread months", cases.unread_months)
        rows = np.flatnonzero(months.any(axis=1))
        last = np.zeros((len(rows), chain.states))
        last[np.arange(len(rows)), states[rows].astype(np.int64)] = 1.0
        means = [region.mean for region in self._model.regions.values()]
        corrosion = (batch.mix[rows] * means).sum(axis=1, keepdims=True)
        speeds = np.where(hazards.climate, corrosion, batch.rates[rows])
        states[rows] = -1 - np.arange(len(rows))
        ratios = np.array(
            [self._part.hazard_ratio(cases.contracts[row].application) for row in rows.tolist()]
        )
        return hazards.unread(last, months[rows], batch.ages[rows], speeds, ratios)

    def _average_over_true_ages(
        self,
        cases: Cases,
        classes: list[ContractClass],
        batch: Batch,
        unread: Floats,
        answers: Floats,
    ) -> None:
        """The threshold stays that of a certain age."""
        climate, columns = self._table.hazards.climate, [lookup.WAIT, lookup.FAILURE]
        observed = batch.ages[:, climate].max(axis=1)
        ages, chances = true_ages(observed, age_cvs(self._model, cases))
        answers[:, columns] = 0.0
        for age, chance in zip(ages.T, chances, strict=True):
            batch.ages[:, climate] = age[:, None]
            batch.queries[:, lookup.AGE] = batch.ages[:, 0]
            answers[:, columns] += chance * self._table.answers(classes, batch, unread)[:, columns]


def _read_contracts(contracts: Sequence[Contract]) -> tuple[Ints, Ints, list[_Terms]]:
    """Each contract's end day, and the place of its terms in a list of them."""
    # A pass over the objects costs as much as the look-up, so one number carries both facts.
    numbers: dict[_Terms, int] = defaultdict(count(0, 1 << _ORDINAL_BITS).__next__)
    packed = [
        numbers[c.application, c.availability_share, c.service_interval_months] + c.end.toordinal()
        for c in contracts
    ]
    both = np.fromiter(packed, np.int64, len(packed))
    end_day = (both & ((1 << _ORDINAL_BITS) - 1)) + (day_of(date.min) - 1)
    return end_day, both >> _ORDINAL_BITS, list(numbers)
