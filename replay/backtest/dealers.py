"""The ways of maintaining a fleet that a backtest compares. Each has its own copy of the parts."""

from collections.abc import Mapping

import numpy as np

from decision.advice.advisor import Advisor
from decision.arrays import Floats, Ints
from decision.calendar import DAY, day_of
from decision.quarters import quarter_of, quarter_start
from replay.backtest.learner import Learner
from replay.simulator.driving import Day
from replay.simulator.parts import Parts
from replay.simulator.records import Recorder
from replay.simulator.stock import Stock
from schemas.inputs import Truck
from streams.engine.engine import Engine

Visits = Mapping[int, Ints]  # the trucks that have a stop, by day


class Timetable:
    """Replaces parts on fixed days, whatever their age. With none: runs to failure."""

    def __init__(self, stock: Stock, visits: Visits) -> None:
        self.parts = Parts(stock)
        self.call_ins = np.zeros_like(self.parts.preventive)
        self._visits = visits

    def work(self, day: Day, growth: Floats) -> None:
        if day.number in self._visits:
            self.parts.replace(self._visits[day.number], day.number)
        self.parts.wear(day.number, growth)


class AdvisedDealers:
    """Follow the alerts and call-ins of a real engine, and report every replacement to it.

    The engine sees what `recorder` sends, and never the true ages. With None it sees no records.
    A truck that is called in comes the next morning. Each is retired when its contract ends.
    """

    def __init__(
        self,
        stock: Stock,
        visits: Visits,
        advisor: Advisor,
        recorder: Recorder | None,
        learner: Learner | None = None,
    ) -> None:
        self.parts = Parts(stock)
        self.call_ins = np.zeros_like(self.parts.preventive)
        self._visits, self._recorder, self._learner = visits, recorder, learner
        self._engine = Engine(advisor.model, advisor=advisor)
        self._part = advisor.model.components[stock.name]
        self._calls_in = recorder is not None and self._part.call_in_cost is not None
        self._rows = {contract.vin: row for row, contract in enumerate(stock.trucks.contracts)}
        self._at_stops: dict[int, dict[str, bool]] = {}
        for contract in stock.trucks.contracts:
            self._engine.add_input(contract)
            self._engine.add_input(Truck(vin=contract.vin, retired=contract.end))

    def work(self, day: Day, growth: Floats) -> None:
        today = day.number
        refits = self._learner is not None and quarter_start(quarter_of(today * DAY)) == today * DAY
        if today in self._visits or refits or (self._calls_in and self.parts.moved.any()):
            self._follow_alerts(today, refits)
        self.parts.wear(today, growth)
        if self._recorder:
            self._recorder.add(day, [self.parts])
            if self._recorder.full:
                self._report()

    def _report(self) -> None:
        # Replacements first: after the records that follow them, they could count as too late.
        for replacement in self.parts.take_replacements(self._part.modes):
            self._engine.add_input(replacement)
        for batch in self._recorder.take() if self._recorder else ():
            self._engine.add_records(batch)
        self._take_history()

    def _take_history(self) -> None:
        history = self._engine.take_history()
        if self._learner:
            self._learner.add(history.lives)

    def _follow_alerts(self, today: int, refits: bool) -> None:
        """The engine's clock leaps over the days on which no dealer would act.

        Its decisions still use only the records from before their own due time.
        """
        engine = self._engine
        self._report()
        engine.decide(today * DAY)
        if stale := engine.stale():
            raise RuntimeError(f"the engine wants the archive of {stale[0]}, and there is none")
        if self._learner and refits:
            engine.update_history()
            self._take_history()
            engine.set_versions(self._learner.refit(today * DAY, engine.current(today * DAY)))
        called: dict[str, bool] = {}
        for alert in (alert for entry in engine.iter_outbox() for alert in entry.alerts):
            if alert.kind == "call_in":
                called[alert.vin] = alert.action == "call_in"
            else:
                advice = self._at_stops.setdefault(day_of(alert.stop_date), {})
                advice[alert.vin] = alert.action == "replace"
        engine.mark_sent()
        at_stop = self._chosen(self._at_stops.pop(today, {}))
        # One that has a stop today needs no call, and one whose contract has ended gets none.
        between = np.setdiff1d(self._chosen(called), self._visits.get(today, at_stop))
        between = between[self.parts.stock.trucks.on_the_road(today)[between]]
        self.call_ins[between] += 1
        self.parts.replace(np.concatenate([at_stop, between]), today)

    def _chosen(self, latest: Mapping[str, bool]) -> Ints:
        return np.array([self._rows[vin] for vin in latest if latest[vin]], np.int64)
