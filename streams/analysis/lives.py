"""The lives of the parts in a store, from its ages and replacements.

A truck is watched from its first record, so an older part enters late. Watching ends when it falls
silent, is retired, or is no longer covered, since its replacements may then go unheard of.
"""

from collections.abc import Collection, Mapping
from typing import NamedTuple, Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from decision.arrays import Floats, Ints
from decision.fitting.data import UNKNOWN_CAUSE
from decision.fitting.fleet_lives import CENSORED, FleetLives
from schemas.errors import InputError
from schemas.model import Model

# A truck with no record for longer has fallen silent. A failure within it may well be the cause.
_GRACE_DAYS = 30

_LIVES = f"""
    WITH covered AS (
        SELECT vin, min(start)::TIMESTAMPTZ AS start, max("end")::TIMESTAMPTZ AS "end"
        FROM contracts GROUP BY vin),
    bounds AS (
        SELECT vin, application, region_months, first_seen, last_seen, already_used,
            covered.start IS NULL AND in_service IS NULL AS no_papers,
            coalesce(in_service::TIMESTAMPTZ, least(covered.start, first_seen)) AS origin,
            least(as_of, retired::TIMESTAMPTZ) AS stopped,
            CASE WHEN covered.start IS NOT NULL
                THEN greatest(covered."end", keep_until::TIMESTAMPTZ) END AS uncovered,
            last_seen + INTERVAL {_GRACE_DAYS} DAY AS silent
        FROM trucks LEFT JOIN covered USING (vin)),
    watched AS (
        SELECT *, date_trunc('day', first_seen) AS since,
            -- A contract that a failure ended may have that very day as its end.
            least(uncovered + INTERVAL 1 DAY - INTERVAL 1 SECOND, silent) AS reported_until,
            least(stopped, uncovered, CASE WHEN silent < stopped
                THEN date_trunc('day', last_seen) + INTERVAL 1 DAY END) AS until
        FROM bounds),
    earlier AS (
        SELECT vin, max(time) AS fitted, count(*) AS jobs FROM replacements JOIN watched USING (vin)
        WHERE component = $component AND time < origin GROUP BY vin),
    ends AS (
        SELECT vin, mode, age, entry_age, unseen_months, time, false AS running, kind, failed_mode,
            lives.region_months
        FROM lives JOIN watched USING (vin) JOIN (SELECT vin, as_of FROM trucks) USING (vin)
        WHERE component = $component AND time BETWEEN origin AND as_of
        UNION ALL
        SELECT vin, mode, age, entry_age, unseen_months, stopped, true, NULL, NULL, region_months
        FROM ages JOIN watched USING (vin) WHERE component = $component),
    spans AS (
        SELECT ends.*, watched.* EXCLUDE (vin, region_months), jobs,
            row_number() OVER life AS number,
            coalesce(lag(time) OVER life, fitted, origin) AS began,
            lag(ends.region_months) OVER life AS months_before,
            CASE WHEN running THEN time > until ELSE time > reported_until END AS cut
        FROM ends JOIN watched USING (vin) LEFT JOIN earlier USING (vin)
        WINDOW life AS (PARTITION BY vin, mode ORDER BY running, time)),
    edges AS (
        FROM snapshots WHERE component = $component AND (vin, as_of) IN (
            SELECT (vin, since) FROM spans WHERE began < since
            UNION ALL SELECT (vin, until) FROM spans WHERE cut))
    SELECT spans.vin, spans.mode, failed_mode, region_months, months_before, running,
        coalesce(application, 'general') AS application,
        CASE WHEN number = 1 THEN coalesce(jobs, 0) ELSE 0 END AS jobs_before,
        since IS NULL AS unconnected,
        coalesce(time <= since, false) AS too_early,
        coalesce(began >= until OR (silent < stopped AND began >= last_seen), false) AS too_late,
        coalesce(already_used AND number = 1 AND jobs IS NULL, false) AS used,
        no_papers AND number = 1 AND jobs IS NULL AS assumed_new,
        coalesce(kind = 'corrective' AND NOT cut, false) AS failed,
        coalesce(kind = 'corrective' AND cut, false) AS failed_unwatched,
        coalesce(NOT running AND NOT cut AND kind IS NULL, false) AS no_kind,
        coalesce(kind = 'corrective' AND time < began + INTERVAL {_GRACE_DAYS} DAY, false) AS brief,
        coalesce($by_climate AND began < since - INTERVAL 1 YEAR, false) AS assumed_climate,
        CASE WHEN cut THEN last.age ELSE spans.age END AS age,
        CASE WHEN began >= first_seen THEN 0
            WHEN list_contains($by_use, spans.mode) THEN coalesce(entry_age, 0)
            WHEN began < since THEN first.age ELSE 0 END AS entry,
        coalesce(unseen_months <= 1, since <= began + INTERVAL {_GRACE_DAYS} DAY, false)
            AS use_known,
        [epoch(t)::BIGINT FOR t IN [began, greatest(began, first_seen), if(cut, until, time)]]
            AS seconds
    FROM spans
    LEFT JOIN edges first ON (first.vin, first.mode, first.as_of) = (spans.vin, spans.mode, since)
    LEFT JOIN edges last ON (last.vin, last.mode, last.as_of) = (spans.vin, spans.mode, until)
    WHERE list_contains($modes, spans.mode)
    QUALIFY count(*) OVER (PARTITION BY spans.vin, number) = len($modes)
    ORDER BY spans.vin, number, list_position($modes, spans.mode)"""

# A life is left out for the first of these that holds.
_LEFT_OUT = {
    "unconnected": "on trucks that have never sent a record",
    "too_early": "for ending before the truck's first record",
    "too_late": "for beginning after the truck fell silent, was retired or left its cover",
    "used": "on trucks that were already used, and have no in_service day",
    "no_snapshot": "for want of a snapshot; `fleetwear rebuild` makes them",
}
_REMARKS = {
    "assumed_new": "taken to begin at the first record, on trucks with no contract",
    "failed_unwatched": "censored where watching ended, before the failure",
    "no_kind": "censored at a replacement of no kind",
    "brief": f"ended in a failure within {_GRACE_DAYS} days; cancel any that was booked twice",
    "assumed_climate": "began over a year before the first record, in a climate that is assumed",
    "other_words": "ended in a failure that the model does not name, taken as of unknown mode",
}


class Views(Protocol):
    """A store, or one as it stood at an earlier time."""

    location: str

    def query(self, sql: str, parameters: Mapping[str, object]) -> pa.Table: ...


class StoreLives(NamedTuple):
    lives: FleetLives
    running_months: dict[str, Floats]  # by vin: where the part now on the truck has been
    warnings: list[str]
    vins: list[str]  # of each life
    seconds: Ints  # (3, lives): when the part was fitted, and when watching it began and ended

    def of_trucks(self, vins: Collection[str] | None) -> "StoreLives":
        """These trucks' lives, or all, without the warnings."""
        wanted = set(self.vins if vins is None else vins)
        rows = np.flatnonzero([vin in wanted for vin in self.vins])
        own = [self.vins[row] for row in rows]
        return StoreLives(
            self.lives.take(rows), self.running_months, [], own, self.seconds[:, rows]
        )


def read_lives(
    store: Views, model: Model, component: str, vins: Collection[str] | None = None
) -> StoreLives:
    """A preventive replacement, a part still running and the end of watching all censor a life."""
    own = model.component(component)[1].modes
    modes = list(own)
    by_use = [name for name, mode in own.items() if mode.measured_by in ("starts", "counter")]
    by_climate = any(mode.age == "climate" and mode.has_hazard for mode in own.values())
    named = {"component": component, "modes": modes, "by_climate": by_climate}
    rows = store.query(_LIVES, named | {"by_use": ["", *by_use]})
    if vins is not None:
        rows = rows.filter(pc.is_in(rows["vin"], pa.array(list(vins), pa.string())))
    if not rows.num_rows:
        raise InputError(f'{store.location} has no ages for "{component}"')
    parts = rows.take(np.arange(0, rows.num_rows, len(modes)))
    ages, entries, use_known = (
        rows[name].to_numpy().reshape(-1, len(modes)) for name in ("age", "entry", "use_known")
    )
    flags = {
        field.name: parts[field.name].to_numpy().astype(np.bool_)
        for field in parts.schema
        if field.type == pa.bool_()
    }
    codes = {mode: index for index, mode in enumerate(modes)}
    said = parts["failed_mode"].to_pylist()
    causes = [codes.get(mode, UNKNOWN_CAUSE) for mode in said]
    flags["other_words"] = flags["failed"] & [bool(m) and m not in codes for m in said]
    months = _by_region(parts["region_months"], model) - _by_region(parts["months_before"], model)
    months = np.maximum(months, 0)
    lives = FleetLives(
        ages=ages,
        entries=np.minimum(entries, ages),
        ending=np.where(flags["failed"], causes, CENSORED),
        region_months=months,
        applications=parts["application"].to_pylist(),
        use_known=use_known.astype(np.bool_) | [mode not in by_use for mode in modes],
    )
    flags["no_snapshot"] = ~np.isfinite(lives.entries).all(axis=1)
    kept, warnings = np.ones(len(parts), np.bool_), []
    for name, cause in _LEFT_OUT.items():
        count = (kept & flags[name]).sum()
        if name == "too_early":  # those from before the truck's ages begin have no row
            count += parts["jobs_before"].to_numpy()[kept].sum()
        if count:
            warnings.append(f"{component}: {_lives(count)} left out, {cause}")
        kept &= ~flags[name]
    counts = {remark: (kept & flags[name]).sum() for name, remark in _REMARKS.items()}
    warnings += [f"{component}: {_lives(count)} {text}" for text, count in counts.items() if count]
    trucks, used = parts["vin"].to_pylist(), np.flatnonzero(kept)
    running = {trucks[row]: months[row] for row in np.flatnonzero(flags["running"]).tolist()}
    seconds = np.array(parts["seconds"].take(used).to_pylist(), np.int64).reshape(-1, 3).T
    return StoreLives(lives.take(used), running, warnings, [trucks[row] for row in used], seconds)


def _lives(count: int) -> str:
    return "1 life" if count == 1 else f"{count:,} lives"


def _by_region(column: pa.ChunkedArray, model: Model) -> Floats:
    maps = (dict(pairs or ()) for pairs in column.to_pylist())
    return np.array([[months.get(name, 0.0) for name in model.regions] for months in maps], float)
