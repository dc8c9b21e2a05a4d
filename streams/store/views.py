"""The SQL views over the store's files. `{table}_files` has a table's rows, repeats and all.

`{view}_standing` comes from `standing_inputs.py`.
"""

import re

from schemas.tables import REJECTS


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


_REPLACEMENTS = """
    SELECT vin, unnest(json_transform(body, '{
        "component": "VARCHAR", "time": "TIMESTAMPTZ", "kind": "VARCHAR", "mode": "VARCHAR"}')),
        (written, sequence) AS arrival
    FROM inputs_files WHERE kind = 'replacement'"""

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


# View name: the table whose files it reads, if any, and its SQL. That may use the views above it.
VIEWS: dict[str, tuple[str | None, str]] = {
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
    "contracts": (
        "inputs",
        "SELECT * REPLACE (mix::JSON::MAP(VARCHAR, DOUBLE) AS mix) FROM contracts_standing",
    ),
    "stops": ("inputs", "FROM stops_standing"),
    "replacements": (
        "inputs",
        f"""SELECT * EXCLUDE (arrival) FROM ({_REPLACEMENTS})
        QUALIFY row_number() OVER (PARTITION BY vin, component, time ORDER BY arrival DESC) = 1""",
    ),
}


def words_in(sql: str) -> set[str]:
    return set(re.findall(r"\w+", sql.lower()))


def views_needed(sql: str) -> list[str]:
    """The views that this SQL names, and those that they use, in the order of VIEWS."""
    needed = words_in(sql)
    for view in reversed(VIEWS):
        if view in needed:
            needed |= words_in(VIEWS[view][1])
    return [view for view in VIEWS if view in needed]
