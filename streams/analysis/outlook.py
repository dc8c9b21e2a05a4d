"""A store's trucks as cases for the advice rules: today, or at their next stops."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from decision.advice.cases import Cases
from decision.ages.forecast import Present, carry_forward, declared_shares
from decision.arrays import Floats
from decision.calendar import DAY, day_of
from decision.schedule import ScheduledStop, contract_on, planned_stops, standing_contracts, stops
from schemas.errors import InputError
from schemas.inputs import Contract
from schemas.model import Model
from streams.store.store import Store

_ONE_OR_ALL = "vin = coalesce(?, vin)"


class Outlook(NamedTuple):
    """The trucks whose contracts have not ended, with one component's ages. All in one order."""

    trucks: pa.Table  # rows of the `trucks` view
    contracts: list[Contract]  # in force, or next to start
    stops: list[list[ScheduledStop]]  # from today on
    present: Present


def outlook(store: Store, model: Model, component: str, vin: str | None = None) -> Outlook:
    """The fleet, or one truck. Raises InputError if the store lacks the age of one of the modes."""
    inputs = store.read_inputs()
    contracts, planned = standing_contracts(inputs), planned_stops(inputs)
    modes = list(model.component(component)[1].modes)
    ages = store.query(f"FROM ages WHERE {_ONE_OR_ALL} AND component = ?", [vin, component])
    age_rows = {key: row for row, key in enumerate(_pairs(ages, "vin", "mode"))}
    trucks = store.query(f"FROM trucks WHERE {_ONE_OR_ALL} ORDER BY vin", [vin])
    days = (_seconds(trucks["as_of"]) // DAY).tolist()
    kept, in_force, ahead, cells = [], [], [], []
    for row, (truck, today) in enumerate(zip(trucks["vin"].to_pylist(), days, strict=True)):
        contract = contract_on(contracts.get(truck, ()), today)
        if contract is None or day_of(contract.end) <= today:
            continue
        # A live worker replaces the two tables one after the other, so a new truck may be in one.
        if all((truck, mode) in age_rows for mode in modes):
            kept.append(row)
            in_force.append(contract)
            scheduled = stops(contracts[truck], planned.get(truck, ()))
            ahead.append([stop for stop in scheduled if stop.day >= today])
            cells.append([age_rows[truck, mode] for mode in modes])
    if trucks.num_rows and (lacking := set(modes) - {mode for _, mode in age_rows}):
        raise InputError(
            f'{store.location} has no ages for mode "{min(lacking)}" of "{component}": '
            "run `fleetwear rebuild` with this model first"
        )

    trucks = trucks.take(np.array(kept, np.int64))
    rows = np.array(cells, np.int64).reshape(len(kept), len(modes))
    mixes = [declared_shares(model, dict(mix)) for mix in trucks["expected_mix"].to_pylist()]
    known = Present(
        ages=ages["age"].to_numpy()[rows],
        rates=ages["rate_per_month"].to_numpy()[rows],
        installed=_seconds(ages["installed"])[rows],
        known_until=_seconds(ages["known_until"])[rows],
        first_seen=_seconds(trucks["first_seen"]),
        mix=np.array(mixes).reshape(len(kept), len(model.regions)),
        southern=trucks["southern"].to_numpy().astype(np.bool_),
    )
    for index, mode in enumerate(model.components[component].modes.values()):
        if mode.age == "climate":  # this model's regions may differ from the store's
            known.rates[:, index] = known.mix @ [region.mean for region in model.regions.values()]
    return Outlook(trucks, in_force, ahead, known)


def next_stop_cases(
    store: Store, model: Model, component: str, vin: str | None = None
) -> tuple[pa.Table, Cases]:
    """Every truck that has a stop to come, and its case at that stop."""
    trucks, _, ahead, known = outlook(store, model, component, vin)
    rows = np.flatnonzero([bool(coming) for coming in ahead])
    following = [coming[0] for coming in ahead if coming]
    days = np.array([stop.day for stop in following], np.int64)
    known = Present._make(column[rows] for column in known)
    cases = carry_forward(model, component, known, [stop.contract for stop in following], days)
    return trucks.take(rows), cases


def _pairs(table: pa.Table, first: str, second: str) -> list[tuple[str, str]]:
    return list(zip(table[first].to_pylist(), table[second].to_pylist(), strict=True))


def _seconds(times: pa.ChunkedArray) -> Floats:
    micros = times.cast(pa.int64()).cast(pa.float64(), safe=False)
    seconds: Floats = micros.to_numpy() / 1e6
    return seconds
