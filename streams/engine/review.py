"""Makes the decisions that are due, for many trucks at once."""

import numpy as np

from decision.advice.advisor import Advisor
from decision.ages import layout
from decision.ages.origin import origins
from decision.arrays import Ints
from decision.calendar import DAY
from streams.engine.answers import Asked, answers, still_covered
from streams.engine.due_decisions import DueDecisions, due_decisions
from streams.engine.ledger import TruckLedger
from streams.engine.review_schedule import URGENT, Moment
from streams.engine.revisions import issue, settle
from streams.engine.settings import CatchUp
from streams.engine.trucks import Trucks

_TRUCKS_AT_ONCE = 4096


def review_due(trucks: Trucks, advisor: Advisor, moment: Moment, catch_up: CatchUp | None) -> int:
    """Make, revise and withdraw decisions, into the ledgers' outboxes.

    Returns how many trucks were held back. They stay due, as do the stale ones. One whose totals
    are no longer at hand turns stale.
    """
    heads, stale = trucks.ages.heads, trucks.staleness.stale
    touched = heads[:, layout.TOUCHED]
    due = np.flatnonzero(trucks.schedule.due(moment, touched if trucks.touched else None))
    ready = due[~stale[due]]
    held = trucks.arrivals.held(ready, heads[:, layout.NEWEST], moment.now, catch_up)
    held &= trucks.schedule.wake[ready] != URGENT
    chosen = ready[~held]
    for first in range(0, len(chosen), _TRUCKS_AT_ONCE):
        _review(trucks, advisor, moment, chosen[first : first + _TRUCKS_AT_ONCE])
    trucks.arrivals.note_review(chosen[~stale[chosen]])
    if trucks.touched:
        waiting = np.concatenate([ready[held], due[stale[due]]])
        kept = touched[waiting]
        touched[:] = layout.NEVER
        touched[waiting], trucks.touched = kept, bool((kept != layout.NEVER).any())
    return int(np.count_nonzero(held))


def _review(trucks: Trucks, advisor: Advisor, moment: Moment, chosen: Ints) -> None:
    heads, settings = trucks.ages.heads[chosen], trucks.settings
    due_by_truck: dict[int, tuple[TruckLedger, DueDecisions]] = {}
    horizons, begun = heads[:, layout.HORIZON].tolist(), origins(heads)[0].tolist()
    for truck, origin, horizon in zip(chosen.tolist(), begun, horizons, strict=True):
        ledger = trucks.ledgers[truck]
        if ledger.taken_up is not None:
            if moment.now < ledger.taken_up:  # the clock is behind the run that decided
                _set_times(trucks, truck, ledger.taken_up, layout.NEVER, layout.ALWAYS)
                trucks.put(truck, ledger)
                continue
            ledger.taken_up = None
        due = due_decisions(ledger, trucks.components(truck), moment, origin, horizon, settings)
        if trucks.lacks_totals(truck, (request.totals_time for request in due.requests)):
            trucks.mark_stale(truck)
        else:
            due_by_truck[truck] = ledger, due
    asked = [Asked(t, own, r) for t, (own, due) in due_by_truck.items() for r in due.requests]
    asked = still_covered(trucks, asked)
    # The ledgers are copies until they are put, so a rule that raises leaves nothing half done.
    for name, component in advisor.model.components.items():
        some = [one for one in asked if one.request.component == name]
        for one, (decision, doubts) in zip(some, answers(trucks, advisor, name, some), strict=True):
            issue(one.ledger, one.request, decision, doubts, component.rule, advisor.model.currency)
    answered: dict[int, set[tuple[int, str]]] = {truck: set() for truck in due_by_truck}
    for truck, _, request in asked:
        answered[truck].add((request.stop.key, request.component))
    for truck, (ledger, due) in due_by_truck.items():
        settle(ledger, due.stops, answered[truck], moment.now, settings, trucks.components(truck))
        _finish(trucks, truck, ledger, due, moment.now // DAY)


def _finish(trucks: Trucks, truck: int, ledger: TruckLedger, due: DueDecisions, today: int) -> None:
    trucks.put(truck, ledger)
    _set_times(trucks, truck, due.wake, due.job, due.watch)
    # A stop that passed with no decision may get one from other paperwork or a first record.
    decided = max(due.decided, layout.ALWAYS + (ledger.settled_day != layout.ALWAYS))
    trucks.schedule.decided[truck] = max(trucks.schedule.decided[truck], decided)
    if reported := trucks.reported.pop(truck, None):
        lead_days = trucks.settings.lead_days
        needed = {ledger.due(stop, lead_days) for stop in due.stops if stop.day >= today}
        if kept := {time: totals for time, totals in reported.items() if time in needed}:
            trucks.reported[truck] = kept


def _set_times(trucks: Trucks, truck: int, wake: int, job: int, watch: int) -> None:
    schedule = trucks.schedule
    schedule.wake[truck], schedule.job[truck], schedule.watch[truck] = wake, job, watch
