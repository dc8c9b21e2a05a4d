"""Why one truck got its advice."""

from dataclasses import dataclass, field

from fleetwear.report.explanation import Explanation, explain
from fleetwear.report.narration import narrate
from fleetwear.report.source import Source
from schemas.doubts import Doubt
from schemas.inputs import clean_vin
from streams.store.store import Store


@dataclass(frozen=True, kw_only=True)
class ExplainedTruck:
    """The facts behind a truck's advice, and the same in plain words."""

    vin: str
    simulated: bool
    facts: Explanation
    sections: list[list[str]]  # each is a heading, then its paragraphs
    doubts: list[Doubt] = field(default_factory=list)


def explain_truck(store: Store, vin: str) -> ExplainedTruck:
    """`vin` may be in any letter case. Raises InputError, with the nearest, if it is unknown."""
    source = Source(store, vin=clean_vin(vin))
    facts, terms = explain(source)
    return ExplainedTruck(
        vin=facts.truck["vin"],
        simulated=source.simulated,
        facts=facts,
        sections=list(narrate(source, facts, terms)),
        doubts=source.doubts.get(facts.truck["vin"], []),
    )
