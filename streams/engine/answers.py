"""Answers requests for decisions, from the trucks' totals at each one's moment."""

from collections.abc import Iterator, Sequence
from math import isfinite
from typing import NamedTuple

import numpy as np

from decision.advice.cases import Advice, Cases, TablesNotReady
from decision.advice.grouping import group
from decision.advice.rows import advice_rows
from decision.advice.signal_weights import signal_weights
from decision.ages import layout
from decision.ages.forecast import carry_forward, mileage_of, odometers, present
from decision.ages.origin import origins
from decision.ages.signals import condition_of, signal_values
from decision.ages.unseen import use_of
from decision.arrays import Floats
from decision.calendar import DAY, date_of, day_of, time_of
from decision.cover import Mileage
from decision.schedule import ScheduledStop
from schemas.doubts import Doubt
from schemas.model import Model
from schemas.outputs import Decision
from streams.engine.advisors import Advisors
from streams.engine.doubts import Sample, find_doubts
from streams.engine.due_decisions import DecisionRequest
from streams.engine.ledger import TruckLedger, decision_id
from streams.engine.trucks import Trucks


class Asked(NamedTuple):
    truck: int
    ledger: TruckLedger
    request: DecisionRequest


class _Answers(NamedTuple):
    """Some requests of one kind about one component. Each field has an entry for each."""

    asked: list[Asked]
    cases: Cases
    advice: Advice
    versions: list[tuple[str | None, str]]
    signal_values: Floats
    last_seen: Floats
    doubts: dict[int, list[Doubt]]


def still_covered(trucks: Trucks, asked: list[Asked]) -> list[Asked]:
    """The requests under the contracts as they end by the truck's mileage at each one's time."""
    limited = [one for one in asked if one.ledger.ends_at_a_distance()]
    if not limited:
        return asked
    numbers = np.array([one.truck for one in limited])
    times = np.array([one.request.totals_time for one in limited])
    begun, _ = origins(trucks.ages.heads[numbers])
    contracts = [one.request.stop.contract for one in limited]
    km, pace = odometers(
        trucks.rules, trucks.totals_before(numbers, times), times, begun, contracts
    )
    return [one for one in asked if not one.ledger.ends_at_a_distance()] + [
        one._replace(request=one.request._replace(stop=stop))
        for one, mileage in zip(limited, map(mileage_of, times, km, pace), strict=True)
        for stop in _stops_by_mileage(one, mileage)
    ]


def _stops_by_mileage(one: Asked, mileage: Mileage) -> list[ScheduledStop]:
    request = one.request
    if request.call_in:
        following = one.ledger.following_stop((request.totals_time - 1) // DAY, mileage)
        return [request.stop._replace(contract=following.contract)] if following else []
    return [stop for stop in one.ledger.stops(mileage) if stop.key == request.stop.key]


def answers(
    trucks: Trucks, advisors: Advisors, asked: Sequence[Asked]
) -> Iterator[tuple[Asked, Decision, list[Doubt]]]:
    """For each request, a decision with no revision or reason yet, component by component.

    Raises TablesNotReady before it yields any, having asked for all the tables that it lacks.
    """
    model, found, missing = advisors.model, {}, None
    for name in model.components:
        for call_in in (False, True):
            some = [
                a for a in asked if a.request.component == name and a.request.call_in == call_in
            ]
            try:
                if some:
                    found[name, call_in] = _answer(trucks, advisors, name, some)
            except TablesNotReady as error:
                missing = error
    if missing:
        raise missing
    jobs: dict[tuple[int, ...], list[str]] = {}
    if model.setup_cost:
        at_stops = {name: own for (name, call_in), own in found.items() if not call_in}
        for name, advice in _grouped(model, at_stops).items():
            found[name, False] = at_stops[name]._replace(advice=advice)
            for row in np.flatnonzero(advice.replace).tolist():
                jobs.setdefault(_visit(at_stops[name].asked[row]), []).append(name)
    for (name, _), own in found.items():
        yield from _decisions(trucks, name, own, jobs)


def _visit(one: Asked) -> tuple[int, ...]:
    return one.truck, one.request.stop.key, one.request.step


def _grouped(model: Model, found: dict[str, _Answers]) -> dict[str, Advice]:
    numbers: dict[tuple[int, ...], int] = {}
    stops = {
        name: np.array([numbers.setdefault(_visit(one), len(numbers)) for one in own.asked])
        for name, own in found.items()
    }
    advice = {name: own.advice for name, own in found.items()}
    return group(model, advice, stops, {name: own.cases.parts for name, own in found.items()})


def _answer(trucks: Trucks, advisors: Advisors, name: str, asked: list[Asked]) -> _Answers:
    rules, model = trucks.rules, advisors.model
    numbers = np.array([one.truck for one in asked])
    requests = [one.request for one in asked]
    times = np.array([request.totals_time for request in requests])
    contracts = [request.stop.contract for request in requests]
    totals = trucks.totals_before(numbers, times)
    modes = np.flatnonzero(rules.arrays.component == rules.components.index(name))
    heads, ledgers = trucks.ages.heads[numbers], [one.ledger for one in asked]
    use = use_of(rules.arrays, heads, totals)
    known = present(rules, totals, times, heads, contracts, trucks.settings.silent_after_days * DAY)
    doubts = find_doubts(trucks, Sample(numbers, times, ledgers, totals, use, known))
    # Where a stray position was taken back, rounding can leave a share just outside its range.
    known = known.of_modes(modes)._replace(mix=known.mix.clip(0, 1))
    read = signal_values(rules, totals, name)
    replaced = np.array([request.replaced or layout.ALWAYS for request in requests])
    new = replaced >= times
    known.renew(new, replaced, rules.arrays.initial[modes])
    read.renew(new)

    days, following = np.array([request.stop.day for request in requests]), None
    if requests[0].call_in:
        following = np.minimum(days, [day_of(contract.end) for contract in contracts])
        days = np.minimum(np.maximum(times - 1, replaced) // DAY, following - 1)
    condition = condition_of(
        model.components[name].signals.values(), read, known.installed[:, 0], times
    )
    cases = carry_forward(model, name, known, contracts, days)._replace(
        bands=condition.bands,
        unread_months=condition.unread_months,
        parts=trucks.component_counts(numbers),
        next_stop_day=following,
    )
    advice, versions = advisors.advise(name, cases, times)
    last_seen = totals[:, layout.LAST_SEEN].copy()
    return _Answers(asked, cases, advice, versions, condition.values, last_seen, doubts)


def _decisions(
    trucks: Trucks, name: str, found: _Answers, jobs: dict[tuple[int, ...], list[str]]
) -> Iterator[tuple[Asked, Decision, list[Doubt]]]:
    component = trucks.rules.model.components[name]
    silent_after = trucks.settings.silent_after_days * DAY
    rows = zip(
        found.asked,
        advice_rows(component, found.advice),
        signal_weights(component, found.cases, found.signal_values),
        found.versions,
        found.last_seen.tolist(),
        strict=True,
    )
    for index, (one, row, weights, (learned, policy), last_seen) in enumerate(rows):
        request, own = one.request, found.doubts.get(index, [])
        vin, stop = trucks.vin(one.truck), request.stop
        job = jobs.get(_visit(one), ()) if jobs and row["action"] == "replace" else ()
        if request.call_in and row["action"] == "replace":
            row["action"] = "call_in"
        decision = Decision(
            **row,
            id=decision_id(vin, name, stop.key),
            revision=0,
            vin=vin,
            dealer=stop.contract.dealer,
            component=name,
            stop_date=date_of(stop.day),
            policy_version=policy,
            basis="telemetry" if isfinite(last_seen) else "contract",
            old_data=request.totals_time - last_seen > silent_after,
            last_seen=time_of(last_seen) if isfinite(last_seen) else None,
            decided_at=time_of(max(request.totals_time, request.replaced or layout.ALWAYS)),
            withdrawn=False,
            reason="",
            doubts=tuple(doubt.code for doubt in own),
            kind="call_in" if request.call_in else "stop",
            signals=weights,
            job=decision_id(vin, "", stop.key) if job else None,
            together_with=tuple(other for other in job if other != name),
            model_version=learned,
        )
        yield one, decision, own
