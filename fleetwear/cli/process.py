"""Settings of the whole process, for when it is the `fleetwear` command and nothing else."""

import atexit
import os
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NoReturn

_COMMANDS_THAT_USE_PANDAS = ("fit",)  # through lifelines


def prepare_process(arguments: Sequence[str]) -> None:
    """Call it before anything is read or printed: it may start the process again."""
    if sys.getfilesystemencoding() == "ascii":
        # Arguments, variables and file names that are not ASCII would reach no library intact.
        # Python's UTF-8 mode mends all three, but can only be chosen at its start.
        os.execv(sys.executable, [sys.executable, "-X", "utf8", *sys.orig_argv[1:]])
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # no matrix here is worth a thread
    if not arguments or arguments[0] not in _COMMANDS_THAT_USE_PANDAS:
        sys.meta_path.insert(0, _NoPandas())


def start_over(arguments: Sequence[str]) -> NoReturn:
    """Run the command again in this process, which leaves no thread or socket of the first run."""
    own = list(arguments) == sys.argv[1:]
    python = sys.orig_argv[1:] if own else ["-m", "fleetwear", *arguments]
    os.execv(sys.executable, [sys.executable, *python])


@contextmanager
def ending_safely() -> Iterator[None]:
    """Let the process end with the block's exit status, even if background threads still run.

    Python stops such threads by force as it shuts down, and one that is inside DuckDB or Arrow
    then aborts the process. So that last part of the shutdown is skipped.
    """
    status = 1

    def end() -> None:
        if threading.active_count() > 1:
            try:
                sys.stdout.flush()
            except OSError:
                os._exit(status or 1)
            os._exit(status)

    atexit.register(end)  # early, so that it runs after the command's own clean-ups
    try:
        yield
        status = 0
    except SystemExit as stopped:
        status = stopped.code if isinstance(stopped.code, int) else int(stopped.code is not None)
        raise


class _NoPandas:
    """Hides pandas, which Arrow and DuckDB import if they can. See benchmarks/startup.py."""

    def find_spec(self, name: str, *_: object) -> None:
        if name == "pandas":
            raise ModuleNotFoundError(name)
