"""A mutation fuzzer for the readers and decoders, guided by the lines that an input reaches.

    python -m tests.fuzz_readers [CPU_SECONDS] [SEED]

Any exception but InputError is a fault, as is a row that is neither a record nor a reject, or a
record that is not clean. A faulty input is saved in a temporary folder. The tests make a short run.
"""

import faulthandler
import gzip
import io
import json
import random
import sys
import tempfile
import time
import traceback
from contextlib import suppress
from pathlib import Path

import msgspec
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq

from replay.readers.inputs import read_inputs
from replay.readers.options import ReadOptions
from replay.readers.tables import read_table
from schemas.errors import InputError
from schemas.inputs import Contract, Replacement, Stop
from streams.intake.clean import RANGES
from streams.intake.messages import decode_input
from streams.intake.rfms import parse_page
from tests.reading_support import LATEST, MODEL, collect, decode, read

SLOW_S, HANG_S = 5, 300
TOKENS = [
    *(bytes([byte]) for byte in b'",;\t\n\r\0 {}[]:\\.'),
    *(b"\xff", b"\xc3", b"\xef\xbb\xbf", b"\xff\xfe", b"\\ud800", "²\u0663ßİ".encode(), b"sep="),
    *(b"null", b"true", b"NaN", b"-Infinity", b"1e999", b"-1", b"9" * 30, b"9" * 400, b"{}", b"[]"),
    *(b"1.234", b"1,234", b"03/04/24", b"0001-01-01", b"9999-12-31T23:59:59-23:59", b"+24:00"),
    *(b"vin", b"time", b"date", b"readings", b"readings.", b"mix", b"mix_", b" (F)", b"%", b"#"),
    *(b" (CET)", b" [UTC+25]", b"050407", b"05.04.07", b"4100:30", b"km_per_year", b"\x1a"),
]
OPTIONS = [
    {},
    {"vin": "A", "timezone": "Europe/Amsterdam", "date_order": "dmy", "decimal_mark": "comma"},
    {"vin": "A", "timezone": "-03:30", "encoding": "cp1250", "columns": {"lat": "lon"}},
]


def seeds():
    row = {
        **{"vin": "TRUCK1", "time": "2024-03-14T15:09:26Z", "trigger": "engine_on", "lat": 51.5},
        **{"lon": 5.25, "region": "wet", "odometer_km": 1234, "start": "2024-01-01", "adr": "yes"},
        **{"end": "2027-01-01", "date": "2024-05-01", "component": "starter_motor"},
        **{"kind": "preventive", "mix_wet": 1, "km_per_year": "120.000", "engine_hours": 7},
    }
    nested = row | {"readings": {"iron": 1.5}, "mix": {"dry": 0}}
    table = "\n".join([",".join(row), *[",".join(map(str, row.values()))] * 2, ""])
    local = 'Title\nvin;date;time;Oil temp (°F);readings.a\nä;27.10.2024;02:30;"1.234,5";5 ppm\n'
    item = {
        **{"vin": "A", "createdDateTime": row["time"], "receivedDateTime": row["time"]},
        **{"triggerType": {"triggerType": "TIMER"}, "hrTotalVehicleDistance": 1000},
        "snapshotData": {"gnssPosition": {"latitude": 1}, "ambientAirTemperature": 65535},
        "uptimeData": {"engineCoolantTemperature": 0},
    }
    page = {"vehicleStatus": [item], "moreDataAvailable": True, "moreDataAvailableLink": "/x"}
    parquet, xlsx, book = io.BytesIO(), io.BytesIO(), openpyxl.Workbook()
    pq.write_table(pa.Table.from_pylist([nested] * 2), parquet, compression="none")
    book.active.append(list(row))
    book.active.append(list(row.values()))
    book.save(xlsx)
    texts = [table, local, json.dumps(nested), f"{json.dumps(row)}\n{json.dumps(nested)}"]
    texts += [json.dumps([nested], indent=1), json.dumps(page), "vin,time\nA,1710428966\n"]
    return [
        *(text.encode() for text in texts),
        *(local.encode("cp1252"), table.encode("utf-16"), gzip.compress(table.encode(), mtime=0)),
        *(parquet.getvalue(), xlsx.getvalue()),
    ]


def mutate(data, corpus, rng):
    for _ in range(rng.choice([1, 1, 2, 4])):
        start = rng.randrange(len(data) + 1)
        end = start + rng.choice([0, 1, 1, 2, 8, 40])
        if rng.random() < 0.5:  # a whole value, so that the structure survives
            marks = [at for at, byte in enumerate(data) if byte in b",;:\n}"]
            if len(marks) > 1:
                index = rng.randrange(len(marks) - 1)
                start, end = marks[index] + 1, marks[index + 1]
        other, token = rng.choice(corpus), rng.choice(TOKENS)
        at = rng.randrange(len(other) + 1)
        new = rng.choice(
            [b"", token, token, b'"%s"' % token, other[at : at + 20], rng.randbytes(1)]
        )
        if data.startswith((b"PAR1", b"PK")):  # keep the offsets, or nothing gets past the footer
            end = start + len(new)
        data = data[:start] + new + data[end:]
    return data


def check(data, folder, choice):
    """Give `data` to every decoder and reader. Raises on a fault."""
    path = folder / "input"
    path.write_bytes(data)
    flags = OPTIONS[choice % len(OPTIONS)]
    options = ReadOptions(warn=lambda _: None, **flags)
    kind = (Contract, Stop, Replacement)[choice // len(OPTIONS) % 3]
    check_clean(decode(data, *data.splitlines()[:3]))
    with suppress(InputError):
        msgspec.json.encode(decode_input(kind, data, model=MODEL))
    with suppress(InputError):
        check_clean(collect([parse_page(data, "page", model=MODEL, latest=LATEST).parsed]))
    with suppress(InputError):
        check_clean(read(path, **flags))
    with suppress(InputError):
        msgspec.json.encode(read_inputs(kind, path, options, model=MODEL))
    with suppress(InputError):
        table = read_table(path, options=options)
        for name in table.names[choice % 5 :: 5]:
            for column in (table.numbers, table.texts, table.times, table.dates, table.flags):
                with suppress(InputError):
                    assert len(column(name)) == len(table)


def check_clean(result):
    msgspec.json.encode(result.rejects)
    for record in result.records:
        assert 0 < len(record["vin"]) <= 64
        assert "2005" < record["time"] < "2025-01-02"
        assert ("lat" in record) == ("lon" in record)
        for field, allowed in RANGES.items():
            assert allowed.low <= record.get(field, 0) <= allowed.high


def fuzz(seconds, seed):
    """Returns the number of inputs tried, and the saved input of each distinct fault."""
    rng, corpus, folder = random.Random(seed), seeds(), Path(tempfile.mkdtemp(prefix="fuzz-"))
    reached, faults, tried, deadline = set(), {}, 0, time.process_time() + seconds

    check(corpus[0], folder, 0)  # imports and compiling are not an input's time

    def trace(frame, event, _):
        name = frame.f_code.co_filename
        if event == "call" and "/intake/" not in name and "/readers/" not in name:
            return None
        reached.add((name, frame.f_lineno))
        return trace

    while time.process_time() < deadline:
        data, choice = mutate(rng.choice(corpus), corpus, rng), rng.randrange(45)
        known, started, tried = len(reached), time.process_time(), tried + 1
        faulthandler.dump_traceback_later(HANG_S, exit=True)
        sys.settrace(trace)
        try:
            check(data, folder, choice)
            assert time.process_time() - started < SLOW_S, "too slow"
        except Exception as error:
            place = tuple(str(frame) for frame in traceback.extract_tb(error.__traceback__)[-2:])
            if place not in faults:
                faults[place] = (folder / "input").rename(folder / f"fault-{tried}-choice-{choice}")
                print(faults[place], traceback.format_exc(), sep="\n")
        finally:
            sys.settrace(None)
            faulthandler.cancel_dump_traceback_later()
        if len(reached) > known:
            corpus.append(data)
    return tried, list(faults.values())


if __name__ == "__main__":
    count, found = fuzz(*map(int, [*sys.argv[1:], *("60", "0")[len(sys.argv) - 1 :]]))
    print(f"{count:,} inputs, {len(found)} faults")
    sys.exit(bool(found))
