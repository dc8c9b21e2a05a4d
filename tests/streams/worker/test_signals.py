"""Signals, call-ins, shared stops and learning decide alike in a replay and through Kafka."""

import random
from itertools import pairwise

import pytest
from msgspec.structs import replace

from schemas.errors import InputError, Restart
from streams.kafka.topics import Topics
from streams.worker.alerting import require_call_ins_topic, send_outbox
from tests.replay import support as replays
from tests.seeds import first_in_ci
from tests.streams.engine import conditions
from tests.streams.engine.support import batch
from tests.streams.engine.test_signals import live, moment, read
from tests.streams.worker.fleets import Fleet, assert_same, views
from tests.streams.worker.in_memory import Cluster


class WarnedFleet(Fleet):
    def __init__(self, seed=1):
        contracts, records, jobs = conditions.fleet(12, seed)
        self.model = conditions.MODEL
        self.take([*contracts, *jobs], [batch(records)])


def test_kafka_gives_the_decisions_of_a_replay_and_keeps_call_ins_apart(
    deployment, sender, cli, use_kafka, tmp_path
):
    fleet = WarnedFleet()
    expected = views(fleet.replayed(tmp_path / "replayed", learn=True))
    decided = expected["decisions"].to_pylist()
    assert len({one["model_version"] for one in decided}) > 3
    assert any(one["together_with"] for one in decided)
    assert any(signal["band"] for one in decided for signal in one["signals"])

    (tmp_path / "model.toml").write_text(conditions.TEXT, encoding="utf-8")
    use_kafka(deployment.settings)
    deployment.start(model=tmp_path / "model.toml", learn=True)
    fleet.send(sender)
    deployment.wait_until_committed()
    deployment.wait_for(
        "the last version's decisions",
        lambda: len(deployment.rows("SELECT id FROM decisions")) == len(decided),
        pause_s=1,
    )
    deployment.settle(fleet.newest)
    assert_same(views(deployment.store), expected)

    topics = deployment.topics
    calls = deployment.messages(topics.call_ins)
    assert {one["id"] for one in calls} == set(expected["call_ins"]["id"].to_pylist()) != set()
    planned = deployment.messages(topics.alerts) + deployment.messages(topics.decisions)
    assert {(one["kind"], one["action"]) for one in planned} == {
        ("stop", "replace"),
        ("stop", "wait"),
    }
    assert {one["kind"] for one in cli("alerts", "--json").json} == {"stop"}
    assert {one["kind"] for one in cli("alerts", "--json", "--call-ins").json} == {
        "stop",
        "call_in",
    }
    assert "CALL IN" in cli("alerts", "--no-follow").out


@pytest.mark.parametrize("seed", first_in_ci(1, range(2, 10)))
def test_workers_that_die_and_take_over_equal_a_replay(seed, tmp_path):
    fleet, rng = WarnedFleet(seed), random.Random(seed)
    cluster = Cluster(tmp_path / "live", partitions=3, model=fleet.model)
    worker = cluster.start()
    for start, end in pairwise([0, *sorted(rng.random() for _ in range(5)), 1]):
        fleet.send(cluster, start, end)
        cluster.run(rng.choice([2, 7, 12]))
        if rng.random() < 0.5:
            cluster.kill(worker)
            worker = cluster.start()
    cluster.settle()
    assert_same(views(cluster.store), views(fleet.replayed(tmp_path / "replayed")))


@pytest.mark.parametrize("seed", first_in_ci(1, range(8)))
def test_any_split_into_replays_gives_the_result_of_one(seed, tmp_path):
    rng = random.Random(seed)
    contracts, records, jobs = conditions.fleet(6, seed)
    late = [records.pop(rng.randrange(len(records) - 60, len(records))) for _ in range(20)]
    ends = [0, *sorted(rng.sample(range(len(records)), 2)), len(records)]
    logs = [*(records[start:end] for start, end in pairwise(ends)), late]
    for log, inputs in zip(logs, [contracts, jobs[::2], jobs[1::2], []], strict=True):
        summary = replays.run(tmp_path / "split", log, inputs, conditions.MODEL)
    whole = replays.run(tmp_path / "whole", records + late, contracts + jobs, conditions.MODEL)
    assert_same(replays.views(tmp_path / "split"), replays.views(tmp_path / "whole"))
    assert replays.figures(summary) == replays.figures(whole)


def test_no_call_in_is_dropped_for_want_of_its_topic():
    lacking = Topics(has_call_ins=False)
    with pytest.raises(InputError, match=r"dealer\.call_ins is missing.*components\.pump"):
        require_call_ins_topic(lacking, conditions.MODEL)
    belt = {"belt": conditions.MODEL.components["belt"]}
    require_call_ins_topic(lacking, replace(conditions.MODEL, components=belt))

    engine = live()
    engine.add_records(batch([read("2024-02-10T08:00", lamp=1)]))
    engine.advance(moment("2024-02-11"))
    with pytest.raises(Restart, match="a call-in is due"):
        send_outbox(None, lacking, engine.outbox())
