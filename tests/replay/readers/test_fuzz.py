import json
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from schemas.tables import STATUS
from tests import fuzz_readers
from tests.reading_support import decode, read, save

SEEDS = fuzz_readers.seeds()
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8),
    lambda inner: (
        st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=3), inner, max_size=2)
    ),
    max_leaves=3,
)
OPTIONAL = st.dictionaries(st.sampled_from(STATUS.names[2:]), VALUES, max_size=4)


@pytest.mark.parametrize("index", range(len(SEEDS)))
def test_mutated_files_give_records_rejects_or_a_message(tmp_path, index):
    rng = random.Random(index)
    for choice in range(15):
        fuzz_readers.check(fuzz_readers.mutate(SEEDS[index], SEEDS, rng), tmp_path, choice)


@settings(max_examples=100)
@given(st.lists(OPTIONAL, min_size=1, max_size=4))
def test_no_optional_value_costs_a_record_or_touches_its_neighbours(tmp_path_factory, extras):
    lines = [json.dumps({"vin": "A", "time": "2024-03-02", **extra}).encode() for extra in extras]
    together = decode(*lines)
    fuzz_readers.check_clean(together)
    assert len(together.records) == len(lines)
    assert together.records == [decode(line).records[0] for line in lines]
    path = save(tmp_path_factory.getbasetemp(), b"\n".join(lines), "fuzz.jsonl")
    assert read(path, decimal_mark="point").records == together.records
