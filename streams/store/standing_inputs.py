"""The contracts and stops that stand after all corrections, as tables for the views.

They are worked out by the engine's own rules, in `decision.schedule`, and not again in SQL.
"""

from collections.abc import Callable, Iterable

import msgspec
import pyarrow as pa

from decision.calendar import date_of
from decision.schedule import planned_stops, standing_contracts
from schemas.inputs import Contract, Stop
from streams.store.rows import table_of

_CONTRACTS = pa.schema(
    {
        "vin": pa.string(),
        "start": pa.date32(),
        "end": pa.date32(),
        "dealer": pa.string(),
        "application": pa.string(),
        "km_per_year": pa.float64(),
        "operation": pa.string(),
        "body": pa.string(),
        "adr": pa.bool_(),
        "area": pa.string(),
        "mix_wet": pa.float64(),
        "mix_average": pa.float64(),
        "mix_dry": pa.float64(),
        "mix": pa.string(),  # JSON, since `table_of` makes no maps
        "availability_share": pa.float64(),
        "service_interval_months": pa.int32(),
    }
)
_STOPS = pa.schema({"vin": pa.string(), "date": pa.date32()})


def _contracts(bodies: Iterable[str]) -> pa.Table:
    trucks = standing_contracts(map(msgspec.json.Decoder(Contract).decode, bodies))
    rows = [msgspec.structs.asdict(one) for contracts in trucks.values() for one in contracts]
    for row in rows:
        if row["mix"] is not None:
            row["mix"] = msgspec.json.encode(row["mix"]).decode()
    return table_of(rows, _CONTRACTS)


def _stops(bodies: Iterable[str]) -> pa.Table:
    trucks = planned_stops(map(msgspec.json.Decoder(Stop).decode, bodies))
    days = {(vin, s.day) for vin, stops in trucks.items() for s in stops if not s.cancelled}
    return table_of([{"vin": vin, "date": date_of(day)} for vin, day in sorted(days)], _STOPS)


BODIES = "SELECT body FROM inputs_files WHERE kind = '{kind}' ORDER BY written, sequence"

# View name: the kind of input that it reads, and what makes its rows of those BODIES.
STANDING: dict[str, tuple[str, Callable[[Iterable[str]], pa.Table]]] = {
    "contracts": ("contract", _contracts),
    "stops": ("stop", _stops),
}
