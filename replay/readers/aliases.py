"""The fields of each kind of file, and the other names that they go by."""

from replay.readers.names import Fields
from schemas.inputs import Contract, Replacement, Stop, Terms, Truck
from streams.intake.clean import RANGES
from streams.intake.fleet_inputs import DATE_FIELDS, EXTRA_CELLS, KINDS, MIX, REQUIRED, measure_of

# Not stored: the day that goes with a time of day, and the column that --starts-from names.
DAY = "date"
RUNNING = "running"
# Nor are the columns that give a coordinate's sign, as NMEA does.
HEMISPHERES = {"lat": "north_south", "lon": "east_west"}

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
        "north_south": "ns lat_dir lat_direction lat_hemisphere lat_ref latitude_direction",
        "east_west": "ew lon_dir lon_direction lon_hemisphere lon_ref longitude_direction",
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

_CANCELLED = "canceled is_cancelled is_canceled"
_TERMS = {
    "dealer": "dealer_id dealer_code dealer_name workshop",
    "km_per_year": "annual_km yearly_km km_year",
    "body": "body_type",
    "service_interval_months": "service_interval",
}
_INPUT_ALIASES: dict[type, dict[str, str]] = {
    Truck: {
        **_TERMS,
        "in_service": "in_service_date in_service_since first_registration registration_date "
        "delivery_date delivered",
        "retired": "retired_on retirement_date sold_on sale_date date_sold sold_date sold "
        "scrapped disposal_date out_of_service",
        "powertrain": "drivetrain propulsion fuel_type fuel",
        "keep_until": "horizon",
    },
    Contract: {
        **_TERMS,
        "id": "contract_id",
        "start": "start_date contract_start valid_from from begin",
        "end": "end_date contract_end valid_to valid_until until to",
        "duration_months": "term_months contract_months months",
        "end_km": "end_odometer end_mileage",
        "status": "contract_status",
        "terminated": "terminated_on termination_date cancelled_on cancelled_at ended_on",
    },
    Stop: {
        "id": "stop_id",
        "date": "stop_date planned_date service_date day",
        "moved_from": "old_date previous_date",
    },
    # An order's number is no id: one order can hold several parts.
    Replacement: {
        "id": "replacement_id",
        "cancelled": f"{_CANCELLED} cancelled_at cancelled_on voided",
        "component": "part",
        "time": f"{_TIME} replaced_at replacement_date date completed_date completed_on "
        "completed_at",
        "kind": "replacement_type type",
        "mode": "failure_mode",
        "odometer_km": "odometer odo mileage_km",
        "status": "order_status work_order_status job_status state",
    },
}


def _input_fields(kind: type[Truck | Contract | Stop | Replacement]) -> Fields:
    family = MIX if issubclass(kind, Terms) else ""
    names = dict.fromkeys((*kind.__struct_fields__, *EXTRA_CELLS[kind]), "")
    names.pop("updates", None)  # a file says that by its columns
    return Fields(
        aliases={**names, "vin": _VIN, "cancelled": _CANCELLED, **_INPUT_ALIASES[kind]},
        required=REQUIRED[kind],
        dates=DATE_FIELDS,
        measures={name: measure for name in (*names, family) if (measure := measure_of(name))},
        family=family,
    )


INPUTS: dict[type, Fields] = {kind: _input_fields(kind) for kind in KINDS}
