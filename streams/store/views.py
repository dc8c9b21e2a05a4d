"""The SQL views over the store's files. `{table}_files` has a table's rows, repeats and all.

The views of the inputs are in `standing_inputs.py`.
"""

import re

from schemas.tables import REJECTS
from streams.store.standing_inputs import STANDING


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


# The decisions whose stops have not passed, by the store's own clock, which is in the past for a
# replay. A replacement on the day of the stop means that the work is done.
OPEN_DECISIONS = """(
    SELECT d.* FROM decisions d, (SELECT max(as_of) AS now FROM trucks)
    WHERE stop_date >= now::DATE AND NOT EXISTS (
        FROM replacements r
        WHERE r.vin = d.vin AND r.component = d.component
            AND r.time::DATE >= d.stop_date AND r.time <= now))"""

OPEN_CALL_INS = """(
    FROM call_ins
    WHERE action = 'call_in' AND stop_date >= (SELECT max(as_of)::DATE FROM trucks))"""


def _without_written(sql: str) -> str:
    return f"SELECT * EXCLUDE (written) FROM ({sql})"


def _decisions(kind: str) -> str:
    # An id belongs to one truck. With vin in the key, a filter on it reaches the files.
    lists = ", ".join(f"coalesce({n}, []) AS {n}" for n in ("doubts", "signals", "together_with"))
    return f"""SELECT * EXCLUDE (written) REPLACE ('{kind}' AS kind, {lists})
        FROM ({_latest("decisions", "vin, id", "revision DESC, written DESC")})
        WHERE coalesce(kind, 'stop') = '{kind}'"""


# View name: the table whose files it reads, if any, and its SQL. That may use the views above it.
VIEWS: dict[str, tuple[str | None, str]] = {
    # The plain form, through which a filter on vin or time reaches the files.
    "records": ("records", "SELECT DISTINCT * FROM records_files"),
    **{table: (table, f"FROM {table}_files") for table in ("trucks", "ages", "demand")},
    "doubts": ("doubts", "FROM doubts_files WHERE code != 'lost_data' UNION ALL FROM lost_data"),
    "rejects": ("rejects", _without_written(UNIQUE_ROWS["rejects"])),
    # A worker may have written days that a later input or record has shown not to count.
    "snapshots": (
        "snapshots",
        f"""SELECT s.* FROM ({_without_written(UNIQUE_ROWS["snapshots"])}) s
        LEFT JOIN (
            SELECT vin, max(retired)::TIMESTAMPTZ AS retired, any_value(lacks) AS lacks,
                min(first_seen)::DATE::TIMESTAMPTZ AS first_day
            FROM trucks GROUP BY vin) t USING (vin)
        WHERE (as_of >= retired OR as_of < first_day OR list_contains(lacks, component))
            IS NOT TRUE""",
    ),
    "lives": ("lives", f"{_without_written(UNIQUE_ROWS['lives'])} WHERE age IS NOT NULL"),
    "decisions": ("decisions", _decisions("stop")),
    "call_ins": ("decisions", _decisions("call_in")),
    **{view: ("inputs", standing.sql) for view, standing in STANDING.items()},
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
