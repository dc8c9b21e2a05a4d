"""Why one truck got its advice, as figures and in plain words."""

from datetime import date
from math import isfinite
from typing import NamedTuple

from msgspec import Struct

from decision.advice.cases import Cases
from decision.calendar import add_months, date_of
from decision.policy.solve import solve
from decision.policy.trucks import problem_of_case
from fleetwear.report.source import Row, Source
from fleetwear.report.standing import Standing, next_stops, open_call_ins, open_decisions
from schemas.inputs import Contract
from schemas.model import Model
from streams.policy_cache import cached_advisor


class LaterStop(Struct):
    """What is expected at a later stop if the same part is still in."""

    stop_date: date
    age: float
    threshold: float | None


class PartFacts(Struct):
    component: str
    rule: str
    ages: list[Row]
    next_stop: Standing | None
    decided: bool  # false while the advice for the next stop is only expected
    later_stops: list[LaterStop]
    replacements: list[Row]
    earlier_decisions: list[Row]
    call_in: Standing | None


class Explanation(NamedTuple):
    truck: Row
    contract: Row | None
    components: list[PartFacts]


class Explained(NamedTuple):
    """`terms` are those that the advice rests on: a contract's, or the owner's."""

    facts: Explanation
    terms: Contract | None


def explain(source: Source) -> Explained:
    """The facts on the one truck that `source` was opened for."""
    [truck] = source.trucks.values()
    now, advisor, decided = truck["as_of"], cached_advisor(source.model), open_decisions(source)
    contracts = source.rows(
        "FROM contracts WHERE {ours} AND start = $start", start=truck["contract_start"]
    )
    ages = source.rows("FROM ages WHERE {ours}")
    replacements = source.rows(
        "SELECT * EXCLUDE (vin) FROM replacements WHERE {ours} AND time <= $now ORDER BY time",
        now=now,
    )
    earlier = source.rows(
        "SELECT component, stop_date, action FROM decisions "
        "WHERE {ours} AND stop_date < $today ORDER BY stop_date",
        today=now.date(),
    )
    parts, terms, ahead = [], None, next_stops(source, advisor, decided)
    called = {standing.component: standing for standing in open_call_ins(source)}
    for name, component in source.model.components.items():
        if name in (truck["lacks"] or ()):
            continue
        standings, cases = ahead[name]
        standing = standings[0] if standings else None
        terms = cases.contracts[0] if standings else terms
        has_policy = standing and component.rule == "optimal" and standing.mode in component.modes
        parts.append(
            PartFacts(
                name,
                component.rule,
                [row for row in ages if row["component"] == name],
                standing,
                standing is not None and standing.decided,
                _later_stops(source.model, name, cases) if has_policy else [],
                [row for row in replacements if row["component"] == name],
                [row for row in earlier if row["component"] == name],
                called.get(name),
            )
        )
    return Explained(Explanation(truck, contracts[0] if contracts else None, parts), terms)


def _later_stops(model: Model, name: str, cases: Cases) -> list[LaterStop]:
    problem = problem_of_case(model, name, cases)
    policy, first = solve(problem), date_of(int(cases.stop_day[0]))
    return [
        LaterStop(
            add_months(first, months),
            problem.after(months).modes[0].age,
            threshold if isfinite(threshold) else None,
        )
        for months, threshold in zip(
            map(int, policy.stop_months[1:]), policy.thresholds[1:].tolist(), strict=True
        )
    ]
