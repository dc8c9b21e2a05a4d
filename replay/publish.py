"""Sending logs to Kafka in time order, however large and unsorted they are."""

import math
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import chain, islice
from pathlib import Path
from tempfile import TemporaryDirectory

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from decision import checks
from decision.arrays import Floats, Ints
from replay.inputs import Inputs
from replay.readers.logs import Logs
from schemas.inputs import Contract, FleetInput, Replacement, Stop, Truck
from schemas.model import Model
from schemas.outputs import Reject
from schemas.tables import STATUS
from streams.intake.messages import encode_statuses
from streams.intake.parsed import Parsed
from streams.kafka.sender import Sender
from streams.kafka.settings import KafkaSettings

# Records are sorted as columns, which are smaller than their JSON.
_SPOOL = pa.schema(
    {field.name: field.type for field in STATUS} | {"time": pa.int64(), "row": pa.int64()}
)
_SORT_MEMORY = "384MB"
_BATCH_ROWS = 8192
_TICK_S = 0.02


@dataclass(frozen=True)
class Pace:
    """At most `rate` records a second, and `speed` seconds of log a second; None is no limit."""

    rate: float | None = None
    speed: float | None = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if value is not None:
                checks.between(f"--{name}", value, 1e-3, 1e12)

    def due_s(self, rows: Ints, log_s: Floats) -> Floats:
        """When to send records, given their numbers and times, all counted from the first."""
        return np.maximum(rows / (self.rate or math.inf), log_s / (self.speed or math.inf))


@dataclass
class PublishSummary:
    """`read` counts status rows, of which `sent` went to the status topic and `rejected` not."""

    read: int = 0
    sent: int = 0
    rejected: int = 0
    repaired: int = 0
    trucks: int = 0
    contracts: int = 0
    stops: int = 0
    replacements: int = 0
    inputs_rejected: int = 0
    inputs_skipped: Counter[str] = field(default_factory=Counter)  # other parts and open orders
    rejected_by_code: Counter[str] = field(default_factory=Counter)
    repaired_by_code: Counter[str] = field(default_factory=Counter)
    first_rejects: dict[str, str] = field(default_factory=dict)  # an example for each code


def publish_inputs(
    inputs: Inputs,
    kafka: KafkaSettings,
    *,
    model: Model,
    pace: Pace | None = None,
    on_progress: Callable[[float], None] = lambda rows: None,
) -> tuple[PublishSummary, Logs]:
    """Read the files and `publish` them. On return Kafka has everything.

    Raises InputError for unusable input, and ServiceError if Kafka is out of reach. A file of
    mostly bad rows is left to the logs' `check_usable`: call it once the summary has been shown.
    """
    read, logs = inputs.read_fleet_inputs(model), inputs.read_logs(model)
    with Sender(kafka) as sender:
        summary = publish(logs, read.items, sender, pace, read.rejects, on_progress)
    summary.inputs_skipped = read.skipped
    return summary, logs


def publish(
    batches: Iterable[Parsed],
    inputs: Sequence[FleetInput],
    sender: Sender,
    pace: Pace | None = None,
    input_rejects: Sequence[Reject] = (),
    on_progress: Callable[[float], None] = lambda rows: None,
) -> PublishSummary:
    """Send the inputs and, once Kafka has those, the records. Returns when it has everything.

    The logs are first read to their end and sorted, in the system's temporary folder. So if that
    raises, nothing but rejects has been sent, and else the records follow the inputs at once.
    `on_progress` is told of each record read, and again sent.
    """
    kinds = Counter(type(item) for item in inputs)
    summary = PublishSummary(
        trucks=kinds[Truck],
        contracts=kinds[Contract],
        stops=kinds[Stop],
        replacements=kinds[Replacement],
        inputs_rejected=len(input_rejects),
    )
    with TemporaryDirectory(prefix="fleetwear-") as scratch:
        spool, fields = Path(scratch) / "records.parquet", {"time"}
        with pq.ParquetWriter(spool, _SPOOL, use_dictionary=False, write_statistics=False) as out:
            for records, rejects, repairs, read in batches:
                _spool(out, records, summary.read)
                fields.update(name for name in records.schema.names if name in STATUS.names)
                _reject(sender, summary, rejects)
                summary.read += read
                summary.rejected += len(rejects)
                summary.repaired_by_code += repairs
                on_progress(read)
        summary.repaired = summary.repaired_by_code.total()
        _reject(sender, summary, input_rejects)
        with _in_time_order(spool, fields) as ordered:
            sender.send_inputs(inputs)
            sender.flush()
            for batch in paced(ordered, pace or Pace()):
                sender.send_statuses(batch["vin"].to_pylist(), encode_statuses(batch))
                summary.sent += batch.num_rows
                on_progress(batch.num_rows)
        sender.flush()
    return summary


def paced(
    batches: Iterable[pa.RecordBatch],
    pace: Pace,
    clock: Callable[[], float] = time.monotonic,
    sleep: Callable[[float], None] = time.sleep,
) -> Iterator[pa.RecordBatch]:
    """The same rows, none before it is due. Their `time` is in microseconds, and in order."""
    rows, first, began = 0, 0, 0.0
    for batch in filter(len, batches):
        times = batch["time"].to_numpy()
        if not rows:
            first, began = times[0], clock()
        due = pace.due_s(rows + np.arange(len(times)), (times - first) / 1e6)
        rows, done = rows + len(times), 0
        while done < len(times):
            elapsed = clock() - began
            ready = int(np.searchsorted(due, elapsed, side="right"))
            if ready > done:
                yield batch.slice(done, ready - done)
                done = ready
            else:
                sleep(min(max(float(due[done]) - elapsed, _TICK_S), 3600))


def _spool(out: pq.ParquetWriter, records: pa.RecordBatch, first_row: int) -> None:
    count = records.num_rows
    columns = dict(zip(records.schema.names, records.columns, strict=True))
    columns["row"] = pa.array(first_row + np.arange(count))
    filled = [columns.get(f.name, pa.nulls(count)).cast(f.type) for f in _SPOOL]
    if count:
        out.write_batch(pa.record_batch(filled, schema=_SPOOL), row_group_size=8 * _BATCH_ROWS)


@contextmanager
def _in_time_order(spool: Path, fields: Iterable[str]) -> Iterator[Iterable[pa.RecordBatch]]:
    """Sorts on entry. DuckDB does that on disk with what does not fit in memory."""
    folder = str(spool.parent)
    try:
        with duckdb.connect(
            config={"memory_limit": _SORT_MEMORY, "threads": 1, "temp_directory": folder}
        ) as db:
            db.execute("SET enable_progress_bar = false")
            rows = db.read_parquet(str(spool)).order("time, row").select(*fields)
            batches = rows.to_arrow_reader(_BATCH_ROWS)
            first = list(islice(batches, 1))  # DuckDB may put off the sort until it is asked
            yield chain(first, batches)
    except duckdb.Error as error:
        raise OSError(f"sorting in {folder} failed; set TMPDIR elsewhere: {error}") from error


def _reject(sender: Sender, summary: PublishSummary, rejects: Sequence[Reject]) -> None:
    sender.send_rejects(rejects)
    for reject in rejects:
        summary.rejected_by_code[reject.code] += 1
        if reject.code not in summary.first_rejects:
            example = f"{reject.source}, at {reject.position}: {reject.reason}"
            summary.first_rejects[reject.code] = example
