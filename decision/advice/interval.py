"""The interval rule: replace at the stop nearest to a fixed age."""

import numpy as np

from decision.advice.cases import Advice, Cases
from decision.advice.fixed_rule import (
    Fate,
    costs_to_end,
    failure_chance,
    hazard_ratios,
    stop_intervals,
)
from decision.arrays import Floats
from schemas.model import Component


def advise(component: Component, cases: Cases) -> Advice:
    """Replace where this stop is nearer to `replace_at` than the following one will be.

    The threshold is the age from which that holds. The failure probability and the costs take in
    every mode with a hazard, and are NaN if there is none.
    """
    age, threshold = cases.ages[:, 0], _thresholds(component, cases)
    wait, replace, failure = np.full((3, len(age)), np.nan)
    if any(mode.has_hazard for mode in component.modes.values()):
        wait, replace = costs_to_end(component, cases, _fates)
        months = stop_intervals(cases)[:, None]
        failure = _failed_by(component, cases, cases.ages, months)[:, 0]
    return Advice(
        age >= threshold, age, threshold, wait, replace, failure, np.zeros_like(age, bool)
    )


def _growth_per_stop(cases: Cases) -> Floats:
    return np.asarray(np.nan_to_num(cases.rates[:, 0]).clip(0) * stop_intervals(cases))


def _thresholds(component: Component, cases: Cases) -> Floats:
    assert component.replace_at is not None
    # Where stops are too far apart for the interval, a part just fitted would be the nearest.
    early = np.minimum(_growth_per_stop(cases), component.replace_at) / 2
    return np.asarray(component.replace_at - early)


def _fates(component: Component, cases: Cases) -> tuple[Fate, Fate]:
    intervals, thresholds = stop_intervals(cases), _thresholds(component, cases)
    growth = np.maximum(_growth_per_stop(cases), thresholds * 1e-9)

    def fate(ages: Floats) -> Fate:
        due_stop = np.ceil((thresholds - ages[:, 0]) / growth).clip(1)[:, None]
        due_months = due_stop * intervals[:, None]
        lasts = 1 - _failed_by(component, cases, ages, due_months)
        return Fate(
            lambda months: _failed_by(component, cases, ages, np.minimum(months, due_months)),
            lambda stops: lasts * (stops >= due_stop),
        )

    return fate(cases.ages), fate(np.zeros_like(cases.ages))


def _failed_by(component: Component, cases: Cases, ages: Floats, months: Floats) -> Floats:
    growth = np.nan_to_num(cases.rates).clip(0)[:, None] * months[..., None]
    return failure_chance(component, hazard_ratios(component, cases), ages[:, None], growth)
