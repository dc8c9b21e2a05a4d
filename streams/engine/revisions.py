"""Puts decisions into a truck's outbox: as new, as revised or as withdrawn."""

from collections.abc import Sequence
from math import isclose

from msgspec.structs import astuple, replace

from decision.calendar import DAY
from decision.schedule import ScheduledStop
from schemas.doubts import Doubt
from schemas.model import Model
from schemas.outputs import Decision
from streams.engine.due_decisions import DecisionRequest
from streams.engine.ledger import IssuedDecision, OutboxEntry, TruckLedger
from streams.engine.reasons import with_reason, withdrawal
from streams.engine.settings import EngineSettings

# A missed stop can still be moved for this long, and its revisions carry on.
_REMEMBER_DAYS = 180


def issue(
    ledger: TruckLedger,
    request: DecisionRequest,
    answer: Decision,
    doubts: Sequence[Doubt],
    model: Model,
) -> None:
    """Put a decision into the ledger's outbox.

    It is a new revision if its action, dealer, stop date, job or last replacement has changed, or
    if it has a new doubt. Any other change goes to the store alone. A revision that asks for work,
    or takes that back, is also an alert. One that was never sent goes out now, and takes nothing
    back. A call-in that does not pay is no decision, and only withdraws the one before it.
    """
    stop, component, totals_time, replaced, step, call_in, may_call = request
    just_replaced = replaced is not None and replaced >= totals_time
    entry = next(
        (e for e in ledger.issued if (e.stop_key, e.component) == (stop.key, component)), None
    )
    if call_in and (answer.action == "wait" or not may_call):
        if entry is not None:
            if answer.action == "wait":
                done = (
                    "the part has been replaced" if just_replaced else "it can now wait till then"
                )
                _withdraw(ledger, entry, done)
            entry.stop_day, entry.replaced, entry.step = stop.day, replaced, step
        return
    if entry is None:
        ledger.issued.append(entry := IssuedDecision(stop.key, component, stop.day, 0, None, None))
    if (
        entry.sent
        and entry.decision
        and entry.decision.action != "wait"
        and entry.decision.dealer != answer.dealer
    ):
        _withdraw(ledger, entry, "the truck has moved to another dealer")
    earlier = entry.decision
    was_replace = earlier is not None and earlier.action != "wait"
    same = (
        earlier is not None
        and (entry.stop_day, entry.replaced) == (stop.day, replaced)
        and (earlier.action, earlier.dealer) == (answer.action, answer.dealer)
        and earlier.together_with == answer.together_with
        and set(earlier.doubts) >= set(answer.doubts)
    )
    withdrawn = earlier.withdrawn if earlier and same else was_replace and answer.action == "wait"
    answer = replace(answer, revision=entry.revision + (not same), withdrawn=withdrawn)
    answer = with_reason(answer, doubts, model, just_replaced)
    news = not (same and entry.sent)
    if news or not _same_figures(answer, earlier):
        alert = news and ((was_replace and entry.sent) or answer.action != "wait")
        ledger.outbox.append(OutboxEntry(answer, news, (answer,) if alert else ()))
        entry.revision, entry.decision = answer.revision, answer
    entry.stop_day, entry.replaced, entry.step, entry.sent = stop.day, replaced, step, True


def settle(
    ledger: TruckLedger,
    stops: Sequence[ScheduledStop],
    answered: Sequence[DecisionRequest],
    now: int,
    settings: EngineSettings,
    components: Sequence[str],
) -> None:
    """Withdraw what no longer has a stop, and let go of the stops that have passed.

    `stops` are the open ones. `answered` has each decision that was just made or checked.
    """
    today, asked = now // DAY, {(request.stop.key, request.component) for request in answered}
    for entry in ledger.issued:
        passed = entry.stop_day < today
        if (entry.stop_key, entry.component) not in asked and not (
            passed and settings.skip_past_stops
        ):
            _withdraw(ledger, entry, _why_gone(ledger, entry, components))
        if passed:
            entry.decision = None
    ledger.issued = [entry for entry in ledger.issued if entry.stop_day >= today - _REMEMBER_DAYS]
    days = [stop.day for stop in stops]
    # A call-in after the last stop lasts until the horizon.
    ends = [*days, *(request.stop.day for request in answered if request.call_in)]
    ledger.settled_day = max((day for day in ends if day < today), default=ledger.settled_day)
    ledger.next_stop_day = min((day for day in days if day >= today), default=None)


def _same_figures(one: Decision, other: Decision | None) -> bool:
    """Apart from rounding, which depends on how many trucks are worked out together."""
    return other is not None and all(
        a == b or (isinstance(a, float) and isinstance(b, float) and isclose(a, b, abs_tol=1e-9))
        for a, b in zip(astuple(one), astuple(other), strict=True)
    )


def _why_gone(ledger: TruckLedger, entry: IssuedDecision, components: Sequence[str]) -> str:
    if ledger.is_retired(entry.stop_day):
        return "the truck is retired"
    if entry.component not in components:
        return "the truck has no such part"
    if entry.decision and entry.decision.kind == "call_in":
        return "its warning no longer counts, or the truck's stops or cover have changed"
    return "the stop is cancelled, or the contract no longer covers it"


def _withdraw(ledger: TruckLedger, entry: IssuedDecision, cause: str) -> None:
    if entry.decision is not None:
        withdrawn = withdrawal(entry.decision, cause)
        alerts = (withdrawn,) if entry.sent and entry.decision.action != "wait" else ()
        ledger.outbox.append(OutboxEntry(withdrawn, True, alerts))
        entry.revision, entry.decision = withdrawn.revision, None
