"""The SQL views over the store's files. `{table}_files` has a table's rows, repeats and all."""

from collections import defaultdict
from collections.abc import Iterable

import msgspec
import pyarrow as pa

from decision.calendar import date_of
from decision.schedule import PlannedStop, plan
from schemas.inputs import Stop
from schemas.tables import REJECTS
from streams.store.rows import table_of


def _latest(table: str, key: str, order: str = "written DESC") -> str:
    return (
        f"SELECT * FROM {table}_files "
        f"QUALIFY row_number() OVER (PARTITION BY {key} ORDER BY {order}) = 1"
    )


_REJECT_COLUMNS = ", ".join(f'"{name}"' for name in REJECTS.names)

# Each appended table without its repeats. Compaction writes exactly these rows.
UNIQUE_ROWS = {
    # Comparing whole rows is slow, so it is kept for those whose vin and time come twice.
    "records": """
        WITH twice AS MATERIALIZED (
            SELECT hash(vin, time) AS key FROM records_files GROUP BY key HAVING count(*) > 1)
        FROM records_files ANTI JOIN twice ON key = hash(vin, time)
        UNION ALL
        SELECT DISTINCT * FROM records_files SEMI JOIN twice ON key = hash(vin, time)""",
    "rejects": f"SELECT {_REJECT_COLUMNS}, min(written) AS written FROM rejects_files GROUP BY ALL",
    "snapshots": _latest("snapshots", "vin, component, mode, as_of"),
    "lives": _latest("lives", "vin, component, mode, time"),
    "decisions": _latest("decisions", "id, revision"),
    "inputs": "SELECT DISTINCT * FROM inputs_files",
}


def _inputs(kind: str, /, **fields: str) -> str:
    shape = ", ".join(f'"{name}": "{sql_type}"' for name, sql_type in fields.items())
    return f"""
        SELECT vin, unnest(json_transform(body, '{{{shape}}}')), (written, sequence) AS arrival
        FROM inputs_files WHERE kind = '{kind}'"""


_CONTRACT_INPUTS = _inputs(
    "contract",
    start="DATE",
    end="DATE",
    dealer="VARCHAR",
    application="VARCHAR",
    km_per_year="DOUBLE",
    operation="VARCHAR",
    body="VARCHAR",
    adr="BOOLEAN",
    area="VARCHAR",
    mix_wet="DOUBLE",
    mix_average="DOUBLE",
    mix_dry="DOUBLE",
    mix="MAP(VARCHAR, DOUBLE)",
    availability_share="DOUBLE",
    service_interval_months="INTEGER",
)
_CONTRACTS = f"""
    WITH given AS ({_CONTRACT_INPUTS})
    SELECT DISTINCT * EXCLUDE (arrival) REPLACE (
        coalesce(application, 'general') AS application,
        coalesce(adr, false) AS adr,
        coalesce(availability_share, 1) AS availability_share,
        coalesce(service_interval_months, 6) AS service_interval_months)
    FROM given
    WHERE NOT EXISTS (
        FROM given later
        WHERE later.vin = given.vin AND later.arrival > given.arrival
            AND (later.start = given.start
                OR later.start < given."end" AND given.start < later."end"))"""

_REPLACEMENT_INPUTS = _inputs(
    "replacement", component="VARCHAR", time="TIMESTAMPTZ", kind="VARCHAR", mode="VARCHAR"
)
_REPLACEMENTS = f"""
    SELECT * EXCLUDE (arrival) FROM ({_REPLACEMENT_INPUTS})
    QUALIFY row_number() OVER (PARTITION BY vin, component, time ORDER BY arrival DESC) = 1"""


STOP_INPUTS = "SELECT body FROM inputs_files WHERE kind = 'stop' ORDER BY written, sequence"


def planned_stops(bodies: Iterable[str]) -> pa.Table:
    """The stops that stand after all moves and cancellations, by the engine's own rules."""
    trucks: dict[str, list[PlannedStop]] = defaultdict(list)
    for body in bodies:
        stop = msgspec.json.decode(body, type=Stop)
        plan(trucks[stop.vin], stop)
    days = {(vin, s.day) for vin, stops in trucks.items() for s in stops if not s.cancelled}
    rows = [{"vin": vin, "date": date_of(day)} for vin, day in sorted(days)]
    return table_of(rows, pa.schema({"vin": pa.string(), "date": pa.date32()}))


# The decisions whose stops have not passed, by the store's own clock, which is in the past for a
# replay. A replacement on the day of the stop means that the work is done.
OPEN_DECISIONS = """(
    SELECT d.* FROM decisions d, (SELECT max(as_of) AS now FROM trucks)
    WHERE stop_date >= now::DATE AND NOT EXISTS (
        FROM replacements r
        WHERE r.vin = d.vin AND r.component = d.component
            AND r.time::DATE >= d.stop_date AND r.time <= now))"""


def _without_written(sql: str) -> str:
    return f"SELECT * EXCLUDE (written) FROM ({sql})"


# View name: the table that it reads, and its SQL.
VIEWS: dict[str, tuple[str, str]] = {
    # The plain form, through which a filter on vin or time reaches the files.
    "records": ("records", "SELECT DISTINCT * FROM records_files"),
    **{
        table: (table, _without_written(UNIQUE_ROWS[table]))
        for table in ("rejects", "snapshots", "lives")
    },
    # An id belongs to one truck. With vin in the key, a filter on it reaches the files.
    "decisions": (
        "decisions",
        _without_written(_latest("decisions", "vin, id", "revision DESC, written DESC")),
    ),
    **{table: (table, f"FROM {table}_files") for table in ("trucks", "ages", "demand")},
    "contracts": ("inputs", _CONTRACTS),
    "stops": ("inputs", "FROM planned_stops"),
    "replacements": ("inputs", _REPLACEMENTS),
}
