"""Advice by the finite-horizon policy."""

from pathlib import Path

import numpy as np

from decision.advice.cases import Advice, Cases
from decision.policy.exact import solve_terms
from decision.policy.problem import problem_of_case
from schemas.model import Model

ALGORITHM_VERSION = 1


class OptimalRule:
    def __init__(self, model: Model, component_name: str, cache_dir: Path | None = None) -> None:
        self._model, self._name = model, component_name

    def advise(self, cases: Cases) -> Advice:
        count = len(cases.stop_day)
        age, threshold, wait, replace, failure = np.empty((5, count))
        for row in range(count):
            problem = problem_of_case(self._model, self._name, cases, row)
            wait[row], replace[row], _, failure[row], thresholds = solve_terms(
                problem.terms(), problem.age_cv, False, 1.0
            )
            age[row], threshold[row] = problem.modes[0].age, thresholds[0]
        return Advice(wait > replace, age, threshold, wait, replace, failure, np.zeros(count, bool))
