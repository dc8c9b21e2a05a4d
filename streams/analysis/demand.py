"""The parts that each dealer needs in each coming month, from a store."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from datetime import date
from functools import partial
from math import prod

import numpy as np
import pyarrow as pa

from decision import checks
from decision.advice.advisor import Advisor
from decision.advice.cases import Cases
from decision.ages.forecast import carry_forward
from decision.arrays import Floats
from decision.calendar import add_months, date_of, day_of
from decision.planning.counts import stock_for_trucks
from decision.planning.demand import ComponentAhead, Horizon, expected_parts_together
from schemas.model import Model
from schemas.tables import DEMAND
from streams.analysis.outlook import outlook
from streams.policy_cache import cached_advisor
from streams.store.store import Store

MAX_MONTHS = 60

_TRUCKS_AT_ONCE = 10_000
_STATES_AT_ONCE = 100_000

_Issued = dict[str, dict[int, bool]]


def dealer_demand(
    store: Store,
    model: Model,
    months: int = 12,
    service_level: float = 0.95,
    advisor: Advisor | None = None,
    on_progress: Callable[[float], None] | None = None,
) -> pa.Table:
    """A DEMAND row for each dealer, component and calendar month, in that order.

    The first month is what is left of the store's present one. Only trucks that get advice count;
    those with no dealer come last, under null. `stock` covers its row with the chance
    `service_level`. The same store gives the same table. `on_progress` gets shares of the work.
    Raises InputError for impossible parameters, or if the store's ages are of another model.
    """
    checks.between("months", checks.whole("months", months, at_least=1), 1, MAX_MONTHS)
    checks.open_share("service level", service_level)
    advisor = advisor or cached_advisor(model)
    # Read once: a live store's clock may pass into the next month between two components.
    today = store.query("SELECT max(as_of)::DATE AS today FROM trucks")["today"][0].as_py()
    if today is None:
        return DEMAND.empty_table()
    firsts = [add_months(today.replace(day=1), month) for month in range(months + 1)]
    edges = np.array([day_of(today), *map(day_of, firsts[1:])], float)

    rows = []
    # Components that share a set-up are forecast in step. Others need not be in memory together.
    for names in [[*model.components]] if model.setup_cost else [[n] for n in model.components]:
        ahead = {name: _whole_fleet(store, model, advisor, name, edges) for name in names}
        parts = [[np.zeros((2, 0, months))] for _ in names]
        for group, share in _groups(list(ahead.values())):
            for own, found in zip(parts, expected_parts_together(model, group), strict=True):
                own.append(found)
            if on_progress:
                on_progress(share * len(names) / len(model.components))
        for name, own in zip(names, parts, strict=True):
            needs = np.concatenate(own, axis=1)
            for dealer, figures in _by_dealer(ahead[name].now, needs, service_level):
                rows += [(dealer, name, m, *row) for m, row in zip(firsts, figures, strict=False)]
    rows.sort(key=lambda row: (row[0] is None, row[0] or ""))
    return pa.Table.from_pylist([dict(zip(DEMAND.names, row, strict=True)) for row in rows], DEMAND)


def _issued(store: Store, component: str, policy_version: str, today: date) -> _Issued:
    """The advice that this policy has given for the coming stops, by vin and stop day."""
    issued: _Issued = defaultdict(dict)
    for row in store.query(
        "SELECT vin, stop_date, action FROM decisions "
        "WHERE component = ? AND policy_version = ? AND stop_date >= ?",
        [component, policy_version, today],
    ).to_pylist():
        issued[row["vin"]][day_of(row["stop_date"])] = row["action"] == "replace"
    return issued


def _whole_fleet(
    store: Store, model: Model, advisor: Advisor, component: str, edges: Floats
) -> ComponentAhead:
    """The trucks today, or when their contracts start, in the order of their VINs."""
    ahead = outlook(store, model, component)
    issued = _issued(store, component, advisor.version, date_of(int(edges[0])))
    first = np.array([max(day_of(c.start), edges[0]) for c in ahead.contracts], np.int64)
    last = np.array(
        [
            day_of((stops[-1].contract if stops else contract).end)
            for contract, stops in zip(ahead.contracts, ahead.stops, strict=True)
        ]
    )
    cases = carry_forward(model, component, ahead.present, ahead.contracts, first)._replace(
        bands=ahead.condition.bands, unread_months=ahead.condition.unread_months, parts=ahead.parts
    )
    given = [issued.get(contract.vin, {}) for contract in ahead.contracts]
    horizon = Horizon(edges, first, last, ahead.stops, given)
    return ComponentAhead(
        model.components[component], partial(advisor.advise, component), cases, horizon
    )


def _groups(components: list[ComponentAhead]) -> Iterator[tuple[list[ComponentAhead], float]]:
    """A few thousand trucks at a time, or fewer with many bands, and their share of the fleet."""
    vins = [[contract.vin for contract in each.now.contracts] for each in components]
    fleet = sorted(set().union(*vins))
    numbers = {vin: number for number, vin in enumerate(fleet)}
    trucks = [np.array([numbers[vin] for vin in own], np.int64) for own in vins]
    states = sum(prod(s.bands for s in each.component.signals.values()) for each in components)
    size = max(min(_TRUCKS_AT_ONCE, _STATES_AT_ONCE // states), 1)
    for start in range(0, len(fleet), size):
        rows = (np.flatnonzero((own >= start) & (own < start + size)) for own in trucks)
        group = [each.take(own) for each, own in zip(components, rows, strict=True)]
        yield group, min(size, len(fleet) - start) / len(fleet)


def _by_dealer(
    cases: Cases, needs: Floats, service_level: float
) -> Iterator[tuple[str | None, Iterable[tuple[float, ...]]]]:
    """Each dealer's preventive, corrective and expected parts, and its stock, month by month."""
    by_dealer = defaultdict(list)
    for truck, contract in enumerate(cases.contracts):
        by_dealer[contract.dealer].append(truck)
    for dealer, trucks in by_dealer.items():
        kinds, own = needs[:, trucks].sum(axis=1), needs[:, trucks].sum(axis=0)
        yield dealer, zip(*kinds, kinds.sum(0), stock_for_trucks(own.T, service_level), strict=True)
