"""A store's trucks as cases for the advice rules: today, or at their next stops."""

import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from decision.advice.advisor import Advisor
from decision.advice.cases import Advice, Cases
from decision.advice.grouping import group
from decision.ages.forecast import Present, carry_forward, declared_shares, mileage_of
from decision.ages.signals import Condition, SignalValues, condition_of
from decision.arrays import Floats, Ints
from decision.calendar import DAY, day_of, months_between, seconds_of
from decision.cover import ending
from decision.paperwork import Paperwork, paperwork_by_vin
from decision.schedule import ScheduledStop
from schemas.errors import InputError
from schemas.inputs import Contract
from schemas.model import Model
from streams.store.store import Store


class Outlook(NamedTuple):
    """The trucks that are still to get advice, with one component's ages. All in one order."""

    trucks: pa.Table  # rows of the `trucks` view
    contracts: list[Contract]  # in force, or next to start; or the owner's terms
    stops: list[list[ScheduledStop]]  # from today on
    present: Present
    replaced: list[list[int]]  # when the part is known to have been replaced after today
    condition: Condition
    parts: Ints  # how many components each truck has


class NextStops(NamedTuple):
    """One component of the trucks that have a stop to come. All in one order."""

    trucks: pa.Table
    cases: Cases
    signal_values: Floats


def outlook(
    store: Store, model: Model, component: str, vins: Sequence[str] | None = None
) -> Outlook:
    """The fleet, or some trucks. Raises InputError if the store lacks one of the modes' ages."""
    papers = paperwork_by_vin(store.read_inputs(vins=vins))
    own_rows, named = ("true", []) if vins is None else ("vin IN (FROM unnest(?))", [list(vins)])
    # A run up to a given time must not know what came after it.
    known_by = 0 if (store.read_note("summary") or {}).get("until") else time.time()
    modes = list(model.component(component)[1].modes)
    ages = store.query(f"FROM ages WHERE {own_rows} AND component = ?", [*named, component])
    age_rows = {key: row for row, key in enumerate(_pairs(ages, "vin", "mode"))}
    trucks = store.query(f"FROM trucks WHERE {own_rows} ORDER BY vin", named)
    times = _seconds(trucks["as_of"]).tolist()
    kept, in_force, ahead, cells, replaced, expected = [], [], [], [], [], False
    facts = trucks.select(["vin", "lacks", "odometer_km", "km_per_month"]).to_pylist()
    for row, (fact, now) in enumerate(zip(facts, times, strict=True)):
        if component in (fact["lacks"] or ()):
            continue
        truck, today, expected = fact["vin"], int(now // DAY), True
        own, km = papers.get(truck) or Paperwork(), fact["odometer_km"]
        mileage = None if km is None else mileage_of(now, km, fact["km_per_month"])
        contract = own.terms_on(today, mileage)
        if contract and own.truck and own.truck.retired:
            contract = ending(contract, min(contract.end, own.truck.retired))
        if contract is None or day_of(contract.end) <= today:
            continue
        # A worker can commit between the two queries, so a new truck may be in one.
        if all((truck, mode) in age_rows for mode in modes):
            kept.append(row)
            in_force.append(contract)
            ahead.append([stop for stop in own.stops(mileage) if stop.day >= today])
            cells.append([age_rows[truck, mode] for mode in modes])
            jobs = (seconds_of(job.time) for job in own.jobs() if job.component == component)
            replaced.append([moment for moment in jobs if now < moment <= known_by])
    if expected and (lacking := set(modes) - {mode for _, mode in age_rows}):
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
        unseen_months=ages["unseen_months"].to_numpy()[rows],
        first_seen=_seconds(trucks["first_seen"]),
        mix=np.array(mixes).reshape(len(kept), len(model.regions)),
        southern=trucks["southern"].to_numpy().astype(np.bool_),
    )
    for index, mode in enumerate(model.components[component].modes.values()):
        if mode.age == "climate":  # this model's regions may differ from the store's
            known.rates[:, index] = known.mix @ [region.mean for region in model.regions.values()]
        if (old := np.isnan(known.unseen_months[:, index])).any():  # a store of format 1
            installed, until = known.installed[old, index], known.known_until[old, index]
            first = np.clip(np.nan_to_num(known.first_seen[old]), installed, until)
            unseen = mode.measured_by not in ("time", "reading")
            known.unseen_months[old, index] = unseen * months_between(installed / DAY, first / DAY)
    signals = model.components[component].signals
    read = _signal_values(ages["signals"].take(rows[:, 0]), list(signals))
    condition = condition_of(
        signals.values(), read, known.installed[:, 0], _seconds(trucks["as_of"])
    )
    counts = [len(model.components.keys() - (facts[row]["lacks"] or ())) for row in kept]
    return Outlook(trucks, in_force, ahead, known, replaced, condition, np.array(counts, np.int64))


def next_stop_cases(
    store: Store, model: Model, component: str, vins: Sequence[str] | None = None
) -> tuple[pa.Table, Cases]:
    """Every truck that has a stop to come, and its case at that stop."""
    return _next_stops(store, model, component, vins)[:2]


def next_stop_advice(
    store: Store, advisor: Advisor, vins: Sequence[str] | None = None
) -> dict[str, tuple[NextStops, Advice]]:
    """For each component, what the trucks' next stops would be told, with the set-up shared."""
    model, numbers = advisor.model, dict[str, int]()
    ahead = {name: _next_stops(store, model, name, vins) for name in model.components}
    stops = {
        name: np.array(
            [numbers.setdefault(c.vin, len(numbers)) for c in own.cases.contracts], np.int64
        )
        for name, own in ahead.items()
    }
    alone = {name: advisor.advise(name, own.cases) for name, own in ahead.items()}
    advice = group(model, alone, stops, {name: own.cases.parts for name, own in ahead.items()})
    return {name: (ahead[name], advice[name]) for name in ahead}


def _next_stops(
    store: Store, model: Model, component: str, vins: Sequence[str] | None
) -> NextStops:
    trucks, _, ahead, known, replaced, condition, parts = outlook(store, model, component, vins)
    rows = np.flatnonzero([bool(coming) for coming in ahead])
    following = [coming[0] for coming in ahead if coming]
    days = np.array([stop.day for stop in following], np.int64)
    known = Present._make(column[rows] for column in known)
    before = (
        [t for t in replaced[row] if t < day * DAY] for row, day in zip(rows, days, strict=True)
    )
    fitted = np.array([max(times, default=0) for times in before], np.int64)
    new = [
        mode.initial if mode.reading else 0.0 for mode in model.components[component].modes.values()
    ]
    known.renew(fitted > 0, fitted, np.array(new))
    cases = carry_forward(model, component, known, [stop.contract for stop in following], days)
    values, bands, unread = Condition._make(column[rows] for column in condition)
    values[fitted > 0], bands[fitted > 0], unread[fitted > 0] = np.nan, 0, 0
    cases = cases._replace(bands=bands, unread_months=unread, parts=parts[rows])
    return NextStops(trucks.take(rows), cases, values)


def _signal_values(column: pa.ChunkedArray, names: Sequence[str]) -> SignalValues:
    read = SignalValues(*np.full((2, len(column), len(names)), np.nan))
    entries, rows = pc.list_flatten(column), pc.list_parent_indices(column).to_numpy()
    for index, name in enumerate(names):
        own = np.flatnonzero(pc.equal(pc.struct_field(entries, "name"), name).to_numpy())
        read.values[rows[own], index] = pc.struct_field(entries, "value").to_numpy()[own]
        read.times[rows[own], index] = _seconds(pc.struct_field(entries, "time"))[own]
    return read


def _pairs(table: pa.Table, first: str, second: str) -> list[tuple[str, str]]:
    return list(zip(table[first].to_pylist(), table[second].to_pylist(), strict=True))


def _seconds(times: pa.ChunkedArray) -> Floats:
    micros = times.cast(pa.int64()).cast(pa.float64(), safe=False)
    seconds: Floats = micros.to_numpy() / 1e6
    return seconds
