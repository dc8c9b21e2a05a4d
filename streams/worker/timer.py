"""The worker's one source of time, so that a test can move it."""

from typing import Protocol


class Timer(Protocol):
    """The `time` module is one."""

    def time(self) -> float: ...

    def monotonic(self) -> float: ...

    def sleep(self, seconds: float, /) -> None: ...
