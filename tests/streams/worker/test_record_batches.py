"""The kernel may decline a fetch, but what it accepts it reads as aiokafka does."""

import struct

import numpy as np
from aiokafka.record.default_records import DefaultRecordBatchBuilder
from aiokafka.record.legacy_records import LegacyRecordBatchBuilder
from aiokafka.record.memory_records import MemoryRecords
from crc32c import crc32c
from hypothesis import given
from hypothesis import strategies as st

from streams.worker.fetch import FORWARDED_HEADER, Messages
from streams.worker.record_batches import unpack

BYTES = st.none() | st.binary(max_size=200)
NAMES = st.sampled_from([FORWARDED_HEADER, FORWARDED_HEADER[:-1], FORWARDED_HEADER.upper(), ""])
RECORDS = st.tuples(
    st.integers(1, 200), BYTES, BYTES, st.lists(st.tuples(NAMES, BYTES), max_size=2)
)
PLAIN = [(1, b"A", b"{}", []), (2, None, b"[1]", [(FORWARDED_HEADER, b"0")])]
SENT_MS = 1_700_000_000_000


def batch(first, records, codec=0, attributes=0):
    """A record is the step to its offset, its key, its value and its headers."""
    builder, offset = DefaultRecordBatchBuilder(2, codec, 0, -1, -1, -1, 1 << 20), -1
    for step, key, value, headers in records:
        offset += step
        builder.append(offset, SENT_MS + 1000 * (offset - records[0][0] + 1), key, value, headers)
    data = bytearray(builder.build())
    struct.pack_into(">q", data, 0, first)
    data[22] |= attributes
    return with_checksum(data)


def with_checksum(data):
    struct.pack_into(">I", data, 17, crc32c(data[21:]))
    return bytes(data)


def rows(messages):
    columns = messages.offsets.tolist(), messages.values.to_pylist(), messages.forwarded.tolist()
    return list(zip(*columns, strict=True))


def by_aiokafka(data):
    batches, records = MemoryRecords(data), []
    while batches.has_next():
        if not (one := batches.next_batch()).is_control_batch:
            records += one
    return rows(Messages.of(records)), one.next_offset


@given(
    st.lists(
        st.tuples(st.lists(RECORDS, min_size=1, max_size=5), st.booleans()), min_size=1, max_size=4
    ),
    st.integers(0, 80),
)
def test_it_agrees_with_aiokafka(batches, cut):
    data = b"".join(
        batch(2**40 + 1000 * number, records, attributes=0x30 * control)
        for number, (records, control) in enumerate(batches)
    )
    data += batch(2**41, PLAIN)[:cut]
    messages, following = unpack(data)
    assert (rows(messages), following) == by_aiokafka(data)


def test_the_time_is_the_first_records_or_the_brokers():
    assert unpack(batch(0, PLAIN))[0].sent_at == SENT_MS / 1000
    assert unpack(batch(0, PLAIN, attributes=0x08))[0].sent_at == SENT_MS / 1000 + 2


def test_it_declines_compression_and_older_formats():
    old = LegacyRecordBatchBuilder(1, 0, 1 << 20)
    old.append(0, SENT_MS, b"A", b"{}" * 50)
    for other in (batch(5, [(1, b"A", b" " * 500, [])], codec=1), bytes(old.build())):
        assert by_aiokafka(other)[0]
        assert unpack(batch(0, PLAIN) + other) is None


def test_it_declines_a_wrong_checksum_and_a_lone_part_of_a_batch():
    assert unpack(batch(0, PLAIN).replace(b"[1]", b"[2]")) is None
    assert unpack(batch(0, PLAIN)[:-1]) is None


def test_malformed_records_give_nothing_from_outside_their_batch():
    rng, whole, declined = np.random.default_rng(0), batch(0, PLAIN * 3), 0
    for _ in range(3000):
        data = np.frombuffer(whole, np.uint8).copy()
        at = rng.integers(len(data))
        data[at : at + rng.integers(1, 12)] = rng.choice([0, 1, 0x7F, 0x80, 0xFE, 0xFF])
        data = with_checksum(bytearray(data))
        if unpacked := unpack(data):
            assert all((value or b"") in data for value in unpacked[0].values.to_pylist())
        else:
            declined += 1
    assert 500 < declined < 2500
