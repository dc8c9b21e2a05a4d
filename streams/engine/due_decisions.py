"""Which of a truck's decisions are due, and when to look at the truck again."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from decision.ages.layout import ALWAYS, NEVER
from decision.calendar import DAY, day_of
from decision.schedule import ScheduledStop
from schemas.model import Model
from streams.engine.ledger import CALL_IN_KEY, IssuedDecision, TruckLedger
from streams.engine.review_schedule import Moment
from streams.engine.settings import EngineSettings
from streams.engine.signal_warnings import SignalWarning


class DecisionRequest(NamedTuple):
    """One decision to make: a component at a stop, and the facts that it may use.

    For a call-in, the stop is the one that follows, with CALL_IN_KEY added to its key.
    """

    stop: ScheduledStop
    component: str
    totals_time: int  # the records before this moment count
    replaced: int | None  # the latest replacement that counts
    step: int  # the time of the news that it answers; ALWAYS for a stop's first
    call_in: bool = False
    may_call: bool = True  # false where a call-in is only weighed again, as its stop draws near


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
    model: Model,
    components: Sequence[str],
    warnings: Sequence[SignalWarning],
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
    wake = min([wake, *(time - 1 for time, _ in warnings if time - 1 > now)])
    warnings = [one for one in warnings if one.totals_time - 1 <= now and one.component in jobs]
    requests, job = list[DecisionRequest](), NEVER
    watch = NEVER if origin == NEVER else ALWAYS

    def ask(stop: ScheduledStop, names: Sequence[str], totals_time: int, call_in: bool) -> None:
        nonlocal job, wake, watch
        # A replacement on the stop's own day is the advice being followed, not news for it.
        replaced = {name: [time for time in jobs[name] if time < stop.day * DAY] for name in names}
        news = [time for own in replaced.values() for time in own]
        job = min([job, *(time for time in news if time > replaced_by)])
        raised = [time for time, name in warnings if name in names and time <= stop.day * DAY]
        due, again = (stop.day - settings.lead_days) * DAY, None
        if call_in:  # a replacement ahead of the clock would pass over the warnings before it
            wake = min([wake, *(time for time in news if time > now)])
            if (
                totals_time < due <= now
                and due not in raised
                and stop.day < day_of(stop.contract.end)
            ):
                raised.append(again := due)
        steps = _steps(totals_time, raised, replaced, now if call_in else replaced_by)
        known = [issued[stop.key, name] for name in names if (stop.key, name) in issued]
        for step, time, latest in steps[_first_step(steps, known, settings.skip_past_stops) :]:
            requests.extend(
                DecisionRequest(stop, name, time, latest[name], step, call_in, step != again)
                for name in names
            )
        if stop.day >= today and (call_in or due <= now):
            watch = max(watch, steps[-1].totals_time)

    for stop in stops:
        due = (stop.day - settings.lead_days) * DAY
        names = components
        if due > now:
            wake = min(wake, due)
            names = [name for name in components if (stop.key, name) in issued] if issued else ()
        if names:
            # A stop that moved away is revised at once on what is known, and again when due.
            totals_time = min(max(due, papers), max(today * DAY, horizon, papers))
            # Under a set-up cost, news of one part bears on all.
            for together in [names] if model.setup_cost else [[name] for name in names]:
                ask(stop, together, totals_time, False)

    called = set()
    for time, name in warnings:
        following = ledger.following_stop((time - 1) // DAY)
        if model.components[name].call_in_cost is None or following is None:
            continue
        if following.day >= today:
            wake = min(wake, (following.day + 1) * DAY)
        elif settings.skip_past_stops:
            continue
        if (following.key, name) not in called:
            called.add((following.key, name))
            ask(following._replace(key=following.key + CALL_IN_KEY), [name], time, True)
    decided = max((request.totals_time for request in requests), default=ALWAYS)
    return DueDecisions(open_stops, requests, wake, job, watch, decided)


class _Step(NamedTuple):
    """What was known after one piece of news. The fields are as in `DecisionRequest`."""

    step: int
    totals_time: int
    replaced: dict[str, int | None]


def _steps(
    first: int, raised: Sequence[int], replaced: Mapping[str, Sequence[int]], replaced_by: int
) -> list[_Step]:
    """The step at `first`, and one for each later warning or replacement."""
    news = {time for own in replaced.values() for time in own if first < time <= replaced_by}
    news.update(time for time in raised if time > first)
    steps, totals_time = list[_Step](), first
    for time in (first, *sorted(news)):
        totals_time = time if time in raised else totals_time
        until = min(time, replaced_by)
        latest = {
            n: max((t for t in own if t <= until), default=None) for n, own in replaced.items()
        }
        steps.append(_Step(time if steps else ALWAYS, totals_time, latest))
    return steps


def _first_step(steps: Sequence[_Step], known: Sequence[IssuedDecision], last_only: bool) -> int:
    """When the clock leaps, each step is still taken, so that revisions come out the same."""
    if not known and not last_only:
        return 0
    for index, step in enumerate([] if last_only else steps[:-1]):
        if all(
            entry.step in (None, step.step) and entry.replaced == step.replaced[entry.component]
            for entry in known
        ):
            return index + 1
    return len(steps) - 1
