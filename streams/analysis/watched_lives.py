"""A quick reading of a store's lives, good enough to count failures by.

It follows the rules of `lives.py`, but reads no snapshots and loads no DuckDB, so that every replay
can afford it. An age at the start or the end of watching is worked back at the truck's own rate.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from decision.ages.layout import DORMANT_S
from decision.arrays import Floats, Ints
from decision.calendar import DAY, month_position
from decision.fitting.data import UNKNOWN_CAUSE
from decision.fitting.fleet_lives import CENSORED, FleetLives
from decision.seasons import season_integral, truck_swings
from schemas.model import Model
from streams.store.checksums import read_whole
from streams.store.layout import SCHEMAS
from streams.store.store import Store

TRUCK_COLUMNS = (
    *("vin", "first_seen", "last_seen", "as_of", "retired", "contract_end", "keep_until"),
    *("application", "already_used", "expected_mix", "southern"),
)
_FIGURES = ("age", "entry_age", "unseen_months")
AGE_COLUMNS = ("vin", "component", "mode", *_FIGURES, "rate_per_month")
_KEY = ("component", "mode", "vin", "time")
_LIFE = pa.schema(map(SCHEMAS["lives"].field, (*_KEY, *_FIGURES, "kind", "written")))


def finished_lives(store: Store) -> pa.Table:
    """The rows of the view `lives`, by component, mode, truck and time."""
    parts = store.log.reading(
        lambda catalog: [read_whole(store.folder, file, _LIFE) for file in catalog.files("lives")]
    )
    rows = pa.concat_tables([pa.Table.from_batches([], _LIFE), *parts])
    if rows.num_rows:
        rows = rows.sort_by([(name, "ascending") for name in (*_KEY, "written")])
        differs = [pc.not_equal(rows[name][1:], rows[name][:-1]).to_numpy() for name in _KEY]
        rows = rows.filter(np.append(np.any(differs, axis=0), True))
    return rows.filter(rows["age"].is_valid())


def watched_lives(
    model: Model, component: str, trucks: pa.Table, ages: pa.Table, finished: pa.Table
) -> FleetLives:
    """No failure names its mode."""
    modes = model.components[component].modes
    read = {name: _rows(name, component, trucks, ages, finished) for name in modes}
    rows = next(iter(read.values()))
    truck, end = rows["truck"].astype(np.int64), rows["end"]
    first, last, as_of, retired, contract_end, keep_until = (
        _days(trucks[name])[truck] for name in TRUCK_COLUMNS[1:7]
    )
    stopped, silent = np.fmin(as_of, retired), last + DORMANT_S / DAY
    uncovered = np.where(np.isnan(contract_end), np.inf, np.fmax(contract_end, keep_until))
    until = np.minimum(np.where(silent < stopped, np.floor(last) + 1, stopped), uncovered)
    running = np.isnan(end)
    end = np.where(running, stopped, end)
    cut = np.where(running, end > until, (end >= uncovered + 1) | (end > silent))
    left = np.where(cut, until, end)
    late = ~(rows["began"] >= first)  # it was on the truck before the first record
    used = trucks["already_used"].fill_null(False).to_numpy()[truck] & np.isnan(rows["began"])
    kept = np.flatnonzero((left > np.fmax(first, rows["began"])) & (end > first) & ~used)

    mix = _mixes(model, trucks["expected_mix"])[truck[kept]]
    southern = trucks["southern"].fill_null(False).to_numpy()[truck[kept]]
    at_first, at_left, at_last, at_end = (
        month_position(days[kept]) for days in (first, left, np.fmin(last, end), end)
    )
    found, entries = np.zeros((2, len(kept), len(modes)))
    known = np.ones(found.shape, np.bool_)
    for column, (name, mode) in enumerate(modes.items()):
        own = {key: values[kept] for key, values in read[name].items()}
        age, rate = own["age"], own["rate"]
        if mode.measured_by == "time":
            swings = truck_swings(model, mix, southern) * (mode.age == "climate")
            entry, age = (
                age
                - rate * (at_end - at)
                - swings * (season_integral(at_end) - season_integral(at))
                for at in (at_first, at_left)
            )
        else:
            entry, known[:, column] = own["entry_age"], ~(own["unseen_months"] > 1)
            age = age - rate * np.maximum(at_last - at_left, 0)
        found[:, column], entries[:, column] = age, np.nan_to_num(entry) * late[kept]
    lead = list(modes).index(model.components[component].lead_mode)
    months = found[:, lead] / np.maximum(read[list(modes)[lead]]["rate"][kept], 1e-9)
    failed = (rows["failed"] > 0) & ~cut
    applications = trucks["application"].fill_null("general").take(truck[kept]).to_pylist()
    ending = np.where(failed[kept], UNKNOWN_CAUSE, CENSORED)
    return FleetLives(found, entries, ending, mix * months[:, None].clip(0), applications, known)


def _rows(
    mode: str, component: str, trucks: pa.Table, ages: pa.Table, finished: pa.Table
) -> dict[str, Floats]:
    """Each part of the trucks that have the mode, in order. `end` is NaN for one that runs.

    `began` is NaN for a truck's first part.
    """
    vins = trucks["vin"].combine_chunks()
    now, done = (
        rows.filter(pc.and_(pc.equal(rows["component"], component), pc.equal(rows["mode"], mode)))
        for rows in (ages, finished)
    )
    now = now.filter(pc.is_in(now["vin"], vins))
    done = done.filter(pc.is_in(done["vin"], now["vin"].combine_chunks()))
    numbers = [pc.index_in(rows["vin"], vins).to_numpy() for rows in (done, now)]
    rates = np.zeros(len(trucks))
    rates[numbers[1]] = now["rate_per_month"].to_numpy()
    truck = np.concatenate(numbers)
    failed = pc.equal(done["kind"], "corrective").fill_null(False).to_numpy()
    columns = {
        "truck": truck,
        "rate": rates[truck],
        "end": np.append(_days(done["time"]), np.full(len(now), np.nan)),
        "failed": np.append(failed, np.zeros(len(now))),
        **{name: np.append(done[name].to_numpy(), now[name].to_numpy()) for name in _FIGURES},
    }
    order: Ints = np.argsort(truck, kind="stable")
    columns = {name: values[order] for name, values in columns.items()}
    follows = np.diff(columns["truck"], prepend=-1) == 0
    return columns | {"began": np.where(follows, np.roll(columns["end"], 1), np.nan)}


def _days(column: pa.ChunkedArray) -> Floats:
    whole, unit = (pa.int32(), 1) if column.type == pa.date32() else (pa.int64(), DAY * 1e6)
    return np.asarray(column.cast(whole).cast(pa.float64(), safe=False).to_numpy() / unit)


def _mixes(model: Model, column: pa.ChunkedArray) -> Floats:
    maps, mixes = column.combine_chunks(), np.zeros((len(column), len(model.regions) + 1))
    offsets = maps.offsets.to_numpy()
    own = slice(offsets[0], offsets[-1])
    regions = pc.index_in(maps.keys[own], pa.array(list(model.regions))).fill_null(-1).to_numpy()
    mixes[np.arange(len(maps)).repeat(np.diff(offsets)), regions] = maps.items[own].to_numpy()
    return mixes[:, :-1]
