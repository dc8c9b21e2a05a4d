"""Makes the decisions that are due, for many trucks at once."""

import hashlib
from collections.abc import Iterator, Sequence
from math import isfinite

import numpy as np

from decision.advice.advisor import Advisor
from decision.advice.rows import advice_rows
from decision.ages import layout
from decision.ages.forecast import carry_forward, present
from decision.arrays import Floats, Ints
from decision.calendar import DAY, date_of, time_of
from schemas.outputs import Decision
from streams.engine.due_decisions import DecisionRequest, DueDecisions, due_decisions
from streams.engine.revisions import issue, settle
from streams.engine.trucks import Trucks

_TRUCKS_AT_ONCE = 20_000


def review(trucks: Trucks, advisor: Advisor, now: int) -> set[int]:
    """Make, revise and withdraw decisions, into the ledgers' outboxes.

    Returns the trucks that were reviewed. One whose totals are no longer at hand turns stale.
    """
    heads = trucks.ages.heads
    waiting = trucks.schedule.due(now, heads[:, layout.TOUCHED])
    chosen = [truck for truck in waiting if truck not in trucks.stale]
    for first in range(0, len(chosen), _TRUCKS_AT_ONCE):
        _review_some(trucks, advisor, now, chosen[first : first + _TRUCKS_AT_ONCE])
    heads[:, layout.TOUCHED] = layout.NEVER
    return set(chosen)


def _review_some(trucks: Trucks, advisor: Advisor, now: int, chosen: Sequence[int]) -> None:
    heads, settings = trucks.ages.heads, trucks.settings
    heads[chosen, layout.CHANGED] = 1
    due_by_truck: dict[int, DueDecisions] = {}
    for truck, horizon in zip(chosen, heads[chosen, layout.HORIZON].tolist(), strict=True):
        ledger = trucks.ledgers[truck]
        due = due_decisions(ledger, trucks.rules.components, now, horizon, settings)
        if any(
            r.totals_time < horizon and r.totals_time not in ledger.totals for r in due.requests
        ):
            trucks.stale.add(truck)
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
                (*pair, d, component.rule) for pair, d in zip(asked, decisions, strict=True)
            ]
    for truck, request, decision, rule in answers:
        issue(trucks.ledgers[truck], request, decision, rule, advisor.model.currency)
    for truck, due in due_by_truck.items():
        settle(trucks.ledgers[truck], due, now, settings)
        trucks.schedule.set(truck, due.wake, due.watch)


def _answer(
    trucks: Trucks, advisor: Advisor, name: str, asked: Sequence[tuple[int, DecisionRequest]]
) -> Iterator[Decision]:
    rules, component = trucks.rules, advisor.model.components[name]
    numbers = np.array([truck for truck, _ in asked])
    times = np.array([request.totals_time for _, request in asked])
    contracts = [request.stop.contract for _, request in asked]
    totals = _totals(trucks, numbers, times)
    silent = times - totals[:, layout.LAST_SEEN] > trucks.settings.silent_after_days * DAY
    modes = np.flatnonzero(rules.arrays.component == rules.components.index(name))
    known = present(rules, totals, times, trucks.ages.heads[numbers], contracts, silent)
    known = known.of_modes(modes)
    replaced = np.array([request.replaced or layout.ALWAYS for _, request in asked])
    new = replaced >= times
    known.ages[new] = rules.arrays.initial[modes]
    known.installed[new] = known.known_until[new] = replaced[new, None]

    stop_days = np.array([request.stop.day for _, request in asked])
    advice = advisor.advise(name, carry_forward(advisor.model, name, known, contracts, stop_days))
    version = advisor.version
    extras = (np.maximum(times, replaced), totals[:, layout.LAST_SEEN], silent)
    rows = zip(asked, advice_rows(component, advice), *(c.tolist() for c in extras), strict=True)
    for (truck, request), row, moment, last_seen, old in rows:
        vin, stop = trucks.vin(truck), request.stop
        yield Decision(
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
        )


def _totals(trucks: Trucks, numbers: Ints, times: Ints) -> Floats:
    totals = trucks.ages.totals_at(numbers, times, inclusive=False)
    for row in np.flatnonzero(times < trucks.ages.heads[numbers, layout.HORIZON]).tolist():
        totals[row] = np.frombuffer(trucks.ledgers[numbers[row]].totals[times[row]], "<f8")
    return totals
