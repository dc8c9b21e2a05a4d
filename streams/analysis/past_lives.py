"""The lives in a store as they stood at the start of each quarter, with nothing from after it.

`lives.py` has the rules. Here its views are made again for each of those moments, from the
records, the daily snapshots and the paperwork.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager

import numpy as np
import pyarrow as pa

from decision.ages import layout
from decision.ages.first_reading import counter_of, misfit
from decision.ages.rules import AgeRules
from decision.arrays import Floats
from decision.calendar import DAY, DAYS_PER_MONTH, time_of
from decision.fitting.fleet_lives import FleetLives, Stretches
from decision.paperwork import paperwork_by_vin
from decision.quarters import quarter_start
from schemas.model import Model
from schemas.tables import TIME
from streams.analysis.lives import StoreLives, read_lives
from streams.analysis.past_bands import PastBands
from streams.store.catalog import Files
from streams.store.folder import Folder
from streams.store.rows import table_of
from streams.store.sql import Parameters, Session, session
from streams.store.standing_inputs import STANDING, decode_input, standing_bodies
from streams.store.views import VIEWS

_OWNERS = pa.schema({"vin": pa.string(), "application": pa.string()})
_COUNTERS = ("odometer_km", "engine_hours")
_READ = ", ".join(
    f"""min(time) FILTER ({name} > 0) AS {name}_opened,
        max(time) FILTER ({name} > 0) AS {name}_read,
        min({name}) FILTER ({name} > 0) AS {name}_least, max({name}) AS {name}_most"""
    for name in _COUNTERS
)
_READ_SO_FAR = ", ".join(
    f"""epoch(min({name}_opened)) AS {name}_opened, epoch(max({name}_read)) AS {name}_read,
        min({name}_least) AS {name}_least, max({name}_most) AS {name}_most"""
    for name in _COUNTERS
)

# Each large table is read once, for all the quarters.
_GATHER = (
    f"CREATE TABLE all_contracts AS {STANDING['contracts'].sql}",
    f"CREATE TABLE replacements AS {STANDING['replacements'].sql}",
    f"CREATE TABLE all_lives AS {VIEWS['lives'][1]}",
    f"""CREATE TABLE heard AS
        SELECT rtrim(vin, '* ') AS vin, * EXCLUDE (vin) FROM (
            SELECT vin, date_trunc('quarter', time::TIMESTAMP)::TIMESTAMPTZ AS quarter,
                max(time) AS last_seen, {_READ}
            FROM records_files WHERE time < (SELECT max(moment) FROM moments) GROUP BY ALL)""",
    """CREATE TABLE snapshots AS
        WITH wanted(vin, as_of) AS (
            SELECT vin, moment FROM trucks_files, moments
            UNION SELECT vin, date_trunc('day', last_seen) + INTERVAL 1 DAY FROM heard
            UNION SELECT vin, "end"::TIMESTAMPTZ FROM all_contracts
            UNION SELECT vin, unnest([date_trunc('day', first_seen), keep_until::TIMESTAMPTZ])
                FROM trucks_files)
        SELECT * EXCLUDE (written) FROM snapshots_files SEMI JOIN wanted USING (vin, as_of)
        QUALIFY row_number() OVER (PARTITION BY vin, component, mode, as_of ORDER BY written DESC)
            = 1""",
)

_THEN = f"""CREATE OR REPLACE TABLE seen AS
    SELECT vin, first_seen, last_seen, in_service, retired, keep_until, $moment AS as_of,
        coalesce(covered.application, owners.application) AS application,
        coalesce(in_service::TIMESTAMPTZ, least(covered.start, first_seen)) AS origin,
        so_far.* EXCLUDE (vin, last_seen)
    FROM (SELECT vin, first_seen, in_service, retired, keep_until FROM chosen)
    JOIN (
        SELECT vin, max(last_seen) AS last_seen, {_READ_SO_FAR}
        FROM heard WHERE quarter < $moment GROUP BY vin) so_far USING (vin)
    LEFT JOIN (
        SELECT vin, min(start)::TIMESTAMPTZ AS start, arg_max(application, start) AS application
        FROM contracts GROUP BY vin) covered USING (vin)
    LEFT JOIN owners USING (vin)
    WHERE first_seen < $moment"""

# Snapshots do not say where a truck had been. `_settled` makes up for that.
_NO_MONTHS = "NULL::MAP(VARCHAR, DOUBLE) AS region_months"
_TRUCKS = f"""CREATE OR REPLACE TABLE trucks AS
    SELECT seen.*, in_service IS NULL AND used AS already_used, {_NO_MONTHS}
    FROM seen JOIN counters USING (vin)"""
_LIVES = f"""CREATE OR REPLACE TABLE lives AS
    SELECT all_lives.* EXCLUDE (region_months), {_NO_MONTHS}
    FROM all_lives JOIN seen USING (vin) WHERE time < as_of"""
# A snapshot has no entry age, so a part's use is spread evenly over its time. The ages of a truck
# that had been retired by then have not changed since.
_AGES = """CREATE OR REPLACE TABLE ages AS
    WITH fitted AS (
        SELECT vin, component, max(time) AS fitted FROM replacements
        WHERE time < (SELECT max(as_of) FROM seen) GROUP BY ALL),
    parts AS (
        SELECT vin, component, mode, now.age, entry_age, unseen_months, snapshots.age AS age_then,
            coalesce(retired::TIMESTAMPTZ <= seen.as_of, false) AS stopped,
            epoch(first_seen) - epoch(coalesce(fitted, origin)) AS unseen,
            epoch(last_seen) - epoch(first_seen) AS heard
        FROM seen
        JOIN (SELECT vin, component, mode, age, entry_age, unseen_months FROM ages_files) now
            USING (vin)
        LEFT JOIN fitted USING (vin, component)
        LEFT JOIN snapshots USING (vin, component, mode, as_of))
    SELECT vin, component, mode, if(stopped, age, age_then) AS age,
        if(stopped, entry_age, if(unseen > 0, age_then * unseen / (unseen + heard), 0))
            AS entry_age,
        if(stopped, unseen_months, if(heard < $history, greatest(unseen, 0) / $month, 0))
            AS unseen_months
    FROM parts"""


class PastLives:
    """Made by `reading_past`."""

    def __init__(self, opened: Session, location: str, model: Model) -> None:
        self.location, self._db, self._model = location, opened.db, model
        self._bands = PastBands(opened, model)
        self._read: dict[str, StoreLives] = {}
        self._moment = 0

    def query(self, sql: str, parameters: Parameters = ()) -> pa.Table:
        """Over the views as of the last call of `at`."""
        return self._db.sql(sql, params=parameters or None).to_arrow_table()

    def at(self, quarter: int) -> Mapping[str, FleetLives]:
        """For each component with a hazard that some truck had at the quarter's start."""
        db, model, moment = self._db, self._model, {"moment": time_of(quarter_start(quarter))}
        db.execute(
            "CREATE OR REPLACE TABLE contracts AS "
            "FROM all_contracts WHERE start::TIMESTAMPTZ < $moment",
            moment,
        )
        db.execute(_THEN, moment)
        db.register("counters", self._already_used())
        db.execute(_TRUCKS).execute(_LIVES)
        month = DAY * DAYS_PER_MONTH
        db.execute(_AGES, {"month": month, "history": model.use.history_months * month})
        fitted = self.query("SELECT DISTINCT component FROM ages")["component"].to_pylist()
        self._moment = quarter_start(quarter)
        self._read = {
            name: _settled(model, name, read_lives(self, model, name))
            for name, component in model.components.items()
            if name in fitted and component.hazards()
        }
        return {name: read.lives for name, read in self._read.items()}

    def stretches(self) -> dict[str, Stretches]:
        """Of the lives that `at` last gave, for each component that has signals and any life."""
        return {
            name: self._bands.stretches(name, read, self._moment)
            for name, read in self._read.items()
            if self._model.components[name].signals and read.vins
        }

    def kinds(self, component: str) -> pa.ChunkedArray:
        """Of the replacements that had been reported by then."""
        return self.query("SELECT kind FROM lives WHERE component = ?", [component])["kind"]

    def _already_used(self) -> pa.Table:
        """By the engine's rule, at the pace that each truck had shown by then."""
        seen = self.query("SELECT *, epoch(origin)::BIGINT AS began FROM seen")
        rules, used = AgeRules(self._model), np.zeros(len(seen), np.bool_)
        totals = np.zeros((len(seen), layout.COUNTERS + 2 * layout.COUNTER_WIDTH))
        for counter, name in enumerate(_COUNTERS):
            opened, read, least, most = (
                np.nan_to_num(seen[f"{name}_{end}"].to_numpy())
                for end in ("opened", "read", "least", "most")
            )
            own = counter_of(totals, counter)
            own[:, layout.OPENED_AT], own[:, layout.KNOWN_UNTIL] = opened, read
            own[:, layout.OPENING], own[:, layout.ANCHOR] = least, most
            own[:, layout.GAINED] = most - least
            used |= misfit(rules.arrays, totals, seen["began"].to_numpy(), counter).too_high
        return pa.table({"vin": seen["vin"], "used": used})


@contextmanager
def reading_past(
    folder: Folder,
    files: Files,
    model: Model,
    quarters: Sequence[int],
    vins: Collection[str] | None = None,
) -> Iterator[PastLives]:
    """Reads the archive for all the quarters at once. `files` gives a table's, up to past them.

    With `vins`, the lives are those trucks' alone.
    Raises OSError, such as DamagedFile, or FileNotFoundError if a compaction got in the way.
    """
    with session(folder, threads="2") as opened:
        db = opened.db
        for table in ("records", "snapshots", "lives", "inputs", "trucks", "ages"):
            opened.attach(table, files(table), strict=False)
        for view in ("contracts", "replacements"):
            tangled = db.sql(STANDING[view].tangled).fetchall()
            db.register(f"{view}_worked_out", standing_bodies(view, tangled))
        db.register("owners", _owners(opened))
        moments = [{"moment": time_of(quarter_start(quarter))} for quarter in quarters]
        db.register("moments", table_of(moments, pa.schema({"moment": TIME})))
        db.execute(
            "CREATE TABLE chosen AS FROM trucks_files "
            "WHERE $all OR vin IN (FROM unnest($vins::VARCHAR[]))",
            {"all": vins is None, "vins": list(vins or ())},
        )
        for sql in _GATHER:
            db.execute(sql)
        yield PastLives(opened, folder.location, model)


def _owners(opened: Session) -> pa.Table:
    sql = "SELECT body FROM inputs_files WHERE kind = 'truck' ORDER BY written, sequence"
    inputs = (decode_input("truck", body) for (body,) in opened.db.sql(sql).fetchall())
    return table_of([own.truck for own in paperwork_by_vin(inputs).values() if own.truck], _OWNERS)


def _settled(model: Model, component: str, read: StoreLives) -> StoreLives:
    """With a mix that explains each climate age, and without the digits that rounding can change.

    A worker and a replay add ages up in other steps, and must still learn the very same model.
    """
    ages, entries = _coarse(read.lives.ages), _coarse(read.lives.entries)
    kinds = [mode.age for mode in model.components[component].modes.values()]
    months = (read.seconds[2] - read.seconds[0]) / (DAY * DAYS_PER_MONTH)
    mix = np.array([model.mix_shares({})])
    if "climate" in kinds:
        factors = ages[:, kinds.index("climate")] / np.maximum(months, 1e-9)
        means = np.array([region.mean for region in model.regions.values()])
        order = np.argsort(means, kind="stable")
        shares = [np.interp(factors, means[order], 1.0 * (order == at)) for at in range(len(means))]
        mix = np.transpose(shares)
    lives = read.lives._replace(ages=ages, entries=entries, region_months=mix * months[:, None])
    return read._replace(lives=lives)


def _coarse(values: Floats) -> Floats:
    return values.astype(np.float32).astype(np.float64)
