"""The fields of each kind of file, and the other names that they go by."""

from replay.readers.names import Fields
from schemas.inputs import Contract, Replacement, Stop
from streams.intake.clean import RANGES
from streams.intake.fleet_inputs import DATE_FIELDS, MIX, REQUIRED, measure_of

# Not stored: the day that goes with a time of day, and the column that --starts-from names.
DAY = "date"
RUNNING = "running"

_VIN = (
    "vehicle_id vehicle_vin vin_number vehicle_identification_number chassis_number chassis "
    "truck_id vehicle truck asset_id"
)
_TIME = "timestamp datetime created_date_time event_time recorded_at created_at gps_time ts"

LOG = Fields(
    aliases={
        "vin": _VIN,
        "time": f"{_TIME} timestamps utc_time unix_time epoch timestamp_ms local_time",
        DAY: "day",
        "trigger": "trigger_type event_type event",
        "lat": "latitude gps_lat gps_latitude position.lat position.latitude location.lat",
        "lon": "longitude lng long gps_lon gps_longitude position.lon position.longitude "
        "location.lon location.lng",
        "region": "",
        "oil_temp_c": "oil_temp oil_temperature engine_oil_temp engine_oil_temperature oil_c",
        "coolant_temp_c": "coolant_temp coolant_temperature engine_coolant_temp "
        "engine_coolant_temperature coolant_c coolant",
        "ambient_temp_c": "ambient_temp ambient_temperature ambient_air_temperature outside_temp "
        "outside_temperature ambient_c",
        "odometer_km": "odometer odo total_distance mileage_km",
        "engine_hours": "total_engine_hours operating_hours",
        "profile": "usage_profile",
        "readings": "",
        "record_id": "",
    },
    required=("vin", "time"),
    dates=("time", DAY),
    measures={field: allowed.measure for field, allowed in RANGES.items()} | {RUNNING: None},
    family="readings.",
)

_INPUT_ALIASES: dict[type, dict[str, str]] = {
    Contract: {
        "start": "start_date contract_start valid_from from begin",
        "end": "end_date contract_end valid_to valid_until until to",
        "dealer": "dealer_id dealer_code dealer_name workshop",
        "km_per_year": "annual_km yearly_km km_year",
        "body": "body_type",
        "service_interval_months": "service_interval",
    },
    Stop: {
        "date": "stop_date planned_date service_date day",
        "moved_from": "old_date previous_date",
        "cancelled": "canceled",
    },
    Replacement: {
        "component": "part",
        "time": f"{_TIME} replaced_at replacement_date date",
        "kind": "replacement_type type",
        "mode": "failure_mode",
    },
}


def _input_fields(kind: type[Contract | Stop | Replacement]) -> Fields:
    names = (*kind.__struct_fields__, MIX) if kind is Contract else kind.__struct_fields__
    return Fields(
        aliases={**dict.fromkeys(kind.__struct_fields__, ""), "vin": _VIN, **_INPUT_ALIASES[kind]},
        required=REQUIRED[kind],
        dates=DATE_FIELDS,
        measures={name: measure for name in names if (measure := measure_of(name))},
        family=MIX if kind is Contract else "",
    )


INPUTS: dict[type, Fields] = {kind: _input_fields(kind) for kind in (Contract, Stop, Replacement)}
