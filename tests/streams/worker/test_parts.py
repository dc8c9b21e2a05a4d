"""The parts that need no broker: reading positions, routing, history and the saved state."""

import zlib
from types import SimpleNamespace

import msgspec
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from schemas.errors import InputError
from streams.engine.engine import Engine
from streams.kafka.topics import partition_for
from streams.routing import partitions_of
from streams.store.catalog import Catalog
from streams.worker.cadence import wait_s
from streams.worker.changelog import Changelog, DamagedState
from streams.worker.fetch import Feed, Fetch, Messages
from streams.worker.released_state import released_state


def fetch(start, end, log):
    offsets = [offset for offset in log if start <= offset < end]
    records = [SimpleNamespace(value=b"%d" % at, offset=at, headers=()) for at in offsets]
    return Fetch("topic", 0, start, end, Messages.of(records))


def values(fetch):
    return fetch.messages.values.to_pylist()


@given(st.sets(st.integers(0, 29)), st.lists(st.tuples(st.integers(0, 29), st.integers(1, 9))))
def test_a_feed_passes_each_message_once_whatever_is_fetched(log, spans):
    log, feed, seen = sorted(log), Feed(0), []
    for start, length in [*spans, (0, 40)]:
        hole = start > feed.expected
        assert feed.offer(fetch(start, start + length, log)) != hole
        while length % 2 and (taken := feed.take(feed.expected)):
            seen += values(taken)
        assert seen == values(fetch(0, feed.applied, log))
    while taken := feed.take(feed.expected):
        seen += values(taken)
    assert (seen, feed.applied) == (values(fetch(0, 40, log)), 40)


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


def manifest(owner="owner", **fields):
    return {f"0/{owner}/manifest".encode(): zlib.compress(msgspec.msgpack.encode(fields))}


def test_format_1_stays_readable():
    blocks = {0: [b"0/owner/0a", zlib.crc32(b"trucks")]}
    table = manifest(format_version=1, rank=[2, 1], offsets=[5, 1, 0, 0], clock=7, blocks=blocks)
    zombie = manifest("zombie", format_version=1, rank=[1, 9], offsets=[9], clock=9, blocks={})
    found = released_state(table | zombie | {b"0/owner/0a": b"trucks"})
    assert found == ([5, 1, 0, 0], 7, [(0, b"trucks")])
    for damaged in (table, table | {b"0/owner/0a": b"tracks"}, {b"0/owner/manifest": b"?"}):
        with pytest.raises(DamagedState):
            released_state(damaged)


def test_a_newer_format_is_refused():
    [newer] = manifest(format_version=3, rank="anything").values()
    with pytest.raises(InputError, match="has format 3, and this release reads 1 to 2"):
        Changelog(Catalog(), 0, {b"checkpoint": newer})


@pytest.mark.parametrize(
    ("took_s", "lag", "paused", "expected_s"),
    [(2, 0, False, 5), (2, 0, True, 1), (2, 1_000_000, False, 16), (20, 1_000_000, False, 60)],
)
def test_checkpoints_are_spaced_by_what_they_cost(took_s, lag, paused, expected_s):
    assert wait_s(5, took_s, lag, paused) == expected_s
