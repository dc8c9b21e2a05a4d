"""Whether a worker's cost follows its job: what it reads, writes and asks for, and what it holds.

The first two run a whole worker in this process, on Kafka in memory and a real store, so that a
slow feed need not be waited for. The others run real processes on Apache Kafka. They need Linux.
"""

import os
import re
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest.mock import patch

import httpx

from benchmarks.harness import Figure
from benchmarks.worker_feed import START, Traffic
from decision.calendar import DAY, time_of
from deploy.kafka.node import KafkaNode, free_port
from replay.run import replay
from schemas.inputs import Replacement
from schemas.model_file import load_model
from streams.intake.parsed import Parsed
from streams.kafka.sender import Sender
from streams.kafka.settings import KafkaSettings
from streams.store.folder import Entry
from streams.store.layout import CURRENT, KEYED, LOG
from streams.store.store import Store
from tests.store_support import eventually, get, running
from tests.streams.worker import in_memory
from tests.streams.worker.fleets import assert_same
from tests.streams.worker.in_memory import Cluster
from tests.streams.worker.support import Deployment

PARTITIONS = 6
_BATCH = 200_000
_SETTLED_S = 90
_REQUEST = " HTTP/1.1"


def run(quick: bool = False) -> list[Figure]:
    scale = 10 if quick else 1
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        figures = [
            _late_replacements(folder / "late", 20_000 // scale),
            _state_written(folder / "small", 2_000 // scale, 5, until_saved=False),
            _state_written(folder / "large", 20_000 // scale, 400 // scale, until_saved=True),
        ]
        with KafkaNode(folder / "kafka") as node:
            figures += _unknown_ids(node, folder / "unknown", 5_000 // scale)
            figures.append(_idle_on_s3(node, folder / "idle", 20 if quick else 180))
    return figures


def _replayed(
    folder: Path, traffic: Traffic, records: int, more: Sequence[Replacement] = ()
) -> Store:
    store, firsts = Store.create(folder, "replay"), range(0, records, _BATCH)
    batches = (traffic.batch(first, min(_BATCH, records - first)) for first in firsts)
    parsed = (Parsed(batch, [], Counter(), len(batch)) for batch in batches)
    replay(parsed, [*traffic.contracts(months=6), *more], store, load_model())
    return store


def _adopted(folder: Path, traffic: Traffic, records: int, clock: str = "event") -> Cluster:
    _replayed(folder, traffic, records)
    cluster = Cluster(folder, traffic.seconds(records), clock, PARTITIONS, adopt=True)
    cluster.start()
    cluster.settle()
    return cluster


def _late_replacements(folder: Path, trucks: int) -> Figure:
    """A record every two hours makes the archive as small as it can be beside the state."""
    traffic = Traffic(trucks, 7200)
    records = 60 * 12 * trucks
    with patch.object(in_memory, "AtOnce", lambda: ThreadPoolExecutor(1)):
        cluster = _adopted(folder / "live", traffic, records)
    archive = sum(file.size for file in cluster.store.log.read().files("records"))
    late = [
        Replacement(vin=vin, component="starter_motor", time=time_of(START + (1 + n % 40) * DAY))
        for n, vin in enumerate(traffic.vins.to_pylist()[:: trucks // 50])
    ]
    before = _read_by_other_threads()
    cluster.send_inputs(late)
    for _ in range(60):
        cluster.send_statuses(*traffic.portion(records, 500))
        records += 500
        cluster.run(0.5)
        time.sleep(0.02)
    read = _read_by_other_threads() - before
    cluster.settle()
    cluster.stop()
    stores = cluster.store, _replayed(folder / "replay", traffic, records, late)
    assert_same(
        *({v: s.query(f"FROM {v} ORDER BY ALL") for v in ("ages", "lives")} for s in stores)
    )
    return Figure(
        f"read for {len(late)} late replacements, of the archive of {trucks:,} trucks",
        100 * read / archive,
        "%",
        at_most=2,
        detail=f"{read:,} of {archive:,} bytes, while 1,000 records a second came in",
    )


def _read_by_other_threads() -> int:
    """As the system counts it. This thread reads only what it has just written, for checksums."""
    whole, own = (Path(f"/proc/{who}/io").read_text() for who in ("self", "thread-self"))
    return int(whole.split()[1]) - int(own.split()[1])


def _state_written(folder: Path, trucks: int, rate: int, until_saved: bool) -> Figure:
    """For ten minutes, and until every partition has saved its ages if `until_saved`."""
    traffic = Traffic(trucks, 1800)
    records = 16 * 48 * trucks
    cluster = _adopted(folder, traffic, records, "wall")
    cluster.run(60)
    seen = {entry.path for entry in _entries(cluster.store)}
    written: Counter[str] = Counter()
    saves: Counter[str] = Counter()
    fed, seconds, changelog = 0, 0, _changelog_bytes(cluster)
    while seconds < 600 or (until_saved and len(saves) < PARTITIONS):
        started, count = time.monotonic(), rate
        vins, messages = traffic.portion(records, count)
        cluster.send_statuses(vins, messages)
        records, fed, seconds = records + count, fed + sum(map(len, messages)), seconds + 1
        cluster.run(1, step_s=1)
        cluster.timer.sleep(time.monotonic() - started)
        for entry in _entries(cluster.store):
            if entry.path not in seen:
                seen.add(entry.path)
                written[entry.path.partition("/")[0]] += entry.size
                if entry.path.startswith("windows/"):
                    saves[entry.path.partition("-")[0]] += 1
    parts = {
        "state": sum(written[table] for table in KEYED),
        "the store's log": written[LOG],
        "the changelog": _changelog_bytes(cluster) - changelog,
    }
    each = ", ".join(f"{name} {size / fed:.2f}" for name, size in parts.items())
    shown = sum(written[table] for table in CURRENT) / fed
    return Figure(
        f"state written for a byte of input, {trucks:,} trucks at {rate} a second",
        sum(parts.values()) / fed,
        "bytes",
        at_most=3,
        detail=f"{each}; {seconds} s, {saves.total()} saves; the tables for readers {shown:.1f}",
    )


def _entries(store: Store) -> list[Entry]:
    return [entry for name in (*KEYED, *CURRENT, LOG) for entry in store.folder.entries(name)]


def _changelog_bytes(cluster: Cluster) -> int:
    return sum(
        len(m.key) + len(m.value or b"") for m in cluster.kafka.read(cluster.settings.changelog)
    )


def _unknown_ids(node: KafkaNode, folder: Path, ids: int) -> list[Figure]:
    settings, vins = (
        KafkaSettings(node.address, "unknown.", PARTITIONS),
        [f"X{n}" for n in range(ids)],
    )
    with Deployment(settings, folder, clock="wall") as deployment, Sender(settings) as sender:
        record = '{{"vin": "{}", "time": "2010-01-01T12:00:00Z", "region": "wet"}}'
        sender.send_statuses(vins, [record.format(vin).encode() for vin in vins])
        sender.flush()
        peak_kb = 0
        for _ in range(2):  # the second start has them in its state
            worker = deployment.start()
            deployment.wait_for(
                "the ids", lambda w=worker: w.ready and w.metric("fleetwear_trucks") == ids
            )
            deployment.wait_for("their rows", lambda: len(deployment.rows("FROM trucks")) == ids)
            status = Path(f"/proc/{worker.pid}/status").read_text()
            peak_kb = max(peak_kb, int(re.findall(r"VmHWM:\s+(\d+)", status)[0]))
            deployment.stop()
        rows = sum(file.rows for file in deployment.store.log.read().files("snapshots"))
    return [
        Figure(
            f"snapshot rows for each of {ids:,} unknown ids last heard in 2010", rows / ids, "rows"
        ),
        Figure("the worker's peak memory", peak_kb / 1024, "MB"),
    ]


def _idle_on_s3(node: KafkaNode, folder: Path, seconds: int) -> Figure:
    folder.mkdir()
    port, log = free_port(), folder / "requests.log"
    endpoint, traffic = f"http://127.0.0.1:{port}", Traffic(1_000, 600)
    variables = {
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_REGION": "us-east-1",
        "AWS_ACCESS_KEY_ID": "testing",
        "AWS_SECRET_ACCESS_KEY": "testing",
        "AWS_EC2_METADATA_DISABLED": "true",
    }
    settings = KafkaSettings(node.address, "idle.", PARTITIONS)
    options = {"checkpoint_seconds": None, "session_timeout": None, "clock": "wall"}
    server = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", port]
    with (
        patch.dict(os.environ, variables),
        running(server, log),
        Deployment(settings, folder, out="s3://fleet/live", state_dir=folder, **options) as live,
        Sender(settings) as sender,
    ):
        eventually(lambda: get(f"{endpoint}/moto-api/").status_code, "the S3 server")
        httpx.put(f"{endpoint}/fleet", trust_env=False).raise_for_status()
        sender.send_inputs(traffic.contracts())
        sender.send_statuses(*traffic.portion(0, 10_000))
        sender.flush()
        worker = live.start()
        live.wait_until_committed()
        # The tables, compaction and gauges follow the last input at their leisure.
        committed, files = log.read_text().count(_REQUEST), -1
        while files < (files := log.read_text().count(".parquet HTTP")):
            time.sleep(min(seconds, _SETTLED_S))
        before = log.read_text().count(_REQUEST)
        time.sleep(seconds)
        requests = log.read_text().count(_REQUEST) - before
        assert worker.ready
        assert len(live.rows("FROM trucks")) == traffic.trucks
    detail = (
        f"{requests} in {seconds} s, with {PARTITIONS} partitions, on the wall clock; "
        f"{before - committed} more while it settled"
    )
    return Figure(
        "an idle worker on S3", requests * 60 / seconds, "requests a minute", None, 30, detail
    )
