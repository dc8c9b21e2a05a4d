"""The poller: rFMS pages into Kafka, at least once."""

import time
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Protocol

from decision.calendar import DAY, time_of
from schemas.errors import InputError
from schemas.limits import MAX_DOCUMENT_BYTES
from schemas.model import Model
from schemas.outputs import Reject
from streams.intake.cells import CellError
from streams.intake.json_values import decode_json
from streams.intake.messages import encode_statuses
from streams.intake.rfms import Page, parse_page
from streams.kafka.recent import Recent
from streams.poller.client import RefusedError, RfmsClient
from streams.poller.cursor import Cursor, Position
from streams.poller.paging import Pager
from streams.poller.settings import POSITIONS, RfmsSettings

KEPT_BY_SERVERS_S = 14 * DAY


class Sink(Protocol):
    """Where records go; `streams.kafka.sender.Sender` is one."""

    def send_statuses(self, vins: Iterable[str], messages: Iterable[bytes]) -> None: ...
    def send_rejects(self, rejects: Iterable[Reject]) -> None: ...
    def flush(self) -> None: ...


@dataclass
class PollSummary:
    """Counts of what Kafka has acknowledged. `gaps` are seconds that could not be read whole."""

    polls: int = 0
    pages: int = 0
    read: int = 0
    sent: int = 0
    repeats: int = 0
    rejected: Counter[str] = field(default_factory=Counter)
    gaps: list[str] = field(default_factory=list)


class Poller:
    """For each page: 1. fetch, 2. send, 3. wait for Kafka's acknowledgement, 4. move the cursor.

    It may therefore be killed at any moment. `since` is the start, in seconds, of a feed that
    the cursor does not know yet. After an error, make a new Poller.
    """

    def __init__(
        self,
        settings: RfmsSettings,
        client: RfmsClient,
        sink: Sink,
        cursor: Cursor,
        model: Model,
        feeds: Sequence[str],
        since: int,
        notify: Callable[[str], None],
    ) -> None:
        self.summary = PollSummary()
        self._settings, self._client, self._sink = settings, client, sink
        self._cursor, self._model, self._notify = cursor, model, notify
        self._sent = Recent()
        self._fleet: list[str] | None = None
        self._pagers = {
            feed: Pager(
                partial(self._take, feed),
                partial(cursor.save, feed),
                self._vins,
                partial(self._gap, feed),
                notify,
                settings.overlap_s,
            )
            for feed in feeds
        }
        for feed in feeds:
            if feed not in cursor.positions:
                cursor.save(feed, Position(since))
            elif cursor.positions[feed].start < time.time() - KEPT_BY_SERVERS_S - DAY:
                notify(f"the cursor of {feed} is over two weeks old; the server may have less")

    def poll(self) -> None:
        """Bring every feed up to the server's present. Blocks; raises ServiceError."""
        self._fleet = None
        for feed, pager in list(self._pagers.items()):
            try:
                pager.catch_up(self._cursor.positions[feed])
            except RefusedError as refusal:
                # Makers sell positions apart, and statuses carry them too.
                if feed != POSITIONS or refusal.status not in (403, 404) or len(self._pagers) == 1:
                    raise
                self._notify(f"{feed} answered {refusal.status}; going on without them")
                del self._pagers[feed]
        self.summary.polls += 1

    def _take(self, feed: str, query: Mapping[str, str] | str) -> Page:
        source = f"{self._settings.base}/{feed}"

        def read(body: bytes) -> Page:
            return parse_page(body, source, model=self._model, latest=int(time.time()) + DAY)

        page = self._client.get(feed, query, read)
        records = page.parsed.records
        ids = records["record_id"].to_pylist() if records.num_rows else []
        news = [row for row, record_id in enumerate(ids) if self._sent.add(record_id)]
        rejects = [r for r in page.parsed.rejects if self._sent.add(hash((r.code, r.raw)))]
        if news:
            records = records.take(news)
            self._sink.send_statuses(records["vin"].to_pylist(), encode_statuses(records))
        self._sink.send_rejects(rejects)
        self._sink.flush()
        self.summary.pages += 1
        self.summary.read += page.parsed.read
        self.summary.sent += len(news)
        self.summary.repeats += page.parsed.read - len(news) - len(rejects)
        self.summary.rejected.update(reject.code for reject in rejects)
        return page

    def _vins(self) -> list[str] | None:
        if self._fleet is None:
            try:
                self._fleet = self._list_vehicles() if self._settings.split_vehicles else []
            except RefusedError:
                self._fleet = []
        return self._fleet or None

    def _list_vehicles(self) -> list[str]:
        """The account's vehicles; none if there are too many to ask one by one."""
        vins: dict[str, None] = {}
        while True:
            query = {"lastVin": next(reversed(vins))} if vins else {}
            found, more = self._client.get("vehicles", query, _read_vehicles)
            stuck = more and vins.keys() >= set(found)
            vins.update(dict.fromkeys(found))
            if stuck or len(vins) > self._settings.split_vehicles:
                return []
            if not more:
                return list(vins)

    def _gap(self, feed: str, second: int) -> None:
        moment = time_of(second).isoformat()
        self.summary.gaps.append(moment)
        self._notify(
            f"{feed} received at {moment} fill more than a page, and the server offers no way to "
            "the rest; some may be missing (see --split-vehicles)"
        )


def _read_vehicles(body: bytes) -> tuple[list[str], bool]:
    try:
        top = _lowered(decode_json(body, MAX_DOCUMENT_BYTES))
    except CellError as error:
        raise InputError(f"vehicles: {error}") from None
    top |= _lowered(top.get("vehicleresponse"))
    items = top.get("vehicles") or top.get("vehicle")
    vins = [_lowered(item).get("vin") for item in items] if isinstance(items, list) else []
    usable = [vin for vin in vins if isinstance(vin, str) and vin.isprintable()]
    return usable, top.get("moredataavailable") in (True, "true")


def _lowered(value: object) -> dict[str, Any]:
    return {name.lower(): v for name, v in value.items()} if isinstance(value, dict) else {}
