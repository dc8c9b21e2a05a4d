"""One worker on Apache Kafka: its rate beside its peers', and its delays.

The worker runs as shipped, with the event clock. Its time runs from the moment that it is ready
until the offsets of all records are committed, so validation, archive, snapshots and state count.
The peers' last commit does not count. Broker, producer and worker share the machine.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from prometheus_client.parser import text_string_to_metric_families

from benchmarks.harness import Figure
from benchmarks.worker_feed import Traffic, produce
from deploy.kafka.node import KafkaNode
from replay.run import replay
from schemas.inputs import Contract
from schemas.model_file import load_model
from streams.intake.parsed import Parsed
from streams.kafka.sender import Sender
from streams.kafka.settings import KafkaSettings
from streams.kafka.topics import Topics
from streams.store.store import Store
from tests.kafka_support import read_topic
from tests.streams.worker.fleets import assert_same
from tests.streams.worker.support import Deployment

PARTITIONS = 6
_PORTION = 50_000
_TICK_S = 0.02
_DEFAULTS = {"checkpoint_seconds": None, "session_timeout": None}


class Drained(NamedTuple):
    rate: float
    decisions: int


def run(quick: bool = False) -> list[Figure]:
    records, trucks = (200_000, 1_000) if quick else (5_000_000, 10_000)
    with tempfile.TemporaryDirectory() as scratch, KafkaNode(Path(scratch, "kafka")) as node:
        folder = Path(scratch)
        drained = KafkaSettings(node.address, "drained.", PARTITIONS)
        running, first = _drains(drained, folder, Traffic(trucks, 600), records)
        rate = running.rate
        quix = _peer("quix", drained, folder, records // 5)
        faust = _peer("faust", drained, folder, records // 100)
        bare = _peer("aiokafka", drained, folder, records)
        paced = KafkaSettings(node.address, "paced.", PARTITIONS)
        delays = _delays(paced, folder / "paced", trucks, rate / 2, 4 if quick else 25)

    def ratio(name: str, ours: float, theirs: float, **target: Any) -> Figure:
        detail = f"{ours:,.0f} and {theirs:,.0f} records a second"
        return Figure(name, ours / theirs, detail=detail, **target)

    return [
        ratio(
            f"worker, {running.decisions:,} decisions, against Quix Streams",
            rate,
            quix,
            at_least=10,
        ),
        ratio(f"the same at its first start, {first.decisions:,} decisions", first.rate, quix),
        ratio("worker against a textbook Faust agent", rate, faust, at_least=40),
        ratio("worker as a share of bare aiokafka", rate, bare),
        *delays,
    ]


def _drains(
    settings: KafkaSettings, folder: Path, traffic: Traffic, records: int
) -> tuple[Drained, Drained]:
    """Of a worker that has run before, and of one that starts with nothing.

    The first makes the decisions that fall due. The second also takes in every contract, and
    makes a decision for each truck's earlier stop.
    """
    with Sender(settings) as sender:
        sender.send_inputs(contracts := traffic.contracts(months=6))
    expected = _replayed(folder / "replay", traffic, records, _PORTION, contracts)

    def drain(deployment: Deployment, count: int, newest: int) -> Drained:
        worker = deployment.start()
        deployment.wait_for("the worker", lambda: "ready, with" in worker.said, pause_s=0.01)
        started = time.perf_counter()
        deployment.wait_until_committed()
        rate = count / (time.perf_counter() - started)
        decisions = round(worker.metric("fleetwear_decisions_total"))
        deployment.settle(traffic.seconds(newest - 1))
        return Drained(rate, decisions)

    with Deployment(settings, folder / "running", **_DEFAULTS) as deployment:
        produce(settings, lambda _: traffic.portion(0, _PORTION), 1)
        drain(deployment, _PORTION, _PORTION)
        rest = records // _PORTION - 1
        produce(settings, lambda n: traffic.portion((n + 1) * _PORTION, _PORTION), rest)
        running = drain(deployment, records - _PORTION, records)
        _check(deployment.store, expected, records)
    with Deployment(settings, folder / "first", group="first", **_DEFAULTS) as deployment:
        first = drain(deployment, records, records)
        _check(deployment.store, expected, records)
    return running, first


def _peer(name: str, settings: KafkaSettings, folder: Path, records: int) -> float:
    topic = Topics(settings.prefix).status
    arguments = [name, settings.brokers, topic, str(records), str(folder / name)]
    done = subprocess.run(
        [sys.executable, "-m", "benchmarks.worker_peers", *arguments],
        env={**os.environ, "PARTITIONS": str(PARTITIONS)},
        capture_output=True,
        text=True,
        timeout=300,
    )
    if done.returncode:
        raise RuntimeError(f"the peer {name} failed:\n{done.stderr[-3000:]}")
    return records / float(done.stdout.split()[-1])


def _delays(
    settings: KafkaSettings, folder: Path, trucks: int, rate: float, seconds: float
) -> list[Figure]:
    """A decision falls due when the first record at or past its time is sent."""
    size, ticks = round(rate * _TICK_S), round(seconds / _TICK_S)
    days = 2 * seconds  # so that decisions fall due at all phases of the checkpoint interval
    traffic = Traffic(trucks, round(days * 86_400 * trucks / (size * ticks)))
    contracts = traffic.contracts()
    expected = _replayed(folder / "replay", traffic, size * ticks, size, contracts)
    portions = [traffic.portion(n * size, size) for n in range(ticks)]
    with Deployment(settings, folder, **_DEFAULTS) as deployment:
        with Sender(settings) as sender:
            sender.send_inputs(contracts)
        worker = deployment.start()
        deployment.wait_until_ready()
        # The first checkpoint makes the decisions for all the stops of earlier years.
        produce(settings, portions.__getitem__, 1)
        deployment.wait_until_committed()
        time.sleep(3)
        sent = np.array(produce(settings, lambda n: portions[n + 1], ticks - 1, _TICK_S))
        deployment.wait_until_committed()
        to_state = _quantiles(worker.get("/metrics")[1], "fleetwear_record_delay_seconds")
        deployment.settle(traffic.seconds(size * ticks - 1))
        _check(deployment.store, expected, size * ticks)
    newest, to_alert = traffic.seconds(np.arange(2, ticks + 1) * size - 1), []
    for message in read_topic(settings, deployment.topics.alerts):
        due = datetime.fromisoformat(json.loads(message.value)["decided_at"]).timestamp()
        if due > newest[0]:
            to_alert.append(message.timestamp / 1000 - sent[np.searchsorted(newest, due)])
    reached = f"at {size * (len(sent) - 1) / (sent[-1] - sent[0]):,.0f} records a second"
    return [
        Figure(f"delay from {path}, {name}", float(value), "s", detail=detail)
        for path, values, detail in (
            ("record to state", to_state, f"{reached}; the oldest record of each fetch"),
            ("due time to alert", np.quantile(to_alert, [0.5, 0.99]), f"{len(to_alert)} alerts"),
        )
        for name, value in zip(("median", "99th percentile"), values, strict=True)
    ]


def _quantiles(exposition: str, histogram: str) -> Any:
    [family] = (f for f in text_string_to_metric_families(exposition) if f.name == histogram)
    buckets = [(s.value, float(s.labels["le"])) for s in family.samples if "le" in s.labels]
    counts, bounds = np.array([(0, 0), *buckets[:-1]]).T
    return np.interp([0.5 * buckets[-1][0], 0.99 * buckets[-1][0]], counts, bounds)


def _replayed(
    folder: Path, traffic: Traffic, records: int, size: int, contracts: list[Contract]
) -> Store:
    store = Store.create(folder, "replay")
    batches = (traffic.batch(first, size) for first in range(0, records, size))
    replay((Parsed(b, [], Counter(), size) for b in batches), contracts, store, load_model())
    return store


def _check(store: Store, expected: Store, records: int) -> None:
    queries = {"ages": "FROM ages ORDER BY vin, mode", "decisions": "FROM decisions ORDER BY id"}
    assert_same(*({name: s.query(sql) for name, sql in queries.items()} for s in (store, expected)))
    assert store.query("SELECT count(*) FROM records")[0][0].as_py() == records
