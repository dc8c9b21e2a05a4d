"""Arrow schemas: the status batch that enters the engine, and the tables of the store."""

import pyarrow as pa

TIME = pa.timestamp("us", tz="UTC")
NUMBERS_BY_NAME = pa.map_(pa.string(), pa.float64())
_TEXT = pa.string()
_TEXTS = pa.list_(_TEXT)
_NUMBER = pa.float64()

# A clean batch has vin and time, never null, and any of the other columns. A text column may be
# dictionary-encoded. Missing or impossible values are null, and lat and lon are null together.
STATUS = pa.schema(
    {
        "vin": _TEXT,
        "time": TIME,
        "trigger": _TEXT,
        "lat": _NUMBER,
        "lon": _NUMBER,
        "region": _TEXT,
        "oil_temp_c": _NUMBER,
        "coolant_temp_c": _NUMBER,
        "ambient_temp_c": _NUMBER,
        "odometer_km": _NUMBER,
        "engine_hours": _NUMBER,
        "profile": _TEXT,
        "readings": NUMBERS_BY_NAME,
        "record_id": _TEXT,
    }
)

# When retention erases a position, its country and hemisphere stay, so that ages can be rebuilt.
RECORDS = STATUS.append(pa.field("country", _TEXT)).append(pa.field("southern", pa.bool_()))

REJECTS = pa.schema(
    dict.fromkeys(("source", "position", "code", "reason", "raw", "raw_base64", "vin"), _TEXT)
)

SNAPSHOTS = pa.schema(
    {"vin": _TEXT, "component": _TEXT, "mode": _TEXT, "age": _NUMBER, "as_of": TIME}
)

# Of an age that grows with use. `estimated` is the part of it that no record saw, and
# `unseen_months` the time whose use it lacks, since the truck has no rate of its own yet.
# `entry_age` is the age at the truck's first record.
_UNSEEN = {"estimated": _NUMBER, "unseen_months": _NUMBER, "entry_age": _NUMBER}

# Use after known_until has not been seen, and is not in the age: the truck is silent, say.
# `signals` has the latest values of the component's signals on the present part.
AGES = pa.schema(
    [
        *SNAPSHOTS,
        ("unit", _TEXT),
        ("rate_per_month", _NUMBER),
        ("installed", TIME),
        ("known_until", TIME),
        *_UNSEEN.items(),
        ("signals", pa.list_(pa.struct({"name": _TEXT, "value": _NUMBER, "time": TIME}))),
    ]
)

# One row per replacement and mode, with the age that the old part had reached.
# region_months counts from the start of the truck's ages, not of this part's life.
# A row with no age takes back the earlier one: its replacement was cancelled or corrected.
LIVES = pa.schema(
    {
        "vin": _TEXT,
        "component": _TEXT,
        "mode": _TEXT,
        "age": _NUMBER,
        "time": TIME,
        "kind": _TEXT,
        "failed_mode": _TEXT,
        "region_months": NUMBERS_BY_NAME,
        **_UNSEEN,
    }
)

TRUCKS = pa.schema(
    {
        "vin": _TEXT,
        "dealer": _TEXT,
        "last_seen": TIME,
        "region": _TEXT,
        "starts": pa.int64(),
        "first_seen": TIME,
        "as_of": TIME,
        "southern": pa.bool_(),
        "expected_mix": NUMBERS_BY_NAME,
        "region_months": NUMBERS_BY_NAME,
        "contract_start": pa.date32(),
        "contract_end": pa.date32(),
        "application": _TEXT,
        "next_stop": pa.date32(),
        "late_records": pa.int64(),
        "counter_jumps": pa.int64(),
        "in_service": pa.date32(),
        "retired": pa.date32(),
        "powertrain": _TEXT,
        "keep_until": pa.date32(),
        "lacks": _TEXTS,  # the model's components that its powertrain does not have
        "already_used": pa.bool_(),  # by its counters, when its ages begin; never with in_service
        "odometer_km": _NUMBER,  # at as_of, carried on at km_per_month from the last reading
        "km_per_month": _NUMBER,
    }
)

DOUBTS = pa.schema({"vin": _TEXT, "code": _TEXT, "detail": _TEXT})

_SIGNAL_WEIGHT = {
    "name": _TEXT,
    "value": _NUMBER,
    "band": pa.int64(),
    "ratio": _NUMBER,
    "stale": pa.bool_(),
}

DECISIONS = pa.schema(
    {
        "id": _TEXT,
        "revision": pa.int64(),
        "vin": _TEXT,
        "dealer": _TEXT,
        "component": _TEXT,
        "stop_date": pa.date32(),
        "action": _TEXT,
        "age": _NUMBER,
        "threshold": _NUMBER,
        "cost_wait": _NUMBER,
        "cost_replace": _NUMBER,
        "failure_probability": _NUMBER,
        "policy_version": _TEXT,
        "mode": _TEXT,
        "unit": _TEXT,
        "expected_saving": _NUMBER,
        "basis": _TEXT,
        "old_data": pa.bool_(),
        "last_seen": TIME,
        "decided_at": TIME,
        "withdrawn": pa.bool_(),
        "reason": _TEXT,
        "doubts": _TEXTS,
        "kind": _TEXT,
        "signals": pa.list_(pa.struct(_SIGNAL_WEIGHT)),
        "job": _TEXT,
        "together_with": _TEXTS,
        "model_version": _TEXT,
    }
)

DEMAND = pa.schema(
    {
        "dealer": _TEXT,
        "component": _TEXT,
        "month": pa.date32(),
        "preventive": _NUMBER,
        "corrective": _NUMBER,
        "expected": _NUMBER,
        "stock": pa.int64(),
    }
)
