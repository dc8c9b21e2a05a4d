"""The wear state of all trucks, as NumPy arrays. Grows them when a kernel runs out of space."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from decision.ages import folding, kernels, layout, pages, saved, sealing
from decision.ages.buffers import History, scratch_for
from decision.ages.codec import MOST_BYTES
from decision.ages.marks import compacted, words_of
from decision.ages.memory import reserve, resized
from decision.ages.rules import AgeRules
from decision.ages.saved import blanked as blanked
from decision.ages.walk import has_paperwork, most_rows, most_snapshots
from decision.arrays import Floats, Ints
from schemas.errors import InputError

# The arena's entries: for any fleet, and for each truck of a large one. A full arena is sealed.
_LEAST_ARENA, _ARENA_A_TRUCK = 1 << 19, 24
# A page's link takes four bytes, and each truck's last page is half empty.
_SEALED_PAGE, _FOLDED_PAGE = 128, 32
_CHUNKS_AT_ONCE = 256
_FROM_RECORDS = np.r_[
    layout.COUNT, layout.SEALED_STARTS, layout.FOLDED_SINCE, layout.SAVED_HEADS
]  # fmt: skip


class FleetAges:
    """Trucks are numbered from 0. Times are whole seconds since the epoch. Not thread-safe.

    `merge`, `update_history` and `refold` call `on_full` when about 200,000 snapshots or 8,000 rows
    are waiting. If it takes both, the buffers never grow.
    """

    def __init__(self, rules: AgeRules, lateness_days: int) -> None:
        self.rules = rules
        self.on_full: Callable[[], None] | None = None
        self._lateness_days = lateness_days
        self._size = self._marks_used = 0
        self._blank_totals = rules.blank_totals()
        self._default_mix = np.array(rules.model.mix_shares({}))
        self._state = layout.State(
            heads=np.empty((0, layout.HEAD_WIDTH), np.int64),
            totals=np.empty((0, rules.width)),
            declared=np.empty((0, len(rules.model.regions))),
            keys=np.empty(0, np.uint32),
            values=np.empty(0, np.int64),
            sealed=pages.no_pages(0, _SEALED_PAGE),
            folded=pages.no_pages(0, _FOLDED_PAGE),
            marks=np.empty(0, np.int64),
            used=np.zeros(3, np.int64),
        )
        self._history = History(rules, self._state.used)
        self._scratch = scratch_for(1 << 13)

    def __len__(self) -> int:
        return self._size

    @property
    def heads(self) -> Ints:
        return self._state.heads[: self._size]

    @property
    def declared(self) -> Floats:
        return self._state.declared[: self._size]

    def grow_to(self, size: int) -> None:
        """Add blank trucks until there are `size`."""
        state, old = self._state, self._size
        if size > len(state.heads):
            self._state = state._replace(
                heads=resized(state.heads, old, 2 * size),
                totals=resized(state.totals, old, 2 * size),
                declared=resized(state.declared, old, 2 * size),
                sealed=state.sealed._replace(chains=resized(state.sealed.chains, old, 2 * size)),
                folded=state.folded._replace(chains=resized(state.folded.chains, old, 2 * size)),
            )
        self._size = max(old, size)
        self._blank(slice(old, size))

    def clear(self, truck: int) -> None:
        """Make the truck blank, and drop its folded entries."""
        self._drop_entries(_numbers(truck))
        self._blank(truck)

    def forget_records(self, trucks: Ints) -> None:
        """Return these trucks to where they were before their first record."""
        self._drop_entries(_numbers(trucks))
        self.heads[trucks[:, None], _FROM_RECORDS] = layout.BLANK_HEAD[_FROM_RECORDS]
        self.heads[trucks[:, None], [layout.TOUCHED, layout.OUTDATED]] = layout.ALWAYS
        self.heads[trucks, layout.CHANGED] = 1
        self._state.totals[trucks] = self._blank_totals

    def set_marks(self, truck: int, marks: Sequence[tuple[int, int, int]]) -> int:
        """Give a truck its marks, after its facts: (time, tag, odometer in metres or 0), in order.

        With its first paperwork, a truck is owed the snapshots that were left out. Returns the time
        of the first of those, or NEVER. If that is before its horizon, they take a `refold`.
        """
        head, words = self._state.heads[truck], words_of(marks)
        if len(words) > head[layout.MARK_WORDS]:
            if self._marks_used + len(words) > len(self._state.marks):
                kept, self._marks_used = compacted(self._state.marks, self.heads, len(words))
                self._state = self._state._replace(marks=kept)
            head[layout.MARK_OFFSET] = self._marks_used
            self._marks_used += len(words)
        head[layout.MARK_WORDS] = len(words)
        self._state.marks[head[layout.MARK_OFFSET] :][: len(words)] = words
        owed = int(head[layout.LEFT_OUT])
        if owed == layout.NEVER or not has_paperwork(head):
            return layout.NEVER
        head[layout.OUTDATED], head[layout.LEFT_OUT] = (
            min(head[layout.OUTDATED], owed),
            layout.NEVER,
        )
        return owed

    def merge(self, records: layout.Records, daily_limit: int) -> NDArray[np.uint8]:
        """Merge a batch, and return APPLIED, LATE or OVER_LIMIT for each record."""
        verdicts = np.zeros(len(records.time), np.uint8)
        done = 0
        while True:
            done, need = kernels.merge(
                self._state, self.rules.arrays, self._history.out, self._scratch, records, done,
                self._lateness_days, daily_limit, verdicts,
            )  # fmt: skip
            if need == kernels.DONE:
                return verdicts
            truck = int(records.truck[done])
            if need == kernels.NEEDS_ARENA:
                self._empty_arena(truck)
            else:
                entries = self._fit_scratch(truck)
                folded = pages.with_room(self._state.folded, MOST_BYTES * entries)
                self._state = self._state._replace(folded=folded)
                end = max(records.time[done], self.heads[truck, layout.NEWEST])
                self._make_room_for_history(self.heads[truck], end, entries)

    def totals_at(self, trucks: Ints, times: Ints, inclusive: bool) -> Floats:
        """Each truck's totals at its time, or at its horizon if that is later.

        `inclusive` says whether what happened in that very second counts.
        """
        return self._project(trucks, times, times - (not inclusive), emit=False)

    def update_history(self, now: int) -> None:
        """Emit the snapshots and replacements up to now that are new or have changed."""
        outdated = np.empty(self._size, np.bool_)
        kernels.find_outdated(self._state, now, outdated)
        trucks = np.flatnonzero(outdated)
        times = np.full(len(trucks), now)
        self._project(trucks, times, times, emit=True)

    def take_snapshots(self) -> Floats:
        """Rows of truck, time and each mode's age, emitted since the last call."""
        return self._history.take_snapshots()

    def take_rows(self) -> Floats:
        """Rows of truck, time, tag and totals, for the marks and warnings since the last call."""
        return self._history.take_rows()

    @property
    def folded_bytes(self) -> int:
        """The size of the entries that wait for `take_folded`."""
        return int(self._state.folded.counts[pages.BYTES])

    def take_folded(self) -> Iterator[tuple[int, int, bytes]]:
        """The entries that have left the windows, as (truck, since, chunk). Read it to its end.

        `since` is the horizon from which they run, or ALWAYS. A chunk takes the place of that
        truck's earlier ones whose `since` is not before its own.
        """
        waiting = np.flatnonzero(self._state.folded.chains[: self._size, pages.LENGTH])
        for first in range(0, len(waiting), _CHUNKS_AT_ONCE):
            trucks = waiting[first : first + _CHUNKS_AT_ONCE]
            chunks = self._waiting_chunks(trucks)
            pages.release_all(self._state.folded, trucks)
            self.heads[trucks, layout.FOLDED_SINCE] = self.heads[trucks, layout.HORIZON]
            yield from chunks
        if len(waiting) and not self.folded_bytes:
            empty = pages.no_pages(len(self._state.heads), _FOLDED_PAGE)
            self._state = self._state._replace(folded=empty)

    def refold(self, truck: int, chunks: Sequence[bytes]) -> bool:
        """Work out the totals anew, under the truck's present marks and facts.

        `chunks` are those taken so far, in order. Emits a row for each REPORT mark before the
        horizon, and the history from OUTDATED on. Returns False, and changes nothing, unless they
        and the entries still waiting are exactly the truck's past.
        """
        [(_, _, waiting)] = self._waiting_chunks(_numbers(truck))
        past, head = saved.joined([*chunks, waiting]), self.heads[truck]
        if folding.checksum(past, 0) != head[layout.FOLDED_SUM]:
            return False
        head[layout.CHANGED] = 1
        if head[layout.HORIZON] != layout.ALWAYS:
            unfolded = head.copy()
            unfolded[layout.HORIZON] = layout.ALWAYS
            self._make_room_for_history(unfolded, head[layout.HORIZON], len(past))
            totals, kept = self._state.totals[truck], list(layout.FIRST_READINGS)
            totals[:], totals[kept] = self._blank_totals, totals[kept]
            scratch = (
                self._scratch if len(past) <= len(self._scratch.keys) else scratch_for(len(past))
            )
            folding.refold(self._state, self.rules.arrays, self._history.out, scratch, truck, past)
        return True

    def pack(self, trucks: Ints) -> bytes:
        """These trucks' saved heads, totals and windows."""
        trucks = _numbers(trucks)
        self._seal(trucks)
        heads, totals = self.heads[trucks, layout.SAVED_HEADS], self._state.totals[trucks]
        return saved.dump(saved.Saved(heads, totals, *pages.read_all(self._state.sealed, trucks)))

    def packed_bytes(self, trucks: Ints) -> int:
        """Roughly the size of what `pack` would give, at little cost."""
        sealed = self._state.sealed.chains[trucks, pages.LENGTH].sum()
        heard = np.count_nonzero(self.heads[trucks, layout.NEWEST] != layout.ALWAYS)
        folded = np.count_nonzero(self.heads[trucks, layout.HORIZON] != layout.ALWAYS)
        plain = self.heads[trucks, layout.COUNT].sum()
        return int(sealed + 4 * plain + 20 * heard + self.rules.width * folded + 150)

    def unpack(self, first: int, data: bytes) -> None:
        """Restore packed trucks as the trucks numbered from `first`, which must exist.

        Their facts and marks stay. Raises InputError, and changes nothing, if the data is damaged.
        """
        heads, totals, lengths, windows = saved.load(data)
        trucks = np.arange(first, first + len(heads))
        if first + len(heads) > self._size:
            raise ValueError(f"there is no truck {first + len(heads) - 1} to restore")
        if totals.shape[1] != self.rules.width:
            raise InputError("the saved ages are those of another model")
        self._drop_entries(trucks)
        sealed = pages.with_room(self._state.sealed, len(windows), len(trucks))
        state = self._state = self._state._replace(sealed=sealed)
        sealing.restore(state, first, lengths, windows)
        state.heads[trucks, layout.SAVED_HEADS] = heads
        state.heads[trucks, layout.FOLDED_SINCE] = state.heads[trucks, layout.HORIZON]
        totals[state.heads[trucks, layout.NEWEST] == layout.ALWAYS] = self._blank_totals
        state.totals[trucks] = totals

    def _blank(self, trucks: int | slice) -> None:
        self._state.heads[trucks] = layout.BLANK_HEAD
        self._state.totals[trucks] = self._blank_totals
        self._state.declared[trucks] = self._default_mix

    def _drop_entries(self, trucks: Ints) -> None:
        self.heads[trucks, layout.COUNT] = 0
        pages.release_all(self._state.sealed, trucks)
        pages.release_all(self._state.folded, trucks)

    def _waiting_chunks(self, trucks: Ints) -> list[tuple[int, int, bytes]]:
        lengths, data = pages.read_all(self._state.folded, trucks)
        ends, entries = lengths.cumsum(), data.tobytes()
        rows = np.column_stack(
            [trucks, self.heads[trucks, layout.FOLDED_SINCE], ends - lengths, ends]
        )
        return [
            (truck, since, saved.chunk_of(since, entries[begins:end]))
            for truck, since, begins, end in rows.tolist()
        ]

    def _project(self, trucks: Ints, ends: Ints, lasts: Ints, emit: bool) -> Floats:
        found = np.empty((1 if emit else len(trucks), self.rules.width))
        trucks, ends, lasts = map(_numbers, (trucks, ends, lasts))
        done = 0
        while True:
            done = kernels.project(
                self._state, self.rules.arrays, self._history.out, self._scratch, trucks, ends,
                lasts, done, emit, found,
            )  # fmt: skip
            if done == len(trucks):
                return found
            entries = self._fit_scratch(trucks[done])
            if emit:
                self._make_room_for_history(self.heads[trucks[done]], ends[done], entries)

    def _seal(self, trucks: Ints) -> None:
        done = 0
        while (done := sealing.seal(self._state, self._scratch, trucks, done)) < len(trucks):
            size = MOST_BYTES * self._fit_scratch(trucks[done])
            self._state = self._state._replace(sealed=pages.with_room(self._state.sealed, size))

    def _empty_arena(self, truck: int) -> None:
        """Seal every window, and leave an arena in which this truck's could be plain."""
        self._seal(np.arange(self._size))
        self.heads[:, layout.CAPACITY] = self._state.used[layout.ARENA] = 0
        share = _ARENA_A_TRUCK + 4 * len(self.rules.readings)
        size = max(_LEAST_ARENA, share * self._size, 4 * (self._fit_scratch(truck) + share))
        if size > len(self._state.keys):
            keys, values = reserve((size,), np.uint32), reserve((size,), np.int64)
            self._state = self._state._replace(keys=keys, values=values)

    def _fit_scratch(self, truck: int) -> int:
        """Make the scratch space fit the truck's window. Returns a bound on its entries."""
        entries = sealing.most_entries(self._state, truck)
        if entries > len(self._scratch.keys):
            self._scratch = scratch_for(2 * entries)
        return entries

    def _make_room_for_history(self, head: Ints, end: int, entries: int) -> None:
        snapshots = most_snapshots(head, end, entries)
        self._history.make_room(
            snapshots, most_rows(self.rules.arrays, head, entries), self.on_full
        )


def _numbers(values: int | Ints) -> Ints:
    """As the one type of array that the kernels are compiled for."""
    return np.array(values, np.int64, ndmin=1)
