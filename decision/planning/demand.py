"""The parts that each truck is expected to need in each coming month, under the live policy."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from decision.advice.cases import Advice, Cases
from decision.advice.fixed_rule import failure_chance, hazard_ratios
from decision.arrays import Bools, Floats, Ints
from decision.calendar import month_position
from decision.lives import Weibull
from decision.schedule import ScheduledStop
from decision.seasons import SEASON, truck_swings
from schemas.model import Component, Model

# Assumed: a truck's coming use differs from its past use with this coefficient of variation.
# Without it, a part near its threshold would be certain to go at one stop and not the next.
USE_CV = 0.1
# Three paths stand for a normal distribution: (standard deviations, weight).
_PATHS = ((-math.sqrt(3), 1 / 6), (0.0, 2 / 3), (math.sqrt(3), 1 / 6))


class Horizon(NamedTuple):
    """What lies ahead of each truck. Days count from 1970-01-01."""

    month_edges: Floats  # now, then the first day of each later month, and of the one after
    first_day: Ints  # a truck counts from here...
    last_day: Ints  # ...to here
    stops: Sequence[Sequence[ScheduledStop]]
    issued: Sequence[Mapping[int, bool]] = ()  # by stop day: is the advice given to replace?


def expected_parts(
    model: Model,
    component: Component,
    advise: Callable[[Cases], Advice],
    now: Cases,
    horizon: Horizon,
) -> tuple[Floats, Floats]:
    """Expected preventive and corrective replacements, each as (trucks, months).

    `now` has the present ages. Dealers are taken to follow `advise` at each truck's first stop in
    a month, or the advice that they already have, and failed parts to be replaced at once. Nothing
    is sampled.
    """
    edges = month_position(horizon.month_edges)
    months = len(edges) - 1
    counted = month_position(np.stack([horizon.first_day, horizon.last_day]))
    visits, given = _visits(horizon), horizon.issued or [{}] * len(horizon.stops)
    preventive, corrective = np.zeros((2, len(now.contracts), months))
    for deviations, weight in _PATHS:
        parts = _Parts(model, component, now, months, deviations)
        for month, stops in enumerate(visits):
            rows = np.array(list(stops), dtype=np.int64)
            start, end = (edges[month + side].clip(*counted) for side in (0, 1))
            middle = (start + end) / 2
            middle[rows] = month_position([stop.day for stop in stops.values()])
            middle = middle.clip(start, end)
            parts.begin(month, horizon.month_edges[month : month + 2].mean(), edges[month])
            corrective[:, month] += weight * parts.run(middle - start)
            issued = [given[row].get(stop.day) for row, stop in stops.items()]
            replaced = parts.service(advise, rows, list(stops.values()), issued)
            preventive[rows, month] += weight * replaced
            corrective[:, month] += weight * parts.run(end - middle)
    return preventive, corrective


def _visits(horizon: Horizon) -> list[dict[int, ScheduledStop]]:
    """For each month, the first stop of each truck that has one."""
    edges = horizon.month_edges.tolist()
    month_of = {
        day: month
        for month in range(len(edges) - 1)
        for day in range(math.ceil(edges[month]), math.ceil(edges[month + 1]))
    }
    visits: list[dict[int, ScheduledStop]] = [{} for _ in edges[1:]]
    for row, stops in enumerate(horizon.stops):
        for stop in stops:
            if stop.day in month_of:
                visits[month_of[stop.day]].setdefault(row, stop)
    return visits


class _Parts:
    """The part that each truck may be carrying: the present one, or one fitted in a later month.

    Arrays run over trucks, those alternatives, and modes.
    """

    def __init__(
        self, model: Model, component: Component, now: Cases, months: int, deviations: float
    ) -> None:
        self._component, self._now = component, now
        self._modes = modes = list(component.modes.values())
        self._ratios = hazard_ratios(component, now)
        self._new = np.array([mode.initial for mode in modes])
        self._chances = np.zeros((len(now.ages), months + 1))
        self._chances[:, 0] = 1
        self._ages = np.repeat(np.nan_to_num(now.ages)[:, None], months + 1, axis=1)
        self._installed = np.repeat(now.installed_day[:, None], months + 1, axis=1)
        clocks = [m.age == "calendar" for m in modes]
        rates = np.nan_to_num(now.rates).clip(0) * np.where(clocks, 1, 1 + USE_CV * deviations)
        self._rates = np.repeat(rates[:, None], months + 1, axis=1)
        for index, mode in enumerate(modes):
            if mode.wear_rate is not None:
                share = (1 + math.erf(deviations / math.sqrt(2))) / 2
                wear_rate = Weibull(mode.wear_rate.shape, mode.wear_rate.scale)
                self._rates[:, 1:, index] = wear_rate.quantile(share)
        swings = truck_swings(model, now.mix, now.southern)
        self._swing = np.outer(swings, [mode.age == "climate" for mode in modes])
        self._latest, self._season = 0, 0.0

    def begin(self, month: int, middle_day: float, position: float) -> None:
        """Open the alternative of a part fitted in this month."""
        self._latest = month + 1
        self._installed[:, self._latest] = middle_day
        self._season = SEASON[math.floor(position) % 12]

    def run(self, months: Floats) -> Floats:
        """Let each truck run on within the month. Returns its chance of a failure."""
        used = slice(self._latest + 1)
        ages, chances = self._ages[:, used], self._chances[:, used]
        rates = (self._rates[:, used] + self._season * self._swing[:, None]).clip(0)
        growth = rates * months[:, None, None]
        fails = failure_chance(self._component, self._ratios, ages, growth)
        ages += growth
        for index, mode in enumerate(self._modes):
            if mode.age == "reading" and mode.failure_level is not None:
                fails[(ages[..., index] >= mode.failure_level) & (months > 0)[:, None]] = 1
        return self._renew(slice(None), chances * fails, self._new + growth[:, -1] / 2)

    def service(
        self,
        advise: Callable[[Cases], Advice],
        rows: Ints,
        stops: Sequence[ScheduledStop],
        issued: Sequence[bool | None],
    ) -> Floats:
        """Follow the advice for these trucks. Returns each one's chance of a replacement."""
        cases = self._now.take(rows)._replace(
            contracts=[stop.contract for stop in stops],
            stop_day=np.array([stop.day for stop in stops], dtype=np.int64),
        )
        replaced = np.zeros((len(rows), self._latest + 1))
        open_question: Bools = np.ones(len(rows), bool)
        for part in range(self._latest):
            asked = np.flatnonzero(open_question & (self._chances[rows, part] > 1e-9))
            if len(asked):
                at = rows[asked], part
                own = cases.take(asked)._replace(
                    ages=self._ages[at], rates=self._rates[at], installed_day=self._installed[at]
                )
                due = advise(own).replace
                if part == 0:  # a part fitted on the stop's day is the advice already followed
                    given = np.array(issued, float)[asked]
                    stands = ~np.isnan(given) & (own.installed_day < own.stop_day)
                    due = np.where(stands, given == 1, due)
                replaced[asked, part] = self._chances[at] * due
                # A younger part waits if this one does, unless it may wear at another rate.
                if part or self._component.rule != "limit":
                    open_question[asked] = due
        return self._renew(rows, replaced, self._new)

    def _renew(self, rows: Ints | slice, removed: Floats, new_ages: Floats) -> Floats:
        self._chances[rows, : self._latest + 1] -= removed
        fitted, latest = removed.sum(axis=1), (rows, self._latest)
        self._chances[latest] += fitted
        # Parts fitted in one month are merged at their mean age.
        total = self._chances[latest]
        share = np.divide(fitted, total, out=np.ones_like(fitted), where=total > 0)
        self._ages[latest] += share[:, None] * (new_ages - self._ages[latest])
        return np.asarray(fitted)
