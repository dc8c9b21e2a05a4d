"""Random truck histories, each with the untidy messages that lead to its true paperwork."""

import random
from datetime import timedelta
from typing import NamedTuple

from msgspec.structs import replace

from schemas.inputs import Contract, Replacement, Stop, Truck
from schemas.model_file import built_in_text, parse_model
from tests.streams.engine.support import at, record

NOW = at("2024-06-20T12:00")
TODAY = NOW.date()
MODEL = parse_model(
    built_in_text()
    + """
    [components.turbo]
    rule = "interval"
    replace_at = 300_000
    preventive_cost = 1300
    corrective_cost = 4300
    modes.km.age = "distance"
    """
)


class History(NamedTuple):
    vin: str
    truck: Truck
    contracts: list[Contract]
    jobs: list[Replacement]
    stop: Stop | None
    records: list[dict]
    messages: list  # corrections, cancellations and repeats that end in the above


def days(count):
    return timedelta(days=count)


def history(seed):
    rng, vin = random.Random(seed), f"T{seed}"
    born = TODAY - days(rng.randint(400, 2400))
    truck = Truck(
        vin=vin,
        in_service=rng.choice([born, None]),
        retired=rng.choice([None] * 6 + [TODAY + days(rng.randint(-60, 15))]),
        powertrain=rng.choice(["combustion"] * 6 + ["electric"]),
        service_interval_months=1,
    )
    if truck.in_service and rng.random() < 0.4:
        truck = replace(truck, keep_until=TODAY + days(rng.randint(300, 2000)))
    starts = {born + days(rng.choice([0, rng.randint(1, 390)]))}
    starts |= {TODAY - days(rng.randint(-30, 390)) for _ in range(rng.randint(0, 2))}
    contracts = [
        Contract(
            vin=vin,
            start=start,
            end=max(start, TODAY) + days(rng.choice([0, 5, 700, 1500])),
            id=rng.choice([None, f"C{number}"]),
            dealer=f"D{number}",
            service_interval_months=1,
            mix_wet=1,
        )
        for number, start in enumerate(sorted(starts))
    ]
    # A fortnight apart, so that the rows of one job never reach another.
    slots = rng.sample(range(1, (TODAY - born).days // 14), 6)
    times = [NOW - days(14 * slot - 7) + timedelta(hours=rng.randint(-11, 11)) for slot in slots]
    jobs = [
        Replacement(
            vin=vin,
            component=rng.choice(list(MODEL.components)),
            time=time,
            kind=rng.choice(["preventive", "corrective"]),
            id=rng.choice([None, f"{vin}-{number}"]),
        )
        for number, time in enumerate(times)
    ]
    kept = rng.randint(0, 3)
    stop = None
    if rng.random() < 0.3:
        first, last = (TODAY + days(ahead) for ahead in rng.sample(range(1, 14), 2))
        stop = Stop(vin=vin, date=last, moved_from=first)
    messages = _messages(rng, truck, contracts, jobs[:kept], jobs[kept:], stop)
    return History(vin, truck, contracts, jobs[:kept], stop, _records(rng, vin, born), messages)


def _records(rng, vin, born):
    """Daily, with stays in each region of two days or more, and perhaps with a gap."""
    first = rng.randint(230, min(700, (TODAY - born).days - 1))
    gap = range(*sorted(rng.sample(range(0, 110), 2))) if rng.random() < 0.6 else range(0)
    pace, region, stay, records = rng.uniform(200, 600), "wet", 0, []
    for back in range(first, -1, -1):
        time = NOW - days(back) - timedelta(hours=5, minutes=30)
        if back not in gap:
            stay += 1
            if stay > 2 and rng.random() < 0.05:
                region, stay = rng.choice(list(MODEL.regions)), 1
            km = round(pace * ((time.date() - born).days + rng.random() / 2))
            fields = {"region": region, "odometer_km": km, "oil_temp_c": rng.uniform(-10, 90)}
            records.append(record(time, vin, trigger="engine_on", **fields))
    return records


def _messages(rng, truck, contracts, jobs, mistakes, stop):
    """Only an input's versions keep their order: the later one corrects the earlier."""
    threads = [[Truck(vin=truck.vin, in_service=TODAY - days(30), retired=TODAY), truck]]
    for contract in contracts:
        start = contract.start - days(200 * bool(contract.id))
        threads.append(
            [replace(contract, start=start, end=TODAY + days(3000), dealer="X"), contract]
        )
    for job in jobs:
        threads.append(
            [replace(job, time=NOW - days(1), component="turbo"), job] if job.id else [job]
        )
        if rng.random() < 0.4:  # booked again
            threads.append(
                [replace(job, time=job.time + days(rng.randint(0, 3)), id=None, kind=None)]
            )
    wrong = Contract(vin=truck.vin, start=TODAY - days(3000), id=rng.choice([None, "void"]))
    for item in (*mistakes, wrong):
        threads += [[item], [replace(item, cancelled=True)]]
    if stop:
        threads += [[Stop(vin=stop.vin, date=stop.moved_from)], [stop]]
    # A repeat follows its original at once. After a cancellation it would be a new booking.
    threads = [[[item] * rng.randint(1, 2) for item in thread] for thread in threads]
    messages = []
    while threads:
        thread = threads[index := rng.randrange(len(threads))]
        messages += thread.pop(0)
        if not thread:
            del threads[index]
    return messages * rng.randint(1, 2)
