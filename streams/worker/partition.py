"""One owned partition: its engine, its reading positions, and what is not yet durable."""

import logging
from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from decision.ages.layout import LATE, OVER_LIMIT
from decision.arrays import Ints
from decision.calendar import DAY
from schemas.errors import InputError
from schemas.inputs import Contract, FleetInput, LedgerInput, Replacement, Stop, Truck, kind_name
from schemas.limits import MAX_RECORDS_PER_DAY
from schemas.outputs import Reject
from streams import metrics
from streams.engine.engine import Engine
from streams.intake.messages import decode_input, decode_statuses, make_reject
from streams.kafka.topics import Topics, partition_for
from streams.routing import partitions_of
from streams.worker.fetch import FORWARDED_HEADER, Feed, Fetch
from streams.worker.kafka_io import Message
from streams.worker.saved_state import SavedState
from streams.worker.timer import Timer

# In the order of Topics.inputs, after the status topic.
_KINDS: tuple[type[FleetInput], ...] = (Contract, Stop, Replacement, Truck)
_OVER_LIMIT = f"the truck is past {MAX_RECORDS_PER_DAY:,} records, or its starts, for one day"
_log = logging.getLogger(__name__)


@dataclass
class Pending:
    """What the next checkpoint must make durable."""

    records: list[pa.RecordBatch] = field(default_factory=list)
    inputs: list[LedgerInput] = field(default_factory=list)
    rejects: list[Reject] = field(default_factory=list)
    forwards: list[Message] = field(default_factory=list)
    to_recompute: set[str] = field(default_factory=set)

    @property
    def size(self) -> int:
        """In records, roughly by the memory that it takes."""
        objects = len(self.inputs) + len(self.rejects) + len(self.forwards)
        return sum(map(len, self.records)) + 10 * objects


class Partition:
    """The same partition number of all the input topics."""

    def __init__(
        self,
        number: int,
        count: int,
        topics: Topics,
        engine: Engine,
        saved: SavedState,
        timer: Timer,
    ) -> None:
        self.number, self.count = number, count
        self.engine, self.saved = engine, saved
        offsets = saved.offsets or [0] * len(topics.inputs)
        self.feeds = {topic: Feed(n) for topic, n in zip(topics.inputs, offsets, strict=True)}
        self.pending = Pending()
        self.clock: int | None = None  # decisions may be made up to here
        self._topics, self._timer = topics, timer

    @property
    def offsets(self) -> list[int]:
        return [feed.applied for feed in self.feeds.values()]

    def apply_inputs(self) -> None:
        """Apply the waiting trucks, contracts, stops and replacements."""
        for topic, kind in zip(self._topics.inputs[1:], _KINDS, strict=False):
            while fetch := self._take(topic, self.feeds[topic].expected):
                for offset, value in zip(fetch.offsets, fetch.values, strict=True):
                    self._apply_input(fetch, kind, offset, value)

    def apply_statuses(self, before: int) -> None:
        """Apply the waiting status records, up to an offset at which a fetch ends."""
        while fetch := self._take(self._topics.status, before):
            if fetch.values:
                self._apply_statuses(fetch, latest=int(self._timer.time()) + DAY)
                if fetch.sent_at:
                    metrics.RECORD_DELAY.observe(max(0.0, self._timer.time() - fetch.sent_at))

    def _take(self, topic: str, before: int) -> Fetch | None:
        if fetch := self.feeds[topic].take(before):
            metrics.MESSAGES.labels(topic_label(self._topics, topic)).inc(len(fetch.values))
        return fetch

    def _apply_input(
        self, fetch: Fetch, kind: type[FleetInput], offset: int, value: bytes | None
    ) -> None:
        items: list[LedgerInput] = []
        fault = None
        try:
            model = self.engine.model
            items.insert(0, decode_input(kind, value, model=model, on_doubt=items.append))  # type: ignore[type-var]
        except InputError as error:
            fault = str(error)
        vin = items[0].vin if items else None
        # Rejected where it first came, since a crash can make a worker pass it on twice.
        if fault and not (vin and any(offset in span for span in fetch.forwarded)):
            code = f"bad_{kind_name(kind)}"
            self._reject([make_reject(_source(fetch), offset, code, fault, value or b"", vin)])
        if vin and (home := partition_for(vin.encode(), self.count)) != self.number:
            self._forward(fetch, [(vin, value, home)])
            return
        for item in items:
            if self.engine.add_input(item) == "overtaken":
                _log.warning("%s, offset %d: came after its cancellation", _source(fetch), offset)
        self.pending.inputs += items

    def _apply_statuses(self, fetch: Fetch, latest: int) -> None:
        parsed, rows = decode_statuses(
            fetch.values, _source(fetch), fetch.offsets, model=self.engine.model, latest=latest
        )
        self._reject(parsed.rejects)
        for code, count in parsed.repaired.items():
            metrics.REPAIRS.labels(code).inc(count)
        records = parsed.records
        homes = partitions_of(records["vin"], self.count)
        if (astray := homes != self.number).any():
            values = [fetch.values[row] for row in rows[astray].tolist()]
            vins = records["vin"].filter(astray).to_pylist()
            self._forward(fetch, list(zip(vins, values, homes[astray].tolist(), strict=True)))
            records, rows = records.filter(~astray), rows[~astray]

        verdicts = self.engine.add_records(records)
        if verdicts.any():
            self._note_late(fetch, records["vin"].filter(verdicts == LATE), rows[verdicts == LATE])
            if (refused := verdicts == OVER_LIMIT).any():
                self._refuse(fetch, records["vin"].filter(refused), rows[refused])
                records = records.filter(~refused)
        metrics.RECORDS.inc(len(records))
        if len(records):
            self.pending.records.append(records)

    def _note_late(self, fetch: Fetch, vins: pa.Array, rows: Ints) -> None:
        """A record that its detour may have made late still counts: its truck is recomputed."""
        offsets = np.array(fetch.offsets)[rows]
        forwarded = np.zeros(len(rows), np.bool_)
        for span in fetch.forwarded:
            forwarded[slice(*np.searchsorted(offsets, [span.start, span.stop]))] = True
        self.pending.to_recompute.update(vins.filter(forwarded).unique().to_pylist())
        metrics.LATE.inc(int((~forwarded).sum()))

    def _refuse(self, fetch: Fetch, vins: pa.Array, rows: Ints) -> None:
        source, rejects = _source(fetch), []
        for vin, row in zip(vins.to_pylist(), rows.tolist(), strict=True):
            offset, raw = fetch.offsets[row], fetch.values[row] or b""
            rejects.append(make_reject(source, offset, "over_limit", _OVER_LIMIT, raw, vin))
        self._reject(rejects)

    def _forward(self, fetch: Fetch, astray: list[tuple[str, bytes | None, int]]) -> None:
        headers = [(FORWARDED_HEADER, str(self.number).encode())]
        self.pending.forwards += [
            Message(fetch.topic, vin.encode(), value, home, headers) for vin, value, home in astray
        ]
        metrics.FORWARDED.labels(topic_label(self._topics, fetch.topic)).inc(len(astray))

    def _reject(self, rejects: list[Reject]) -> None:
        self.pending.rejects += rejects
        for code, count in Counter(reject.code for reject in rejects).items():
            metrics.REJECTS.labels(code).inc(count)


def topic_label(topics: Topics, topic: str) -> str:
    return metrics.TOPICS[topics.inputs.index(topic)]


def _source(fetch: Fetch) -> str:
    return f"{fetch.topic}/{fetch.partition}"
