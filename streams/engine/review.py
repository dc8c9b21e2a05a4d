"""Makes the decisions that are due, for many trucks at once."""

import hashlib
from collections.abc import Iterator, Sequence
from math import isfinite

import numpy as np

from decision.advice.advisor import Advisor
from decision.advice.rows import advice_rows
from decision.ages import layout
from decision.ages.forecast import carry_forward, mileage_of, odometers, present
from decision.ages.origin import origins
from decision.arrays import Floats, Ints
from decision.calendar import DAY, date_of, time_of
from schemas.doubts import Doubt
from schemas.outputs import Decision
from streams.engine.doubts import find_doubts
from streams.engine.due_decisions import DecisionRequest, DueDecisions, Moment, due_decisions
from streams.engine.revisions import issue, settle
from streams.engine.trucks import Trucks

_TRUCKS_AT_ONCE = 20_000


def review(trucks: Trucks, advisor: Advisor, moment: Moment) -> set[int]:
    """Make, revise and withdraw decisions, into the ledgers' outboxes.

    Returns the trucks that were reviewed. One whose totals are no longer at hand turns stale.
    """
    heads = trucks.ages.heads
    waiting = trucks.schedule.due(moment.now, heads[:, layout.TOUCHED])
    chosen = [truck for truck in waiting if truck not in trucks.stale]
    for first in range(0, len(chosen), _TRUCKS_AT_ONCE):
        _review_some(trucks, advisor, moment, chosen[first : first + _TRUCKS_AT_ONCE])
    heads[:, layout.TOUCHED] = layout.NEVER
    return set(chosen)


def _review_some(trucks: Trucks, advisor: Advisor, moment: Moment, chosen: Sequence[int]) -> None:
    heads, settings = trucks.ages.heads, trucks.settings
    heads[chosen, layout.CHANGED] = 1
    due_by_truck: dict[int, DueDecisions] = {}
    horizons, begun = heads[chosen, layout.HORIZON].tolist(), origins(heads[chosen])[0].tolist()
    for truck, origin, horizon in zip(chosen, begun, horizons, strict=True):
        ledger = trucks.ledgers[truck]
        due = due_decisions(ledger, trucks.components(truck), moment, origin, horizon, settings)
        if any(
            r.totals_time < horizon and r.totals_time not in ledger.totals for r in due.requests
        ):
            trucks.stale.add(truck)
        elif due.requests and ledger.ends_at_a_distance():
            due_by_truck[truck] = due._replace(requests=_still_covered(trucks, truck, due.requests))
        else:
            due_by_truck[truck] = due
    # All answers come before any ledger changes, so a rule that raises leaves nothing half done.
    answers = []
    for name, component in advisor.model.components.items():
        asked = [
            (t, r) for t, due in due_by_truck.items() for r in due.requests if r.component == name
        ]
        if asked:
            decisions = _answer(trucks, advisor, name, asked)
            answers += [
                (*pair, *d, component.rule) for pair, d in zip(asked, decisions, strict=True)
            ]
    for truck, request, decision, doubts, rule in answers:
        issue(trucks.ledgers[truck], request, decision, doubts, rule, advisor.model.currency)
    for truck, due in due_by_truck.items():
        settle(trucks.ledgers[truck], due, moment.now, settings, trucks.components(truck))
        trucks.schedule.set(truck, due.wake, due.watch)


def _still_covered(
    trucks: Trucks, truck: int, requests: Sequence[DecisionRequest]
) -> list[DecisionRequest]:
    """The requests under the contracts as they end by the truck's mileage at each one's time."""
    numbers = np.full(len(requests), truck)
    times = np.array([request.totals_time for request in requests])
    begun, _ = origins(trucks.ages.heads[numbers])
    contracts = [request.stop.contract for request in requests]
    km, pace = odometers(trucks.rules, _totals(trucks, numbers, times), times, begun, contracts)
    return [
        request._replace(stop=stop)
        for request, mileage in zip(requests, map(mileage_of, times, km, pace), strict=True)
        for stop in trucks.ledgers[truck].stops(mileage)
        if stop.key == request.stop.key
    ]


def _answer(
    trucks: Trucks, advisor: Advisor, name: str, asked: Sequence[tuple[int, DecisionRequest]]
) -> Iterator[tuple[Decision, list[Doubt]]]:
    rules, component = trucks.rules, advisor.model.components[name]
    numbers = np.array([truck for truck, _ in asked])
    times = np.array([request.totals_time for _, request in asked])
    contracts = [request.stop.contract for _, request in asked]
    totals = _totals(trucks, numbers, times)
    silent_after = trucks.settings.silent_after_days * DAY
    silent = times - totals[:, layout.LAST_SEEN] > silent_after
    modes = np.flatnonzero(rules.arrays.component == rules.components.index(name))
    known = present(rules, totals, times, trucks.ages.heads[numbers], contracts, silent_after)
    doubts = find_doubts(trucks, numbers, times, totals, known)
    known = known.of_modes(modes)
    replaced = np.array([request.replaced or layout.ALWAYS for _, request in asked])
    new = replaced >= times
    known.renew(new, replaced, rules.arrays.initial[modes])

    stop_days = np.array([request.stop.day for _, request in asked])
    advice = advisor.advise(name, carry_forward(advisor.model, name, known, contracts, stop_days))
    version = advisor.version
    extras = (np.maximum(times, replaced), totals[:, layout.LAST_SEEN], silent)
    rows = zip(asked, advice_rows(component, advice), *(c.tolist() for c in extras), strict=True)
    for index, ((truck, request), row, moment, last_seen, old) in enumerate(rows):
        vin, stop, own = trucks.vin(truck), request.stop, doubts.get(index, [])
        decision = Decision(
            **row,
            id=hashlib.sha256(f"{len(vin)}:{vin}{name}:{stop.key}".encode()).hexdigest()[:20],
            revision=0,
            vin=vin,
            dealer=stop.contract.dealer,
            component=name,
            stop_date=date_of(stop.day),
            policy_version=version,
            basis="telemetry" if isfinite(last_seen) else "contract",
            old_data=old,
            last_seen=time_of(last_seen) if isfinite(last_seen) else None,
            decided_at=time_of(moment),
            withdrawn=False,
            reason="",
            doubts=tuple(doubt.code for doubt in own),
        )
        yield decision, own


def _totals(trucks: Trucks, numbers: Ints, times: Ints) -> Floats:
    totals = trucks.ages.totals_at(numbers, times, inclusive=False)
    for row in np.flatnonzero(times < trucks.ages.heads[numbers, layout.HORIZON]).tolist():
        totals[row] = np.frombuffer(trucks.ledgers[numbers[row]].totals[times[row]], "<f8")
    return totals
