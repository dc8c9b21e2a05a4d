"""Records by hand, and a plain record-by-record implementation of the ages."""

import calendar
import math
from datetime import UTC, datetime, timedelta
from itertools import pairwise

import pyarrow as pa

from decision.calendar import seconds_of
from schemas.tables import STATUS


def at(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC)


def moment(text):
    return seconds_of(at(text))


def record(time, vin="A", **fields):
    return {"vin": vin, "time": at(time) if isinstance(time, str) else time, **fields}


def daily(start, days, **fields):
    return [record(at(start) + timedelta(days=day), **fields) for day in range(days)]


def batch(records):
    return pa.RecordBatch.from_pylist(list(records), schema=STATUS)


def ages(engine, time, vin="A"):
    rows = engine.current(moment(time) if isinstance(time, str) else time).ages.to_pylist()
    return {row["mode"]: row["age"] for row in rows if row["vin"] == vin}


def plain_corrosion(model, records, start, end, declared=None):
    placed = sorted((r["time"], r["region"]) for r in records if r.get("region"))
    cuts = {start, end, *(time for time, _ in placed)}
    cuts |= {at(f"{y}-{m:02}-01") for y in range(start.year, end.year + 1) for m in range(1, 13)}
    cuts = sorted(cut for cut in cuts if start <= cut <= end)
    age, mix = 0.0, declared or {"average": 1}
    for begins, ends in pairwise(cuts):
        while placed and placed[0][0] <= begins:
            mix = {placed.pop(0)[1]: 1}
        season = math.cos(2 * math.pi * (begins.month - 1) / 12)
        regions = model.regions
        factor = sum(s * (regions[r].mean + regions[r].swing * season) for r, s in mix.items())
        days = calendar.monthrange(begins.year, begins.month)[1]
        age += factor * (ends - begins) / timedelta(days=days)
    return age


def plain_electrical(records, start, end):
    engine_days = {r["time"].date() for r in records if r.get("trigger") == "engine_on"}
    starts = {}
    for r in records:
        counted = "engine_on" if r["time"].date() in engine_days else "ignition_on"
        if r.get("trigger") == counted and start <= r["time"] <= end:
            starts[r["time"]] = r.get("oil_temp_c", r.get("coolant_temp_c"))
    return sum(
        1.17 if degrees is None else 8 if degrees < 0 else 2.5 if degrees < 60 else 1
        for degrees in starts.values()
    )
