"""Which of a truck's decisions are due, and when to look at the truck again."""

from collections.abc import Sequence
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


class Moment(NamedTuple):
    """The clock, and the time up to which replacements count, which is no earlier."""

    now: int
    replaced_by: int


def due_decisions(
    ledger: TruckLedger,
    components: Sequence[str],
    moment: Moment,
    origin: int,
    horizon: int,
    settings: EngineSettings,
) -> DueDecisions:
    """The decisions to make or to check now, in order. Changes nothing."""
    now, replaced_by = moment
    today, papers = now // DAY, ledger.origin()
    stops = [s for s in ledger.open_stops() if s.day >= today or not settings.skip_past_stops]
    if papers == ALWAYS:  # an owner's stops, of which only the records say when they begin
        stops = [stop for stop in stops if ledger.due(stop, settings.lead_days) > origin]
    jobs = {component: ledger.replaced(component) for component in components}
    issued = {(entry.stop_key, entry.component) for entry in ledger.issued}
    requests, wake = [], NEVER
    watch = NEVER if origin == NEVER else ALWAYS
    for stop in stops:
        due = (stop.day - settings.lead_days) * DAY
        if stop.day >= today:
            wake = min(wake, due if due > now else (stop.day + 1) * DAY)
        for component in components:
            known = (stop.key, component) in issued
            if due > now and not known:
                continue
            # A stop that moved away is revised at once, on what is known so far.
            totals_time = min(max(due, papers), max(today * DAY, horizon, papers))
            if stop.day >= today:
                watch = max(watch, totals_time)
            # A replacement on the stop's own day is the advice being followed, not news for it.
            replaced = [time for time in jobs[component] if time < stop.day * DAY]
            wake = min([wake, *(time for time in replaced if time > replaced_by)])
            before = [time for time in replaced if time <= min(totals_time, replaced_by)]
            steps = [max(before, default=None)]
            steps += [time for time in replaced if totals_time < time <= replaced_by]
            # When the clock leaps, each step is still taken, so that revisions come out the same.
            if known or settings.skip_past_stops:
                steps = steps[-1:]
            requests += [DecisionRequest(stop, component, totals_time, step) for step in steps]
    return DueDecisions(stops, requests, wake, watch)
