"""JSON Schema for every topic, and for the model file."""

from typing import Any

import msgspec

from schemas.inputs import Contract, Replacement, Status, Stop, Truck
from schemas.model import Model
from schemas.outputs import Decision, Reject

_TYPES: dict[str, type] = {
    "fms.status": Status,
    "fleet.trucks": Truck,
    "fleet.contracts": Contract,
    "fleet.stops": Stop,
    "fleet.replacements": Replacement,
    "fleet.decisions": Decision,
    "dealer.alerts": Decision,
    "dealer.call_ins": Decision,
    "fms.rejects": Reject,
    "model": Model,
}


def json_schemas() -> dict[str, dict[str, Any]]:
    """A self-contained schema by topic name, and one called `model`."""
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    return {name: {**dialect, **msgspec.json.schema(kind)} for name, kind in _TYPES.items()}
