"""One real worker with a million trucks, with contracts and full windows, against one with 10,000.

Both start from a store whose state is prepared here, through the engine: every truck has worked for
14 hours, with 21 starts, on each of 18 days. Those records are not archived, and the worker needs
none of them. Both then drain the next day's records from Apache Kafka, on the event clock.
"""

import multiprocessing
import re
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from operator import eq
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from benchmarks.harness import Figure
from benchmarks.worker_feed import START, Traffic, produce
from decision.calendar import DAY
from deploy.kafka.node import KafkaNode
from schemas.model_file import load_model
from schemas.tables import TIME
from streams.engine.engine import Engine
from streams.kafka.settings import KafkaSettings
from streams.policy_cache import cached_advisor
from streams.routing import partitions_of
from streams.saved_state import SavedState
from streams.store.catalog import Catalog, Change
from streams.store.store import Store
from tests.streams.worker.support import Deployment

PARTITIONS = 6
_DAYS = 18  # so that the first days have left the window, which happens only once
_STARTS, _TIMERS = 21, 8
_TRUCKS_AT_ONCE = 2_000
_PATIENCE_S = 1800


class _Job(NamedTuple):
    settings: KafkaSettings
    folder: Path
    store: Store
    traffic: Traffic
    records: int


class Drained(NamedTuple):
    rate: float
    peak_gb: float
    load_s: float
    saves: int  # of a partition's ages, while it drained


def run(quick: bool = False) -> list[Figure]:
    few, many = (1_000, 20_000) if quick else (10_000, 1_000_000)
    with tempfile.TemporaryDirectory() as scratch, KafkaNode(Path(scratch, "kafka")) as node:
        jobs = [
            _job(node, Path(scratch), few, 500 * few),
            _job(node, Path(scratch), many, 36 * many),
        ]
        small, large = map(_drain, jobs)
    detail = (
        f"{large.rate:,.0f} and {small.rate:,.0f} records a second; "
        f"{large.saves} and {small.saves} saves of a partition's ages"
    )
    return [
        Figure(f"peak memory of a worker with {many:,} trucks", large.peak_gb, "GB", at_most=6),
        Figure(f"its rate against {few:,}", large.rate / small.rate, at_least=0.5, detail=detail),
        Figure("its time from start to ready", large.load_s, "s"),
    ]


def _job(node: KafkaNode, scratch: Path, trucks: int, records: int) -> _Job:
    settings, folder = KafkaSettings(node.address, f"{trucks}.", PARTITIONS), scratch / str(trucks)
    # A little over a day, so that the windows move on and snapshots fall due.
    traffic, size = Traffic(trucks, 26 * 3600 * trucks // records), records // 800
    store = _prepared(folder / "store", traffic)
    produce(settings, lambda n: traffic.portion(n * size, size), records // size)
    return _Job(settings, folder, store, traffic, records)


def _drain(job: _Job) -> Drained:
    settings, folder, store, traffic, records = job
    defaults = {"checkpoint_seconds": None, "session_timeout": None}
    with Deployment(settings, folder, **defaults) as deployment:
        saved = set(store.files("windows"))
        before, began, worker = len(saved), time.perf_counter(), deployment.start()

        def wait_until(condition: Callable[[], bool], pause_s: float) -> float:
            while not condition():
                assert worker.status is None, worker.said
                assert time.perf_counter() < began + _PATIENCE_S, worker.said
                time.sleep(pause_s)
                saved.update(store.files("windows"))
            return time.perf_counter()

        started = wait_until(lambda: "ready, with" in worker.said, 0.02)
        ended = wait_until(lambda: eq(*deployment.offsets()), 0.2)
        # The peak is to include the tables, the compaction and the fleet's gauges that follow.
        wait_until(lambda: worker.metric("fleetwear_trucks_by_wear") > 0, 2)
        status = Path(f"/proc/{worker.pid}/status").read_text()
        assert worker.metric("fleetwear_trucks") == traffic.trucks
        [least] = deployment.rows("SELECT min(starts) AS starts FROM trucks")
        assert least["starts"] > 0.9 * _DAYS * _STARTS  # a few come too close together to count
        assert sum(file.rows for file in store.log.read().files("records")) == records
    peak_gb = int(re.findall(r"VmHWM:\s+(\d+)", status)[0]) * 1024 / 1e9
    return Drained(records / (ended - started), peak_gb, started - began, len(saved) - before)


def _prepared(out: Path, traffic: Traffic) -> Store:
    store = Store.create(out, "live")
    store.upgrade()
    store.log.commit(lambda _: Change(partitions=PARTITIONS))
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        jobs = [pool.submit(_prepare, out, traffic, number) for number in range(PARTITIONS)]
        for job in jobs:
            job.result()
    return store


def _prepare(out: Path, traffic: Traffic, partition: int) -> None:
    store, model = Store.open(out), load_model()
    engine = Engine(model, advisor=cached_advisor(model))
    engine.on_full = engine.take_history
    own = np.flatnonzero(partitions_of(traffic.vins, PARTITIONS) == partition)
    contracts = traffic.contracts(own, months=6)
    store.append_inputs(contracts, partition)
    engine.add_stored(contracts)
    for first in range(0, len(own), _TRUCKS_AT_ONCE):
        engine.add_records(_history(traffic, own[first : first + _TRUCKS_AT_ONCE]))
    engine.advance(START - 1)
    engine.mark_sent()
    saved = SavedState(store, partition, engine)

    def amend(catalog: Catalog, change: Change) -> None:
        change.progress[partition] = saved.progress(catalog)

    with store.begin() as work:
        saved.save(work, ages=True)
        work.commit(amend)


def _history(traffic: Traffic, trucks: np.ndarray) -> pa.RecordBatch:
    """As few records as fill a window as 400 a day would: the starts, and one in each slot."""
    rng, shape = np.random.default_rng(trucks[0]), (len(trucks), _DAYS)
    starts = rng.integers(5 * 3600, 19 * 3600, (*shape, _STARTS))
    timers = rng.integers(0, 7200, (*shape, _TIMERS)) + 7200 * np.arange(2, 2 + _TIMERS)
    seconds = np.concatenate([starts, timers], axis=2)
    order = seconds.argsort(axis=2)
    midnights = START - DAY * np.arange(_DAYS, 0, -1)[:, None]
    times = (np.take_along_axis(seconds, order, 2) + midnights).ravel()
    truck = trucks.repeat(_DAYS * (_STARTS + _TIMERS))
    vins = traffic.vins.take(trucks)
    return pa.record_batch(
        {
            "vin": pa.DictionaryArray.from_arrays(
                np.searchsorted(trucks, truck).astype("i4"), vins
            ),
            "time": pa.array(times * 1_000_000, TIME),
            "trigger": pa.DictionaryArray.from_arrays(
                (order < _STARTS).ravel().astype("i4"), ["timer", "engine_on"]
            ),
            **traffic.measurements(truck, times),
        }
    )
