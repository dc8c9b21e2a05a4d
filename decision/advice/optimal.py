"""Advice by the finite-horizon policy: from the table where it is accurate, else solved exactly."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import date
from functools import lru_cache
from itertools import count

import numpy as np

from decision import checks
from decision.advice.cases import Advice, Cases
from decision.arrays import Floats, Ints
from decision.calendar import day_of
from decision.policy.exact import Answer, solve_exactly
from decision.policy.lookup import AGE, MONTHS, START
from decision.policy.problem import Problem, effective_scale
from decision.policy.table_pool import SliceStore, TablePool
from decision.policy.table_slice import ContractClass
from decision.policy.trucks import calendar_terms, problems_of
from decision.seasons import corrosion_factors, northern_month
from schemas.inputs import Contract
from schemas.model import Model

# Raise this whenever a change alters any figure: it names the policy and its cached tables.
ALGORITHM_VERSION = 1

_REMEMBERED_SOLVES = 20_000
_ORDINAL_BITS = date.max.toordinal().bit_length()

_ClassTerms = tuple[str, float, int]


class OptimalRule:
    """The policy of one component. Not thread-safe.

    A case's advice depends on that case alone, never on the cache or on the other cases.
    """

    def __init__(self, model: Model, component_name: str, cache: SliceStore | None = None) -> None:
        self._model = model
        self._name, self._part = model.component(component_name)
        self._lead = list(self._part.modes).index(self._part.lead_mode)
        hazards = [mode.age for mode in self._part.modes.values() if mode.has_hazard]
        self._tables = None
        if hazards == ["climate"] and not model.climate.observed_cv:
            cv = model.climate.monthly_cv
            self._tables = TablePool(corrosion_factors(model), cv, ALGORITHM_VERSION, cache)
        self._solved: dict[tuple[object, ...], Answer] = {}
        self._class_of = lru_cache(1024)(self._classify)

    def advise(self, cases: Cases) -> Advice:
        """Replace or wait, for each case. Blocks while the slices that it needs are built."""
        age, mix = np.maximum(cases.ages[:, self._lead], 0.0), cases.mix
        if not (np.isfinite(age.sum() + mix.sum()) and mix.min(initial=0) >= 0):
            checks.finite("age", age)
            checks.share("mix", mix)
        answers = self._look_up(cases, age)
        wait, replace, failure, threshold = answers.T
        rows = np.flatnonzero(np.isnan(wait) | ((wait > replace) & np.isnan(threshold)))
        pays = wait > replace
        if len(rows):
            problems = problems_of(self._model, self._name, cases.take(rows))
            for row, answer in zip(rows.tolist(), map(self._solve, problems), strict=True):
                pays[row], answers[row] = answer.replace, answer[1:]
        # Interpolation can leave a threshold just on the wrong side of the age.
        threshold = np.where(
            pays, np.minimum(threshold, age), np.maximum(threshold, age * (1 + 1e-12))
        )
        return Advice(pays, age, threshold, wait, replace, failure, np.zeros(len(age), np.bool_))

    def forget_solves(self) -> None:
        """Free the remembered exact solves. The tables stay."""
        self._solved.clear()

    def _look_up(self, cases: Cases, age: Floats) -> Floats:
        """The table's answers, with NaN for the cases that it leaves open."""
        answers = np.full((len(age), 4), np.nan)
        if self._tables is not None:
            end_day, groups = _read_contracts(cases.contracts)
            queries = np.empty((len(age), 3))
            start, queries[:, MONTHS] = calendar_terms(cases.stop_day, end_day)
            if cases.southern.any():
                start = northern_month(start, cases.southern)
            queries[:, START], queries[:, AGE] = start, age
            mixes = np.require(cases.mix, np.float64, ["C", "W"])
            for terms, rows in groups.items():
                if kind := self._class_of(*terms):
                    self._tables.look_up(kind, queries, mixes, rows, answers)
        return answers

    def _classify(self, application: str, share: float, interval: int) -> ContractClass | None:
        """None for a share that is not a whole percentage: its table would hardly be shared."""
        part = self._part
        shape, scale = part.modes[part.lead_mode].shape, part.modes[part.lead_mode].scale
        if not (shape and scale) or (part.outcomes and share != round(share, 2)):
            return None
        scale = effective_scale(shape, scale, part.hazard_ratio(application))
        costs = float(part.preventive_cost), float(part.failure_cost(share))
        return ContractClass(float(shape), scale, *costs, interval)

    def _solve(self, problem: Problem) -> Answer:
        """An exact solve, remembered: a decision is made again while its stop draws near."""
        terms = problem.terms()
        key = (*terms[:5], terms.mix.tobytes(), terms.modes.tobytes(), problem.age_cv)
        if key not in self._solved:
            if len(self._solved) >= _REMEMBERED_SOLVES:
                self.forget_solves()
            self._solved[key] = solve_exactly(terms, problem.age_cv)[0]
        return self._solved[key]


def _read_contracts(contracts: Sequence[Contract]) -> tuple[Ints, dict[_ClassTerms, Ints]]:
    """Each contract's end day, and the rows that share an application, share and interval."""
    # A pass over the objects costs as much as the look-up, so one number carries both facts.
    numbers: dict[_ClassTerms, int] = defaultdict(count(0, 1 << _ORDINAL_BITS).__next__)
    packed = [
        numbers[c.application, c.availability_share, c.service_interval_months] + c.end.toordinal()
        for c in contracts
    ]
    both = np.fromiter(packed, np.int64, len(packed))
    codes = (both >> _ORDINAL_BITS).astype(np.min_scalar_type(len(numbers)))
    groups = np.split(np.argsort(codes, kind="stable"), np.bincount(codes).cumsum())
    end_day = (both & ((1 << _ORDINAL_BITS) - 1)) + (day_of(date.min) - 1)
    return end_day, dict(zip(numbers, groups, strict=False))
