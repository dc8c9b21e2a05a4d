"""`fleetwear replay` as a whole process, against DuckDB, and against itself on a longer log.

Every truck has a contract, and the replay makes all their decisions so far, with the policy tables
in its cache. It also saves its state. DuckDB only archives the log and works out two ages.
"""

import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter
from typing import NamedTuple

from benchmarks.harness import Figure
from benchmarks.status_log import write_contracts, write_log
from streams.store.store import Store

_TRUCKS = 2000


class Cost(NamedTuple):
    seconds: float
    peak_mb: float
    cpu_seconds: float

    def __str__(self) -> str:
        return f"{self.seconds:.2f} s, {self.cpu_seconds:.2f} s of CPU, {self.peak_mb:,.0f} MB"


def run(quick: bool = False) -> list[Figure]:
    records, repeats = (200_000, 1) if quick else (10_000_000, 3)
    figures = []
    with TemporaryDirectory() as folder:
        work = Path(folder)
        write_contracts(work / "contracts.csv", _TRUCKS)
        for suffix in ("csv", "parquet"):
            log = work / f"log.{suffix}"
            write_log(log, records, _TRUCKS)
            _replay(log, work), _peer(log, work)  # also compiles the kernels and warms the cache
            decisions = _check(work, records)
            pairs = [(_replay(log, work), _peer(log, work)) for _ in range(repeats)]
            ours, theirs = (min(costs) for costs in zip(*pairs, strict=True))
            figures.append(
                Figure(
                    f"replay of {records:,} {suffix} records, time over DuckDB's",
                    ours.seconds / theirs.seconds,
                    at_most=1,
                    detail=f"{ours}, {decisions:,} decisions; DuckDB {theirs}",
                )
            )
            log.unlink()
        write_log(log, 10 * records, _TRUCKS)
        _replay(log, work)  # its later stops need more of the policy tables
        long = _replay(log, work)
    detail = f"{10 * records:,} Parquet records: {long}"
    return [
        *figures,
        Figure("a log ten times as long, time", long.seconds / ours.seconds, at_most=11),
        Figure("the same, memory", long.peak_mb / ours.peak_mb, at_most=1.5, detail=detail),
    ]


def _replay(log: Path, work: Path) -> Cost:
    shutil.rmtree(work / "store", ignore_errors=True)
    return measure_replay(log, work / "store", "--contracts", work / "contracts.csv")


def _peer(log: Path, work: Path) -> Cost:
    shutil.rmtree(work / "peer", ignore_errors=True)
    return _measure("benchmarks.status_log", log, work / "peer")


def measure_replay(log: Path, store: Path, *flags: str | Path) -> Cost:
    return _measure("fleetwear", "replay", log, "--out", store, *flags)


def _measure(module: str, *arguments: str | Path) -> Cost:
    command = [sys.executable, "-m", module, *map(str, arguments)]
    start = perf_counter()
    # A child's peak memory starts from its parent's, so a small process stands in between.
    with subprocess.Popen(
        [sys.executable, "-S", "-c", _SPAWN, *command], stdout=subprocess.PIPE
    ) as shell:
        output = shell.communicate()[0]
    if shell.returncode:
        raise RuntimeError(f"{command} failed")
    peak_kb, cpu_seconds = map(float, output.split()[-2:])
    return Cost(perf_counter() - start, peak_kb / 1024, cpu_seconds)


_SPAWN = (
    "import os, sys; child = os.spawnv(os.P_NOWAIT, sys.argv[1], sys.argv[1:]);"
    "_, status, use = os.wait4(child, 0);"
    "print(use.ru_maxrss, use.ru_utime + use.ru_stime); sys.exit(status != 0)"
)


def _check(work: Path, records: int) -> int:
    """Returns the number of decisions.

    The peer knows only what the log adds to each age. It splits no stretch at a month's end, and
    stops at each truck's last record.
    """
    store = Store.open(work / "store")
    [found] = store.query(
        """
        WITH added AS (
            SELECT vin, mode, ages.age - first.age AS age
            FROM ages JOIN (FROM snapshots WHERE as_of = '2019-01-01') first USING (vin, mode))
        SELECT count(*) AS ages,
            count(*) FILTER (mode = 'corrosion' AND abs(age - corrosion) > 0.001 + corrosion / 1000
                OR mode = 'electrical' AND abs(age - coalesce(electrical, 0)) > 1e-6) AS wrong,
            (SELECT count(*) FROM records) AS archived,
            (SELECT count(*) FROM decisions) AS decisions
        FROM added JOIN read_parquet(?) USING (vin)
        """,
        [str(work / "peer" / "ages.parquet")],
    ).to_pylist()
    decisions: int = found.pop("decisions")
    if found != {"ages": 2 * _TRUCKS, "wrong": 0, "archived": records} or decisions < _TRUCKS:
        raise AssertionError(f"the replay disagrees with DuckDB: {found}, {decisions} decisions")
    return decisions
