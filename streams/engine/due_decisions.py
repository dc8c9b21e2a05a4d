"""Which of a truck's decisions are due, and when to look at the truck again."""

from collections.abc import Iterable
from typing import NamedTuple

from decision.ages.layout import ALWAYS, NEVER
from decision.calendar import DAY
from decision.schedule import ScheduledStop
from streams.engine.ledger import TruckLedger
from streams.engine.settings import EngineSettings


class DecisionRequest(NamedTuple):
    """One decision to make: a component at a stop, and the facts that it may use."""

    stop: ScheduledStop
    component: str
    totals_time: int  # the records before this moment count
    replaced: int | None  # the latest replacement that counts


class DueDecisions(NamedTuple):
    """A truck's open stops, its requests, and its new entry in the `ReviewSchedule`."""

    stops: list[ScheduledStop]
    requests: list[DecisionRequest]
    wake: int
    watch: int


def due_decisions(
    ledger: TruckLedger, components: Iterable[str], now: int, horizon: int, settings: EngineSettings
) -> DueDecisions:
    """The decisions to make or to check now, in order. Changes nothing."""
    today = now // DAY
    stops = [s for s in ledger.open_stops() if s.day >= today or not settings.skip_past_stops]
    issued = {(entry.stop_key, entry.component) for entry in ledger.issued}
    requests, wake, watch = [], NEVER, ALWAYS
    for stop in stops:
        due = (stop.day - settings.lead_days) * DAY
        if stop.day >= today:
            wake = min(wake, due if due > now else (stop.day + 1) * DAY)
        for component in components:
            known = (stop.key, component) in issued
            if due > now and not known:
                continue
            # A stop that moved away is revised at once, on what is known so far.
            totals_time = min(
                ledger.due(stop, settings.lead_days), max(today * DAY, horizon, ledger.origin())
            )
            if stop.day >= today:
                watch = max(watch, totals_time)
            # A replacement on the stop's own day is the advice being followed, not news for it.
            replaced = [time for time in ledger.replaced(component) if time < stop.day * DAY]
            wake = min([wake, *(time for time in replaced if time > now)])
            before = [time for time in replaced if time <= min(totals_time, now)]
            steps = [max(before, default=None), *(t for t in replaced if totals_time < t <= now)]
            # When the clock leaps, each step is still taken, so that revisions come out the same.
            if known or settings.skip_past_stops:
                steps = steps[-1:]
            requests += [DecisionRequest(stop, component, totals_time, step) for step in steps]
    return DueDecisions(stops, requests, wake, watch)
