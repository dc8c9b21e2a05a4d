"""The engine's state as the store's tables."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from decision.ages import layout
from decision.ages.forecast import present, region_months
from decision.arrays import Floats, Ints
from decision.calendar import DAY, seconds_of
from decision.schedule import contract_on
from schemas.tables import AGES, LIVES, NUMBERS_BY_NAME, SNAPSHOTS, TIME, TRUCKS
from streams.engine.trucks import Trucks


class History(NamedTuple):
    """New or corrected rows. A later row takes the place of an earlier one with the same key."""

    snapshots: pa.Table
    lives: pa.Table


class Current(NamedTuple):
    trucks: pa.Table
    ages: pa.Table


def snapshots_table(trucks: Trucks, rows: Floats) -> pa.Table:
    numbers, modes = rows[:, 0].astype(np.int64), len(trucks.rules.modes)
    columns = _mode_columns(trucks, numbers, rows[:, 2:])
    return pa.table([*columns, _times(rows[:, 1].repeat(modes))], schema=SNAPSHOTS)


def lives_table(trucks: Trucks, rows: Floats) -> pa.Table:
    """One row for each mode of each replaced component."""
    rules = trucks.rules
    numbers, totals = rows[:, 0].astype(np.int64), rows[:, layout.ROW_HEAD :]
    months = region_months(totals, trucks.ages.declared[numbers]).tolist()
    lives = []
    for row, (truck, time, tag) in enumerate(rows[:, : layout.ROW_HEAD].astype(np.int64).tolist()):
        component = rules.components[tag]
        replacement = next(
            r
            for r in trucks.ledgers[truck].replacements
            if (r.component, seconds_of(r.time)) == (component, time)
        )
        lives += [
            {
                "vin": trucks.vin(truck),
                "component": component,
                "mode": named.name,
                "age": totals[row, block + layout.AGE],
                "time": time * 1_000_000,
                "kind": replacement.kind,
                "failed_mode": replacement.mode,
                "region_months": list(zip(rules.model.regions, months[row], strict=True)),
            }
            for named, block in zip(rules.modes, rules.arrays.block, strict=True)
            if named.component == component
        ]
    return pa.Table.from_pylist(lives, schema=LIVES)


def current_tables(trucks: Trucks, now: int) -> Current:
    rules, heads = trucks.rules, trucks.ages.heads
    shown = np.minimum(heads[:, layout.FIRST], heads[:, layout.ORIGIN]) != layout.NEVER
    shown[list(trucks.stale)] = False
    numbers = np.flatnonzero(shown)
    heads, times = heads[numbers], np.full(len(numbers), now)
    ledgers = [trucks.ledgers.get(truck) for truck in numbers.tolist()]
    contracts = [
        contract_on(ledger.contracts, now // DAY) if ledger else None for ledger in ledgers
    ]
    totals = trucks.ages.totals_at(numbers, times, inclusive=True)
    silent = now - totals[:, layout.LAST_SEEN] > trucks.settings.silent_after_days * DAY
    known = present(rules, totals, times, heads, contracts, silent)

    regions, places = list(rules.model.regions), totals[:, layout.PLACE].astype(np.int64)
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
        "dealer": [contract and contract.dealer for contract in contracts],
        "contract_start": [contract and contract.start for contract in contracts],
        "contract_end": [contract and contract.end for contract in contracts],
        "application": [contract and contract.application for contract in contracts],
        "next_stop": [ledger and ledger.next_stop_day for ledger in ledgers],
        "late_records": heads[:, layout.LATE_RECORDS],
        "counter_jumps": totals[:, layout.COUNTER_JUMPS].astype(np.int64),
    }
    age_columns = [
        *_mode_columns(trucks, numbers, known.ages),
        _times(times.repeat(len(rules.modes))),
        _tiled([named.mode.unit for named in rules.modes], len(numbers)),
        known.rates.ravel(),
        _times(known.installed.ravel()),
        _times(known.known_until.ravel()),
    ]
    return Current(pa.table(truck_columns, schema=TRUCKS), pa.table(age_columns, schema=AGES))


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
