"""`fleetwear publish` as a whole process on Apache Kafka, against one `send` for each record.

The peer, `python -m benchmarks.publish LOG ...`, is the same command with kafka-python's producer
in place of the sender. Both read, encode and sort alike. The broker shares the machine.
"""

import subprocess
import sys
from collections.abc import Iterable
from contextlib import closing
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter
from typing import Any, NamedTuple, Self

from kafka import KafkaConsumer, KafkaProducer, TopicPartition

import replay.publish
from benchmarks.harness import Figure, cpu_time
from benchmarks.status_log import write_log
from deploy.kafka.node import KafkaNode
from fleetwear.cli.app import main
from streams.kafka.clients import open_client
from streams.kafka.settings import KafkaSettings
from streams.kafka.topics import DEFAULT_PARTITIONS, Topics, ensure_topics, partition_for

_TRUCKS = 10_000
_MAX_UNCONFIRMED = 20_000
_OURS, _PEER = ["fleetwear", "publish"], ["benchmarks.publish"]


class Cost(NamedTuple):
    seconds: float
    cpu_s: float


def run(quick: bool = False) -> list[Figure]:
    records = 100_000 if quick else 3_000_000
    with TemporaryDirectory() as scratch, KafkaNode(Path(scratch, "kafka")) as node:
        log = Path(scratch, "log.parquet")
        write_log(log, records, _TRUCKS)

        _publish(log, node, "warm.", _OURS)  # the kernel, the broker and the page cache
        ours, theirs = _publish(log, node, "ours.", _OURS), _publish(log, node, "peer.", _PEER)
        held = [_held(node.address, prefix) for prefix in ("ours.", "peer.")]
    if held[0] != held[1] or sum(held[0]) != records:
        raise AssertionError(f"of {records} records, the partitions hold {held[0]} and {held[1]}")
    name = f"publish of {records:,} records, against one send for each"
    rates = f"{records / ours.seconds:,.0f} and {records / theirs.seconds:,.0f} records a second"
    cpu = f"{ours.cpu_s:.1f} and {theirs.cpu_s:.1f} s"
    return [
        Figure(name, theirs.seconds / ours.seconds, at_least=5, detail=rates),
        Figure("the same, by the commands' CPU time", theirs.cpu_s / ours.cpu_s, detail=cpu),
    ]


def _publish(log: Path, node: KafkaNode, prefix: str, module: list[str]) -> Cost:
    def run_command() -> None:
        flags = ["--broker", node.address, "--topic-prefix", prefix]
        command = [sys.executable, "-m", *module, str(log), *flags]
        done = subprocess.run(command, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(f"{module[0]} failed:\n{done.stderr[-3000:]}")

    start, cpu_s = perf_counter(), cpu_time(run_command)
    return Cost(perf_counter() - start, cpu_s)


def _held(address: str, prefix: str) -> list[int]:
    """How many records each partition of the status topic holds."""
    partitions = [TopicPartition(Topics(prefix).status, n) for n in range(DEFAULT_PARTITIONS)]
    with closing(KafkaConsumer(bootstrap_servers=address)) as consumer:
        ends = consumer.end_offsets(partitions)
    return [ends[partition] for partition in partitions]


class OneByOne:
    """A sender of status records alone, with the same guarantees and the usual producer."""

    def __init__(self, settings: KafkaSettings) -> None:
        topics, partitions = ensure_topics(settings)
        self._topic, self._partition = topics.status, cache(lambda k: partition_for(k, partitions))
        self._unconfirmed: list[Any] = []
        self._producer = open_client(
            KafkaProducer,
            settings,
            acks="all",
            enable_idempotence=True,
            linger_ms=20,
            batch_size=256 * 1024,
            metrics_enabled=False,
        )

    def send_statuses(self, vins: Iterable[str], messages: Iterable[bytes]) -> None:
        send = self._producer.send
        for vin, value in zip(vins, messages, strict=True):
            key = vin.encode()
            self._unconfirmed.append(send(self._topic, value, key, partition=self._partition(key)))
            if len(self._unconfirmed) >= _MAX_UNCONFIRMED:  # kafka-python buffers without limit
                self.flush()

    def send_inputs(self, items: Iterable[object]) -> None:
        if list(items):
            raise AssertionError("the benchmark has only good status records")

    send_rejects = send_inputs

    def flush(self) -> None:
        self._producer.flush()
        for future in self._unconfirmed:
            if not future.succeeded():
                future.get()
        self._unconfirmed.clear()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._producer.close()


if __name__ == "__main__":
    replay.publish.Sender = OneByOne
    main(["publish", *sys.argv[1:]])
