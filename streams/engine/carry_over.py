"""Carries decisions over from elsewhere: from the store, from a replay, or from an earlier run."""

import hashlib
from collections.abc import Iterable, Sequence
from itertools import groupby
from operator import attrgetter

import numpy as np

from decision.ages import layout
from decision.calendar import DAY, day_of, seconds_of
from decision.cover import standing
from decision.schedule import stops
from schemas.outputs import Decision
from streams.engine.ledger import CALL_IN_KEY, IssuedDecision, OutboxEntry, TruckLedger, decision_id
from streams.engine.reasons import is_withdrawal
from streams.engine.trucks import Trucks


def add_issued(
    trucks: Trucks, decisions: Sequence[Decision], sent: bool, as_of: int | None
) -> None:
    if as_of is None:
        as_of = max((seconds_of(decision.decided_at) for decision in decisions), default=0)
    for vin, own in groupby(decisions, attrgetter("vin")):
        truck = trucks.numbers.by_vin.get(vin)
        ledger = None if truck is None else trucks.ledgers.get(truck)
        if truck is None or ledger is None:
            continue
        for decision in own:
            _take_up(ledger, decision, sent, trucks.settings.lead_days)
        _close_passed(ledger, as_of // DAY)
        if trucks.ledgers.differs(truck, ledger):
            trucks.put(truck, ledger)
            trucks.wake(truck)


def _close_passed(ledger: TruckLedger, today: int) -> None:
    """Let go of the stops that had passed for the run that decided."""
    for entry in ledger.issued:
        if entry.stop_day < today:
            ledger.settled_day, entry.decision = max(ledger.settled_day, entry.stop_day), None


def mark_unsent(trucks: Trucks) -> None:
    for truck in np.flatnonzero(trucks.flags.has_ledger).tolist():
        ledger = trucks.ledgers[truck]
        if ledger.issued or ledger.outbox:
            ledger.outbox = [OutboxEntry(entry.decision, False) for entry in ledger.outbox]
            for entry in ledger.issued:
                entry.sent = False
            trucks.put(truck, ledger)
            if any(entry.decision for entry in ledger.issued):
                trucks.wake(truck)


def reopen(trucks: Trucks) -> list[str]:
    decided, lead_days = trucks.schedule.decided, trucks.settings.lead_days
    chosen = trucks.flags.revised & (decided != layout.ALWAYS)
    chosen |= trucks.ages.heads[:, layout.TOUCHED] < decided
    trucks.flags.revised[:] = False
    for truck in np.flatnonzero(chosen).tolist():
        ledger = trucks.ledgers[truck]
        ledger.issued, ledger.outbox, ledger.settled_day = [], [], layout.ALWAYS
        ledger.taken_up = None
        trucks.put(truck, ledger)
        trucks.schedule.clear(truck)
        trucks.wake(truck)
        if trucks.lacks_totals(truck, (ledger.due(s, lead_days) for s in ledger.open_stops())):
            trucks.mark_stale(truck)
    return trucks.vins(chosen)


def _take_up(ledger: TruckLedger, decision: Decision, sent: bool, lead_days: int) -> None:
    day, decided_at = day_of(decision.stop_date), seconds_of(decision.decided_at)
    key, component = _stop_key(ledger, decision), decision.component
    replaced = [t for t in ledger.replaced(component) if t <= decided_at and t < day * DAY]
    stands = None if is_withdrawal(decision) else decision
    new = IssuedDecision(
        key, component, day, decision.revision, max(replaced, default=None), stands, sent
    )
    if decision.kind == "call_in" or decision.signals or decision.job:
        # It may answer news that `replaced` does not tell apart, so only the last step is taken.
        new.step = layout.NEVER
    old = next((e for e in ledger.issued if (e.stop_key, e.component) == (key, component)), None)
    if old is not None:
        if old.revision > new.revision:
            return
        if old.revision == new.revision and not _disagree(old.decision, decision):
            old.sent |= sent
            return
        ledger.issued.remove(old)
    ledger.issued.append(new)
    due = min(decided_at - (decision.kind == "call_in"), (day - lead_days) * DAY)
    ledger.taken_up = due if ledger.taken_up is None else max(ledger.taken_up, due)


def _disagree(own: Decision | None, other: Decision) -> bool:
    """Two runs from one backup can give one revision number to different advice."""
    told = attrgetter("action", "dealer", "stop_date")
    return own is not None and told(own) != told(other)


def _stop_key(ledger: TruckLedger, decision: Decision) -> int:
    """The key behind the decision's id, or else one that no stop has."""

    def keys() -> Iterable[int]:
        yield day_of(decision.stop_date)
        yield from (entry.stop_key for entry in ledger.issued)
        yield from (stop.key for stop in ledger.possible_stops())
        # A stop that is cancelled may be booked again.
        yield from (stop.key for stop in stops(standing(ledger.contracts)))
        yield from (-stop.first_day for stop in ledger.planned)

    offset = CALL_IN_KEY * (decision.kind == "call_in")
    for key in keys():
        if decision_id(decision.vin, decision.component, key + offset) == decision.id:
            return key + offset
    return (1 << 48) + int(hashlib.sha256(decision.id.encode()).hexdigest()[:12], 16)
