"""The lives of the parts in a store, from its ages and replacements.

A truck is watched from the day of its first record until its last contract ends, since only then
are its replacements sure to be heard of. With no contract it is watched until it falls silent.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from decision.arrays import Floats
from decision.fitting.data import UNKNOWN_CAUSE
from decision.fitting.fleet_lives import CENSORED, FleetLives
from schemas.errors import InputError
from schemas.model import Model
from streams.store.store import Store

# How long before a truck's first record, or after its last, its part still counts as seen.
_GRACE_DAYS = 30

_LIVES = f"""
    WITH covered AS (
        SELECT vin, min(start)::TIMESTAMPTZ AS start, max("end")::TIMESTAMPTZ AS "end"
        FROM contracts GROUP BY vin),
    watched AS (
        SELECT vin, application, region_months, as_of, covered.start IS NULL AS no_contract,
            coalesce(covered.start, first_seen) AS origin,
            date_trunc('day', first_seen) AS since,
            date_trunc('day', last_seen) + INTERVAL {_GRACE_DAYS} DAY AS silent,
            least(as_of, coalesce(covered."end", silent)) AS until
        FROM trucks LEFT JOIN covered USING (vin)),
    ends AS (
        SELECT vin, mode, age, time, kind, failed_mode, lives.region_months
        FROM lives JOIN watched USING (vin)
        WHERE component = $component AND time BETWEEN origin AND as_of
        UNION ALL
        SELECT vin, mode, age, watched.as_of, NULL, NULL, region_months
        FROM ages JOIN watched USING (vin) WHERE component = $component),
    spans AS (
        SELECT ends.*, application, no_contract, since, until, silent,
            row_number() OVER life AS number,
            coalesce(lag(time) OVER life, origin) AS began,
            lag(ends.region_months) OVER life AS months_before
        FROM ends JOIN watched USING (vin)
        WINDOW life AS (PARTITION BY vin, mode ORDER BY time, kind NULLS LAST)),
    edges AS (
        FROM snapshots WHERE component = $component AND (vin, as_of) IN (
            SELECT (vin, since) FROM watched WHERE since > origin
            UNION ALL SELECT (vin, until) FROM watched WHERE until < as_of))
    SELECT spans.vin, spans.mode, failed_mode, region_months, months_before,
        coalesce(application, 'general') AS application,
        kind IS NULL AS running,
        coalesce(time > since AND began < until, false) AS watched,
        coalesce(kind = 'corrective' AND time <= until, false) AS failed,
        CASE WHEN time > until THEN last.age ELSE spans.age END AS age,
        CASE WHEN began < since THEN first.age ELSE 0 END AS entry,
        coalesce(since <= began + INTERVAL {_GRACE_DAYS} DAY, false) AS seen_from_new,
        coalesce(time <= silent, false) AS seen_to_end,
        no_contract AND number = 1 AS assumed_new,
        since IS NULL AS unconnected
    FROM spans
    LEFT JOIN edges first ON (first.vin, first.mode, first.as_of) = (spans.vin, spans.mode, since)
    LEFT JOIN edges last ON (last.vin, last.mode, last.as_of) = (spans.vin, spans.mode, until)
    WHERE list_contains($modes, spans.mode)
    QUALIFY count(*) OVER (PARTITION BY spans.vin, number) = len($modes)
    ORDER BY spans.vin, number, list_position($modes, spans.mode)"""


class StoreLives(NamedTuple):
    lives: FleetLives
    running_months: dict[str, Floats]  # by vin: where the part now on the truck has been
    warnings: list[str]


def read_lives(store: Store, model: Model, component: str) -> StoreLives:
    """A preventive replacement, a part still running and the end of watching all censor a life."""
    modes = list(model.component(component)[1].modes)
    rows = store.query(_LIVES, {"component": component, "modes": modes})
    if not rows.num_rows:
        raise InputError(f'{store.location} has no ages for "{component}"')
    parts = rows.take(np.arange(0, rows.num_rows, len(modes)))
    ages, entries = (rows[name].to_numpy().reshape(-1, len(modes)) for name in ("age", "entry"))
    flags = {
        field.name: parts[field.name].to_numpy().astype(np.bool_)
        for field in parts.schema
        if field.type == pa.bool_()
    }
    codes = {"": UNKNOWN_CAUSE, **{mode: index for index, mode in enumerate(modes)}}
    causes = [codes.get(mode or "", CENSORED) for mode in parts["failed_mode"].to_pylist()]
    months = _by_region(parts["region_months"], model) - _by_region(parts["months_before"], model)
    months = np.maximum(months, 0)
    lives = FleetLives(
        ages=ages,
        entries=np.minimum(entries, ages),
        ending=np.where(flags["failed"], causes, CENSORED),
        region_months=months,
        applications=parts["application"].to_pylist(),
        use_seen_from_new=flags["seen_from_new"],
        use_seen_to_end=flags["seen_to_end"],
    )
    known = np.isfinite(lives.entries).all(axis=1)
    remarks = {
        "are left out, on trucks that have never sent a record": flags["unconnected"],
        "are left out for want of a snapshot; `fleetwear rebuild` makes them": (
            flags["watched"] & ~known
        ),
        "are taken to begin at the first record, on trucks with no contract": (
            flags["watched"] & flags["assumed_new"]
        ),
    }
    warnings = [f"{component}: {n.sum()} lives {text}" for text, n in remarks.items() if n.any()]
    vins = parts["vin"].to_pylist()
    running = {vins[row]: months[row] for row in np.flatnonzero(flags["running"]).tolist()}
    return StoreLives(lives.take(np.flatnonzero(flags["watched"] & known)), running, warnings)


def _by_region(column: pa.ChunkedArray, model: Model) -> Floats:
    maps = (dict(pairs or ()) for pairs in column.to_pylist())
    return np.array([[months.get(name, 0.0) for name in model.regions] for months in maps], float)
