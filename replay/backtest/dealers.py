"""The ways of maintaining a fleet that a backtest compares. Each has its own copy of the parts."""

import numpy as np

from decision.advice.advisor import Advisor
from decision.arrays import Floats, Ints
from decision.calendar import DAY, date_of
from replay.simulator.driving import Day
from replay.simulator.parts import Parts
from replay.simulator.records import Recorder
from replay.simulator.stock import Stock
from streams.engine.engine import Engine


class Timetable:
    """Replaces every truck's part on fixed days, whatever its age. With none: runs to failure."""

    def __init__(self, stock: Stock, days: list[int]) -> None:
        self.parts = Parts(stock)
        self._days = days

    def work(self, day: Day, growth: Floats) -> None:
        if day.number in self._days:
            self.parts.replace(np.arange(len(day.km)), day.number)
        self.parts.wear(day.number, growth)


class AdvisedDealers:
    """Follow the alerts of a real engine, and report every replacement to it.

    The engine sees what `recorder` sends, and never the true ages. With None it sees no records.
    """

    def __init__(
        self, stock: Stock, days: list[int], advisor: Advisor, recorder: Recorder | None
    ) -> None:
        self.parts = Parts(stock)
        self._days, self._recorder = days, recorder
        self._engine = Engine(advisor.model, advisor=advisor)
        self._modes = advisor.model.components[stock.name].modes
        self._rows = {contract.vin: row for row, contract in enumerate(stock.trucks.contracts)}
        for contract in stock.trucks.contracts:
            self._engine.add_input(contract)

    def work(self, day: Day, growth: Floats) -> None:
        if day.number in self._days:
            self._report()
            self.parts.replace(self._alerted(day.number), day.number)
        self.parts.wear(day.number, growth)
        if self._recorder:
            self._recorder.add(day, [self.parts])
            if self._recorder.full:
                self._report()

    def _report(self) -> None:
        # Replacements first: after the records that follow them, they could count as too late.
        for replacement in self.parts.take_replacements(self._modes):
            self._engine.add_input(replacement)
        for batch in self._recorder.take() if self._recorder else ():
            self._engine.add_records(batch)
        self._engine.take_history()

    def _alerted(self, today: int) -> Ints:
        """The trucks whose latest alert says to replace today.

        The engine's clock leaps from stop to stop. Its decisions still use only the records from
        before their own due time.
        """
        self._engine.advance(today * DAY)
        if stale := self._engine.stale():
            raise RuntimeError(f"the engine wants the archive of {stale[0]}, and there is none")
        stop, outbox = date_of(today), self._engine.outbox()
        latest = {a.vin: a.action for n in outbox for a in n.alerts if a.stop_date == stop}
        self._engine.mark_sent()
        return np.array([self._rows[vin] for vin in latest if latest[vin] == "replace"], np.int64)
