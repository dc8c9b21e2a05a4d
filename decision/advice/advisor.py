"""Sends each case to the rule that its component names."""

from collections.abc import Callable
from concurrent.futures import Executor
from functools import partial

import numpy as np

from decision.advice.cases import Advice, Cases
from decision.policy.size import check_parts
from decision.policy.table_pool import SliceStore, TablePool
from schemas.model import Model
from schemas.model_file import fingerprint

_Rule = Callable[[Cases], Advice]


def check_size(model: Model) -> None:
    """Raises InputError, with the size and the remedy, if the tables would not fit in memory."""
    check_parts(model.components)


class Advisor:
    """Advice under one model. Policy tables are built on first use and kept in `cache`.

    With a `builder` they are built there. Raises InputError as `check_size` does.
    """

    def __init__(
        self, model: Model, cache: SliceStore | None = None, builder: Executor | None = None
    ) -> None:
        check_size(model)
        self.model = model
        self._cache, self._pool = cache, TablePool(builder)
        self._rules: dict[tuple[str, str], _Rule] = {}

    @property
    def version(self) -> str:
        """Names the policy: it changes with the model and with the method."""
        from decision.advice.optimal import ALGORITHM_VERSION

        return fingerprint(self.model, ALGORITHM_VERSION)

    @property
    def building(self) -> bool:
        """Whether the builder still has work that `advise` gave it."""
        return self._pool.building

    def advise(self, component_name: str, cases: Cases) -> Advice:
        """Replace or wait, for each case.

        Without a builder, it blocks while missing tables are built. With one, it raises
        TablesNotReady until they are, or the error with which a build failed.
        """
        _, component = self.model.component(component_name)
        from_contract = ~cases.connected & (
            component.rule == "optimal" and component.contract_model is not None
        )
        count = len(cases.stop_day)
        figures = (np.empty(count) for _ in range(5))
        advice = Advice._make([np.empty(count, np.bool_), *figures, np.empty(count, np.bool_)])
        for rule, chosen in ((component.rule, ~from_contract), ("contract", from_contract)):
            rows = np.flatnonzero(chosen)
            if len(rows):
                part = cases if len(rows) == count else cases.take(rows)
                for column, values in zip(
                    advice, self._rule(component_name, rule)(part), strict=True
                ):
                    column[rows] = values
        return advice

    def _rule(self, component_name: str, rule: str) -> _Rule:
        if (component_name, rule) not in self._rules:
            self._rules[component_name, rule] = self._load_rule(component_name, rule)
        return self._rules[component_name, rule]

    def _load_rule(self, component_name: str, rule: str) -> _Rule:
        # Rules are imported on first use: a replay with no contracts needs none of them.
        component = self.model.components[component_name]
        if rule == "optimal":
            from decision.advice.optimal import OptimalRule

            return OptimalRule(self.model, component_name, self._cache, self._pool).advise
        if rule == "contract":
            from decision.advice import contract

            return partial(contract.advise, component, km_per_year=self.model.use.km_per_year)
        from decision.advice import interval, limit

        return partial(interval.advise if rule == "interval" else limit.advise, component)
