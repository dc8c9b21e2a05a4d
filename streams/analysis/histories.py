"""What a store knows of each life over time: its ages, and its readings.

DuckDB reduces both, so what reaches memory does not grow with how often a truck sends.
"""

from collections.abc import Callable, Collection, Mapping
from functools import partial
from itertools import count
from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa

from decision.ages.signals import SignalValues
from decision.arrays import Ints
from decision.calendar import DAY
from decision.fitting.histories import Histories, moments_of
from decision.fitting.tracks import LEAST_STALE_DAYS, Series
from streams.analysis.lives import StoreLives
from streams.store.sql import Parameters, query
from streams.store.store import Store

KNOT_DAYS, _MOST_KNOTS = 7, 1_000_000

# The files, since a repeat changes no last value, and the view's DISTINCT is costly.
_VALUES = """
    SELECT vin, floor(epoch(time))::BIGINT AS second, readings[$reading] AS value
    FROM records_files AS records WHERE abs(readings[$reading]) <= 1e15"""

# A value counts for a part from its fitting on, or from the next day if that has no hour.
_RUNS = f"""
    WITH daily AS (
        SELECT vin, max(second) AS second, arg_max(value, second) AS value
        FROM ({{values}}) SEMI JOIN spans USING (vin) GROUP BY vin, second // $step),
    own AS (
        SELECT life, second, value,
            (value = lag(value) OVER w AND second - lag(second) OVER w <= $gap) IS NOT TRUE AS news
        FROM daily ASOF JOIN spans ON daily.vin = spans.vin AND second > began
        WHERE second < ended AND (began % {DAY} > 0 OR second >= began + {DAY})
        WINDOW w AS (PARTITION BY life ORDER BY second)),
    runs AS (SELECT *, sum(news::INT) OVER (PARTITION BY life ORDER BY second) AS run FROM own)
    SELECT life, min(second) AS first, max(second) AS last, count(*) AS days, min(value) AS value
    FROM runs GROUP BY life, run ORDER BY life, run LIMIT $most"""

_KNOTS = f"""
    SELECT life, second, list_position($modes, mode) - 1 AS mode, age
    FROM (
        SELECT vin, mode, epoch(as_of)::BIGINT AS second, arg_max(age, written) AS age
        FROM {{snapshots}} SEMI JOIN spans USING (vin)
        WHERE component = $component AND list_contains($modes, mode)
            AND epoch(as_of)::BIGINT // {DAY} % $days = 0
        GROUP BY ALL) known
    ASOF JOIN spans ON known.vin = spans.vin AND second > began WHERE second < ended"""


class Archive(NamedTuple):
    """Where histories are read. `values` is SQL for the vin, second and value of `$reading`."""

    query: Callable[[str, Parameters, Mapping[str, pa.Table]], pa.Table]
    values: str
    snapshots: str

    @classmethod
    def of(cls, store: Store) -> Self:
        return cls(partial(query, store.log), _VALUES, "snapshots_files AS snapshots")


def read_histories(
    archive: Archive, component: str, modes: list[str], read: StoreLives
) -> Histories:
    """Ages between a life's ends come from a snapshot a week, or fewer in a large fleet."""
    _, start, end = read.seconds
    days = KNOT_DAYS * max(1, round((end - start).sum() / DAY / KNOT_DAYS / _MOST_KNOTS))
    named = {"component": component, "modes": modes, "days": days}
    rows = archive.query(_KNOTS.format(snapshots=archive.snapshots), named, {"spans": _spans(read)})
    knots, row = np.unique(moments_of(*_ints(rows, "life", "second")), return_inverse=True)
    ages = np.full((len(knots), len(modes)), np.nan)
    ages[row, rows["mode"].to_numpy()] = rows["age"].to_numpy()
    units = np.unique(read.vins, return_inverse=True)[1]
    return Histories.of(read.lives, units, read.seconds, knots, ages)


def read_series(archive: Archive, reading: str | int, read: StoreLives, most_runs: int) -> Series:
    """Each day's last value. If that makes too many runs, the last of 4 days, of 16, and so on."""
    sql, spans = _RUNS.format(values=archive.values), {"spans": _spans(read)}
    most_runs = max(most_runs, 4 * len(read.vins))
    for step in (DAY * 4**power for power in count()):
        gap = max(LEAST_STALE_DAYS * DAY, 2 * step)
        named = {"reading": reading, "step": step, "gap": gap, "most": most_runs + 1}
        if len(rows := archive.query(sql, named, spans)) <= most_runs:
            break
    life, first, last, days = _ints(rows, "life", "first", "last", "days")
    values = rows["value"].to_numpy()
    return Series(moments_of(life, first), moments_of(life, last), days, values, step)


def reading_names(store: Store, vins: Collection[str] | None = None) -> list[str]:
    """Those that any record has, or any record of these trucks."""
    own = "" if vins is None else "SEMI JOIN wanted USING (vin)"
    wanted = {"wanted": pa.table({"vin": pa.array(list(vins or ()), pa.string())})}
    sql = f"SELECT DISTINCT unnest(map_keys(readings)) AS name FROM records_files AS records {own}"
    return sorted(map(str, query(store.log, sql, (), wanted)["name"].to_pylist()))


def latest_values(store: Store, readings: list[str], vins: list[str], fitted: Ints) -> SignalValues:
    """Of the parts that were fitted to these trucks at these seconds, by the trucks' own clocks."""
    latest = SignalValues(*np.full((2, len(vins), len(readings)), np.nan))
    parts = pa.table({"row": np.arange(len(vins)), "vin": pa.array(vins, pa.string())})
    sql = f"""
        SELECT row, max(second) AS second, arg_max(value, second) AS value
        FROM ({_VALUES}) JOIN parts USING (vin) JOIN trucks USING (vin)
        WHERE second > began AND (began % {DAY} > 0 OR second >= began + {DAY})
            AND second <= epoch(as_of)
        GROUP BY row"""
    tables = {"parts": parts.append_column("began", pa.array(fitted))}
    for column, reading in enumerate(readings):
        found = query(store.log, sql, {"reading": reading}, tables)
        row, second = _ints(found, "row", "second")
        latest.values[row, column], latest.times[row, column] = found["value"].to_numpy(), second
    return latest


def _spans(read: StoreLives) -> pa.Table:
    life, (began, _, ended) = np.arange(len(read.vins)), np.ascontiguousarray(read.seconds)
    return pa.table({"life": life, "vin": read.vins, "began": began, "ended": ended})


def _ints(rows: pa.Table, *names: str) -> list[Ints]:
    return [rows[name].to_numpy().astype(np.int64) for name in names]
