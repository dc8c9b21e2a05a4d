"""The whole pipeline with no broker: logs in, a store out."""

import time
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import date, datetime

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from msgspec import Struct, field

from decision.ages.layout import KEY_END, KEY_EPOCH, LATE, OVER_LIMIT
from decision.calendar import time_of
from decision.paperwork import booked_on_two_trucks
from schemas.errors import InputError
from schemas.inputs import LedgerInput, Refusal, Terms, kind_name
from schemas.limits import MAX_RECORDS_PER_DAY, MAX_STARTS_PER_DAY
from schemas.model import Model
from schemas.outputs import Reject
from schemas.tables import REJECTS
from streams.engine.engine import Engine
from streams.engine.settings import EngineSettings
from streams.engine.similar_ids import similar_ids
from streams.intake.parsed import Parsed, reject_rows
from streams.policy_cache import cached_advisor
from streams.store.rows import table_of
from streams.store.store import Store
from streams.store.views import OPEN_DECISIONS
from streams.store.writing import Writer

Progress = Callable[[float], None]

_DERIVED = ("snapshots", "lives", "decisions", "demand")
_LIMIT = (
    f"the truck has more than {MAX_RECORDS_PER_DAY:,} records "
    f"or {MAX_STARTS_PER_DAY:,} starts on this day"
)


class Summary(Struct, kw_only=True):
    """What a run did. The store keeps it as the note `summary`.

    `read` counts this run's status rows, of which `accepted` were archived and `rejected` not.
    From `trucks` on, the figures are those of the whole store.
    """

    read: int = 0
    accepted: int = 0
    rejected: int = 0
    repaired: int = 0
    inputs_rejected: int = 0
    inputs_skipped: dict[str, int] = field(default_factory=dict)  # other parts and open orders
    # "overtaken": they came after their cancellation. "unmatched": they cancel nothing so far.
    idle_inputs: dict[str, list[str]] = field(default_factory=dict)
    unknown_vins: list[str] = field(default_factory=list)  # of its stops and replacements
    rejected_by_code: dict[str, int] = field(default_factory=dict)
    repaired_by_code: dict[str, int] = field(default_factory=dict)
    first_rejects: dict[str, str] = field(default_factory=dict)  # an example for each code
    trucks: int = 0
    counter_jumps: int = 0
    decisions: int = 0
    open_replacements: int = 0
    trucks_in_doubt: int = 0
    doubts: dict[str, int] = field(default_factory=dict)  # trucks by code
    first_doubts: dict[str, str] = field(default_factory=dict)  # an example for each code
    next_stop: date | None = None
    strays_ahead: dict[str, datetime] = field(
        default_factory=dict
    )  # by vin; the clock ignores them
    as_of: datetime | None = None
    until: int | None = None
    settings: EngineSettings = EngineSettings()


def replay(
    batches: Iterable[Parsed],
    inputs: Sequence[LedgerInput],
    store: Store,
    model: Model,
    settings: EngineSettings | None = None,
    until: int | None = None,
    input_rejects: Sequence[Reject] = (),
    on_progress: Progress | None = None,
    inputs_skipped: Mapping[str, int] | None = None,
) -> Summary:
    """Add logs and inputs to a store, and bring its ages and decisions up to date.

    The result is that of one run over all that the store has been given, in any order. Ages are as
    of `until` (seconds since the epoch), or of the last believable record. Records after that are
    archived and wait for a later run. If reading raises, the store stays as it was.
    """
    if until is not None and not KEY_EPOCH <= until < KEY_END:
        raise InputError(f"until: {time_of(until):%Y-%m-%d} is not between 2000 and 2058")
    summary = Summary(until=until, settings=settings or EngineSettings())
    summary.inputs_skipped = dict(inputs_skipped or {})
    run = _Run(store, model, summary, on_progress or (lambda _: None))
    earlier_inputs, had_records = store.read_inputs(), bool(store.files("records"))
    outdated = {path for table in _DERIVED for path in store.files(table)}
    run.start(earlier_inputs, inputs)
    unsorted = run.take_in(batches, input_rejects, keep_history=not had_records)
    if store.upgrade():  # which has given those files other names
        outdated |= {*store.files("lives"), *store.files("decisions")}
    if earlier_inputs[-len(inputs) :] != list(inputs):
        store.append_inputs(inputs)
    if had_records:
        run.start(earlier_inputs, inputs)
    known = run.finish(None if had_records else unsorted)
    known |= {item.vin for item in (*earlier_inputs, *inputs) if isinstance(item, Terms)}
    summary.unknown_vins = sorted(
        {item.vin for item in inputs if not isinstance(item, Refusal)} - known
    )
    store.remove(outdated)
    if summary.decisions:  # a replay without any need not load DuckDB
        count = f"SELECT count(*) FROM {OPEN_DECISIONS} WHERE action = 'replace'"
        summary.open_replacements = store.query(count)[0][0].as_py()
    store.write_model(model)
    store.write_note("summary", summary)
    return summary


class _Run:
    def __init__(self, store: Store, model: Model, summary: Summary, progress: Progress) -> None:
        self._store, self._model, self._summary, self._progress = store, model, summary, progress
        self._lives: list[pa.Table] = []

    def start(self, earlier: Sequence[LedgerInput], new: Sequence[LedgerInput]) -> None:
        self._engine = Engine(self._model, self._summary.settings, cached_advisor(self._model))
        self._engine.add_stored(earlier)
        idle = [(self._engine.add_input(item), item) for item in new]
        self._summary.idle_inputs = {}
        for cause, item in idle:
            if cause:
                named = f"a {kind_name(type(item))} of {item.vin}"
                self._summary.idle_inputs.setdefault(cause, []).append(named)
        self._engine.add_stored(booked_on_two_trucks([*earlier, *new]))

    def take_in(
        self, batches: Iterable[Parsed], input_rejects: Sequence[Reject], keep_history: bool
    ) -> set[str]:
        """Archive and apply the logs. Returns the trucks whose records were far out of order."""
        store, summary = self._store, self._summary
        unsorted: set[str] = set()
        repaired: Counter[str] = Counter()
        with (
            store.writer("records") as archive,
            store.writer("rejects") as rejected,
            store.writer("snapshots") as snapshots,
        ):
            self._reject(rejected, input_rejects)
            summary.inputs_rejected = len(input_rejects)
            for records, rejects, repairs, read in batches:
                due, later = self._split(records)
                verdicts = self._engine.add_records(due)
                if verdicts.any():
                    unsorted.update(pc.unique(due["vin"].filter(verdicts == LATE)).to_pylist())
                    refused = verdicts == OVER_LIMIT
                    rejects = [*rejects, *reject_rows(due, refused, "replay", "over_limit", _LIMIT)]
                    due = due.filter(~refused)
                archive.write(due)
                archive.write(later)
                self._reject(rejected, rejects)
                self._write_history(snapshots if keep_history else None)
                repaired += repairs
                summary.read += read
                summary.rejected += len(rejects)
                self._progress(read)
            summary.accepted = archive.rows
        summary.repaired, summary.repaired_by_code = repaired.total(), dict(repaired)
        return unsorted

    def finish(self, unsorted: set[str] | None) -> set[str]:
        """Recompute those trucks (None: all), make and store the decisions, and return all VINs."""
        store, engine, summary = self._store, self._engine, self._summary
        with store.writer("snapshots") as snapshots:

            def after_batch(rows: int) -> None:
                self._write_history(snapshots)
                self._progress(rows)

            if unsorted is None or unsorted:
                archived = (self._split(batch)[0] for batch in store.read_records(unsorted))
                engine.recompute(sorted(unsorted or ()), archived, after_batch)
            now = engine.newest if summary.until is None else summary.until
            if now is None:
                return set()
            engine.set_similar_ids(similar_ids(engine.roster()))
            engine.advance(now, int(time.time()) if summary.until is None else None)
            self._write_history(snapshots)
        # A recomputed truck's lives come twice, and the later row is the right one.
        lives = {
            (row["vin"], row["component"], row["mode"], row["time"]): row
            for table in self._lives
            for row in table.to_pylist()
        }
        if standing := [row for row in lives.values() if row["age"] is not None]:
            store.append("lives", pa.Table.from_pylist(standing, self._lives[0].schema))
        decisions = [entry.decision for entry in engine.outbox()]
        store.append_decisions(decisions)
        trucks, _, doubts = current = engine.current(now)
        store.replace_current(current)

        self._count_doubts(doubts)
        summary.next_stop = pc.min(trucks["next_stop"]).as_py()
        if summary.until is None:
            summary.strays_ahead = {day.vins[0]: time_of(day.newest) for day in engine.clock.strays}
        summary.as_of = time_of(now)
        summary.trucks, summary.decisions = trucks.num_rows, len({d.id for d in decisions})
        summary.counter_jumps = int(np.sum(trucks["counter_jumps"].to_numpy()))
        return set(trucks["vin"].to_pylist())

    def _count_doubts(self, doubts: pa.Table) -> None:
        summary = self._summary
        summary.trucks_in_doubt = len(pc.unique(doubts["vin"]))
        for doubt in doubts.sort_by("vin").to_pylist():
            code = doubt["code"]
            summary.doubts[code] = summary.doubts.get(code, 0) + 1
            summary.first_doubts.setdefault(code, f"{doubt['vin']}: {doubt['detail']}")

    def _split(self, records: pa.RecordBatch) -> tuple[pa.RecordBatch, pa.RecordBatch]:
        """The records up to `until`, and those after it."""
        if self._summary.until is not None:
            later = records["time"].to_numpy().view(np.int64) // 1_000_000 > self._summary.until
            if later.any():
                return records.filter(~later), records.filter(later)
        return records, records.slice(0, 0)

    def _write_history(self, snapshots: Writer | None) -> None:
        history = self._engine.take_history()
        if snapshots is not None:
            snapshots.write(history.snapshots)
            self._lives.append(history.lives)

    def _reject(self, writer: Writer, rejects: Sequence[Reject]) -> None:
        writer.write(table_of(rejects, REJECTS))
        counts, examples = self._summary.rejected_by_code, self._summary.first_rejects
        for reject in rejects:
            counts[reject.code] = counts.get(reject.code, 0) + 1
            if reject.code not in examples:
                examples[reject.code] = f"{reject.source}, at {reject.position}: {reject.reason}"
