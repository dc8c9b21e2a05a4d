"""`fleetwear replay` as a whole process, against DuckDB, and against itself on a longer log."""

import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter
from typing import NamedTuple

from benchmarks.harness import Figure
from benchmarks.status_log import write_log
from streams.store.store import Store

_TRUCKS = 2000


class Cost(NamedTuple):
    seconds: float
    peak_mb: float


def run(quick: bool = False) -> list[Figure]:
    records, repeats = (200_000, 1) if quick else (10_000_000, 3)
    figures = []
    with TemporaryDirectory() as folder:
        work = Path(folder)
        for suffix, most in (("csv", 1.5), ("parquet", 1.0)):
            log = work / f"log.{suffix}"
            write_log(log, records, _TRUCKS)
            _replay(log, work), _peer(log, work)  # also compiles the kernels and warms the cache
            _check(work, records)
            pairs = [(_replay(log, work), _peer(log, work)) for _ in range(repeats)]
            ours, theirs = (min(costs) for costs in zip(*pairs, strict=True))
            figures.append(
                Figure(
                    f"replay of {records:,} {suffix} records, time over DuckDB's",
                    ours.seconds / theirs.seconds,
                    at_most=most,
                    detail=f"{_describe(ours)}; DuckDB {_describe(theirs)}",
                )
            )
            log.unlink()
        write_log(log, 10 * records, _TRUCKS)
        long = _replay(log, work)
    detail = f"{10 * records:,} Parquet records: {_describe(long)}"
    return [
        *figures,
        Figure("a log ten times as long, time", long.seconds / ours.seconds, at_most=11),
        Figure("the same, memory", long.peak_mb / ours.peak_mb, at_most=1.5, detail=detail),
    ]


def _replay(log: Path, work: Path) -> Cost:
    return _measure(["fleetwear", "replay", str(log), "--out"], work / "store")


def _peer(log: Path, work: Path) -> Cost:
    return _measure(["benchmarks.status_log", str(log)], work / "peer")


def _measure(module_and_arguments: list[str], out: Path) -> Cost:
    shutil.rmtree(out, ignore_errors=True)
    command = [sys.executable, "-m", *module_and_arguments, str(out)]
    start = perf_counter()
    # A child's peak memory starts from its parent's, so a small process stands in between.
    with subprocess.Popen(
        [sys.executable, "-S", "-c", _SPAWN, *command], stdout=subprocess.PIPE
    ) as shell:
        output = shell.communicate()[0]
    if shell.returncode:
        raise RuntimeError(f"{command} failed")
    return Cost(perf_counter() - start, int(output.split()[-1]) / 1024)


_SPAWN = (
    "import os, sys; child = os.spawnv(os.P_NOWAIT, sys.argv[1], sys.argv[1:]);"
    "_, status, use = os.wait4(child, 0);"
    "print(use.ru_maxrss); sys.exit(status != 0)"
)


def _check(work: Path, records: int) -> None:
    """The peer splits no stretch at a month's end, and stops at each truck's last record."""
    store = Store.open(work / "store")
    [found] = store.query(
        """
        SELECT count(*) AS ages,
            count(*) FILTER (mode = 'corrosion' AND abs(age - corrosion) > 0.001 + corrosion / 1000
                OR mode = 'electrical' AND abs(age - coalesce(electrical, 0)) > 1e-6) AS wrong,
            (SELECT count(*) FROM records) AS archived
        FROM ages JOIN read_parquet(?) USING (vin)
        """,
        [str(work / "peer" / "ages.parquet")],
    ).to_pylist()
    if found != {"ages": 2 * _TRUCKS, "wrong": 0, "archived": records}:
        raise AssertionError(f"the replay disagrees with DuckDB: {found}")


def _describe(cost: Cost) -> str:
    return f"{cost.seconds:.2f} s, {cost.peak_mb:,.0f} MB"
