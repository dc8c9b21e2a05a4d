import json
from datetime import UTC, datetime

import pytest

from schemas.errors import InputError
from streams.intake.rfms import parse_page
from tests.reading_support import LATEST, MODEL, collect, read, save

POSITION = {"latitude": 48.25, "longitude": 20.65}
RECORD = {"vin": "TRUCK1", "time": "2024-03-02T05:16:18Z", "trigger": "engine_on"}


def status(trigger="ENGINE_ON", coolant=82, ambient=65531, **changes):
    return {
        "vin": "TRUCK1",
        "triggerType": {"triggerType": trigger, "driverId": {"oemDriverIdentification": "SECRET"}},
        "createdDateTime": "2024-03-02T05:16:18.000000Z",
        "receivedDateTime": "2024-03-02T05:17:00Z",
        "hrTotalVehicleDistance": 400_669_415,
        "totalEngineHours": 7361,
        "driver1Id": {"tachoDriverIdentification": "SECRET"},
        "snapshotData": {
            "gnssPosition": POSITION,
            "ambientAirTemperature": ambient,
            "driver2Id": "SECRET",
        },
        "uptimeData": {"engineCoolantTemperature": coolant},
    } | changes


def pascal(value):
    if isinstance(value, dict):
        special = {"vin": "VIN", "hrTotalVehicleDistance": "HRTotalVehicleDistance"}
        return {special.get(k, k[0].upper() + k[1:]): pascal(v) for k, v in value.items()}
    return [pascal(item) for item in value] if isinstance(value, list) else value


def parse(document):
    return parse_page(json.dumps(document).encode(), "page", model=MODEL, latest=LATEST)


def records(*items):
    return collect([parse({"vehicleStatus": items}).parsed]).records


PAGING = {
    "moreDataAvailable": True,
    "moreDataAvailableLink": "/vehiclestatuses?starttime=x",
    "requestServerDateTime": "2024-03-03T00:00:00Z",
}
DIALECTS = [
    pascal({"vehicleStatus": [status()], **PAGING}),
    {"vehicleStatus": [status()], **PAGING},
    {"vehicleStatusResponse": {"vehicleStatuses": [status()]}, **PAGING},
]


@pytest.mark.parametrize("document", DIALECTS)
def test_every_dialect_gives_the_same_record(document):
    page = parse(document)
    assert collect([page.parsed]).records == [
        RECORD
        | {"lat": 48.25, "lon": 20.65, "coolant_temp_c": 82, "ambient_temp_c": -5}
        | {"odometer_km": 400_669.415, "engine_hours": 7361}
        | {"record_id": records(status())[0]["record_id"]}
    ]
    assert (page.more, page.link) == (True, PAGING["moreDataAvailableLink"])
    assert page.server_time == datetime(2024, 3, 3, tzinfo=UTC)
    assert page.received == [datetime(2024, 3, 2, 5, 17, tzinfo=UTC)]


def test_positions():
    item = {"vin": "A", "createdDateTime": RECORD["time"], "gnssPosition": POSITION}
    for page in (
        pascal({"vehiclePosition": [item]}),
        {"vehiclePositionResponse": {"vehiclePositions": [item]}},
    ):
        assert collect([parse(page).parsed]).column("lat") == [48.25]


def test_placeholders_are_missing_but_a_start_at_freezing_point_is_not():
    ignition, start = records(
        status("IGNITION_ON", 0, 0, hrTotalVehicleDistance=-1, totalEngineHours=0),
        status("ENGINE_ON", 0, 0, hrTotalVehicleDistance=2**32 - 1),
    )
    assert ignition.keys() == {*RECORD, "lat", "lon", "record_id"}
    assert (start["coolant_temp_c"], start["ambient_temp_c"]) == (0, 0)
    assert "odometer_km" not in start


def test_the_id_tells_items_apart_but_not_deliveries_or_drivers():
    first, resent, other = records(
        status(),
        status(receivedDateTime="2024-03-05T00:00:00Z", driver1Id="ANOTHER"),
        status(accumulatedData={"engineTotalFuelUsed": 1}),
    )
    assert first == resent != other


def test_a_bad_item_is_rejected_without_its_driver():
    page = parse({"vehicleStatus": [status(createdDateTime="never"), 7, status()]})
    result = collect([page.parsed])
    assert result.codes == [("1", "bad_time"), ("2", "missing_vin")]
    assert result.repaired == {"ambient_temp_c_unwrapped": 1}
    assert "never" in result.rejects[0].raw
    assert "SECRET" not in str(result)
    assert len(page.received) == 3


@pytest.mark.parametrize("document", [{"moreDataAvailable": False}, {"vehicleStatusResponse": {}}])
def test_a_page_may_be_empty(document):
    assert parse(document).parsed.read == 0


@pytest.mark.parametrize(
    "body", [b"<html>", b"[]", b'{"error": 1}', b'{"vehicleStatus": 1}', b"[" * 10**6], ids=len
)
def test_what_is_no_page(body):
    with pytest.raises(InputError, match="page: "):
        parse_page(body, "page", model=MODEL, latest=LATEST)


@pytest.mark.parametrize(
    ("content", "count"),
    [
        (json.dumps(DIALECTS[0], indent=1), 1),
        (json.dumps(DIALECTS[2]), 1),
        (json.dumps(DIALECTS), 3),
        ("\n".join(map(json.dumps, DIALECTS)), 3),
        ("".join(json.dumps(page, indent=2) for page in DIALECTS), 3),
        (json.dumps([status(), status()], indent=1), 2),
        ("\n".join(map(json.dumps, [status(), status()])), 2),
    ],
    ids=["pretty", "one line", "list", "page a line", "run together", "items", "item a line"],
)
def test_saved_responses(tmp_path, content, count):
    assert read(save(tmp_path, content, "saved.json")).records == records(status()) * count
