"""Walking through a feed's pages without missing a record.

The standard says to go on from the last record's second plus one. That loses the rest of a
second in which a page ends, and more on servers that do not order by time received. So the walk
steps back and accepts repeats, and asks for closed windows of time where that is not enough.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from decision.calendar import seconds_of, time_of
from schemas.errors import ServiceError
from streams.intake.rfms import Page
from streams.poller.client import RefusedError
from streams.poller.cursor import Position

_WINDOW_FILL = 0.7


@dataclass
class Pager:
    """One feed. `take` fetches a query or a link, and returns once Kafka has that page.

    `save` is therefore only ever called with a position behind which nothing is missing, unless
    `gap` was told of the second. `vins` gives the fleet, or None if it cannot be asked one by one.
    """

    take: Callable[[Mapping[str, str] | str], Page]
    save: Callable[[Position], None]
    vins: Callable[[], list[str] | None]
    gap: Callable[[int], None]
    notify: Callable[[str], None]
    overlap_s: int
    _step_back_s: int = 0
    _windows_work: bool = True

    def catch_up(self, position: Position) -> None:
        """Take every page from `position` up to the server's present."""
        if position.link and self._follow_links(position):
            return
        start, trust_links = position.start, True
        while True:
            page = self.take(_query(start))
            seconds, now = _seconds(page), _now(page)
            then = max(position.start, (now or max(seconds, default=0)) - self.overlap_s)
            if page.more and page.link and trust_links:
                if self._follow_links(Position(start, page.link, then)):
                    return
                trust_links = False
            # A second that has not ended yet is left for the next poll.
            if not page.more or (now is not None and start >= now):
                self.save(Position(then))
                return
            if not seconds:
                raise ServiceError(
                    "the server has more data, but gives no link or receivedDateTime to go on from"
                )
            start = self._next_start(start, seconds, now)
            self.save(Position(start))

    def _follow_links(self, position: Position) -> bool:
        """False if the links give out before the last page."""
        link, seen = position.link, set()
        try:
            while link and link not in seen:
                seen.add(link)
                self.save(Position(position.start, link, position.then))
                page = self.take(link)
                if not page.more:
                    self.save(Position(position.then))
                    return True
                link = page.link
            cause = "the paging links end early or go round"
        except RefusedError as refusal:
            cause = (
                f"a paging link was answered {refusal.status}" if refusal.status else str(refusal)
            )
        self.notify(f"{cause}; going on from {time_of(position.start):%Y-%m-%dT%H:%M:%SZ}")
        return False

    def _next_start(self, start: int, seconds: list[int], now: int | None) -> int:
        """A later start, given the times of a full page that began at `start`."""
        newest = seconds[0]
        for second in seconds:
            newest = max(newest, second)
            self._step_back_s = max(self._step_back_s, newest - second)
        # Reading more than half of each page again would make a busy feed crawl.
        half_page = (newest - min(seconds)) // 2
        stepped = seconds[-1] - min(self.overlap_s, max(half_page, self._step_back_s))
        if stepped > start and not self._step_back_s:
            return stepped
        if self._windows_work:
            until = now if now and self._step_back_s else min(newest + 1, now or newest + 1)
            reached = self._take_windows(start, until, seconds)
            if reached > start:
                return reached
        if newest <= start:
            self._take_crowded_second(start)
        return max(stepped, start + 1)

    def _take_windows(self, start: int, until: int, full_page: list[int]) -> int:
        """Ask for windows that fit a page, so order cannot matter. Returns how far it got."""
        width = max(1, sorted(full_page)[len(full_page) // 2] - start)
        while start < until:
            stop = min(start + width, until)
            page = self._take_window(start, stop)
            if page is None:
                break
            if page.more and stop - start > 1:
                width = (stop - start) // 2
                continue
            if page.more:
                self._take_crowded_second(start)
            start = stop
            self.save(Position(start))
            room = _WINDOW_FILL * len(full_page) / max(1, len(page.received))
            width = math.ceil(width * min(room, 4))
        return start

    def _take_window(self, start: int, stop: int) -> Page | None:
        try:
            page = self.take(_query(start, stop))
            if max(_seconds(page), default=0) < stop:
                return page
        except RefusedError:
            pass
        self._windows_work = False
        self.notify("the server does not honour stoptime; paging by starttime alone")
        return None

    def _take_crowded_second(self, second: int) -> None:
        """A second that fills more than a page can only be had vehicle by vehicle."""
        vins = self.vins()
        whole = bool(vins)
        query = _query(second, second + 1 if self._windows_work else None)
        for vin in vins or ():
            try:
                page = self.take({**query, "vin": vin})
            except RefusedError:
                whole = False
                continue
            if (page.last_vin or vin).upper() != vin.upper():
                whole = False  # the server ignores the filter
                break
            whole &= not page.more or max(_seconds(page), default=0) > second
        if not whole:
            self.gap(second)


def _query(start: int, stop: int | None = None) -> dict[str, str]:
    times = {"starttime": start, "stoptime": stop}
    return {
        name: f"{time_of(second):%Y-%m-%dT%H:%M:%SZ}"
        for name, second in times.items()
        if second is not None
    }


def _now(page: Page) -> int | None:
    return seconds_of(page.server_time) if page.server_time else None


def _seconds(page: Page) -> list[int]:
    """The times received, in the page's order. One in the future would skip all before it."""
    latest = _now(page) or math.inf
    seconds = (seconds_of(received) for received in page.received if received)
    return [second for second in seconds if second <= latest]
