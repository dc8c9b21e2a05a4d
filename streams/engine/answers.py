"""Answers requests for decisions, from the trucks' totals at each one's moment."""

from collections.abc import Iterator, Sequence
from math import isfinite
from typing import NamedTuple

import numpy as np

from decision.advice.advisor import Advisor
from decision.advice.rows import advice_rows
from decision.ages import layout
from decision.ages.forecast import carry_forward, mileage_of, odometers, present
from decision.ages.origin import origins
from decision.ages.unseen import use_of
from decision.arrays import Floats, Ints
from decision.calendar import DAY, date_of, time_of
from schemas.doubts import Doubt
from schemas.outputs import Decision
from streams.engine.doubts import Sample, find_doubts
from streams.engine.due_decisions import DecisionRequest
from streams.engine.ledger import TruckLedger, decision_id
from streams.engine.trucks import Trucks


class Asked(NamedTuple):
    truck: int
    ledger: TruckLedger
    request: DecisionRequest


def still_covered(trucks: Trucks, asked: list[Asked]) -> list[Asked]:
    """The requests under the contracts as they end by the truck's mileage at each one's time."""
    limited = [one for one in asked if one.ledger.ends_at_a_distance()]
    if not limited:
        return asked
    numbers = np.array([one.truck for one in limited])
    times = np.array([one.request.totals_time for one in limited])
    begun, _ = origins(trucks.ages.heads[numbers])
    contracts = [one.request.stop.contract for one in limited]
    km, pace = odometers(trucks.rules, _totals(trucks, numbers, times), times, begun, contracts)
    return [one for one in asked if not one.ledger.ends_at_a_distance()] + [
        one._replace(request=one.request._replace(stop=stop))
        for one, mileage in zip(limited, map(mileage_of, times, km, pace), strict=True)
        for stop in one.ledger.stops(mileage)
        if stop.key == one.request.stop.key
    ]


def answers(
    trucks: Trucks, advisor: Advisor, name: str, asked: Sequence[Asked]
) -> Iterator[tuple[Decision, list[Doubt]]]:
    """For each request about this component, a decision with no revision or reason yet."""
    if not asked:
        return
    rules, component = trucks.rules, advisor.model.components[name]
    numbers = np.array([one.truck for one in asked])
    requests = [one.request for one in asked]
    times = np.array([request.totals_time for request in requests])
    contracts = [request.stop.contract for request in requests]
    totals = _totals(trucks, numbers, times)
    silent_after = trucks.settings.silent_after_days * DAY
    silent = times - totals[:, layout.LAST_SEEN] > silent_after
    modes = np.flatnonzero(rules.arrays.component == rules.components.index(name))
    heads, ledgers = trucks.ages.heads[numbers], [one.ledger for one in asked]
    use = use_of(rules.arrays, heads, totals)
    known = present(rules, totals, times, heads, contracts, silent_after)
    doubts = find_doubts(trucks, Sample(numbers, times, ledgers, totals, use, known))
    # Where a stray position was taken back, rounding can leave a share just outside its range.
    known = known.of_modes(modes)._replace(mix=known.mix.clip(0, 1))
    replaced = np.array([request.replaced or layout.ALWAYS for request in requests])
    new = replaced >= times
    known.renew(new, replaced, rules.arrays.initial[modes])

    stop_days = np.array([request.stop.day for request in requests])
    advice = advisor.advise(name, carry_forward(advisor.model, name, known, contracts, stop_days))
    version = advisor.version
    extras = (np.maximum(times, replaced), totals[:, layout.LAST_SEEN], silent)
    rows = zip(asked, advice_rows(component, advice), *(c.tolist() for c in extras), strict=True)
    for index, ((truck, _, request), row, moment, last_seen, old) in enumerate(rows):
        vin, stop, own = trucks.vin(truck), request.stop, doubts.get(index, [])
        decision = Decision(
            **row,
            id=decision_id(vin, name, stop.key),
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
        totals[row] = np.frombuffer(trucks.reported[numbers[row]][times[row]], "<f8")
    return totals
