"""What the `fleetwear` command saves by hiding an installed pandas from Arrow and DuckDB."""

import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.harness import Figure, cpu_time
from benchmarks.status_log import write_log

# Given its arguments, `main` leaves the process as it is, and so does not hide pandas.
_PROGRAMS = {
    "hidden": "from fleetwear.cli.app import main; main()",
    "visible": "import sys; from fleetwear.cli.app import main; main(sys.argv[1:])",
}
_COMMANDS = (
    ("replay", "log.parquet", "--out", "store"),
    ("query", "store", "SELECT count(*) FROM ages"),
    ("report", "store"),
)


def run(quick: bool = False) -> list[Figure]:
    if find_spec("pandas") is None:
        raise RuntimeError("this benchmark needs pandas, which the extra `cox` brings")
    figures = []
    with TemporaryDirectory() as folder:
        write_log(Path(folder, "log.parquet"), 20_000, 20)
        for command in _COMMANDS:
            _cpu_seconds(_PROGRAMS["hidden"], command, folder)  # compiles the kernels
            pairs = [
                [_cpu_seconds(program, command, folder) for program in _PROGRAMS.values()]
                for _ in range(1 if quick else 5)
            ]
            hidden, visible = map(min, zip(*pairs, strict=True))
            name = f"a small {command[0]}, CPU time saved by hiding pandas"
            detail = f"{hidden:.2f} s against {visible:.2f} s"
            figures.append(Figure(name, visible - hidden, "s", detail=detail))
    return figures


def _cpu_seconds(program: str, command: tuple[str, ...], folder: str) -> float:
    if command[0] == "replay":
        shutil.rmtree(Path(folder, "store"), ignore_errors=True)
    arguments = [sys.executable, "-c", program, *command]
    env = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
    return cpu_time(
        lambda: subprocess.run(arguments, cwd=folder, env=env, capture_output=True, check=True)
    )
