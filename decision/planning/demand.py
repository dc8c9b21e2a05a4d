"""The parts that each truck is expected to need in each coming month, under the live policy."""

import math
from bisect import bisect_left
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from decision.advice.cases import Advice, Cases
from decision.arrays import Bools, Floats, Ints
from decision.calendar import month_position
from decision.planning.carried_parts import CarriedParts
from decision.planning.shared_stops import REPLACED, Benefits, benefits_of, replaced_shares
from decision.schedule import ScheduledStop
from schemas.model import Component, Model

# Three paths stand for a normal distribution: (standard deviations, weight).
_PATHS = ((-math.sqrt(3), 1 / 6), (0.0, 2 / 3), (math.sqrt(3), 1 / 6))
# No advice is asked for what is less likely than this: at a stop, and between stops.
_UNLIKELY, _UNLIKELY_WARNING = 1e-9, 1e-5


class Horizon(NamedTuple):
    """What lies ahead of each truck. Days count from 1970-01-01."""

    month_edges: Floats  # now, then the first day of each later month, and of the one after
    first_day: Ints  # a truck counts from here...
    last_day: Ints  # ...to here
    stops: Sequence[Sequence[ScheduledStop]]
    issued: Sequence[Mapping[int, bool]] = ()  # by stop day: is the advice given to replace?


class ComponentAhead(NamedTuple):
    """One component on the trucks that have it."""

    component: Component
    advise: Callable[[Cases], Advice]
    now: Cases  # with the present ages and bands
    horizon: Horizon

    def take(self, rows: Ints) -> "ComponentAhead":
        edges, first, last, stops, issued = self.horizon
        stops, issued = [stops[row] for row in rows], [issued[row] for row in rows if issued]
        horizon = Horizon(edges, first[rows], last[rows], stops, issued)
        return self._replace(now=self.now.take(rows), horizon=horizon)


def expected_parts(
    model: Model,
    component: Component,
    advise: Callable[[Cases], Advice],
    now: Cases,
    horizon: Horizon,
) -> tuple[Floats, Floats]:
    """As `expected_parts_together`, for a component that shares no stop."""
    ahead = ComponentAhead(component, advise, now, horizon)
    preventive, corrective = expected_parts_together(model, [ahead])[0]
    return preventive, corrective


def expected_parts_together(model: Model, components: Sequence[ComponentAhead]) -> list[Floats]:
    """Each component's expected preventive and corrective replacements, as (2, trucks, months).

    Dealers are taken to follow the grouped advice at each truck's first stop in a month, or the
    advice that they already have, and every call-in. Failed parts are replaced at once. Nothing is
    sampled. The horizons must have the same months.
    """
    months = len(components[0].horizon.month_edges) - 1
    totals = [np.zeros((2, len(ahead.now.contracts), months)) for ahead in components]
    visits = [_visits(ahead.horizon) for ahead in components]
    for deviations, weight in _PATHS:
        paths = [_Path(model, *each, deviations) for each in zip(components, visits, strict=True)]
        for month in range(months):
            asked = [path.run_to_stop(month) for path in paths]
            for path, shares in zip(paths, replaced_shares(asked), strict=True):
                path.run_from_stop(month, shares)
        for total, path in zip(totals, paths, strict=True):
            total += weight * path.needs
    return totals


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


class _Path:
    """One component's months at one rate of use. Times are month positions."""

    def __init__(
        self,
        model: Model,
        ahead: ComponentAhead,
        visits: list[dict[int, ScheduledStop]],
        deviations: float,
    ) -> None:
        self._model, self._ahead, self._visits = model, ahead, visits
        self._parts = CarriedParts(model, ahead.component, ahead.now, len(visits), deviations)
        self._edges = month_position(ahead.horizon.month_edges)
        self._counted = month_position(np.stack([ahead.horizon.first_day, ahead.horizon.last_day]))
        self._time = self._edges[0].clip(*self._counted)
        self.needs = np.zeros((2, len(ahead.now.contracts), len(visits)))

    def run_to_stop(self, month: int) -> Benefits:
        """Run to each truck's stop, or else to the month's middle, and ask for the advice there."""
        stops, days = self._visits[month], self._ahead.horizon.month_edges
        rows = np.array(list(stops), dtype=np.int64)
        end = self._edges[month + 1].clip(*self._counted)
        middle = (self._time + end) / 2
        middle[rows] = month_position([stop.day for stop in stops.values()])
        self._parts.begin(month, days[month : month + 2].mean(), self._edges[month])
        if month == 0:  # a warning that stands today counts as new
            self._call_in(month, np.ones_like(self._parts.chances), self._time < end)
        self._run(month, middle.clip(self._time, end))
        vins = [stop.contract.vin for stop in stops.values()]
        return Benefits(vins, self._parts.chances[rows], self._ask(rows, stops))

    def run_from_stop(self, month: int, replaced: Floats) -> None:
        rows = np.array(list(self._visits[month]), dtype=np.int64)
        self.needs[0, rows, month] += self._parts.replace(rows, replaced)
        self._run(month, self._edges[month + 1].clip(*self._counted))

    def _run(self, month: int, until: Floats) -> None:
        span = until - self._time
        if self._ahead.component.signals:
            self.needs[1, :, month] += self._parts.run(span / 2)
            self._time = self._time + span / 2
            self._call_in(month, self._parts.move_bands(span), span > 0)
        self.needs[1, :, month] += self._parts.run(until - self._time)
        self._time = until

    def _ask(self, rows: Ints, stops: Mapping[int, ScheduledStop]) -> Floats:
        """The benefit of replacing each part that these trucks may carry at their stops."""
        component, advise, now, horizon = self._ahead
        cases = now.take(rows)._replace(
            contracts=[stop.contract for stop in stops.values()],
            stop_day=np.array([stop.day for stop in stops.values()], dtype=np.int64),
        )
        given = horizon.issued
        issued = np.array([given[r].get(s.day) if given else None for r, s in stops.items()], float)
        chances = self._parts.chances[rows]
        benefits, open_question = np.zeros_like(chances), np.ones(chances[:, 0].shape, bool)
        for part in range(chances.shape[1] - 1):
            asked, states = np.nonzero(open_question & (chances[:, part] > _UNLIKELY))
            if len(asked):
                own = self._parts.as_cases(cases.take(asked), rows[asked], part, states)
                found = benefits_of(self._model, component, own, advise(own))
                # A younger part waits if this one does, unless it may wear at another rate.
                if part or component.rule != "limit":
                    open_question[asked, states] = found > 0
                if part == 0:  # a part fitted on the stop's day is the advice already followed
                    stands = ~np.isnan(issued[asked]) & (own.installed_day < own.stop_day)
                    found = np.where(stands, REPLACED * issued[asked], found)
                benefits[asked, part, states] = found
        return benefits

    def _call_in(self, month: int, changed: Floats, running: Bools) -> None:
        """Replace the `changed` share of the parts, where their new bands call the truck in."""
        component, advise, now, horizon = self._ahead
        if component.call_in_cost is None:
            return
        warned = self._parts.chances * changed > _UNLIKELY_WARNING
        warned[..., 0] = warned[~(running & self._parts.hears_signals())] = False
        rows, parts, states = np.nonzero(warned)
        if not len(rows):
            return
        days = np.interp(self._time, self._edges, horizon.month_edges).round().astype(np.int64)
        contracts, following = list(now.contracts), np.array(horizon.last_day, np.int64)
        for row in np.unique(rows).tolist():
            stops = horizon.stops[row]
            if (index := bisect_left(stops, days[row], key=lambda s: s.day)) < len(stops):
                following[row] = stops[index].day
            if stops:
                contracts[row] = stops[min(index, len(stops) - 1)].contract
        days = np.minimum(days, following - 1)
        cases = now._replace(contracts=contracts, stop_day=days, next_stop_day=following)
        due = advise(self._parts.as_cases(cases.take(rows), rows, parts, states)).replace
        shares = np.zeros_like(changed)
        shares[rows, parts, states] = changed[rows, parts, states] * due
        self.needs[0, :, month] += self._parts.replace(np.arange(len(shares)), shares)
