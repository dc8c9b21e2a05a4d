"""The pipeline's cases as replacement problems."""

from collections.abc import Iterator, Sequence
from datetime import date
from operator import attrgetter

import numpy as np

from decision.advice.cases import Cases
from decision.arrays import Floats, Ints
from decision.calendar import DAYS_PER_MONTH, day_of, months_between
from decision.policy.problem import MAX_MONTHS, Problem, Wear, age_cv, corrosion_factors
from schemas.inputs import Contract
from schemas.model import Model

_FIRST_DAYS = np.arange(12 * 240).astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)


def calendar_terms(contracts: Sequence[Contract], stop_day: Ints) -> tuple[Floats, Floats]:
    """Each stop's place in the year, and the months left, which are whole between like dates."""
    ends = map(date.toordinal, map(attrgetter("end"), contracts))
    end_day = np.fromiter(ends, np.int64, len(stop_day)) + (day_of(date.min) - 1)
    # Dividing finds the month or the one after it, far faster than a calendar does.
    days = np.array([stop_day, end_day])
    month = ((days + 5) * (1 / DAYS_PER_MONTH)).astype(np.int64)
    month -= _FIRST_DAYS.take(month, mode="clip") > days
    first = _FIRST_DAYS.take(month, mode="clip")
    days -= first
    parts = days / np.maximum(_FIRST_DAYS.take(month + 1, mode="clip") - first, 28)
    months = month[1] - month[0] + (parts[1] - parts[0]) * (days[0] != days[1])
    return month[0] % 12 + parts[0], np.minimum(np.maximum(months, 0.0), MAX_MONTHS)


def problems_of(model: Model, component: str, cases: Cases) -> Iterator[Problem]:
    """The problem that the pipeline's advice answers, for each case."""
    _, part = model.component(component)
    factors, climate = corrosion_factors(model), model.climate
    starts, months = calendar_terms(cases.contracts, cases.stop_day)
    in_service = np.zeros(len(starts))
    if climate.observed_cv:
        in_service = months_between(np.fmin(cases.installed_day, cases.stop_day), cases.stop_day)
    mixes = np.array(cases.mix, np.float64, order="C")
    ages, rates = np.maximum(cases.ages, 0.0), np.maximum(cases.rates, 0.0)
    for row, contract in enumerate(cases.contracts):
        modes = zip(part.modes.items(), ages[row].tolist(), rates[row].tolist(), strict=True)
        yield Problem(
            months=float(months[row]),
            start=float(starts[row]),
            interval_months=contract.service_interval_months,
            preventive_cost=part.preventive_cost,
            corrective_cost=part.failure_cost(contract.availability_share),
            hazard_ratio=part.hazard_ratio(contract.application),
            modes=tuple(
                Wear(name, mode.shape, mode.scale, age, None if mode.age == "climate" else rate)
                for (name, mode), age, rate in modes
                if mode.shape and mode.scale
            ),
            factors=factors,
            mix=mixes[row : row + 1],
            monthly_cv=climate.monthly_cv,
            southern=bool(cases.southern[row]),
            age_cv=age_cv(climate.observed_cv, in_service[row]),
        )


def problem_of_case(model: Model, component: str, cases: Cases, row: int = 0) -> Problem:
    return next(problems_of(model, component, cases.take(np.array([row]))))
