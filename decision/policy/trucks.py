"""Turns the pipeline's `Cases` into `Problem`s: dates become months, and terms become costs."""

from collections.abc import Iterator

import numpy as np

from decision.advice.cases import Cases
from decision.arrays import Floats, Ints, kernel
from decision.calendar import day_of, months_between
from decision.calendar_kernel import month_of
from decision.policy.options import OUTER
from decision.policy.problem import (
    MAX_MONTHS,
    Problem,
    age_cv,
    call_in_price,
    hazard_modes,
    planned_price,
    wear_of,
)
from decision.seasons import corrosion_factors
from schemas.model import Model

_SOON = 1e-6  # months: a call-in on the day of a stop is still a call-in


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


def times_of(cases: Cases, end_day: Ints) -> tuple[Floats, Floats, Floats]:
    """`calendar_terms`, and the months to the next stop: 0 unless the question is a call-in."""
    starts, months = calendar_terms(cases.stop_day, end_day)
    if cases.next_stop_day is None:
        return starts, months, np.zeros(len(starts))
    left = calendar_terms(cases.next_stop_day, end_day)[1]
    return starts, months, np.maximum(months - left, _SOON)


def age_cvs(model: Model, cases: Cases) -> Floats:
    """The spread of each true climate age, as a share of the observed one."""
    if not model.climate.observed_cv:
        return np.zeros(len(cases.stop_day))
    in_service = months_between(np.fmin(cases.installed_day, cases.stop_day), cases.stop_day)
    return np.array([age_cv(model.climate.observed_cv, months) for months in in_service.tolist()])


def problems_of(model: Model, component: str, cases: Cases) -> Iterator[Problem]:
    """The problem that the pipeline's advice answers, for each case."""
    _, part = model.component(component)
    factors, climate = corrosion_factors(model), model.climate
    end_day = np.array([day_of(contract.end) for contract in cases.contracts], np.int64)
    starts, months, to_stop = times_of(cases, end_day)
    columns = {name: list(part.modes).index(name) for name in hazard_modes(part)}
    cvs = age_cvs(model, cases)
    mixes = np.array(cases.mix, np.float64, order="C")
    ages, rates = np.maximum(cases.ages, 0.0), np.maximum(cases.rates, 0.0)
    for row, contract in enumerate(cases.contracts):
        bands, unread = (
            {} if column is None else dict(zip(part.signals, column[row].tolist(), strict=True))
            for column in (cases.bands, cases.unread_months)
        )
        parts = None if cases.parts is None else int(cases.parts[row])
        yield Problem(
            months=float(months[row]),
            start=float(starts[row]),
            interval_months=contract.service_interval_months,
            preventive_cost=planned_price(model, part, parts),
            corrective_cost=part.failure_cost(contract.availability_share),
            hazard_ratio=part.hazard_ratio(contract.application),
            modes=tuple(
                wear_of(part, name, float(ages[row, column]), float(rates[row, column]))
                for name, column in columns.items()
            ),
            factors=factors,
            mix=mixes[row : row + 1],
            monthly_cv=climate.monthly_cv,
            southern=bool(cases.southern[row]),
            age_cv=float(cvs[row]),
            signals=part.signals,
            bands=bands,
            unread_months=unread,
            call_in_price=call_in_price(part),
            next_stop=float(to_stop[row]),
        )


def problem_of_case(model: Model, component: str, cases: Cases, row: int = 0) -> Problem:
    return next(problems_of(model, component, cases.take(np.array([row]))))
