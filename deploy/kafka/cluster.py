"""Three Apache Kafka brokers on loopback, for runs in which one of them is killed."""

import time
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import closing, suppress
from pathlib import Path
from typing import Self

from kafka import KafkaAdminClient
from kafka.errors import KafkaError

from deploy.kafka.node import KafkaNode

_WAIT_S = 120
_REPLICATED = {
    "default.replication.factor": 3,
    "min.insync.replicas": 2,
    "offsets.topic.replication.factor": 3,
    # A killed leader's partitions move once its session has run out.
    "broker.heartbeat.interval.ms": 300,
    "broker.session.timeout.ms": 3000,
    "replica.fetch.backoff.ms": 100,
}


class KafkaCluster:
    """Three nodes, each both broker and controller, with their data in `folder`.

    Every topic has three replicas, and a write needs two, so any one node may be down.
    `overrides` are broker settings for all of them. `nodes[n]` has the broker id n + 1.
    """

    def __init__(self, folder: Path, overrides: Mapping[str, object] | None = None) -> None:
        settings = {**_REPLICATED, **(overrides or {})}
        nodes = {
            number: KafkaNode(folder / f"node-{number}", overrides=settings, heap_mb=256)
            for number in (1, 2, 3)
        }
        voters = ",".join(f"{number}@{node.controller}" for number, node in nodes.items())
        for number, node in nodes.items():
            node.overrides |= {"node.id": number, "controller.quorum.voters": voters}
            node.cluster_id = nodes[1].cluster_id
        self.nodes = list(nodes.values())
        self.address = ",".join(node.address for node in self.nodes)

    def start(self) -> Self:
        """Start the nodes that do not run, and block until all serve. Raises RuntimeError."""
        # Together, since none is ready before there is a quorum.
        with ThreadPoolExecutor(len(self.nodes)) as pool:
            try:
                for started in as_completed([pool.submit(node.start) for node in self.nodes]):
                    started.result()
            except BaseException:
                self.kill()
                pool.shutdown()
                self.kill()  # those that were still being formatted
                raise
        return self

    def kill(self) -> None:
        for node in self.nodes:
            node.kill()

    def leader(self, topic: str, partition: int = 0) -> KafkaNode:
        """The node that leads a partition, once that is safe to kill. Raises RuntimeError.

        Blocks until the leader is a running node, and all running nodes are in sync with it.
        """
        deadline = time.monotonic() + _WAIT_S
        while time.monotonic() < deadline:
            running = {number: node for number, node in enumerate(self.nodes, 1) if node.running}
            addresses = [node.address for node in running.values()]
            with (
                suppress(KafkaError),
                closing(KafkaAdminClient(bootstrap_servers=addresses)) as admin,
            ):
                for found in admin.describe_topics([topic])[0]["partitions"]:
                    if (
                        found["partition_index"] == partition
                        and found["leader_id"] in running
                        and running.keys() & found["replica_nodes"] <= set(found["isr_nodes"])
                    ):
                        return running[found["leader_id"]]
            time.sleep(0.1)
        raise RuntimeError(f"partition {partition} of {topic} had no leader in {_WAIT_S} s")

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, *_: object) -> None:
        self.kill()  # the last node to stop cleanly would wait in vain for a quorum
