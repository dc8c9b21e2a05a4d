import json
from base64 import b64decode
from datetime import UTC, date, datetime

import msgspec
import numpy as np
import pytest

from schemas.errors import InputError
from schemas.inputs import Contract, Replacement, Status, Stop
from schemas.limits import MAX_MESSAGE_BYTES, MAX_NESTING
from streams.intake.messages import decode_input, decode_statuses, encode_statuses
from streams.intake.parsed import reject_rows
from tests.reading_support import LATEST, MODEL, decode

BARE = {"vin": "TRUCK1", "time": "2024-03-14T15:09:26Z"}
FULL = BARE | {
    **{"trigger": "engine_on", "lat": 51.5, "lon": 5.25, "region": "wet", "oil_temp_c": 80.5},
    **{"coolant_temp_c": 0.0, "ambient_temp_c": -9.0, "odometer_km": 1.234, "engine_hours": 7.0},
    **{"readings": {"copper": 2.0, "iron": 1.125}, "record_id": "a1"},
}


def test_a_record_comes_back_as_it_went_and_fits_the_schema():
    result = decode(FULL, BARE | {"time": "2024-03-14T15:09:26.250000Z", "unknown": [1]})
    assert result.records == [FULL, BARE | {"time": "2024-03-14T15:09:26.250000Z"}]
    assert not result.repaired
    assert msgspec.convert(result.records[0], Status).readings == FULL["readings"]


@pytest.mark.parametrize(
    "trigger", ["EngineOn", "engineon", "ENGINE-ON", "engine.on", "Engine on."]
)
def test_a_start_is_known_in_any_spelling(trigger):
    assert decode(BARE | {"trigger": trigger}).column("trigger") == ["engine_on"]


def test_names_are_spelt_one_way():
    sent = {
        "vin": " truck1 ",
        "time": "2024-03-14 15:09:26",
        "trigger": "Engine On",
        "region": "WET",
    }
    assert decode(sent).records == [BARE | {"trigger": "engine_on", "region": "wet"}]


@pytest.mark.parametrize(
    ("sent", "kept", "repair"),
    [
        ({"oil_temp_c": 1760}, {}, "oil_temp_c_out_of_range"),
        ({"oil_temp_c": 1774.97}, {}, "oil_temp_c_out_of_range"),
        ({"oil_temp_c": -273}, {}, "oil_temp_c_out_of_range"),
        ({"coolant_temp_c": 214}, {}, "coolant_temp_c_out_of_range"),
        ({"coolant_temp_c": 215}, {}, "coolant_temp_c_out_of_range"),
        ({"odometer_km": -1}, {}, "odometer_km_out_of_range"),
        ({"engine_hours": float("inf")}, {}, "engine_hours_out_of_range"),
        ({"lat": 0, "lon": 0}, {}, "position_zero"),
        ({"lat": 219.49, "lon": 5}, {}, "lat_out_of_range"),
        ({"lat": -210, "lon": -210}, {}, "lat_out_of_range"),
        ({"lat": 51}, {}, "position_incomplete"),
        ({"lat": 51.5, "lon": 0}, {"lat": 51.5, "lon": 0}, None),
        ({"oil_temp_c": "82C"}, {"oil_temp_c": 82}, None),
        ({"oil_temp_c": "-"}, {}, None),
        ({"oil_temp_c": float("nan")}, {}, None),
        ({"oil_temp_c": True}, {}, "oil_temp_c_unreadable"),
        ({"oil_temp_c": [82]}, {}, "oil_temp_c_unreadable"),
        ({"odometer_km": "1,234"}, {}, "odometer_km_unreadable"),
        ({"trigger": {"a": 1}}, {}, "trigger_unreadable"),
        ({"region": "Moon"}, {"region": "Moon"}, "region_unknown"),
        ({"profile": "Quarry"}, {"profile": "Quarry"}, "profile_unknown"),
        ({"readings": 5}, {}, "readings_unreadable"),
        ({"readings": {"a": "x", "b": "2"}}, {"readings": {"b": 2}}, "readings_unreadable"),
        ({"readings": {"a": None}}, {}, None),
    ],
)
def test_a_bad_field_costs_only_that_field(sent, kept, repair):
    result = decode(FULL, json.dumps(BARE | sent).encode(), FULL)
    assert result.records == [FULL, BARE | kept, FULL]
    assert result.repaired[repair] == 1 if repair else not result.repaired


@pytest.mark.parametrize(
    ("message", "code"),
    [
        (None, "bad_json"),
        (b"", "bad_json"),
        (b"null", "bad_json"),
        (b"[]", "bad_json"),
        (b'{"vin": "A", "time"', "bad_json"),
        (json.dumps(BARE).encode() * 2, "bad_json"),
        (b"\n".join([json.dumps(BARE).encode()] * 2), "bad_json"),
        (b'{"vin": "\xff"}', "bad_json"),
        (b"[" * 60_000, "too_deep"),
        (b'{"x":' * (MAX_NESTING + 1) + b"1" + b"}" * (MAX_NESTING + 1), "too_deep"),
        (BARE | {"x": "y" * MAX_MESSAGE_BYTES}, "too_large"),
        ({"time": BARE["time"]}, "missing_vin"),
        (BARE | {"vin": " "}, "missing_vin"),
        (BARE | {"vin": "X" * 65}, "bad_vin"),
        (BARE | {"vin": ["A"]}, "bad_vin"),
        (BARE | {"vin": "1,23457E+16"}, "bad_vin"),
        ({"vin": "A"}, "missing_time"),
        (BARE | {"time": True}, "bad_time"),
        (BARE | {"time": "03/04/2024"}, "ambiguous_date"),
        (BARE | {"time": "2099-01-01T00:00:00Z"}, "future_time"),
        (BARE | {"time": "2003-08-01T00:00:00Z"}, "gps_rollover"),
        (BARE | {"time": "1970-01-01T00:00:00Z"}, "too_old"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_message_costs_only_that_message(message, code):
    result = decode(FULL, message, BARE)
    assert (result.records, result.codes) == ([FULL, BARE], [("1", code)])


def test_brackets_inside_text_are_no_nesting():
    assert decode(BARE | {"note": '\\"' + "[" * 100}).records == [BARE]


def test_kept_records_point_at_their_messages_across_a_large_batch():
    values = [msgspec.json.encode(BARE | {"odometer_km": n}) for n in range(4000)]
    bad = {0: b"\xff\xfe", 1499: b"{}", 1500: None, 3999: b"{"}
    values = [bad.get(index, value) for index, value in enumerate(values)]
    values[2000] = values[2000].replace(b"2000}", b'"2000 km"}')
    parsed, kept = decode_statuses(values, "t", range(100, 4100), model=MODEL, latest=LATEST)
    assert parsed.records["odometer_km"].to_pylist() == kept.tolist()
    assert sorted(int(reject.position) - 100 for reject in parsed.rejects) == list(bad)
    assert b64decode(parsed.rejects[0].raw_base64) == b"\xff\xfe"


def test_a_truck_with_only_rejects_leaves_no_trace():
    values = [b'{"vin": "GHOST", "time": "x"}', msgspec.json.encode(FULL)]
    parsed, _ = decode_statuses(values, "t", [0, 1], model=MODEL, latest=LATEST)
    assert parsed.records["vin"].dictionary.to_pylist() == ["TRUCK1"]
    assert parsed.rejects[0].vin == "GHOST"
    (later,) = reject_rows(parsed.records, np.array([True]), "t", "over_limit", "too many")
    assert (json.loads(later.raw), later.vin) == (FULL, "TRUCK1")
    assert encode_statuses(parsed.records.slice(0, 0)) == []


def input_from(kind, /, **fields):
    return decode_input(kind, json.dumps(fields).encode(), model=MODEL)


CONTRACT = {"vin": "a", "start": "2024-01-01T00:00:00Z", "end": "2030-01-01"}


def test_inputs_are_taken_as_people_write_them():
    contract = input_from(
        Contract, **CONTRACT, adr="yes", operation="Long distance", dealer=17, mix={"WET": "100%"}
    )
    assert contract == Contract(
        vin="A",
        start=date(2024, 1, 1),
        end=date(2030, 1, 1),
        adr=True,
        operation="long_distance",
        dealer="17",
        mix_wet=1,
    )
    assert decode_input(Contract, msgspec.json.encode(contract)) == contract
    assert input_from(Stop, vin="a", date="2024-07-01", cancelled=True).cancelled
    assert input_from(
        Replacement, vin="a", component="Starter Motor", time="2024-05-01 10:00", kind="CORRECTIVE"
    ) == Replacement(
        vin="A",
        component="starter_motor",
        time=datetime(2024, 5, 1, 10, tzinfo=UTC),
        kind="corrective",
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"end": "31.02.2027"}, 'end: "31.02.2027" is not a date'),
        ({"start": None}, "start: missing"),
        ({"end": None, "endDate": "2027-01-01"}, 'end: missing, though there is "endDate"'),
        ({"end": "2020-01-01"}, "before start"),
        ({"km_per_year": -1}, "km_per_year"),
        ({"availability_share": float("inf")}, "availability_share"),
        ({"service_interval_months": 1.5}, "whole number"),
        ({"mix_moon": 1}, "not in the model"),
        ({"mix": [1]}, "mix"),
        ({"mix_wet": 0.5}, "add up"),
        ({"adr": "perhaps"}, "yes or no"),
    ],
)
def test_a_bad_input_is_refused_by_field(change, message):
    with pytest.raises(InputError, match=message):
        input_from(Contract, **CONTRACT | change)
