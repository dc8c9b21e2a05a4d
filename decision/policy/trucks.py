"""Turns the pipeline's `Cases` into `Problem`s: dates become months, and terms become costs."""

from collections.abc import Iterator

import numpy as np

from decision.advice.cases import Cases
from decision.arrays import Floats, Ints, kernel
from decision.calendar import day_of, months_between
from decision.calendar_kernel import month_of
from decision.policy.problem import MAX_MONTHS, Problem, Wear, age_cv
from decision.policy.terms import OUTER
from decision.seasons import corrosion_factors
from schemas.model import Model


def calendar_terms(stop_day: Ints, end_day: Ints) -> tuple[Floats, Floats]:
    """Each stop's time of year, in months since 1 January, and the months left to `end_day`.

    The months left are whole where both dates are the same day of a month.
    """
    return _calendar_terms(*(np.require(day, np.int64, ["C", "W"]) for day in (stop_day, end_day)))


@kernel(**OUTER)
def _calendar_terms(stop_day: Ints, end_day: Ints) -> tuple[Floats, Floats]:
    starts, months = np.empty(len(end_day)), np.empty(len(end_day))
    for row in range(len(end_day)):
        month, gone, days = month_of(stop_day[row])
        last_month, last_gone, last_days = month_of(end_day[row])
        left = last_month - month + (last_gone / last_days - gone / days) * (gone != last_gone)
        starts[row], months[row] = month % 12 + gone / days, min(max(left, 0.0), MAX_MONTHS)
    return starts, months


def problems_of(model: Model, component: str, cases: Cases) -> Iterator[Problem]:
    """The problem that the pipeline's advice answers, for each case."""
    _, part = model.component(component)
    factors, climate = corrosion_factors(model), model.climate
    end_day = np.array([day_of(contract.end) for contract in cases.contracts], np.int64)
    starts, months = calendar_terms(cases.stop_day, end_day)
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
