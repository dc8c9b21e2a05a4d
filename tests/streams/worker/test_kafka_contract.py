"""What `KafkaIO` promises, held against Apache Kafka and against the twin in memory."""

import asyncio
import threading
import time
from concurrent.futures import Future
from itertools import count

import pytest
from kafka import KafkaAdminClient, TopicPartition

from schemas.errors import ServiceError
from streams.kafka.clients import open_client
from streams.kafka.settings import KafkaSettings
from streams.kafka.topics import ensure_topics, partition_for
from streams.worker.faust_app import CHANGELOG_CONFIG
from streams.worker.faust_io import FaustIO
from streams.worker.fetch import FORWARDED_HEADER, Feed
from streams.worker.inspector import Inspector
from streams.worker.kafka_io import Fenced, Message
from streams.worker.memory_kafka import MemoryIO, MemoryKafka
from streams.worker.settings import WorkerSettings
from tests.kafka_support import read_topic
from tests.streams.worker.test_record_batches import rows


class Member:
    """A listener that notes what it is told. `io` is its connection."""

    backlog = 0

    def __init__(self):
        self.fetches, self.partitions, self.generation = [], None, None
        self.hold, self.released = False, None

    def offer(self, fetch):
        self.fetches.append(fetch)

    def assign(self, partitions, generation):
        self.partitions, self.generation = list(partitions), generation

    def release(self):
        self.released = Future()
        if not self.hold:
            self.let_go()
        return self.released

    def let_go(self):
        self.partitions, self.hold = None, False
        self.released.set_result(True)


class Group:
    def join(self):
        self.members.append(member := Member())
        self.connect(member)
        return member

    def settled(self, member=None):
        """Wait until the members share the partitions, and return `member`."""

        def shared():
            owned = [one.partitions for one in self.members]
            return all(owned) and sorted(n for some in owned for n in some) == [0, 1]

        self.until(shared)
        return member

    def fetched(self, member, place, start, end):
        """Seek, and gather the fetches as the worker does."""
        member.fetches.clear()
        member.io.seek(place, start)
        feed = Feed(start)

        def reached():
            while member.fetches:
                fetch = member.fetches.pop(0)
                assert (fetch.topic, fetch.partition) == place
                feed.offer(fetch)
            return feed.expected >= end

        self.until(reached)
        return feed.take(end)


class InMemory(Group):
    def __init__(self):
        self.settings = WorkerSettings(kafka=KafkaSettings("memory:1"), out="nowhere")
        self.kafka, self.members = MemoryKafka(self.settings, 2), []

    def connect(self, member):
        member.io = MemoryIO(self.kafka)
        member.io.join(member)

    def leave(self, member):
        self.members.remove(member)
        self.kafka.expel(member.io)

    def until(self, condition):
        for _ in range(20):
            if condition():
                return
            for member in self.members:
                member.io.poll()
        raise AssertionError("it did not happen")

    def read(self, topic):
        return [(m.partition, m.key, m.value) for m in self.kafka.read(topic)]

    def committed(self):
        return self.kafka.committed

    def delete_before(self, place, offset):
        self.kafka.logs[place].earliest = offset

    def close(self):
        pass


class OnApacheKafka(Group):
    def __init__(self, kafka, folder):
        self.settings = WorkerSettings(kafka=kafka, out="nowhere", session_timeout_s=60)
        ensure_topics(kafka, extra={self.settings.changelog: CHANGELOG_CONFIG})
        self.members, self._folders = [], (folder / str(n) for n in count())
        self._admin = open_client(KafkaAdminClient, kafka)

    def connect(self, member):
        async def start():
            member.io = FaustIO(self.settings, Inspector(self.settings), 2, next(self._folders))
            await member.io.join(member)

        member.loop = asyncio.new_event_loop()
        threading.Thread(target=member.loop.run_forever, daemon=True).start()
        asyncio.run_coroutine_threadsafe(start(), member.loop).result(60)

    def leave(self, member):
        self.members.remove(member)
        asyncio.run_coroutine_threadsafe(member.io.leave(), member.loop).result(60)
        member.loop.call_soon_threadsafe(member.loop.stop)

    def until(self, condition):
        deadline = time.monotonic() + 120
        while not condition():
            assert time.monotonic() < deadline, "it did not happen"
            for member in self.members:
                member.io.check()
            time.sleep(0.02)

    def read(self, topic):
        found = sorted(read_topic(self.settings.kafka, topic), key=lambda m: m.partition)
        return [(m.partition, m.key, m.value) for m in found]

    def committed(self):
        found = self._admin.list_group_offsets(self.settings.group_id)[self.settings.group_id]
        return {tuple(place): one.offset for place, one in found.items()}

    def delete_before(self, place, offset):
        self._admin.delete_records({TopicPartition(*place): offset})

    def close(self):
        for member in list(self.members):
            self.leave(member)
        self._admin.close()


@pytest.fixture(params=["in memory", pytest.param("Apache Kafka", marks=pytest.mark.kafka)])
def group(request, tmp_path):
    if request.param == "in memory":
        group = InMemory()
    else:
        group = OnApacheKafka(request.getfixturevalue("kafka_settings"), tmp_path)
    yield group
    group.close()


def test_messages_arrive_in_order_where_their_key_or_partition_says(group):
    io, topic = group.settled(group.join()).io, group.settings.topics.alerts
    home = partition_for(b"North", 2)
    messages = [Message(topic, b"North", value) for value in (b"1", None)]
    messages.append(Message(topic, b"North", b"3", 1 - home))
    assert (io.send([]), io.send(messages), io.send(messages[:1])) == ([], [0, 1, 0], [2])
    expected = [(home, b"North", value) for value in (b"1", None, b"1")]
    assert group.read(topic) == sorted([*expected, (1 - home, b"North", b"3")], key=lambda m: m[0])


def test_fetches_follow_a_seek_and_ends_follow_the_log(group):
    member, topic = group.settled(group.join()), group.settings.topics.status
    place, values = (topic, 1), [b"%d" % n for n in range(6)]
    member.io.send([Message(topic, b"A", value, 1) for value in values])
    member.io.send([Message(topic, b"A", b"6", 1, [(FORWARDED_HEADER, b"0")])])
    assert member.io.ends([(topic, 0), place]) == {(topic, 0): 0, place: 7}
    sent = [(n, b"%d" % n, n == 6) for n in range(7)]
    for start in (4, 0):  # back, too
        assert rows(group.fetched(member, place, start, 7).messages) == sent[start:]

    assert member.io.earliest(place) == 0
    group.delete_before(place, 3)
    assert (member.io.earliest(place), member.io.ends([place])) == (3, {place: 7})
    held, fetch = member.io.read(place, 1)
    assert (held, rows(fetch.messages)) == (range(3, 7), sent[3:])
    assert not member.io.read(place, None)[1].messages
    topics = member.io.layout().topics
    assert topics.keys() == {*group.settings.topics.inputs, group.settings.changelog}
    assert len({one.id for one in topics.values()}) == len(topics)
    assert topics[topic].partitions == 2


def test_only_the_present_generation_can_commit(group):
    first, place = group.settled(group.join()), (group.settings.topics.status, 0)
    old = first.generation
    first.io.commit(old, {place: 1})

    # A rebalance waits for the owner, whose last checkpoint still counts.
    first.hold, first.released = True, None
    second = group.join()
    group.until(lambda: first.released)
    first.io.commit(old, {place: 2})
    assert not second.partitions
    first.let_go()

    group.settled()
    assert first.generation == second.generation > old
    with pytest.raises(Fenced):
        first.io.commit(old, {place: 3})
    assert group.committed() == {place: 2}
    owner = first if 0 in first.partitions else second
    owner.io.commit(owner.generation, {place: 4})
    assert group.committed() == {place: 4}


def test_a_successor_reads_the_latest_state(group):
    first, topic = group.settled(group.join()), group.settings.changelog
    assert first.io.read_state(0) == {}
    written = [(b"a", b"old"), (b"b", b"gone"), (b"a", b"new"), (b"b", None)]
    first.io.send([Message(topic, *pair, 0) for pair in written] + [Message(topic, b"c", b"1", 1)])
    group.leave(first)
    second = group.settled(group.join())
    assert [second.io.read_state(n) for n in (0, 1)] == [{b"a": b"new"}, {b"c": b"1"}]


def test_a_recovery_goes_on_from_the_local_copy(group):
    first, topic = group.settled(group.join()), group.settings.changelog
    for number in (0, 1):
        keys = (b"a", b"b", b"c")
        offsets = first.io.send([Message(topic, key, b"changelog", number) for key in keys])
        # Not what was sent, to show where each entry then comes from.
        first.io.keep_state(number, {b"a": b"local", b"b": None}, offsets[1])
    group.settled(group.join())
    [kept] = first.partitions
    assert first.io.read_state(kept) == {b"a": b"local", b"c": b"changelog"}


@pytest.mark.kafka
@pytest.mark.parametrize("group", ["Apache Kafka"], indirect=True)
@pytest.mark.filterwarnings("ignore::pytest.PytestUnhandledThreadExceptionWarning")
def test_a_fetcher_that_has_died_ends_the_worker(group, monkeypatch):
    def fail(_):
        raise ValueError("unforeseen")

    member, topic = group.settled(group.join()), group.settings.topics.status
    monkeypatch.setattr("aiokafka.consumer.fetcher.MemoryRecords", fail)
    member.io.send([Message(topic, b"A", b"1", 1)])
    with pytest.raises(ServiceError, match=r"Faust has stopped.*data retrieval"):
        group.until(lambda: False)
