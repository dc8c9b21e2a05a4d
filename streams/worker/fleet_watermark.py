"""The fleet's newest record, which an idle partition follows under the event clock."""

from collections import deque

import msgspec

from streams.engine.clock import FleetClock, RecordDay
from streams.store.store import Store
from streams.worker.timer import Timer

# The time that a publisher gets to reach this partition too, before its clock follows the others.
SETTLE_S = 1.5


class FleetWatermark:
    """Reads the notes in which each partition's owner gives its last days with records."""

    def __init__(self, store: Store, timer: Timer) -> None:
        self._store, self._timer = store, timer
        self._polled: deque[tuple[float, int]] = deque()
        self._settled: int | None = None
        self._latest = 0

    def poll(self) -> None:
        """Raises OSError if the store cannot be read."""
        notes = self._store.notes("partition-").values()
        days = [day for note in notes for day in note.get("days", ())]
        if newest := FleetClock(msgspec.convert(days, list[RecordDay])).newest:
            self._latest = newest
            self._polled.append((self._timer.monotonic(), newest))

    @property
    def newest(self) -> int | None:
        """The newest believable record in any partition, as it was known SETTLE_S ago."""
        while self._polled and self._timer.monotonic() - self._polled[0][0] > SETTLE_S:
            self._settled = self._polled.popleft()[1]
        # A record that was all there was then may have been shown up as a stray since.
        return self._settled and min(self._settled, self._latest)
