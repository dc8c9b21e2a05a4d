"""A synthetic fleet whose trucks send in turn, and the sending of its records at a set pace."""

import time
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np
import pyarrow as pa

from decision.calendar import DAY, add_months, date_of
from schemas.inputs import Contract
from schemas.tables import TIME
from streams.intake.messages import encode_statuses
from streams.kafka.sender import Sender
from streams.kafka.settings import KafkaSettings

START = int(datetime(2024, 1, 8, tzinfo=UTC).timestamp())

Portion = tuple[list[str], list[bytes]]  # VINs and messages


class Traffic:
    """Record n is from truck n modulo `trucks`. Each truck sends once in `every_s`."""

    def __init__(self, trucks: int, every_s: int) -> None:
        self.trucks, self.every_s = trucks, every_s
        self.vins = pa.array([f"XLRTEH4300G{number:06}" for number in range(trucks)])

    def seconds(self, numbers: Any) -> Any:
        return START + numbers * self.every_s // self.trucks

    def batch(self, first: int, count: int) -> pa.RecordBatch:
        numbers = np.arange(first, first + count)
        truck, seconds = numbers % self.trucks, self.seconds(numbers)
        starts = _noise(truck, seconds + 1) < 0.05
        return pa.record_batch(
            {
                "vin": self.vins.take(truck),
                "time": pa.array(seconds * 1_000_000, TIME),
                "trigger": pa.array(["timer", "engine_on"]).take(starts.astype(np.int8)),
                **self.measurements(truck, seconds),
            }
        )

    def measurements(self, truck: Any, seconds: Any) -> dict[str, Any]:
        hours = (seconds - START) / 3600
        return {
            "lat": (48 + 5 * np.sin(truck + hours / 20)).round(5),
            "lon": (9 + 7 * np.cos(2 * truck + hours / 30)).round(5),
            "oil_temp_c": (115 * _noise(truck, seconds) - 5).round(1),
            "odometer_km": (50_000 + truck % 10_000 + 20 * hours).round(1),
        }

    def contracts(self, trucks: Any = None, months: int = 36) -> list[Contract]:
        """At least `months` old at the start, and spread so that decisions fall due every day."""
        numbers = np.arange(self.trucks) if trucks is None else trucks
        contracts, youngest = [], add_months(date_of(START // DAY), -months)
        for number, vin in zip(numbers.tolist(), self.vins.take(numbers).to_pylist(), strict=True):
            start = youngest - timedelta(days=number % 180)
            end, dealer = add_months(start, 72), f"dealer {number % 50}"
            contracts.append(Contract(vin=vin, start=start, end=end, dealer=dealer, mix_wet=1.0))
        return contracts

    def portion(self, first: int, count: int) -> Portion:
        batch = self.batch(first, count)
        return batch["vin"].to_pylist(), encode_statuses(batch)


def _noise(truck: Any, seconds: Any) -> Any:
    """Evenly spread between 0 and 1, and the same however the records are split into batches."""
    mixed = (truck << 32 | seconds).astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    return ((mixed ^ mixed >> np.uint64(29)) * np.uint64(0xBF58476D1CE4E5B9)) / 2.0**64


def produce(
    settings: KafkaSettings, portion: Callable[[int], Portion], count: int, every_s: float = 0
) -> list[float]:
    """Send `count` portions, one in each `every_s`. Returns the wall clock at each one's start."""
    times = []
    with Sender(settings) as sender:
        began = time.monotonic()
        for index in range(count):
            vins, messages = portion(index)
            time.sleep(max(0, began + index * every_s - time.monotonic()))
            times.append(time.time())
            sender.send_statuses(vins, messages)
    return times
