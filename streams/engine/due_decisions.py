"""Which of a truck's decisions are due, and when to look at the truck again."""

from collections.abc import Sequence
from typing import NamedTuple

from decision.ages.layout import ALWAYS, NEVER
from decision.calendar import DAY
from decision.schedule import ScheduledStop
from streams.engine.ledger import TruckLedger
from streams.engine.review_schedule import Moment
from streams.engine.settings import EngineSettings


class DecisionRequest(NamedTuple):
    """One decision to make: a component at a stop, and the facts that it may use."""

    stop: ScheduledStop
    component: str
    totals_time: int  # the records before this moment count
    replaced: int | None  # the latest replacement that counts


class DueDecisions(NamedTuple):
    """A truck's open stops, its requests, and its new times in the `ReviewSchedule`."""

    stops: list[ScheduledStop]
    requests: list[DecisionRequest]
    wake: int
    job: int
    watch: int
    decided: int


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
    open_stops = ledger.open_stops()
    stops = [s for s in open_stops if s.day >= today or not settings.skip_past_stops]
    if papers == ALWAYS:  # an owner's stops, of which only the records say when they begin
        stops = [stop for stop in stops if ledger.due(stop, settings.lead_days) > origin]
    jobs = {component: ledger.replaced(component) for component in components}
    issued = {(entry.stop_key, entry.component): entry for entry in ledger.issued}
    # Once the next stop has passed, even if it gets no decision.
    wake = next(((stop.day + 1) * DAY for stop in open_stops if stop.day >= today), NEVER)
    requests, job = [], NEVER
    watch = NEVER if origin == NEVER else ALWAYS
    for stop in stops:
        due = (stop.day - settings.lead_days) * DAY
        if due > now:
            wake = min(wake, due)
        for component in components:
            known = issued.get((stop.key, component))
            if due > now and not known:
                continue
            # A stop that moved away is revised at once on what is known, and again when due.
            totals_time = min(max(due, papers), max(today * DAY, horizon, papers))
            if stop.day >= today and due <= now:
                watch = max(watch, totals_time)
            # A replacement on the stop's own day is the advice being followed, not news for it.
            replaced = [time for time in jobs[component] if time < stop.day * DAY]
            job = min([job, *(time for time in replaced if time > replaced_by)])
            before = [time for time in replaced if time <= min(totals_time, replaced_by)]
            steps = [max(before, default=None)]
            steps += [time for time in replaced if totals_time < time <= replaced_by]
            # When the clock leaps, each step is still taken, so that revisions come out the same.
            if known and known.replaced in steps[:-1] and not settings.skip_past_stops:
                steps = steps[steps.index(known.replaced) + 1 :]
            elif known or settings.skip_past_stops:
                steps = steps[-1:]
            requests += [DecisionRequest(stop, component, totals_time, step) for step in steps]
    decided = max((request.totals_time for request in requests), default=ALWAYS)
    return DueDecisions(open_stops, requests, wake, job, watch, decided)
