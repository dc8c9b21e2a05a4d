"""What the interval and limit rules share: the cost of following a rule to the contract's end."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from decision.advice.cases import Cases
from decision.arrays import Floats
from decision.calendar import day_of, months_between
from decision.lives import Weibull
from schemas.model import Component

_SAME_DAY_MONTHS = 0.01


class Fate(NamedTuple):
    """The chances that a part has failed, or been replaced by the rule, some months after a stop.

    Both functions map an array of (cases, any) to another. Failure takes the part out of the
    rule's reach, and the other way round. `replaced_by` takes a number of later stops.
    """

    failed_by: Callable[[Floats], Floats]
    replaced_by: Callable[[Floats], Floats]


def stop_intervals(cases: Cases) -> Floats:
    """The months from each case's stop to the following one."""
    return np.array([contract.service_interval_months for contract in cases.contracts], dtype=float)


def hazard_ratios(component: Component, cases: Cases) -> Floats:
    applications = [contract.application for contract in cases.contracts]
    ratios = {name: component.hazard_ratio(name) for name in set(applications)}
    return np.array([ratios[name] for name in applications], dtype=float)


def failure_chance(component: Component, ratios: Floats, ages: Floats, growth: Floats) -> Floats:
    """The chance of failing by a mode with a hazard, while ages of (cases, any, modes) grow."""
    hazard = np.zeros(np.broadcast_shapes(ages.shape, growth.shape)[:2])
    for term in component.hazards():
        life, age = Weibull(term.shape, term.scale), ages[..., term.column]
        before = life.cumulative_hazard(age).clip(None, 1e15)
        hazard += life.cumulative_hazard(age + growth[..., term.column]) - before
    return np.asarray(-np.expm1(-hazard * ratios[:, None]))


def costs_to_end(
    component: Component, cases: Cases, fates: Callable[[Component, Cases], tuple[Fate, Fate]]
) -> tuple[Floats, Floats]:
    """The expected costs of waiting and of replacing now, with the rule followed at later stops.

    `fates` gives the fate of the present part and of a new one. A part that fails counts as new
    at the next stop.
    """
    wait, replace = np.empty((2, len(cases.contracts)))
    intervals = stop_intervals(cases)
    # In groups, so that one contract with monthly stops does not widen the arrays of all.
    for interval in np.unique(intervals):
        rows = np.flatnonzero(intervals == interval)
        group = cases.take(rows)
        wait[rows], replace[rows] = _costs(component, group, interval, *fates(component, group))
    return wait, replace


def _costs(
    component: Component, cases: Cases, interval: float, present: Fate, new: Fate
) -> tuple[Floats, Floats]:
    end_day = np.array([day_of(contract.end) for contract in cases.contracts])
    shares = np.array([contract.availability_share for contract in cases.contracts])
    repair, with_downtime = component.failure_cost(0), component.failure_cost(1)
    failure_cost = repair + shares * (with_downtime - repair)
    months_left = np.maximum(months_between(cases.stop_day, end_day), 0)
    stops = np.arange(int(months_left.max() / interval) + 1, dtype=float)
    left = (months_left[:, None] - stops * interval).clip(0)
    inside = left > _SAME_DAY_MONTHS
    later = np.broadcast_to(stops, left.shape)
    from_new = np.zeros(left.shape)

    def cost_from(fate: Fate) -> Callable[[int], Floats]:
        failures = failure_cost[:, None] * fate.failed_by(left)
        replaced = np.diff(fate.replaced_by(later))
        renewed = replaced + np.diff(fate.failed_by(later * interval))

        def cost(stop: int) -> Floats:
            ahead = len(stops) - stop - 1
            bills = component.preventive_cost * replaced[:, :ahead] * inside[:, stop + 1 :]
            bills += renewed[:, :ahead] * from_new[:, stop + 1 :]
            return np.asarray(failures[:, stop] + bills.sum(axis=1))

        return cost

    cost_of_new = cost_from(new)
    for stop in reversed(range(len(stops))):
        from_new[:, stop] = cost_of_new(stop)
    return cost_from(present)(0), component.preventive_cost + from_new[:, 0]
