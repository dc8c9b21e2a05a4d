"""Makes the decisions that are due, for many trucks at once."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from decision.advice.cases import TablesNotReady
from decision.ages import layout
from decision.ages.origin import origins
from decision.arrays import Ints
from decision.calendar import DAY
from streams.engine.advisors import Advisors
from streams.engine.answers import Asked, answers, still_covered
from streams.engine.due_decisions import DecisionRequest, DueDecisions, due_decisions
from streams.engine.ledger import TruckLedger
from streams.engine.review_schedule import URGENT, Moment
from streams.engine.revisions import issue, settle
from streams.engine.settings import CatchUp
from streams.engine.signal_warnings import SignalWarning, wake_warned, warnings_since
from streams.engine.trucks import Trucks

_TRUCKS_AT_ONCE = 4096


class LeftDue(NamedTuple):
    """How many trucks were due, and were not reviewed."""

    held: int  # while their history arrives
    waiting: int  # for policy tables


def review_due(
    trucks: Trucks, advisors: Advisors, moment: Moment, catch_up: CatchUp | None
) -> LeftDue:
    """Make, revise and withdraw decisions, into the ledgers' outboxes.

    The stale trucks stay due too. One whose totals are no longer at hand turns stale.
    """
    heads, stale = trucks.ages.heads, trucks.staleness.stale
    touched = heads[:, layout.TOUCHED]
    if trucks.touched and trucks.rules.signals:
        wake_warned(trucks)
    due = np.flatnonzero(trucks.schedule.due(moment, touched if trucks.touched else None))
    ready = due[~stale[due]]
    held = trucks.arrivals.held(ready, heads[:, layout.NEWEST], moment.now, catch_up)
    held &= trucks.schedule.wake[ready] != URGENT
    chosen = ready[~held]
    done = np.ones(len(chosen), np.bool_)
    for first in range(0, len(chosen), _TRUCKS_AT_ONCE):
        try:
            _review(trucks, advisors, moment, chosen[first : first + _TRUCKS_AT_ONCE])
        except TablesNotReady:
            done[first : first + _TRUCKS_AT_ONCE] = False
    trucks.arrivals.note_review(chosen[done & ~stale[chosen]])
    if trucks.touched:
        waiting = np.concatenate([ready[held], due[stale[due]], chosen[~done]])
        kept = touched[waiting]
        touched[:] = layout.NEVER
        touched[waiting], trucks.touched = kept, bool((kept != layout.NEVER).any())
    return LeftDue(int(np.count_nonzero(held)), int(np.count_nonzero(~done)))


def _review(trucks: Trucks, advisors: Advisors, moment: Moment, chosen: Ints) -> None:
    heads, settings, model = trucks.ages.heads[chosen], trucks.settings, advisors.model
    ledgers = [trucks.ledgers[truck] for truck in chosen.tolist()]
    warnings = {}
    if trucks.rules.signals:
        since = np.array([max(own.settled_day * DAY, layout.ALWAYS) for own in ledgers])
        warnings = warnings_since(trucks, chosen, since)
    due_by_truck: dict[int, tuple[TruckLedger, DueDecisions]] = {}
    horizons, begun = heads[:, layout.HORIZON].tolist(), origins(heads)[0].tolist()
    for truck, ledger, origin, horizon in zip(
        chosen.tolist(), ledgers, begun, horizons, strict=True
    ):
        if trucks.staleness.stale[truck]:
            continue
        if ledger.taken_up is not None:
            if moment.now < ledger.taken_up:  # the clock is behind the run that decided
                _set_times(trucks, truck, ledger.taken_up, layout.NEVER, layout.ALWAYS)
                trucks.put(truck, ledger)
                continue
            ledger.taken_up = None
        parts, raised = trucks.components(truck), warnings.get(truck, ())
        due = due_decisions(ledger, model, parts, raised, moment, origin, horizon, settings)
        if trucks.lacks_totals(truck, (request.totals_time for request in due.requests)):
            trucks.mark_stale(truck)
        else:
            due_by_truck[truck] = ledger, due
    asked = [Asked(t, own, r) for t, (own, due) in due_by_truck.items() for r in due.requests]
    asked = still_covered(trucks, asked)
    # The ledgers are copies until they are put, so a rule that raises leaves nothing half done.
    for one, decision, doubts in answers(trucks, advisors, asked):
        issue(one.ledger, one.request, decision, doubts, model)
    answered: dict[int, list[DecisionRequest]] = {truck: [] for truck in due_by_truck}
    for truck, _, request in asked:
        answered[truck].append(request)
    for truck, (ledger, due) in due_by_truck.items():
        settle(ledger, due.stops, answered[truck], moment.now, settings, trucks.components(truck))
        _finish(trucks, truck, ledger, due, warnings.get(truck, ()), moment.now // DAY)


def _finish(
    trucks: Trucks,
    truck: int,
    ledger: TruckLedger,
    due: DueDecisions,
    warnings: Sequence[SignalWarning],
    today: int,
) -> None:
    trucks.put(truck, ledger)
    _set_times(trucks, truck, due.wake, due.job, due.watch)
    # A stop that passed with no decision may get one from other paperwork or a first record.
    decided = max(due.decided, layout.ALWAYS + (ledger.settled_day != layout.ALWAYS))
    if trucks.rules.signals:  # any record may be a warning, and so a step before those taken
        decided = max([decided, ledger.settled_day * DAY, *(r.step for r in due.requests)])
    trucks.schedule.decided[truck] = max(trucks.schedule.decided[truck], decided)
    if reported := trucks.reported.pop(truck, None):
        lead_days = trucks.settings.lead_days
        needed = {ledger.due(stop, lead_days) for stop in due.stops if stop.day >= today}
        needed.update(time for time, _ in warnings if time > ledger.settled_day * DAY)
        if kept := {time: totals for time, totals in reported.items() if time in needed}:
            trucks.reported[truck] = kept


def _set_times(trucks: Trucks, truck: int, wake: int, job: int, watch: int) -> None:
    schedule = trucks.schedule
    schedule.wake[truck], schedule.job[truck], schedule.watch[truck] = wake, job, watch
