"""The fleet's newest record, which an idle partition follows under the event clock."""

from collections import deque

from streams.store.store import Store
from streams.worker.timer import Timer

# The time that a publisher gets to reach this partition too, before its clock follows the others.
SETTLE_S = 1.5


class FleetWatermark:
    """Reads the notes in which each partition's owner gives the time of its newest record."""

    def __init__(self, store: Store, timer: Timer) -> None:
        self._store, self._timer = store, timer
        self._polled: deque[tuple[float, int]] = deque()
        self._settled: int | None = None

    def poll(self) -> None:
        """Raises OSError if the store cannot be read."""
        times = [note["newest"] for note in self._store.notes("partition-").values()]
        if newest := max(filter(None, times), default=None):
            self._polled.append((self._timer.monotonic(), newest))

    @property
    def newest(self) -> int | None:
        """The newest record in any partition, as it was known SETTLE_S ago."""
        while self._polled and self._timer.monotonic() - self._polled[0][0] > SETTLE_S:
            self._settled = self._polled.popleft()[1]
        return self._settled
