"""Makes the decisions that are due, for many trucks at once."""

import hashlib
from collections.abc import Iterator, Sequence
from math import isfinite

import numpy as np

from decision.advice.advisor import Advisor
from decision.ages import layout as at
from decision.ages.forecast import carry_forward, present
from decision.arrays import Floats, Ints
from decision.calendar import DAY, date_of, time_of
from schemas.outputs import Decision
from streams.engine.agenda import Agenda, Question, agenda, issue, settle
from streams.engine.trucks import Trucks

_TRUCKS_AT_ONCE = 20_000


def review(trucks: Trucks, advisor: Advisor, now: int) -> set[int]:
    """Decide, revise and withdraw. Returns the trucks that were looked at."""
    heads = trucks.ages.heads
    waiting = (heads[:, at.WAKE] <= now) | (heads[:, at.TOUCHED] < heads[:, at.WATCH])
    chosen = [truck for truck in np.flatnonzero(waiting).tolist() if truck not in trucks.stale]
    for first in range(0, len(chosen), _TRUCKS_AT_ONCE):
        _review_some(trucks, advisor, now, chosen[first : first + _TRUCKS_AT_ONCE])
    heads[:, at.TOUCHED] = at.NEVER
    return set(chosen)


def _review_some(trucks: Trucks, advisor: Advisor, now: int, chosen: Sequence[int]) -> None:
    heads, settings = trucks.ages.heads, trucks.settings
    heads[chosen, at.CHANGED] = 1
    agendas: dict[int, Agenda] = {}
    for truck, horizon in zip(chosen, heads[chosen, at.HORIZON].tolist(), strict=True):
        book = trucks.books[truck]
        todo = agenda(book, trucks.rules.components, now, horizon, settings)
        if any(
            q.totals_time < horizon and q.totals_time not in book.totals for q in todo.questions
        ):
            trucks.stale.add(truck)
        else:
            agendas[truck] = todo
    # Every answer is in hand before a book changes, so a rule that raises leaves nothing half done.
    answers = []
    for name, component in advisor.model.components.items():
        asked = [
            (t, q) for t, todo in agendas.items() for q in todo.questions if q.component == name
        ]
        if asked:
            decisions = _answer(trucks, advisor, name, asked)
            answers += [
                (*pair, d, component.rule) for pair, d in zip(asked, decisions, strict=True)
            ]
    for truck, question, decision, rule in answers:
        issue(trucks.books[truck], question, decision, rule, advisor.model.currency)
    for truck, todo in agendas.items():
        settle(trucks.books[truck], todo, now, settings)
        heads[truck, at.WAKE], heads[truck, at.WATCH] = todo.wake, todo.watch


def _answer(
    trucks: Trucks, advisor: Advisor, name: str, asked: Sequence[tuple[int, Question]]
) -> Iterator[Decision]:
    rules, component = trucks.rules, advisor.model.components[name]
    numbers = np.array([truck for truck, _ in asked])
    times = np.array([question.totals_time for _, question in asked])
    contracts = [question.stop.contract for _, question in asked]
    totals = _totals(trucks, numbers, times)
    silent = times - totals[:, at.LAST_SEEN] > trucks.settings.silent_after_days * DAY
    modes = np.flatnonzero(rules.arrays.component == rules.components.index(name))
    known = present(rules, totals, times, trucks.ages.heads[numbers], contracts, silent)
    known = known.of_modes(modes)
    replaced = np.array([question.replaced or at.ALWAYS for _, question in asked])
    new = replaced >= times
    known.ages[new] = rules.arrays.initial[modes]
    known.installed[new] = known.known_until[new] = replaced[new, None]

    stop_days = np.array([question.stop.day for _, question in asked])
    advice = advisor.advise(name, carry_forward(advisor.model, name, known, contracts, stop_days))
    version, lead = advisor.version, component.lead_mode
    unit = component.modes[lead].unit
    extras = (np.maximum(times, replaced), totals[:, at.LAST_SEEN], silent)
    rows = zip(*(column.tolist() for column in (*advice, *extras)), strict=True)
    for (truck, question), row in zip(asked, rows, strict=True):
        replace, age, threshold, wait, renew, chance, from_contract, moment, last_seen, old = row
        vin, stop = trucks.vin(truck), question.stop
        yield Decision(
            id=hashlib.sha256(f"{len(vin)}:{vin}{name}:{stop.key}".encode()).hexdigest()[:20],
            revision=0,
            vin=vin,
            dealer=stop.contract.dealer,
            component=name,
            stop_date=date_of(stop.day),
            action="replace" if replace else "wait",
            age=age,
            threshold=_known(threshold),
            cost_wait=_known(wait),
            cost_replace=_known(renew),
            failure_probability=_known(chance),
            policy_version=version,
            mode="calendar" if from_contract else lead,
            unit="months" if from_contract else unit,
            expected_saving=wait - renew if replace and wait > renew else 0.0,
            basis="telemetry" if isfinite(last_seen) else "contract",
            old_data=old,
            last_seen=time_of(last_seen) if isfinite(last_seen) else None,
            decided_at=time_of(moment),
            withdrawn=False,
            reason="",
        )


def _totals(trucks: Trucks, numbers: Ints, times: Ints) -> Floats:
    totals = trucks.ages.totals_at(numbers, times, inclusive=False)
    for row in np.flatnonzero(times < trucks.ages.heads[numbers, at.HORIZON]).tolist():
        totals[row] = np.frombuffer(trucks.books[numbers[row]].totals[times[row]], "<f8")
    return totals


def _known(value: float) -> float | None:
    return value if isfinite(value) else None
