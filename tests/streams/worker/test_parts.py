"""The parts that need no broker: reading positions, routing, history and the saved state."""

import zlib

import msgspec
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from schemas.errors import InputError
from streams.engine.engine import Engine
from streams.kafka.topics import partition_for
from streams.routing import partitions_of
from streams.worker.cadence import Cost, wait_s
from streams.worker.fetch import Feed, Fetch
from streams.worker.saved_state import DamagedState, SavedState


def fetch(start, end, log):
    offsets = [offset for offset in log if start <= offset < end]
    return Fetch("topic", 0, start, end, [b"%d" % offset for offset in offsets], offsets)


@given(st.sets(st.integers(0, 29)), st.lists(st.tuples(st.integers(0, 29), st.integers(1, 9))))
def test_a_feed_passes_each_message_once_whatever_is_fetched(log, spans):
    log, feed, seen = sorted(log), Feed(0), []
    for start, length in [*spans, (0, 40)]:
        hole = start > feed.expected
        assert feed.offer(fetch(start, start + length, log)) != hole
        while length % 2 and (taken := feed.take(feed.expected)):
            seen += taken.values
        assert seen == fetch(0, feed.applied, log).values
    while taken := feed.take(feed.expected):
        seen += taken.values
    assert (seen, feed.applied) == (fetch(0, 40, log).values, 40)


@given(st.lists(st.text(max_size=20)), st.integers(1, 50))
def test_the_routing_kernel_agrees_with_kafkas_partitioner(vins, count):
    expected = [partition_for(vin.encode(), count) for vin in vins]
    column = pa.array(["skipped", *vins]).slice(1)
    assert partitions_of(column, count).tolist() == expected
    assert partitions_of(column.dictionary_encode(), count).tolist() == expected


def test_a_recompute_between_checkpoints_gives_each_row_of_history_once(fleet):
    def history(*first):
        engine = Engine(fleet.model)
        for item in fleet.inputs:
            engine.add_input(item)
        for batch in first:
            engine.add_records(batch)
        engine.recompute(engine.vins, fleet.batches)
        engine.advance(fleet.newest)
        return engine.take_history()

    sparse = [batch.take(list(range(0, len(batch), 3))) for batch in fleet.batches]
    assert all(map(len, history()))
    assert history(*sparse) == history()


def write(table, *entries):
    for some in entries:
        table.update(some)
    for key in [key for key, value in table.items() if value is None]:
        del table[key]


def recovered(table, topics=1):
    saved = SavedState(0, 99, table, topics)
    return saved.offsets, dict(saved.blocks(table))


@given(st.lists(st.tuples(st.sets(st.integers(0, 3)), st.none() | st.integers(0, 8)), max_size=12))
def test_a_torn_checkpoint_leaves_the_last_whole_one(checkpoints):
    table, offsets, blocks = {}, None, {}
    saved = SavedState(0, 0, table, 1)
    for number, (numbers, torn_after) in enumerate(checkpoints):
        changed = dict.fromkeys(numbers, b"%d" % number)
        entries = saved.next_write(changed, [number], None)
        if torn_after is None:
            write(table, *entries)
            offsets, blocks = [number], blocks | changed
        else:
            write(table, dict(list(entries.blocks.items())[:torn_after]))
            saved = SavedState(0, number, table, 1)
        assert recovered(table) == (offsets, blocks)


def test_a_zombie_changes_nothing_and_its_keys_are_cleared():
    table = {}
    zombie = SavedState(0, 1, table, 1)
    write(table, *zombie.next_write({0: b"old", 1: b"kept"}, [1], None))
    successor = SavedState(0, 2, table, 1)
    write(table, *successor.next_write({0: b"new"}, [2], None))
    write(table, *zombie.next_write({0: b"lost", 1: b"lost"}, [3], None))
    assert recovered(table) == ([2], {0: b"new", 1: b"kept"})
    third = SavedState(0, 3, table, 1)
    for offset in (3, 4):
        write(table, *third.next_write({}, [offset], None))
    assert recovered(table) == ([4], {0: b"new", 1: b"kept"})
    assert len(table) == 3


def manifest(**fields):
    return {b"0/owner/manifest": zlib.compress(msgspec.msgpack.encode(fields))}


def test_format_1_stays_readable():
    blocks = {0: [b"0/owner/0a", zlib.crc32(b"trucks")]}
    table = manifest(format_version=1, rank=[1, 1], offsets=[5, 1, 0, 0], clock=7, blocks=blocks)
    assert recovered(table | {b"0/owner/0a": b"trucks"}, 5) == ([5, 1, 0, 0, 0], {0: b"trucks"})
    for damaged in (table, table | {b"0/owner/0a": b"tracks"}, {b"0/owner/manifest": b"?"}):
        with pytest.raises(DamagedState):
            recovered(damaged)


def test_a_newer_format_is_refused():
    with pytest.raises(InputError, match="has format 3, and this release reads 1 to 2"):
        recovered(manifest(format_version=3, rank="anything"))


@pytest.mark.parametrize(
    ("last", "lag", "paused", "expected_s"),
    [
        (Cost(2, 20_000_000), 0, False, 5),
        (Cost(2, 1000), 0, True, 1),
        (Cost(2, 1000), 1_000_000, False, 16),
        (Cost(2, 400_000_000), 0, True, 50),
        (Cost(20, 2_000_000_000), 1_000_000, False, 60),
    ],
)
def test_checkpoints_are_spaced_by_what_they_cost(last, lag, paused, expected_s):
    assert wait_s(5, last, lag, paused) == expected_s
