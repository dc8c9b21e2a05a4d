"""The dealers' work lists, and the parts that they will need."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import date
from typing import NamedTuple

from decision.advice.advisor import Advisor
from fleetwear.report.source import Row, Source
from fleetwear.report.standing import Standing
from streams.analysis.demand import dealer_demand

DEMAND_MONTHS = 12
SERVICE_LEVEL = 0.95


class Visit(NamedTuple):
    """All the work on one truck at one stop."""

    date: date
    vin: str
    parts: list[Standing]


class WorkList(NamedTuple):
    """One dealer's soonest visits. The totals include the visits that were left out."""

    dealer: str | None
    visits: list[Visit]
    parts: int
    saving: float
    left_out: int


class Demand(NamedTuple):
    """One component's DEMAND rows, by dealer and then by month. The busiest dealer is first."""

    component: str
    months: list[date]
    dealers: list[tuple[str | None, list[Row]]]
    most: float


def work_lists(standings: Iterable[Standing], most_visits: int) -> list[WorkList]:
    """The parts to replace, by dealer and stop. Only the soonest `most_visits` are listed."""
    stops: dict[tuple[date, str], list[Standing]] = defaultdict(list)
    for standing in standings:
        if standing.action == "replace":
            stops[standing.stop_date, standing.vin].append(standing)
    visits = [Visit(*key, stops[key]) for key in sorted(stops)]
    by_dealer: dict[str | None, list[tuple[int, Visit]]] = defaultdict(list)
    for rank, visit in enumerate(visits):
        by_dealer[visit.parts[0].dealer].append((rank, visit))
    lists = []
    for dealer in sorted(by_dealer, key=lambda name: (name is None, name)):
        own = by_dealer[dealer]
        parts = [part for _, visit in own for part in visit.parts]
        listed = [visit for rank, visit in own if rank < most_visits]
        saving = sum(part.expected_saving for part in parts)
        lists.append(WorkList(dealer, listed, len(parts), saving, len(own) - len(listed)))
    return lists


def demands(source: Source, advisor: Advisor) -> list[Demand]:
    table = dealer_demand(source.store, source.model, DEMAND_MONTHS, SERVICE_LEVEL, advisor)
    cells: dict[str, dict[str | None, list[Row]]] = defaultdict(lambda: defaultdict(list))
    for row in table.to_pylist():
        if source.dealer in (None, row["dealer"]):
            cells[row["component"]][row["dealer"]].append(row)
    return [
        Demand(
            component,
            [row["month"] for row in next(iter(dealers.values()))],
            sorted(dealers.items(), key=lambda item: -sum(row["expected"] for row in item[1])),
            max(row["expected"] for rows in dealers.values() for row in rows),
        )
        for component, dealers in cells.items()
    ]
