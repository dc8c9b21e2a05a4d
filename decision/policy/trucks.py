"""The pipeline's cases as replacement problems."""

from collections.abc import Iterator

import numpy as np

from decision.advice.cases import Cases
from decision.arrays import Floats, Ints, kernel
from decision.calendar import DAYS_PER_MONTH, day_of, months_between
from decision.policy.problem import MAX_MONTHS, Problem, Wear, age_cv, corrosion_factors
from decision.policy.terms import BARE_INNER, OUTER
from schemas.model import Model

_FIRST_DAYS = np.arange(12 * 240).astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)


def calendar_terms(stop_day: Ints, end_day: Ints) -> tuple[Floats, Floats]:
    """Each stop's place in the year, and the months left, which are whole between like dates."""
    days = (np.require(day, np.int64, ["C", "W"]) for day in (stop_day, end_day))
    return _calendar_terms(_FIRST_DAYS, *days)


@kernel(**OUTER)
def _calendar_terms(first_days: Ints, stop_day: Ints, end_day: Ints) -> tuple[Floats, Floats]:
    starts, months = np.empty(len(end_day)), np.empty(len(end_day))
    for row in range(len(end_day)):
        month, day, part = _place(stop_day[row], first_days)
        last_month, last_day, last_part = _place(end_day[row], first_days)
        left = last_month - month + (last_part - part) * (day != last_day)
        starts[row], months[row] = month % 12 + part, min(max(left, 0.0), MAX_MONTHS)
    return starts, months


@kernel(**BARE_INNER)
def _place(day: int, first_days: Ints) -> tuple[int, int, float]:
    """The month since 1970, the days gone in it, and their share of it."""
    # Dividing finds the month or the one after it, far faster than a calendar does.
    month = min(max(int((day + 5) * (1 / DAYS_PER_MONTH)), 1), len(first_days) - 2)
    month -= first_days[month] > day
    gone = day - first_days[month]
    return month, gone, gone / (first_days[month + 1] - first_days[month])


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
