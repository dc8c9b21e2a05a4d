"""The fleet's newest record, which an idle partition follows under the event clock."""

from collections import deque

from streams.engine.clock import FleetClock, RecordDay
from streams.store.catalog import Catalog, vin_hash
from streams.worker.timer import Timer

# The time that a publisher gets to reach this partition too, before its clock follows the others.
SETTLE_S = 1.5


def stored_days(clock: FleetClock) -> list[tuple[int, int, list[str]]]:
    """A partition's last days with records, for the catalog, which names no truck."""
    return [(d.oldest, d.newest, [f"{vin_hash(vin):x}" for vin in d.vins]) for d in clock.days]


class FleetWatermark:
    def __init__(self, timer: Timer) -> None:
        self._timer = timer
        self._polled: deque[tuple[float, int]] = deque()
        self._settled: int | None = None
        self._latest = 0

    def poll(self, catalog: Catalog) -> None:
        days = (RecordDay(*day) for own in catalog.progress.values() for day in own.days)
        if newest := FleetClock(days).newest:
            self._latest = newest
            self._polled.append((self._timer.monotonic(), newest))

    @property
    def newest(self) -> int | None:
        """The newest believable record in any partition, as it was known SETTLE_S ago."""
        while self._polled and self._timer.monotonic() - self._polled[0][0] > SETTLE_S:
            self._settled = self._polled.popleft()[1]
        # A record that was all there was then may have been shown up as a stray since.
        return self._settled and min(self._settled, self._latest)
