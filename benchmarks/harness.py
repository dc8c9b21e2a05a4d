"""What every benchmark reports, and how it is timed."""

from collections.abc import Callable
from resource import RUSAGE_CHILDREN, getrusage
from time import perf_counter, process_time
from typing import NamedTuple


class Figure(NamedTuple):
    """One measured value. `detail` gives the raw numbers behind a ratio."""

    name: str
    value: float
    unit: str = "x"
    at_least: float | None = None
    at_most: float | None = None
    detail: str = ""

    @property
    def met(self) -> bool:
        too_low = self.at_least is not None and self.value < self.at_least
        too_high = self.at_most is not None and self.value > self.at_most
        return not (too_low or too_high)


def best_of(repeats: int, work: Callable[[], object]) -> float:
    """The least wall time of `work`, in seconds."""
    times = []
    for _ in range(repeats):
        start = perf_counter()
        work()
        times.append(perf_counter() - start)
    return min(times)


def cpu_time(work: Callable[[], object]) -> float:
    """The CPU time of `work` and of the processes that it waits for, in seconds."""
    start = process_time() + sum(getrusage(RUSAGE_CHILDREN)[:2])
    work()
    return process_time() + sum(getrusage(RUSAGE_CHILDREN)[:2]) - start
