"""A partition's messages on their way into its engine, and what is not yet durable of them."""

import logging
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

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
from streams.routing import partitions_of
from streams.store.catalog import Loss
from streams.store.erased import erased_among, is_erased, kept_rejects
from streams.store.losses import homes_of
from streams.worker.changelog import Missed
from streams.worker.context import WorkerContext
from streams.worker.fetch import FORWARDED_HEADER, Fetch
from streams.worker.kafka_io import Message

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
    losses: list[Loss] = field(default_factory=list)
    missed: Missed = field(default_factory=lambda: Missed([], []))  # by a restored store

    @property
    def size(self) -> int:
        """In records, roughly by the memory that it takes."""
        objects = len(self.inputs) + len(self.rejects) + len(self.forwards)
        return sum(map(len, self.records)) + 10 * objects


def decode_paperwork(
    context: WorkerContext, fetch: Fetch
) -> tuple[list[tuple[LedgerInput, int]], list[Reject]]:
    """The inputs, each with its message's place in the fetch, and the rejects.

    One message can give an input and a refusal. Those of erased trucks give nothing.
    """
    kind = _KINDS[context.settings.topics.inputs.index(fetch.topic) - 1]
    model, found, rejects = context.models.active.model, [], []
    offsets, values = fetch.messages.offsets.tolist(), fetch.messages.values.to_pylist()
    for row, (offset, value) in enumerate(zip(offsets, values, strict=True)):
        items: list[LedgerInput] = []
        try:
            items.insert(0, decode_input(kind, value, model=model, on_doubt=items.append))  # type: ignore[type-var]
        except InputError as error:
            vin = items[0].vin if items else None
            # Rejected where it first came, since a crash can make a worker pass it on twice.
            if not (vin and fetch.messages.forwarded[row]):
                code = f"bad_{kind_name(kind)}"
                rejects.append(
                    make_reject(_source(fetch), offset, code, str(error), value or b"", vin)
                )
        found += [(item, row) for item in items]
    if erased := erased_among(context.store.log.last_read, [item.vin for item, _ in found]):
        metrics.ERASED.inc(len({row for item, row in found if item.vin in erased}))
    kept = [(item, row) for item, row in found if item.vin not in erased]
    return kept, kept_rejects(context.store.log.last_read, rejects)


class Intake:
    """`on_records` gets each batch that the engine has taken."""

    def __init__(
        self,
        context: WorkerContext,
        number: int,
        engine: Engine,
        on_records: Callable[[pa.RecordBatch], None],
    ) -> None:
        self._context, self._number, self._engine = context, number, engine
        self._count, self._on_records = context.partition_count, on_records
        self.pending = Pending()

    def apply_paperwork(self, fetch: Fetch) -> None:
        found, rejects = decode_paperwork(self._context, fetch)
        self._reject(rejects)
        homes, astray = homes_of([item.vin for item, _ in found], self._count), {}
        for (item, row), home in zip(found, homes, strict=True):
            if home != self._number:
                astray[row] = item.vin, fetch.messages.value(row), home
                continue
            if self._engine.add_input(item) == "overtaken":
                place = _source(fetch), fetch.messages.offsets[row]
                _log.warning("%s, offset %d: came after its cancellation", *place)
            self.pending.inputs.append(item)
        self._forward(fetch, list(astray.values()))

    def apply_statuses(self, fetch: Fetch) -> None:
        latest, catalog = int(self._context.timer.time()) + DAY, self._context.store.log.last_read
        messages, model = fetch.messages, self._engine.model
        parsed, rows = decode_statuses(
            messages.values, _source(fetch), messages.offsets, model=model, latest=latest
        )
        self._reject(parsed.rejects)
        for code, count in parsed.repaired.items():
            metrics.REPAIRS.labels(code).inc(count)
        records = parsed.records
        if (gone := is_erased(catalog, records["vin"])).any():
            metrics.ERASED.inc(int(gone.sum()))
            records, rows = records.filter(~gone), rows[~gone]
        homes = partitions_of(records["vin"], self._count)
        if (astray := homes != self._number).any():
            values = messages.values.take(rows[astray]).to_pylist()
            vins = records["vin"].filter(astray).to_pylist()
            self._forward(fetch, list(zip(vins, values, homes[astray].tolist(), strict=True)))
            records, rows = records.filter(~astray), rows[~astray]

        verdicts = self._engine.add_records(records)
        if verdicts.any():
            self._note_late(fetch, records["vin"].filter(verdicts == LATE), rows[verdicts == LATE])
            if (refused := verdicts == OVER_LIMIT).any():
                self._refuse(fetch, records["vin"].filter(refused), rows[refused])
                records = records.filter(~refused)
        metrics.RECORDS.inc(len(records))
        if len(records):
            self.pending.records.append(records)
            self._on_records(records)

    def _note_late(self, fetch: Fetch, vins: pa.Array, rows: Ints) -> None:
        """A record that its detour may have made late still counts: its truck is recomputed."""
        forwarded = fetch.messages.forwarded[rows]
        self._engine.mark_for_recompute(vins.filter(forwarded).unique().to_pylist())
        metrics.LATE.inc(int((~forwarded).sum()))

    def _refuse(self, fetch: Fetch, vins: pa.Array, rows: Ints) -> None:
        source, rejects = _source(fetch), []
        for vin, row in zip(vins.to_pylist(), rows.tolist(), strict=True):
            offset, raw = int(fetch.messages.offsets[row]), fetch.messages.value(row) or b""
            rejects.append(make_reject(source, offset, "over_limit", _OVER_LIMIT, raw, vin))
        self._reject(rejects)

    def _forward(self, fetch: Fetch, astray: list[tuple[str, bytes | None, int]]) -> None:
        headers = [(FORWARDED_HEADER, str(self._number).encode())]
        self.pending.forwards += [
            Message(fetch.topic, vin.encode(), value, home, headers) for vin, value, home in astray
        ]
        metrics.FORWARDED.labels(self._context.labels[fetch.topic]).inc(len(astray))

    def _reject(self, rejects: list[Reject]) -> None:
        rejects = kept_rejects(self._context.store.log.last_read, rejects)
        self.pending.rejects += rejects
        for code, count in Counter(reject.code for reject in rejects).items():
            metrics.REJECTS.labels(code).inc(count)


def _source(fetch: Fetch) -> str:
    return f"{fetch.topic}/{fetch.partition}"
