"""The engine's history as the store's tables, and the columns that all its tables share."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from decision.ages import layout
from decision.ages.forecast import region_months
from decision.ages.unseen import MONTH, use_of
from decision.arrays import Floats, Ints
from schemas.tables import LIVES, SNAPSHOTS, TIME
from streams.engine.trucks import Trucks


class History(NamedTuple):
    """New or corrected rows. A later row takes the place of an earlier one with the same key."""

    snapshots: pa.Table
    lives: pa.Table


def snapshots_table(trucks: Trucks, rows: Floats) -> pa.Table:
    numbers, modes = rows[:, 0].astype(np.int64), len(trucks.rules.modes)
    columns = mode_columns(trucks, numbers, rows[:, 2:])
    table = pa.table([*columns, time_column(rows[:, 1].repeat(modes))], schema=SNAPSHOTS)
    return of_fitted(trucks, numbers, table)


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
    jobs = {
        (truck, job.time, rules.components.index(job.component)): job
        for truck in np.unique(numbers).tolist()
        for job in (trucks.ledgers[truck].facts or trucks.no_facts).jobs
    }
    lives = []
    for row, (truck, time, tag) in enumerate(rows[:, : layout.ROW_HEAD].astype(np.int64).tolist()):
        job = jobs.get((truck, time, tag)) if known[row] else None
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


def of_fitted(trucks: Trucks, numbers: Ints, table: pa.Table) -> pa.Table:
    """A table with a row for each truck and mode, less the components that a truck lacks."""
    if not trucks.ages.heads[numbers, layout.LACKS].any():
        return table
    return table.filter(trucks.fitted(numbers).ravel())


def mode_columns(trucks: Trucks, numbers: Ints, ages: Floats) -> list[pa.Array]:
    modes = trucks.rules.modes
    return [
        trucks.numbers.array().take(numbers.repeat(len(modes))),
        tiled([named.component for named in modes], len(numbers)),
        tiled([named.name for named in modes], len(numbers)),
        pa.array(ages.ravel()),
    ]


def tiled(texts: Sequence[str], repeats: int) -> pa.Array:
    return pa.array(texts, pa.string()).take(np.tile(np.arange(len(texts)), repeats))


def time_column(seconds: Floats | Ints) -> pa.Array:
    micros = np.nan_to_num(seconds).astype(np.int64) * 1_000_000
    return pa.array(micros, TIME, mask=np.isnan(seconds))
