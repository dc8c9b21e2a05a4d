import pyarrow as pa
import pytest

from streams.engine.similar_ids import similar_ids

VIN = "WDB9634031L123456"


def found(unheard=(), uncovered=(), whole=(), dated=()):
    kinds = [(unheard, None, 1), (uncovered, 1, None), (whole, 1, 1), (dated, None, None)]
    rows = [
        {"vin": vin, "first_seen": heard, "contract_end": covered, "keep_until": None}
        | {"in_service": vin in dated or None}
        for vins, heard, covered in kinds
        for vin in vins
    ]
    return similar_ids(pa.Table.from_pylist(rows))


@pytest.mark.parametrize(
    ("papers", "records"),
    [
        ("7", "007"),
        ("1234.0", "1234"),
        ("TRUCK-7", "TRUCK 007"),
        (VIN, VIN.replace("0", "O").replace("1", "I")),
        (VIN[-7:], VIN),
        (VIN, VIN[:-2]),
        (VIN, VIN.replace("34", "43", 1)),
        (VIN, VIN.replace("L", "K")),
    ],
)
def test_a_contract_with_no_records_beside_records_with_no_contract(papers, records):
    assert found([papers], [records]) == {papers: records, records: papers}
    assert found([papers], whole=[records]) == {}


@pytest.mark.parametrize(
    ("one", "other"), [("T1", "T2"), ("10", "100"), (VIN, "WDB9634031L654321")]
)
def test_other_ids_are_other_trucks(one, other):
    assert found([one], [other]) == {}


def test_a_vin_cut_short_or_stored_with_its_delimiter():
    assert found(uncovered=[VIN[:-1], VIN[2:]], whole=[VIN]) == {VIN[:-1]: VIN, VIN[2:]: VIN}
    assert found(uncovered=[f"{VIN}*"], whole=[VIN]) == {VIN: f"{VIN}*"}


def test_every_truck_of_two_interleaved_series_is_named():
    vins = [f"FLEET{number:06}" for number in range(4000)]
    assert found(vins[::2], vins[1::2]).keys() == set(vins)


def test_a_day_in_service_that_misses_its_truck():
    assert found(dated=["077"], whole=["77"]) == {"077": "77", "77": "077"}
    assert found(dated=[VIN], whole=[VIN.replace("L", "K")]) == {}
