"""The trucks as they are now, as the store's tables."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from decision.ages import layout
from decision.ages.first_reading import already_used
from decision.ages.forecast import mileage_of, odometers, present, region_months
from decision.ages.origin import origins
from decision.ages.rules import AgeRules
from decision.ages.signals import signal_values
from decision.ages.unseen import use_of
from decision.arrays import Floats, Ints
from decision.calendar import DAY
from decision.cover import Mileage, contract_on, standing
from schemas.inputs import Contract
from schemas.tables import AGES, DOUBTS, NUMBERS_BY_NAME, TRUCKS
from streams.engine.doubts import Sample, find_doubts
from streams.engine.ledger import TruckPapers
from streams.engine.tables import mode_columns, of_fitted, tiled, time_column
from streams.engine.trucks import Trucks

_TRUCKS_AT_ONCE = 8192


class Current(NamedTuple):
    trucks: pa.Table
    ages: pa.Table
    doubts: pa.Table


def roster_table(trucks: Trucks) -> pa.Table:
    """The trucks in the columns that `similar_ids` reads. Only whether one is null is right."""
    heads = trucks.ages.heads
    absent = {
        "first_seen": heads[:, layout.FIRST] == layout.NEVER,
        "contract_end": heads[:, layout.CONTRACTED] == layout.NEVER,
        "keep_until": ~trucks.flags.kept,
        "in_service": heads[:, layout.IN_SERVICE] == layout.NEVER,
    }
    columns = {name: pa.array(mask, mask=mask) for name, mask in absent.items()}
    return pa.table({"vin": trucks.numbers.array(), **columns}).filter(
        trucks.numbers.array().is_valid()
    )


def current_tables(trucks: Trucks, now: int) -> Current:
    begun, _ = origins(trucks.ages.heads)
    shown = np.flatnonzero((begun != layout.NEVER) & ~trucks.staleness.stale)
    slices = np.split(shown, range(_TRUCKS_AT_ONCE, len(shown), _TRUCKS_AT_ONCE))
    parts = [_tables(trucks, numbers, begun[numbers], now) for numbers in slices]
    return Current._make(map(pa.concat_tables, zip(*parts, strict=True)))


def _tables(trucks: Trucks, numbers: Ints, begun: Ints, now: int) -> Current:
    rules, today = trucks.rules, now // DAY
    heads, times = trucks.ages.heads[numbers], np.full(len(numbers), now)
    ledgers = [trucks.ledgers.papers(truck) for truck in numbers.tolist()]
    terms = [ledger.terms_on(today) if ledger else None for ledger in ledgers]
    totals = trucks.ages.totals_at(numbers, times, inclusive=True)
    km, pace = odometers(rules, totals, times, begun, terms)
    contracts: list[Contract | None] = [None] * len(numbers)
    next_stops = [ledger and ledger.next_stop_day for ledger in ledgers]
    for row, ledger in enumerate(ledgers):
        if ledger and ledger.contracts:
            mileage = None
            if ledger.ends_at_a_distance():
                mileage = mileage_of(now, km[row], pace[row])
                terms[row] = ledger.terms_on(today, mileage)
                next_stops[row] = _next_stop(ledger, mileage, today)
            if ledger.truck and ledger.truck.keep_until:
                contracts[row] = contract_on(standing(ledger.contracts, mileage), today)
            else:
                contracts[row] = terms[row]
    silent_after = trucks.settings.silent_after_days * DAY
    until = np.minimum(times, heads[:, layout.RETIRED])
    known = present(rules, totals, until, heads, terms, silent_after)
    use = use_of(rules.arrays, heads, totals)

    regions, places = list(rules.model.regions), totals[:, layout.PLACE].astype(np.int64)
    own = [ledger.truck if ledger else None for ledger in ledgers]
    users = [contract or truck for contract, truck in zip(terms, own, strict=True)]
    lacks = zip(numbers.tolist(), heads[:, layout.LACKS].tolist(), strict=True)
    truck_columns = {
        "vin": trucks.numbers.array().take(numbers),
        "last_seen": time_column(totals[:, layout.LAST_SEEN]),
        "region": pa.array(regions).take(pa.array(places // 2, mask=places < 0)),
        "starts": totals[:, layout.STARTS].astype(np.int64),
        "first_seen": time_column(known.first_seen),
        "as_of": time_column(times),
        "southern": known.southern,
        "expected_mix": _by_name(regions, known.mix),
        "region_months": _by_name(regions, region_months(totals, trucks.ages.declared[numbers])),
        "dealer": [user and user.dealer for user in users],
        "contract_start": [contract and contract.start for contract in contracts],
        "contract_end": [contract and contract.end for contract in contracts],
        "application": [user and user.application for user in users],
        "next_stop": next_stops,
        "late_records": heads[:, layout.LATE_RECORDS],
        "counter_jumps": totals[:, layout.COUNTER_JUMPS].astype(np.int64),
        **{
            name: [truck and getattr(truck, name) for truck in own]
            for name in ("in_service", "retired", "keep_until")
        },
        "powertrain": [truck.powertrain if truck else "combustion" for truck in own],
        "lacks": [trucks.lacks(truck) if bits else [] for truck, bits in lacks],
        "already_used": already_used(rules.arrays, heads, totals, begun),
        "odometer_km": km,
        "km_per_month": pace,
    }
    age_columns = [
        *mode_columns(trucks, numbers, known.ages),
        time_column(times.repeat(len(rules.modes))),
        tiled([named.mode.unit for named in rules.modes], len(numbers)),
        known.rates.ravel(),
        time_column(known.installed.ravel()),
        time_column(known.known_until.ravel()),
        *(matrix.ravel() for matrix in (use.estimated, use.unseen_months, use.entry_ages)),
        _signals(trucks.rules, totals),
    ]
    sample = Sample(numbers, times, ledgers, totals, use, known)
    doubts = [
        {"vin": trucks.vin(numbers[row]), **doubt._asdict()}
        for row, found in find_doubts(trucks, sample).items()
        for doubt in found
    ]
    return Current(
        pa.table(truck_columns, schema=TRUCKS),
        of_fitted(trucks, numbers, pa.table(age_columns, schema=AGES)),
        pa.Table.from_pylist(doubts, DOUBTS),
    )


def _next_stop(ledger: TruckPapers, mileage: Mileage, today: int) -> int | None:
    return next((stop.day for stop in ledger.stops(mileage) if stop.day >= today), None)


def _by_name(names: Sequence[str], values: Floats) -> pa.Array:
    offsets = np.arange(len(values) + 1, dtype=np.int32) * len(names)
    keys = tiled(names, len(values))
    return pa.MapArray.from_arrays(offsets, keys, values.ravel(), type=NUMBERS_BY_NAME)


def _signals(rules: AgeRules, totals: Floats) -> pa.Array:
    """For each truck and mode, the values that its component's signals have."""
    kind = AGES.field("signals").type
    if not rules.signals:
        return pa.nulls(len(totals) * len(rules.modes), kind)
    parts = []
    for component, part in rules.model.components.items():
        values, times = signal_values(rules, totals, component)
        read = ~np.isnan(times)
        names = pa.array(list(part.signals), pa.string()).take(np.nonzero(read)[1])
        fields = [names, pa.array(values[read]), time_column(times[read])]
        entries = pa.StructArray.from_arrays(fields, fields=list(kind.value_type))
        offsets = np.r_[0, read.sum(axis=1).cumsum()].astype(np.int32)
        parts.append(pa.ListArray.from_arrays(offsets, entries, kind))
    rows = np.arange(len(totals))[:, None] + len(totals) * rules.arrays.component
    return pa.concat_arrays(parts).take(rows.ravel())
