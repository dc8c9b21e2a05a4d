"""The rule for trucks that have never sent a record: follow the plan made from the contract."""

import numpy as np

from decision.advice.cases import Advice, Cases
from decision.arrays import Floats
from decision.calendar import day_of, months_between
from decision.planning.contract_life import CalendarLives, lives_from_contracts
from decision.planning.contract_solver import cost_tables
from schemas.model import Component, Use

_POINTS = 97
_SAME_DAY_MONTHS = 0.01


def advise(component: Component, cases: Cases, km_per_year: float = Use().km_per_year) -> Advice:
    """Replace at the stop nearest to the first moment of the part's plan. Ages are in months.

    The plan runs from the day the part was fitted to the contract's end, so every replacement,
    after a failure too, starts a new one. A part that is past its moment is replaced for as long
    as that still pays. `km_per_year` stands in where a contract declares none.

    The cost of waiting is that of replacing at the planned stop, or, once that stop is reached,
    of leaving the part in until it fails.
    """
    assert component.contract_model is not None
    contracts = cases.contracts
    lives = lives_from_contracts(component.contract_model, contracts, km_per_year)
    age = months_between(cases.installed_day, cases.stop_day).clip(0)
    left = months_between(cases.stop_day, [day_of(c.end) for c in contracts]).clip(_SAME_DAY_MONTHS)
    interval = np.array([c.service_interval_months for c in contracts], float)
    corrective = np.array([component.failure_cost(c.availability_share) for c in contracts])
    preventive = component.preventive_cost

    threshold, cost_wait, cost_replace = np.empty((3, len(contracts)))
    for rows, costs in cost_tables(lives, (age + left) / 12, preventive, corrective):
        part = _Part(lives.take(rows), age[rows], left[rows], costs.min(axis=1))
        count = costs[:, :, -1].argmin(axis=1)
        moment = np.where(count > 0, (age + left)[rows] / (count + 1), np.nan)
        # Where the interval is long, a part that has just been fitted would be the nearest.
        threshold[rows] = moment - np.minimum(interval[rows], moment) / 2
        cost_replace[rows] = preventive + part.value(left[rows, None])[:, 0]
        cost_wait[rows] = _waiting_cost(
            part, threshold[rows], interval[rows], preventive, corrective[rows]
        )
    due = age >= threshold
    threshold[due & (cost_replace >= cost_wait)] = np.nan
    horizon = np.minimum(interval, left)[:, None]
    failure = 1 - _survival(lives, age, horizon)[:, 0]
    return Advice(
        age >= threshold, age, threshold, cost_wait, cost_replace, failure, np.ones_like(due)
    )


class _Part:
    """The parts now fitted, with what new ones would cost over any time that is left."""

    def __init__(self, lives: CalendarLives, age: Floats, left: Floats, values: Floats) -> None:
        self.lives, self.age, self.left, self._values = lives, age, left, values

    def value(self, months_left: Floats) -> Floats:
        return _read(self._values, months_left / (self.age + self.left)[:, None])


def _waiting_cost(
    part: _Part, threshold: Floats, interval: Floats, preventive: float, corrective: Floats
) -> Floats:
    left = part.left[:, None]
    months = left * np.linspace(0, 1, _POINTS)
    alive, value = _survival(part.lives, part.age, months), part.value(left - months)
    failures = -np.diff(alive) * (corrective[:, None] + (value[:, 1:] + value[:, :-1]) / 2)
    failed = np.cumsum(np.pad(failures, ((0, 0), (1, 0))), axis=1)
    replacing_at = failed + alive * (preventive + value)

    stops = interval[:, None] * np.arange(1, (part.left / interval).max() + 2)
    inside = stops < left - _SAME_DAY_MONTHS
    never = failed[:, -1:]
    options = np.where(inside, _read(replacing_at, stops / left), never)
    planned = (part.age[:, None] + stops >= threshold[:, None]) | ~inside
    at_planned = np.take_along_axis(options, planned.argmax(axis=1)[:, None], axis=1)[:, 0]
    return np.where(part.age >= threshold, never[:, 0], at_planned)


def _survival(lives: CalendarLives, age: Floats, months: Floats) -> Floats:
    start = age[:, None] / 12
    return np.exp(lives.cumulative_hazard(start) - lives.cumulative_hazard(start + months / 12))


def _read(curves: Floats, shares: Floats) -> Floats:
    """Each row of `curves`, given at equal steps from 0 to 1, at that row's `shares`."""
    position = shares.clip(0, 1) * (curves.shape[1] - 1)
    cell = np.minimum(position.astype(np.int64), curves.shape[1] - 2)
    low, high = (np.take_along_axis(curves, index, axis=1) for index in (cell, cell + 1))
    return np.asarray(low + (position - cell) * (high - low))
