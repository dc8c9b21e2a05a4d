import json
from datetime import UTC, date, datetime

import msgspec
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from replay.readers.inputs import read_inputs
from replay.readers.options import ReadOptions
from schemas.errors import InputError
from schemas.inputs import Contract, Replacement, Stop
from schemas.model import Region
from tests.reading_support import MODEL, save

ARCTIC = msgspec.structs.replace(MODEL, regions={**MODEL.regions, "Arctic": Region(mean=2)})
CONTRACT = Contract(
    vin="TRUCK1",
    start=date(2024, 4, 3),
    end=date(2030, 4, 13),
    dealer="Müller & Söhne",
    application="sea_container",
    km_per_year=120_000,
    operation="long_distance",
    adr=True,
    mix_wet=0.35,
    mix={"Arctic": 0.65},
)


def read(kind, path, **options):
    found = read_inputs(kind, path, ReadOptions(warn=print, **options), model=ARCTIC)
    return found.items, found.rejects


def test_contracts_from_a_spreadsheet(tmp_path):
    content = """Contracts 2024

Chassis;Start date;End date;Dealer;Application;KM per year;Operation;ADR;Mix wet;MIX_ARCTIC (%)
truck1;03/04/2024;13/04/2030;Müller & Söhne;Sea container;120.000;Long-distance;Yes;0,35;65
"""
    assert read(Contract, save(tmp_path, content.encode("cp1252"))) == ([CONTRACT], [])


def test_contracts_from_json_and_parquet(tmp_path):
    fields = msgspec.to_builtins(CONTRACT, builtin_types=[date])
    pq.write_table(pa.Table.from_pylist([fields]), tmp_path / "contracts.parquet")
    save(tmp_path, json.dumps(fields, default=str), "contracts.jsonl")
    assert read(Contract, tmp_path) == ([CONTRACT] * 2, [])


def test_a_bad_row_is_a_reject_and_a_bad_file_an_error(tmp_path):
    rows = "vin,start,End\nA,2024-01-01,2027-01-01\nb,2024-01-01,31.02.2027\n"
    items, (reject,) = read(Contract, save(tmp_path, rows, "contracts.csv"))
    assert [item.vin for item in items] == ["A"]
    assert (reject.position, reject.vin, reject.raw) == ("3", "B", "b,2024-01-01,31.02.2027")
    with pytest.raises(InputError, match=r'csv line 3, column End: "31.02.2027" is not a date'):
        read(Contract, save(tmp_path, rows + "C,,\n", "contracts.csv"))
    with pytest.raises(InputError, match="no column for start"):
        read(Contract, save(tmp_path, "vin,end\n"))


def test_stops(tmp_path):
    path = save(tmp_path, "date,moved from,Canceled\n03/04/2024,,no\n05/04/2024,03/04/2024,\n")
    with pytest.raises(InputError, match=r"line 2, column date: .*--date-order"):
        read(Stop, path, vin="a")
    assert read(Stop, path, vin="a", date_order="dmy")[0] == [
        Stop(vin="A", date=date(2024, 4, 3)),
        Stop(vin="A", date=date(2024, 4, 5), moved_from=date(2024, 4, 3)),
    ]


def test_replacements_are_checked_against_the_model(tmp_path, capsys):
    rows = """vin,Part,Date,Kind,Failure mode
A,Starter Motor,2024-05-01 12:00,Corrective,CORROSION
A,turbo,2024-05-01,preventive,
"""
    items, () = read(Replacement, save(tmp_path, rows), timezone="Europe/Paris")
    time = datetime(2024, 5, 1, 10, tzinfo=UTC)
    assert items == [
        Replacement(
            vin="A", component="starter_motor", time=time, kind="corrective", mode="corrosion"
        )
    ]
    assert 'skipped 1 row of other parts, such as "turbo"' in capsys.readouterr().out


@pytest.mark.parametrize("cell", ["120.000", '"120,000"', "120000.000"])
def test_a_yearly_distance_is_in_the_thousands(tmp_path, cell):
    path = save(
        tmp_path, f"vin,start,end,km_per_year,mix_wet\nA,2024-01-01,2027-01-01,{cell},1.0\n"
    )
    assert read(Contract, path)[0][0].km_per_year == 120_000


def test_a_misspelt_application_is_pointed_out(tmp_path, capsys):
    rows = [f"A,2024-01-01,2027-01-01,{name}\n" for name in ("Constrution", "tanker", "general")]
    read(Contract, save(tmp_path, "vin,start,end,application\n" + "".join(rows)))
    (warning,) = capsys.readouterr().out.splitlines()
    assert '"constrution" has no hazard ratio in the model; is "construction" meant' in warning
