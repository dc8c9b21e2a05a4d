"""A simulated fleet that runs to failure, and whose defects mostly raise a warning first."""

from datetime import UTC, datetime, timedelta

import numpy as np

from decision.calendar import DAYS_PER_MONTH, add_months
from schemas.inputs import Contract, Replacement, Truck
from schemas.model_file import parse_model

MODEL = parse_model(
    """format_version = 1
    [components.pump]
    preventive_cost = 100
    corrective_cost = 1000
    modes.wear = { age = "calendar", shape = 2, scale = 60 }
    """,
    "the pump",
)
START = datetime(2018, 1, 1, tzinfo=UTC)
INTERVAL = 3


def months(count):
    return timedelta(days=float(count) * DAYS_PER_MONTH)


def draw_lives(rng, count):
    """The ages in months at which parts warn, and fail."""
    defect = 20 * rng.weibull(1.6, count)
    return defect, defect + rng.exponential(6, count) * (rng.random(count) < 0.85)


def fleet(units, watched_months, seed=0, every_days=15):
    """Records and inputs. Every second unit is already in service when the records begin."""
    rng, end = np.random.default_rng(seed), START + months(watched_months)
    records, inputs = [], []
    for number in range(units):
        vin = f"U{number:04}"
        new = START - timedelta(days=int(rng.integers(500)) * (number % 2))
        inputs += [
            Truck(vin=vin, in_service=new.date()),
            Contract(
                vin=vin,
                start=new.date(),
                end=add_months(new.date(), 120),
                service_interval_months=INTERVAL,
            ),
        ]
        time = START + timedelta(hours=8)
        while new < end:
            warns, fails = (new + months(age[0]) for age in draw_lives(rng, 1))
            while time < min(fails, end):
                readings = {"noise": float(rng.random()), "leak": float(time >= warns)}
                records.append({"vin": vin, "time": time, "readings": readings})
                time += timedelta(days=every_days)
            new = fails.replace(microsecond=0)
            if new < end:
                inputs.append(Replacement(vin=vin, component="pump", time=new, kind="corrective"))
    return records, inputs
