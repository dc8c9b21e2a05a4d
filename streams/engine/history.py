"""Keeps what the walks through time emit, until the caller takes it."""

from collections.abc import Iterable

import numpy as np

from decision.ages import layout
from decision.arrays import Bools, Floats
from decision.calendar import DAY
from streams.engine.tables import History, lives_table, snapshots_table
from streams.engine.trucks import Trucks


class PendingHistory:
    """Snapshots and finished lives. What a stale truck emits is wrong, and is left out."""

    def __init__(self, trucks: Trucks) -> None:
        self._trucks = trucks
        self._snapshots: list[Floats] = []
        self._lives: list[Floats] = []
        self.now = self._next_update = layout.ALWAYS
        self._updated = self._repeats = False

    def note_change(self) -> None:
        """Call it when records, facts or totals are about to change."""
        self._next_update = layout.ALWAYS
        self._repeats |= self._updated

    def update(self) -> None:
        """Emit what is new or has changed, up to now."""
        trucks, now = self._trucks, self.now
        if now < self._next_update or now == layout.ALWAYS:
            return
        heads, staleness = trucks.ages.heads, trucks.staleness
        heads[staleness.stale & ~staleness.recomputing, layout.OUTDATED] = layout.NEVER
        before = heads[:, layout.OUTDATED].copy()
        trucks.ages.update_history(now)
        # Or else each load would emit a silent truck's days again, from its last record on.
        heads[heads[:, layout.OUTDATED] != before, layout.CHANGED] = 1
        self.collect()
        midnight, jobs = (now // DAY + 1) * DAY, trucks.flags.latest_job
        self._next_update = now + 1 if (jobs > now).any() else midnight
        self._updated = True

    def take_back(self, truck: int, jobs: Iterable[tuple[int, str]]) -> None:
        """Withdraw the lives that ended at these times, of these components."""
        rules = self._trucks.rules
        for time, component in jobs:
            row = np.full((1, layout.ROW_HEAD + rules.width), np.nan)
            row[0, : layout.ROW_HEAD] = truck, time, rules.components.index(component)
            self._lives.append(row)

    def collect(self) -> None:
        """Keep the totals that a walk reported: for decisions to come, and as finished lives."""
        trucks, settings = self._trucks, self._trucks.settings
        rows = trucks.ages.take_rows()
        if not len(rows):
            return
        replaced = rows[:, 2] >= 0
        if replaced.any():
            self._lives.append(rows[replaced])
        skipped = self.now // DAY - 1 if settings.skip_past_stops else layout.ALWAYS
        due = (rows[:, 2] == layout.REPORT) & (rows[:, 1] // DAY + settings.lead_days > skipped)
        for row in rows[due | (rows[:, 2] == layout.WARNING)]:
            truck, time = int(row[0]), int(row[1])
            papers = trucks.ledgers.papers(truck)
            ahead = settings.lead_days if row[2] == layout.REPORT else 1
            if papers and time // DAY + ahead > papers.settled_day:
                totals = row[layout.ROW_HEAD :].astype("<f8").tobytes()
                trucks.reported.setdefault(truck, {})[time] = totals

    def drop_wrong(self) -> None:
        """Call it before any truck stops being stale."""
        self.collect()
        snapshots = np.concatenate([*self._snapshots, self._trucks.ages.take_snapshots()])
        lives = np.concatenate(
            [*self._lives, np.empty((0, layout.ROW_HEAD + self._trucks.rules.width))]
        )
        if self._trucks.staleness.stale.any():
            # A life that is taken back is never emitted again.
            taken_back = np.isnan(lives[:, layout.ROW_HEAD + layout.STARTS])
            snapshots = snapshots[self._is_right(snapshots)]
            lives = lives[self._is_right(lives) | taken_back]
        self._snapshots, self._lives = [snapshots], [lives]

    def drop(self, trucks: list[int]) -> None:
        """Drop all that waits for these trucks."""
        self.drop_wrong()
        for kept in (self._snapshots, self._lives):
            kept[0] = kept[0][~np.isin(kept[0][:, 0], trucks)]

    def take(self) -> History:
        self.drop_wrong()
        # The store cannot rank the rows of one write, so no key may come twice.
        snapshots, lives = self._snapshots.pop(), _last_rows(self._lives.pop(), layout.ROW_HEAD)
        if self._repeats:
            snapshots = _last_rows(snapshots, 2)
        self._updated = self._repeats = False
        return History(snapshots_table(self._trucks, snapshots), lives_table(self._trucks, lives))

    def _is_right(self, rows: Floats) -> Bools:
        staleness, numbers = self._trucks.staleness, rows[:, 0].astype(np.int64)
        right: Bools = (rows[:, 1] < staleness.since[numbers]) | staleness.recomputing[numbers]
        return right


def _last_rows(rows: Floats, key_columns: int) -> Floats:
    if len(rows) < 2:
        return rows
    _, last = np.unique(rows[::-1, :key_columns], axis=0, return_index=True)
    return rows[::-1][last]
