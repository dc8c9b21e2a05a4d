from contextlib import suppress

import pytest

from streams.store.catalog import vin_hash
from streams.store.checksums import DamagedFile
from streams.store.compaction import compact
from streams.store.keyed import Row, find_rows, read_rows
from tests.streams.store.fleet import flip, path_of

VINS = [f"V{number}" for number in range(60)]


def save(store, vins, since):
    with store.begin() as work:
        stamp_us = work.next_stamp()
        rows = sorted(Row(vin_hash(v), v, stamp_us, since, f"{v}@{since}".encode()) for v in vins)
        work.append_rows("folded", rows)
        return work.commit().files("folded")


def test_a_row_takes_the_place_of_those_that_begin_no_sooner(store):
    for vins, since in ((VINS, 0), (VINS[:3], 10), (VINS[:3], 20), (["V1"], 10), (["V2"], 0)):
        files = save(store, vins, since)
    expected = {"V0": [0, 10, 20], "V1": [0, 10], "V2": [0], "V59": [0], "none": []}
    every = list(read_rows(store.folder, files))
    compact(store, thorough=True)
    merged = store.log.read().files("folded")
    assert (len(merged), list(read_rows(store.folder, merged))) == (1, every)
    assert find_rows(store.folder, merged, VINS) == every
    for vin, sinces in expected.items():
        found = find_rows(store.folder, merged, [vin])
        assert [row.data for row in found] == [f"{vin}@{since}".encode() for since in sinces]


def test_a_flipped_bit_anywhere_never_gives_a_wrong_row(local):
    files = save(local, VINS[:6], 0)
    path, true = path_of(local, "folded"), find_rows(local.folder, files, ["V3"])
    assert len(true) == 1
    for at in range(files[0].size):
        flip(path, at)
        with pytest.raises(DamagedFile):
            next(read_rows(local.folder, files))
        with suppress(DamagedFile):
            assert find_rows(local.folder, files, ["V3"]) in (true, [])
        flip(path, at)
