"""A synthetic fleet whose trucks send in turn, and a producer that costs little beside a worker."""

import asyncio
import logging
import time
from collections.abc import Callable, Sequence
from datetime import UTC, date, datetime, timedelta
from typing import Any

import numpy as np
import pyarrow as pa
from aiokafka import AIOKafkaProducer

from decision.calendar import add_months
from schemas.inputs import Contract
from schemas.tables import TIME
from streams.intake.messages import encode_statuses
from streams.kafka.settings import KafkaSettings
from streams.kafka.topics import Topics
from streams.routing import partitions_of

START = int(datetime(2024, 1, 8, tzinfo=UTC).timestamp())

# A new topic's first write can be refused and sent again, which is no news.
logging.getLogger("aiokafka.producer").setLevel(logging.ERROR)

Portion = dict[int, tuple[list[bytes], list[bytes]]]  # keys and values, by partition


class Traffic:
    """Record n is from truck n modulo `trucks`. Each truck sends once in `every_s`."""

    def __init__(self, trucks: int, every_s: int) -> None:
        self.trucks, self.every_s = trucks, every_s
        self.vins = pa.array([f"XLRTEH4300G{number:06}" for number in range(trucks)])

    def seconds(self, numbers: Any) -> Any:
        return START + numbers * self.every_s // self.trucks

    def batch(self, first: int, count: int) -> pa.RecordBatch:
        numbers, rng = np.arange(first, first + count), np.random.default_rng(first)
        truck, seconds = numbers % self.trucks, self.seconds(numbers)
        hours, starts = (seconds - START) / 3600, rng.random(count) < 0.05
        return pa.record_batch(
            {
                "vin": self.vins.take(truck),
                "time": pa.array(seconds * 1_000_000, TIME),
                "trigger": pa.array(["timer", "engine_on"]).take(starts.astype(np.int8)),
                "lat": (48 + 5 * np.sin(truck + hours / 20)).round(5),
                "lon": (9 + 7 * np.cos(2 * truck + hours / 30)).round(5),
                "oil_temp_c": rng.uniform(-5, 110, count).round(1),
                "odometer_km": (truck + 20 * hours).round(1),
            }
        )

    def contracts(self, every: int = 1) -> list[Contract]:
        """Three and a half years old, give or take, so that decisions fall due on every day."""
        contracts = []
        for number, vin in enumerate(self.vins.to_pylist()[::every]):
            start = date(2020, 7, 23) + timedelta(days=number % 180)
            end, dealer = add_months(start, 72), f"dealer {number % 50}"
            contracts.append(Contract(vin=vin, start=start, end=end, dealer=dealer, mix_wet=1.0))
        return contracts

    def portion(self, first: int, count: int, partitions: int) -> Portion:
        batch = self.batch(first, count)
        homes = partitions_of(batch["vin"], partitions)
        parts = {number: batch.filter(homes == number) for number in range(partitions)}
        return {
            number: (part["vin"].cast(pa.binary()).to_pylist(), encode_statuses(part))
            for number, part in parts.items()
        }


def produce(
    settings: KafkaSettings, portion: Callable[[int], Portion], count: int, every_s: float = 0
) -> list[float]:
    """Send `count` portions, one in each `every_s`. Returns the wall clock at each one's start."""

    async def send_all() -> list[float]:
        topic, times = Topics(settings.prefix).status, []
        async with AIOKafkaProducer(**settings.kafka_python(), max_batch_size=256 << 10) as sender:
            began = time.monotonic()
            for index in range(count):
                messages = portion(index)
                await asyncio.sleep(began + index * every_s - time.monotonic())
                times.append(time.time())
                sends = (_send(sender, topic, number, *pair) for number, pair in messages.items())
                await asyncio.gather(*sends)
        return times

    return asyncio.run(send_all())


async def _send(
    producer: Any, topic: str, partition: int, keys: Sequence[bytes], values: Sequence[bytes]
) -> None:
    batch, now_ms = producer.create_batch(), int(time.time() * 1000)
    for key, value in zip(keys, values, strict=True):
        if batch.append(key=key, value=value, timestamp=now_ms) is None:
            await (await producer.send_batch(batch, topic, partition=partition))
            batch = producer.create_batch()
            batch.append(key=key, value=value, timestamp=now_ms)
    if batch.record_count():
        await (await producer.send_batch(batch, topic, partition=partition))
