"""Up to which quarter a partition's history is whole, so that a version may be fitted to it."""

from collections import deque
from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

from decision.calendar import DAY, day_of, seconds_of
from decision.quarters import last_due, quarter_of, quarter_start
from schemas.inputs import Contract, LedgerInput, Replacement, Truck
from streams.worker.context import WorkerContext
from streams.worker.fleet_watermark import SETTLE_S

Ready = tuple[str, int] | None  # a line of versions, and a quarter

# So that one truck with a wrong clock cannot stop the learning.
_LONGEST_WAIT_S = DAY


class RefitReadiness:
    """A version cannot be taken back. So it waits until nothing from before it has come of late."""

    def __init__(self, context: WorkerContext) -> None:
        self._timer, self._event_clock = context.timer, context.settings.clock == "event"
        self._quiet_s = max(2 * SETTLE_S, 0 if self._event_clock else context.settings.catch_up_s)
        self._line: str | None = None
        self._made = -1
        # When something came, and its time. Both rise, so the first is the oldest.
        self._arrived: deque[tuple[float, int]] = deque()
        self._waiting_since = self._timer.monotonic()

    def follow(self, line: str | None, made: int) -> None:
        """`line` is None while nothing is learned. `made` is its latest version's quarter."""
        if line != self._line:
            self._note(0)  # what came just before is not known
        self._line, self._made = line, made

    def note_records(self, batches: Sequence[pa.RecordBatch]) -> None:
        for batch in filter(len, batches if self._line else ()):
            self._note(pc.min(batch["time"]).value // 1_000_000)

    def note_inputs(self, inputs: Sequence[LedgerInput]) -> None:
        for item in inputs if self._line else ():
            if isinstance(item, Replacement):
                self._note(seconds_of(item.time))
            elif isinstance(item, Contract):
                self._note(day_of(item.start) * DAY)
            elif isinstance(item, Truck) and item.in_service:
                self._note(day_of(item.in_service) * DAY)

    def note_read(self, asked_at: float) -> None:
        """All that Kafka held at that time has been applied."""
        while self._arrived and self._arrived[0][0] <= asked_at - self._quiet_s:
            self._arrived.popleft()

    def ready(self, clock: int | None, stored: Ready, may_advance: bool) -> Ready:
        if self._line is None or clock is None:
            return None
        quarter = due = last_due(clock)
        if not self._arrived or self._arrived[0][1] >= quarter_start(due):
            self._waiting_since = self._timer.monotonic()
        elif self._timer.monotonic() - self._waiting_since < _LONGEST_WAIT_S:
            # The event clock follows a log as it comes, and its advice waits for each version.
            quarter = quarter_of(self._arrived[0][1]) if self._event_clock else -1
        if not may_advance:
            quarter = min(quarter, stored[1] if stored and stored[0] == self._line else -1)
        return self._line, max(quarter, min(self._made, due))

    def _note(self, time: int) -> None:
        while self._arrived and self._arrived[-1][1] >= time:
            self._arrived.pop()
        self._arrived.append((self._timer.monotonic(), time))
