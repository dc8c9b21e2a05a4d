"""Dealers who know each part's true ages and signals, and ask the advisor what to do."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from decision.advice.cases import Cases
from decision.advice.grouping import group
from decision.arrays import Ints
from decision.calendar import DAY, DAYS_PER_MONTH, day_of
from decision.signals import bands_of
from replay.simulator.driving import Day
from replay.simulator.parts import Parts
from schemas.model import Model
from streams.policy_cache import cached_advisor


class Dealers:
    """They keep to fixed rules. If they `follow_advice`, also to the optimal rule and call-ins.

    `places` has, for each component, where the model's modes are among those of the true parts.
    """

    def __init__(
        self,
        model: Model,
        fitted: Mapping[str, Parts],
        places: Mapping[str, list[int]],
        stop_days: Sequence[list[int]],
        follow_advice: bool,
    ) -> None:
        self._model, self._fitted, self._places = model, fitted, places
        self._trucks = next(iter(fitted.values())).stock.trucks
        self._advisor, self._stop_days = cached_advisor(model), stop_days
        self._visits: dict[int, list[int]] = defaultdict(list)
        for row, days in enumerate(stop_days):
            for day in days:
                self._visits[day].append(row)
        self._advised = [
            name
            for name, part in model.components.items()
            if follow_advice or part.rule != "optimal"
        ]
        self._use = {name: np.zeros(parts.speeds.shape) for name, parts in fitted.items()}
        self._warned: dict[str, Ints] = {}

    def work(self, day: Day) -> None:
        """The morning's stops, and the call-ins for yesterday's warnings. Then the day's wear."""
        visiting = np.array(self._visits.get(day.number, []), np.int64)
        if len(visiting):
            self._stop(visiting, day.number)
        for name, rows in self._warned.items():
            if len(rows):
                self._call_in(name, np.setdiff1d(rows, visiting), day.number)
        for name, parts in self._fitted.items():
            calls = name in self._advised and self._model.components[name].call_in_cost is not None
            before = self._bands(name) if calls else None
            growth = parts.stock.growth(day)
            self._use[name] += growth * self._trucks.on_the_road(day.number)
            parts.wear(day.number, growth)
            if before is not None:
                self._warned[name] = np.flatnonzero((self._bands(name) > before).any(axis=1))

    def _stop(self, rows: Ints, day: int) -> None:
        advice = {
            name: self._advisor.advise(name, self._cases(name, rows, day)) for name in self._advised
        }
        stops = dict.fromkeys(advice, np.arange(len(rows)))
        for name, own in group(self._model, advice, stops).items():
            self._fitted[name].replace(rows[own.replace], day)

    def _call_in(self, name: str, rows: Ints, day: int) -> None:
        following = np.array([self._next_stop(row, day) for row in rows.tolist()], np.int64)
        rows, following = rows[following > day], following[following > day]
        if len(rows):
            cases = self._cases(name, rows, day)._replace(next_stop_day=following)
            self._fitted[name].replace(rows[self._advisor.advise(name, cases).replace], day)

    def _next_stop(self, row: int, day: int) -> int:
        days = self._stop_days[row]
        return [*days, day_of(self._trucks.contracts[row].end)][bisect_right(days, day)]

    def _bands(self, name: str) -> Ints:
        """As the model reads them, for all trucks: (trucks, signals)."""
        signals, gauges = self._model.components[name].signals, self._fitted[name].gauges()
        bands = np.zeros((len(self._stop_days), len(signals)), np.int64)
        for at, (key, signal) in enumerate(signals.items()):
            if gauge := gauges.get(signal.reading or key):
                bands[:, at] = bands_of(signal, gauge.initial)
        return bands

    def _cases(self, name: str, rows: Ints, day: int) -> Cases:
        parts, places = self._fitted[name], self._places[name]
        months = (day - self._trucks.start_day[rows]) / DAYS_PER_MONTH
        return Cases(
            contracts=[self._trucks.contracts[row] for row in rows],
            stop_day=np.full(len(rows), day),
            installed_day=parts.installed[rows] / DAY,
            ages=parts.ages[rows][:, places],
            rates=(self._use[name][:, rows] * parts.speeds[:, rows] / months)[places].T,
            mix=self._trucks.mix[rows],
            southern=np.zeros(len(rows), np.bool_),
            connected=np.ones(len(rows), np.bool_),
            bands=self._bands(name)[rows],
        )
