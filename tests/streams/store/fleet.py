"""A small fleet with a row in every table, and ways to harm and to search a store."""

import base64
import itertools
from contextlib import contextmanager, suppress
from datetime import timedelta
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from replay import replay_logs
from schemas import load_model
from streams.store.folder import LocalFolder
from streams.store.keyed import read_rows
from streams.store.store import Store
from streams.store.views import VIEWS
from tests.store_support import START

ONE, TWO, THREE = VINS = [f"YV2RT40A{letter * 3}123456" for letter in "ABC"]
SLIP = ONE[:-1] + "7"  # has a contract and no records, and so may be ONE
MODEL = """
format_version = 1
[regions.average]
mean = 1.0
[components.turbo]
preventive_cost = 1300.0
corrective_cost = 4300.0
rule = "interval"
replace_at = 30000.0
[components.turbo.modes.wear]
age = "distance"
shape = 2.5
scale = 700000.0
"""


def write_log(path, days, vins=VINS):
    rows = [
        f"{vin},{START + timedelta(days=day):%FT%TZ},52.1,5.{number},{day * (300 + number)}\n"
        for day in days
        for number, vin in enumerate(vins)
    ]
    rows += [f"{vin.lower()},never {days[0]},52.1,5.2,1\n" for vin in vins[:2]]
    path.write_text("vin,time,lat,lon,odometer_km\n" + "".join(rows))
    return path


def replay_fleet(folder, out):
    """In two runs, so that each table has several files."""
    (folder / "model.toml").write_text(MODEL)
    contracts = [f"{vin},2024-01-01,2028-01-01,North,3\n" for vin in (TWO, THREE, SLIP)]
    header = "vin,start,end,dealer,service_interval_months\n"
    (folder / "contracts.csv").write_text(header + "".join(contracts))
    jobs = [f"{vin},turbo,2024-02-01T00:00:00Z,preventive,job-1\n" for vin in (ONE, TWO)]
    (folder / "jobs.csv").write_text("vin,component,time,kind,id\n" + "".join(jobs))
    first, second = (write_log(folder / f"{n}.csv", range(n, n + 100, 2)) for n in (0, 100))
    model = load_model(folder / "model.toml")
    replay_logs(first, out=out, contracts=folder / "contracts.csv", model=model)
    replay_logs(second, out=out, replacements=folder / "jobs.csv")
    return Store.open(out)


def views(store, names=VIEWS):
    return {name: store.query(f"FROM {name} ORDER BY ALL").to_pylist() for name in names}


def path_of(store, table, which=0):
    return Path(store.location, store.files(table)[which])


def files_in(store):
    return {entry.path: store.folder.read(entry.path) for entry in store.folder.all_entries()}


def flip(path, at=None):
    data = bytearray(path.read_bytes())
    data[len(data) // 2 if at is None else at] ^= 1
    path.write_bytes(data)


HARMS = {
    "flipped": flip,
    "cut": lambda path: path.write_bytes(path.read_bytes()[: path.stat().st_size // 2]),
    "emptied": lambda path: path.write_bytes(b""),
    "removed": Path.unlink,
}


def naming(store, vin):
    """The files that have the VIN, in clear or not. What cannot be unpacked counts too."""
    listed, found = store.log.read().listed, []
    for path, data in files_in(store).items():
        parts = [data]
        try:
            if path.endswith(".parquet"):
                rows = pq.read_table(pa.BufferReader(data)).to_pylist()
                parts += [str(rows).encode()]
                parts += [base64.b64decode(row.get("raw_base64") or "") for row in rows]
            elif path.endswith(".state"):
                blocks = [
                    row.data for row in read_rows(store.folder, [listed[path]]) if not row.key
                ]
                parts += [
                    pa.CompressedInputStream(pa.py_buffer(b[8:]), "zstd").read() for b in blocks
                ]
        except (OSError, KeyError, pa.ArrowException):
            parts.append(vin.encode())
        if any(vin.encode() in part.upper().replace(b"\0", b"") for part in parts):
            found.append(path)
    return found


class Killed(BaseException):
    pass


@contextmanager
def killed_at(write):
    """Nothing on a local disk changes from that write on. Yields a list that says if it came."""
    writes, came = itertools.count(1), []

    def dying(method):
        def call(*arguments):
            if next(writes) >= write:
                came.append(True)
                raise Killed
            return method(*arguments)

        return call

    with pytest.MonkeyPatch.context() as patch, suppress(Killed):
        for name in ("publishing", "create", "remove"):
            patch.setattr(LocalFolder, name, dying(getattr(LocalFolder, name)))
        yield came
