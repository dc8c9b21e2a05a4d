"""A store's connected trucks, as a sample for the trucks that send nothing."""

from datetime import timedelta

import numpy as np

from decision.calendar import DAYS_PER_MONTH
from decision.paperwork import standing_contracts
from decision.planning.sample import (
    MIN_TRUCKS,
    STARTS_PER_DAY,
    Sample,
    monthly_growth,
    region_share,
)
from schemas.errors import InputError
from schemas.model import Model
from streams.store.store import Store


def sample_from_store(store: Store, model: Model, component: str | None = None) -> Sample:
    """The trucks that have a contract and the model's `history_months` of records.

    Raises InputError if they are too few.
    """
    name, part = model.component(component)
    contracts = standing_contracts(store.read_inputs())
    ages = store.query("SELECT vin, mode, rate_per_month FROM ages WHERE component = ?", [name])
    rates = {(age["vin"], age["mode"]): age["rate_per_month"] for age in ages.to_pylist()}
    trucks = store.query(
        "SELECT vin, first_seen, last_seen, starts, region_months FROM trucks "
        "WHERE first_seen IS NOT NULL AND last_seen IS NOT NULL ORDER BY vin"
    )
    rows, sampled = [], []
    for truck in trucks.to_pylist():
        vin, days = truck["vin"], (truck["last_seen"] - truck["first_seen"]) / timedelta(days=1)
        if vin not in contracts or days < model.use.history_months * DAYS_PER_MONTH:
            continue
        begun = [c for c in contracts[vin] if c.start <= truck["last_seen"].date()]
        sampled.append(begun[-1] if begun else contracts[vin][0])
        # A feed with no start triggers is no evidence of a truck that never starts.
        row = {STARTS_PER_DAY: truck["starts"] / days or np.nan}
        months = dict(truck["region_months"])
        for region in model.regions:
            row[region_share(region)] = months.get(region, 0.0) / (sum(months.values()) or np.nan)
        for mode_name, mode in part.modes.items():
            if mode.age not in ("climate", "calendar"):
                measured = truck["starts"] or mode.measured_by != "starts"
                row[monthly_growth(mode_name)] = rates.get((vin, mode_name)) if measured else None
        rows.append(row)
    if len(rows) < MIN_TRUCKS:
        raise InputError(
            f"{store.location}: the sample needs {MIN_TRUCKS} trucks with a contract and "
            f"{model.use.history_months:g} months of records, and there are {len(rows)}"
        )
    return Sample(sampled, {key: np.array([row[key] for row in rows], float) for key in rows[0]})
