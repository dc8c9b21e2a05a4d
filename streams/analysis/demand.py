"""The parts that each dealer needs in each coming month, from a store."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from datetime import date
from functools import partial

import numpy as np
import pyarrow as pa

from decision import checks
from decision.advice.advisor import Advisor
from decision.advice.cases import Cases
from decision.ages.forecast import carry_forward
from decision.arrays import Floats
from decision.calendar import add_months, day_of
from decision.planning.counts import stock_for_trucks
from decision.planning.demand import Horizon, expected_parts
from schemas.model import Model
from schemas.tables import DEMAND
from streams.analysis.outlook import Outlook, outlook
from streams.policy_cache import cached_advisor
from streams.store.store import Store

MAX_MONTHS = 60

_TRUCKS_AT_ONCE = 10_000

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
    for name, component in model.components.items():
        ahead = outlook(store, model, name)
        advise = partial(advisor.advise, name)
        issued = _issued(store, name, advisor.version, today)
        parts = [np.zeros((2, 0, months))]
        for cases, horizon in _groups(model, name, ahead, edges, issued):
            parts.append(np.array(expected_parts(model, component, advise, cases, horizon)))
            if on_progress:
                on_progress(len(cases.contracts) / len(ahead.contracts) / len(model.components))
        needs = np.concatenate(parts, axis=1)
        by_dealer = defaultdict(list)
        for truck, contract in enumerate(ahead.contracts):
            by_dealer[contract.dealer].append(truck)
        for dealer, trucks in by_dealer.items():
            kinds, own = needs[:, trucks].sum(axis=1), needs[:, trucks].sum(axis=0)
            figures = zip(*kinds, kinds.sum(0), stock_for_trucks(own.T, service_level), strict=True)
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


def _groups(
    model: Model, component: str, ahead: Outlook, edges: Floats, issued: _Issued
) -> Iterator[tuple[Cases, Horizon]]:
    """The trucks today, or when their contracts start, a few thousand at a time."""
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
    for start in range(0, len(first), _TRUCKS_AT_ONCE):
        group = slice(start, start + _TRUCKS_AT_ONCE)
        given = [issued.get(contract.vin, {}) for contract in ahead.contracts[group]]
        horizon = Horizon(edges, first[group], last[group], ahead.stops[group], given)
        yield cases.take(np.arange(len(first))[group]), horizon
