"""A simulated status log for the replay benchmarks, and the DuckDB peer that reads it.

`python -m benchmarks.status_log LOG OUT` runs the peer as a process of its own.
"""

import sys
from pathlib import Path

import duckdb

RECORDS_A_DAY = 72  # of each truck

# Trucks drive up and down a line that is dry (Spain), average (France) or wet (Britain) by
# latitude alone, so that the peer's latitude bands and the product's countries agree.
_MAKE = """
    WITH steps AS (
        SELECT range % $trucks AS truck, range // $trucks AS step, hash(range) AS noise
        FROM range($first, $first + $records)
    ), placed AS (
        SELECT *, (hash(truck, step // 60) % 3)::INT AS band FROM steps
    )
    SELECT
        printf('SIM%014d', truck) AS vin,
        TIMESTAMPTZ '2019-01-01 00:00:00+00' + to_seconds(step * 1200 + truck * 1200 // $trucks)
            AS time,
        CASE WHEN noise % 20 = 0 THEN 'engine_on' ELSE 'timer' END AS trigger,
        round([39.5, 46.5, 52.2][band + 1] + (noise >> 8) % 100000 / 1e5, 5) AS lat,
        round([-4.5, 2.0, -2.0][band + 1] + (noise >> 28) % 100000 / 1e5, 5) AS lon,
        ((noise >> 48) % 110)::DOUBLE - 8 AS oil_temp_c,
        round(step * 5.4 + truck, 1)::DOUBLE AS odometer_km
    FROM placed
"""

# Contracts of four to six years that began on any day of the three years before the log.
_CONTRACTS = """
    SELECT printf('SIM%014d', range) AS vin,
        DATE '2019-01-01' - (hash(range) % 1096)::INT AS start,
        (start + to_years(4 + (range % 3)::INT))::DATE AS "end",
        printf('D%02d', range % 40) AS dealer
    FROM range($trucks)
"""

_AGES = """
    WITH stretches AS (
        SELECT vin, time, lat, trigger, oil_temp_c,
            epoch(lead(time, 1, time) OVER (PARTITION BY vin ORDER BY time)) - epoch(time) AS span
        FROM (SELECT * REPLACE (time::TIMESTAMP AS time) FROM read_parquet($archive))
    )
    SELECT vin,
        sum(
            (CASE WHEN lat > 51 THEN 1.44 WHEN lat > 43 THEN 1.0 ELSE 0.25 END
             + CASE WHEN lat > 51 THEN 0.4 WHEN lat > 43 THEN 0.3 ELSE 0.2 END
               * cos(2 * pi() * (month(time) - 1) / 12))
            * span / (86400 * day(last_day(time)))
        ) AS corrosion,
        sum(CASE WHEN oil_temp_c < 0 THEN 8 WHEN oil_temp_c < 60 THEN 2.5 ELSE 1 END)
            FILTER (trigger = 'engine_on') AS electrical
    FROM stretches GROUP BY vin
"""


def write_log(path: Path, records: int, trucks: int, first: int = 0) -> None:
    """A record every 20 minutes from each truck, in time order, as Parquet or CSV.

    `first` is the number of records that came before these.
    """
    with _connect() as db:
        parameters = {"records": records, "trucks": trucks, "first": first, "path": str(path)}
        db.execute(f"COPY ({_MAKE}) TO $path", parameters)


def write_contracts(path: Path, trucks: int) -> None:
    with _connect() as db:
        db.execute(f"COPY ({_CONTRACTS}) TO $path", {"trucks": trucks, "path": str(path)})


def run_peer(log: Path, out: Path) -> None:
    """Copy the log to a Parquet archive, then compute both ages from that."""
    out.mkdir()
    archive = {"archive": str(out / "archive.parquet")}
    reader = "read_csv" if log.suffix == ".csv" else "read_parquet"
    with _connect() as db:
        db.execute(f"COPY (FROM {reader}($log)) TO $archive", {"log": str(log), **archive})
        db.execute(f"COPY ({_AGES}) TO $ages", {"ages": str(out / "ages.parquet"), **archive})


def _connect() -> duckdb.DuckDBPyConnection:
    db = duckdb.connect()
    db.execute("SET TimeZone = 'UTC'; SET enable_progress_bar = false")
    return db


if __name__ == "__main__":
    sys.modules["pandas"] = None  # DuckDB would import it; the product does not pay for that either
    run_peer(Path(sys.argv[1]), Path(sys.argv[2]))
