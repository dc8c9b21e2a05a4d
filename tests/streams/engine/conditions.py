"""A model with signals, call-ins and a set-up cost, and a simulated fleet that shows them all."""

import random
from datetime import date, timedelta

from schemas.inputs import Contract, Replacement
from schemas.model_file import parse_model
from tests.streams.engine.support import at, record

TEXT = """
format_version = 1
currency = "€"
setup_cost = 200

[components.pump]
preventive_cost = 611
corrective_cost = 2500
call_in_cost = 300
modes.wear = { age = "calendar", shape = 2.7, scale = 62, signal_ratios.lamp = [1, 60] }
signals.lamp = { edges = [0], moves = [[0, 0.01], [0, 0]] }

[components.belt]
preventive_cost = 450
corrective_cost = 1500
modes.wear = { age = "calendar", shape = 2.5, scale = 64, signal_ratios.tension = [1, 2, 8] }

[components.belt.signals.tension]
edges = [40, 20]
falling = true
moves = [[0, 0.02, 0], [0, 0, 0.05], [0, 0, 0]]
"""
MODEL = parse_model(TEXT)
START, DAYS = at("2023-01-01"), 500


def fleet(trucks, seed=1, every_days=3):
    """The contracts, and the records and replacements of DAYS from START, each in time order."""
    rng = random.Random(seed)
    contracts, records, jobs = [], [], []
    for number in range(trucks):
        vin, start = f"T{number:03}", date(2019, 6, 1) + timedelta(rng.randrange(1200))
        end = start + timedelta(rng.choice([1700, 2200, 3000]))
        contracts.append(Contract(vin=vin, start=start, end=end, dealer=f"D{number % 3}"))
        lamp, tension = 0, rng.uniform(30, 60)
        for day in range(0, DAYS, every_days):
            time = START + timedelta(day, rng.randrange(86_400))
            lamp ^= rng.random() < (0.05 if lamp else 0.015)
            tension -= rng.uniform(-0.3, 0.6)
            readings = {"lamp": lamp, "tension": round(tension, 1)}
            records.append(record(time, vin, readings=readings))
            if rng.random() < 0.012 + 0.06 * lamp:
                part = "pump" if lamp or rng.random() < 0.3 else "belt"
                when = time + timedelta(hours=1)
                jobs.append(Replacement(vin=vin, component=part, time=when, kind="corrective"))
                lamp, tension = (0, tension) if part == "pump" else (lamp, 60)
    return contracts, sorted(records, key=lambda r: r["time"]), sorted(jobs, key=lambda j: j.time)
