"""The parts that each dealer needs in each coming month, from a store."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from fleetwear.workflows.sources import as_model, as_store
from schemas.errors import InputError
from schemas.model import Model
from streams.analysis.demand import dealer_demand
from streams.analysis.versions import version_in_force
from streams.store.store import Store


@dataclass(frozen=True, kw_only=True)
class MonthlyDemand:
    """A row of the store's `demand` view."""

    dealer: str | None
    component: str
    month: date  # its first day
    preventive: float
    corrective: float
    expected: float
    stock: int


@dataclass(frozen=True, kw_only=True)
class DealerSpares:
    expected: float  # parts in all
    service_level: float
    demand: list[MonthlyDemand]
    warnings: list[str]


def forecast_dealer_spares(
    store: Store | str | Path,
    *,
    months: int = 12,
    service_level: float = 0.95,
    dealer: str | None = None,
    component: str | None = None,
    save: bool = False,
    model: Model | str | Path | None = None,
    on_progress: Callable[[float], None] | None = None,
) -> DealerSpares:
    """`fleetwear plan spares --store`: expected parts and stock, by dealer, component and month.

    With `save`, the store's `demand` view holds the forecast on return: for every dealer and
    component, whichever are asked for. `on_progress` gets shares of the work. Raises InputError for
    an unknown dealer or component, or an impossible value; nothing is then saved.
    """
    opened = as_store(store)
    location = opened.location if store is opened else store
    model = version_in_force(opened)[1] if model is None else as_model(model)
    if component is not None:
        model.component(component)
    table = dealer_demand(opened, model, months, service_level, on_progress=on_progress)
    rows = [MonthlyDemand(**row) for row in table.to_pylist()]
    if dealer is not None and all(row.dealer != dealer for row in rows):
        raise InputError(f'--dealer: "{dealer}" has no truck under contract in {location}')
    if save:
        opened.replace("demand", table)
    warnings = [] if rows else [f"{location} has no truck under contract, so no dealer needs parts"]
    rows = [r for r in rows if dealer in (None, r.dealer) and component in (None, r.component)]
    expected = sum(row.expected for row in rows)
    return DealerSpares(
        expected=expected, service_level=service_level, demand=rows, warnings=warnings
    )
