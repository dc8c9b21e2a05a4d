"""The worker's peers: `python -m benchmarks.worker_peers PEER BROKER TOPIC COUNT DIR`.

Each reads COUNT messages, and prints the seconds from its first to its last. Quix Streams and the
Faust agent keep one sum per truck in RocksDB with a changelog; bare aiokafka only counts.
"""

import asyncio
import os
import sys
import time
from typing import Any


class _Stopwatch:
    def __init__(self, count: int) -> None:
        self._left, self._started = count, 0.0

    def count(self, messages: int = 1) -> None:
        self._started = self._started or time.perf_counter()
        self._left -= messages
        if self._left <= 0:
            print(time.perf_counter() - self._started, flush=True)
            os._exit(0)


def quix(broker: str, topic: str, watch: _Stopwatch, folder: str) -> None:
    from quixstreams import Application

    app = Application(
        broker,
        consumer_group=f"{topic}-quix",
        auto_offset_reset="earliest",
        state_dir=folder,
        loglevel="ERROR",
    )

    def add(record: dict[str, Any], state: Any) -> None:
        state.set("sum", state.get("sum", 0.0) + record["oil_temp_c"])
        watch.count()

    app.dataframe(app.topic(topic)).update(add, stateful=True)
    app.run()


def faust_agent(broker: str, topic: str, watch: _Stopwatch, folder: str) -> None:
    import faust

    async def main() -> None:
        app = faust.App(
            f"{topic}-faust",
            broker=f"kafka://{broker}",
            store="rocksdb://",
            datadir=folder,
            web_enabled=False,
            topic_partitions=int(os.environ["PARTITIONS"]),
        )
        sums = app.Table("sums", default=float)

        @app.agent(app.topic(topic))  # type: ignore[untyped-decorator]
        async def add(records: Any) -> None:
            async for record in records:
                sums[record["vin"]] += record["oil_temp_c"]
                watch.count()

        await app.start()
        await app.wait_until_stopped()

    asyncio.run(main())


def bare_aiokafka(broker: str, topic: str, watch: _Stopwatch, _: str) -> None:
    from aiokafka import AIOKafkaConsumer

    async def main() -> None:
        options = {"auto_offset_reset": "earliest", "max_partition_fetch_bytes": 4 << 20}
        async with AIOKafkaConsumer(topic, bootstrap_servers=broker, **options) as consumer:
            watch.count(0)
            while True:
                # In small pieces, which is faster: they are freed before the collector looks.
                fetched = await consumer.getmany(timeout_ms=100, max_records=500)
                watch.count(sum(map(len, fetched.values())))

    asyncio.run(main())


if __name__ == "__main__":
    peer, broker, topic, count, folder = sys.argv[1:]
    peers = {"quix": quix, "faust": faust_agent, "aiokafka": bare_aiokafka}
    peers[peer](broker, topic, _Stopwatch(int(count)), folder)
