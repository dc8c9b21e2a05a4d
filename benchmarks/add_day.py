"""Adding one day to a store, as a whole process, at one and at ten times the history.

Every truck has a contract. Each day comes with the same contracts file, and with two replacements
that the workshop reports a month late. Both stores end on the same date, so the same decisions fall
due. The history comes in one run, and the days after it in one run each.
"""

from datetime import date, timedelta
from pathlib import Path
from statistics import median_low
from tempfile import TemporaryDirectory

from benchmarks.harness import Figure
from benchmarks.replay import Cost, measure_replay
from benchmarks.status_log import RECORDS_A_DAY, write_contracts, write_log
from streams.store.store import Store

_FIRST_DAY = date(2019, 1, 1)


def run(quick: bool = False) -> list[Figure]:
    trucks, days, added = (20, 35, 1) if quick else (2000, 60, 5)
    a_day, end = trucks * RECORDS_A_DAY, 10 * days
    with TemporaryDirectory() as folder:
        work = Path(folder)
        log, contracts, jobs = work / "log.parquet", work / "contracts.csv", work / "jobs.csv"
        write_contracts(contracts, trucks)
        costs: dict[int, list[Cost]] = {days: [], end: []}
        for history in costs:
            write_log(log, history * a_day, trucks, (end - history) * a_day)
            measure_replay(log, work / str(history), "--contracts", contracts)
        # The first of these days is not timed: it compiles what only a later run needs.
        for day in range(end, end + added + 1):
            write_log(log, a_day, trucks, day * a_day)
            _write_jobs(jobs, day, trucks)
            flags = ("--contracts", contracts, "--replacements", jobs)
            # Whichever is first on a day may have policy tables to build.
            for history in sorted(costs, reverse=day % 2 == 0):
                costs[history].append(measure_replay(log, work / str(history), *flags))
        for history in costs:
            _check(Store.open(work / str(history)), (history + added + 1) * a_day, added + 1)
    short, long = (median_low(some[1:]) for some in costs.values())
    return [
        Figure(
            f"adding a day of {trucks:,} trucks at ten times the history, time",
            long.seconds / short.seconds,
            at_most=1.5,
            detail=f"after {days} days: {short}; after {end} days: {long}",
        )
    ]


def _write_jobs(path: Path, day: int, trucks: int) -> None:
    when = _FIRST_DAY + timedelta(days=day - 30)
    rows = (f"SIM{(2 * day + n) % trucks:014d},starter_motor,{when},corrective\n" for n in (0, 1))
    path.write_text("vin,component,time,kind\n" + "".join(rows))


def _check(store: Store, records: int, days: int) -> None:
    archived = sum(file.rows for file in store.log.read().files("records"))
    renewed = store.query("SELECT DISTINCT vin FROM lives").num_rows
    if (archived, renewed) != (records, 2 * days):
        raise AssertionError(
            f"{store.location} has {archived} records, and {renewed} trucks' lives"
        )
