"""The engine's state as the store's tables."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from decision.ages import layout
from decision.ages.first_reading import already_used
from decision.ages.forecast import mileage_of, odometers, present, region_months
from decision.ages.origin import origins
from decision.ages.unseen import MONTH, use_of
from decision.arrays import Floats, Ints
from decision.calendar import DAY
from decision.cover import Mileage, contract_on, standing
from schemas.inputs import Contract
from schemas.tables import AGES, DOUBTS, LIVES, NUMBERS_BY_NAME, SNAPSHOTS, TIME, TRUCKS
from streams.engine.doubts import find_doubts
from streams.engine.ledger import TruckLedger
from streams.engine.trucks import Trucks


class History(NamedTuple):
    """New or corrected rows. A later row takes the place of an earlier one with the same key."""

    snapshots: pa.Table
    lives: pa.Table


class Current(NamedTuple):
    trucks: pa.Table
    ages: pa.Table
    doubts: pa.Table


def snapshots_table(trucks: Trucks, rows: Floats) -> pa.Table:
    numbers, modes = rows[:, 0].astype(np.int64), len(trucks.rules.modes)
    columns = _mode_columns(trucks, numbers, rows[:, 2:])
    table = pa.table([*columns, _times(rows[:, 1].repeat(modes))], schema=SNAPSHOTS)
    return _of_fitted(trucks, numbers, table)


def lives_table(trucks: Trucks, rows: Floats) -> pa.Table:
    """One row for each mode of each replaced component. Totals of NaN take such rows back."""
    rules = trucks.rules
    numbers, totals = rows[:, 0].astype(np.int64), rows[:, layout.ROW_HEAD :]
    known = ~np.isnan(totals[:, layout.STARTS])
    totals = np.where(known[:, None], totals, rules.blank_totals())
    months = region_months(totals, trucks.ages.declared[numbers]).tolist()
    use = use_of(rules.arrays, trucks.ages.heads[numbers], totals)
    # A part that came off in a gap was in use until then.
    unheard = rows[:, [1]] - np.fmax(
        use.known_until, totals[:, rules.arrays.block + layout.INSTALLED]
    )
    unheard = np.where((unheard > layout.GAP) & ~np.isnan(use.known_until), unheard / MONTH, 0)
    added = np.nan_to_num(use.rates) * unheard
    figures = {
        "age": use.ages + added,
        "estimated": use.estimated + added,
        "unseen_months": use.unseen_months + np.isnan(use.rates) * unheard,
        "entry_age": use.entry_ages,
    }
    jobs = {truck: trucks.jobs(truck) for truck in set(numbers.tolist())}
    lives = []
    for row, (truck, time, tag) in enumerate(rows[:, : layout.ROW_HEAD].astype(np.int64).tolist()):
        job = jobs[truck].get((time, tag)) if known[row] else None
        for mode in np.flatnonzero(rules.arrays.component == tag).tolist():
            component, name, _ = rules.modes[mode]
            life = {"vin": trucks.vin(truck), "component": component, "mode": name}
            facts = job and {
                "kind": job.kind,
                "failed_mode": job.mode,
                "region_months": list(zip(rules.model.regions, months[row], strict=True)),
                **{column: values[row, mode] for column, values in figures.items()},
            }
            lives.append({**life, "time": time * 1_000_000, **(facts or {})})
    return pa.Table.from_pylist(lives, schema=LIVES)


def roster_table(trucks: Trucks) -> pa.Table:
    """The trucks in the columns that `similar_ids` reads. Only whether one is null is right."""
    heads = trucks.ages.heads
    kept = np.zeros(len(heads), np.bool_)
    kept[[n for n, own in trucks.ledgers.items() if own.truck and own.truck.keep_until]] = True
    absent = {
        "first_seen": heads[:, layout.FIRST] == layout.NEVER,
        "contract_end": heads[:, layout.CONTRACTED] == layout.NEVER,
        "keep_until": ~kept,
        "in_service": heads[:, layout.IN_SERVICE] == layout.NEVER,
    }
    columns = {name: pa.array(mask, mask=mask) for name, mask in absent.items()}
    return pa.table({"vin": trucks.vin_array(), **columns}).filter(trucks.vin_array().is_valid())


def current_tables(trucks: Trucks, now: int) -> Current:
    rules, today = trucks.rules, now // DAY
    begun, _ = origins(trucks.ages.heads)
    shown = begun != layout.NEVER
    shown[list(trucks.stale)] = False
    numbers = np.flatnonzero(shown)
    heads, times = trucks.ages.heads[numbers], np.full(len(numbers), now)
    ledgers = [trucks.ledgers.get(truck) for truck in numbers.tolist()]
    terms = [ledger.terms_on(today) if ledger else None for ledger in ledgers]
    totals = trucks.ages.totals_at(numbers, times, inclusive=True)
    km, pace = odometers(rules, totals, times, begun[numbers], terms)
    contracts: list[Contract | None] = [None] * len(numbers)
    next_stops = [ledger and ledger.next_stop_day for ledger in ledgers]
    for row, ledger in enumerate(ledgers):
        if ledger and ledger.contracts:
            mileage = None
            if ledger.ends_at_a_distance():
                mileage = mileage_of(now, km[row], pace[row])
                terms[row] = ledger.terms_on(today, mileage)
                next_stops[row] = _next_stop(ledger, mileage, today)
            contracts[row] = contract_on(standing(ledger.contracts, mileage), today)
    silent_after = trucks.settings.silent_after_days * DAY
    until = np.minimum(times, heads[:, layout.RETIRED])
    known = present(rules, totals, until, heads, terms, silent_after)
    use = use_of(rules.arrays, heads, totals)

    regions, places = list(rules.model.regions), totals[:, layout.PLACE].astype(np.int64)
    own = [ledger.truck if ledger else None for ledger in ledgers]
    users = [contract or truck for contract, truck in zip(terms, own, strict=True)]
    lacks = zip(numbers.tolist(), heads[:, layout.LACKS].tolist(), strict=True)
    truck_columns = {
        "vin": trucks.vin_array().take(numbers),
        "last_seen": _times(totals[:, layout.LAST_SEEN]),
        "region": pa.array(regions).take(pa.array(places // 2, mask=places < 0)),
        "starts": totals[:, layout.STARTS].astype(np.int64),
        "first_seen": _times(known.first_seen),
        "as_of": _times(times),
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
        "already_used": already_used(rules.arrays, heads, totals, begun[numbers]),
        "odometer_km": km,
        "km_per_month": pace,
    }
    age_columns = [
        *_mode_columns(trucks, numbers, known.ages),
        _times(times.repeat(len(rules.modes))),
        _tiled([named.mode.unit for named in rules.modes], len(numbers)),
        known.rates.ravel(),
        _times(known.installed.ravel()),
        _times(known.known_until.ravel()),
        *(matrix.ravel() for matrix in (use.estimated, use.unseen_months, use.entry_ages)),
    ]
    doubts = [
        {"vin": trucks.vin(numbers[row]), **doubt._asdict()}
        for row, found in find_doubts(trucks, numbers, times, totals, known).items()
        for doubt in found
    ]
    return Current(
        pa.table(truck_columns, schema=TRUCKS),
        _of_fitted(trucks, numbers, pa.table(age_columns, schema=AGES)),
        pa.Table.from_pylist(doubts, DOUBTS),
    )


def _next_stop(ledger: TruckLedger, mileage: Mileage, today: int) -> int | None:
    return next((stop.day for stop in ledger.stops(mileage) if stop.day >= today), None)


def _of_fitted(trucks: Trucks, numbers: Ints, table: pa.Table) -> pa.Table:
    """A table with a row for each truck and mode, less the components that a truck lacks."""
    if not trucks.ages.heads[numbers, layout.LACKS].any():
        return table
    return table.filter(trucks.fitted(numbers).ravel())


def _mode_columns(trucks: Trucks, numbers: Ints, ages: Floats) -> list[pa.Array]:
    modes = trucks.rules.modes
    return [
        trucks.vin_array().take(numbers.repeat(len(modes))),
        _tiled([named.component for named in modes], len(numbers)),
        _tiled([named.name for named in modes], len(numbers)),
        pa.array(ages.ravel()),
    ]


def _tiled(texts: Sequence[str], repeats: int) -> pa.Array:
    return pa.array(texts, pa.string()).take(np.tile(np.arange(len(texts)), repeats))


def _times(seconds: Floats | Ints) -> pa.Array:
    micros = np.nan_to_num(seconds).astype(np.int64) * 1_000_000
    return pa.array(micros, TIME, mask=np.isnan(seconds))


def _by_name(names: Sequence[str], values: Floats) -> pa.Array:
    offsets = np.arange(len(values) + 1, dtype=np.int32) * len(names)
    keys = _tiled(names, len(values))
    return pa.MapArray.from_arrays(offsets, keys, values.ravel(), type=NUMBERS_BY_NAME)
