"""A failure at each step of a checkpoint, on Kafka in memory. The outcome is a clean run's."""

import shutil
from contextlib import contextmanager, suppress
from copy import deepcopy
from datetime import date, timedelta
from pathlib import Path

import pyarrow as pa
import pytest

from schemas.inputs import Contract, Replacement
from streams.intake.messages import encode_statuses
from streams.kafka.topics import partition_for
from streams.worker.checkpoint import Checkpoint
from streams.worker.kafka_io import KafkaFailure, Message
from tests.streams.engine.support import at, batch, record
from tests.streams.worker.fleets import VIEWS, assert_same
from tests.streams.worker.in_memory import STEPS, Cluster

VINS = ["A", "B", "C", "D"]
CONTRACT = {"start": date(2021, 1, 1), "end": date(2027, 1, 1), "dealer": "North", "mix_wet": 1}
WRITING = [step for step in STEPS if step != "decide"]


def statuses(first_day, days):
    times = [at(f"{first_day}T09:00") + timedelta(days=day) for day in range(0, days, 3)]
    rows = [record(time, vin, region="wet", trigger="engine_on") for time in times for vin in VINS]
    return [row["vin"] for row in rows], list(encode_statuses(batch(rows)))


def send_what_is_at_stake(cluster):
    """Work for every step: a stray, a reject, a late replacement, records, and decisions due."""
    vins, values = statuses("2023-12-01", 25)
    cluster.send_statuses([*vins[:-1], "A"], [*values[:-1], b"not JSON"])
    wrong = 1 - partition_for(vins[-1].encode(), 2)
    cluster.kafka.append([Message(cluster.topics.status, None, values[-1], wrong)])
    late = Replacement(vin="B", component="starter_motor", time=at("2023-10-10"), kind="corrective")
    cluster.send_inputs([late])


def outcome(cluster):
    """The store's views, and what a subscriber has after it has dropped exact repeats."""
    cluster.settle()
    cluster.stop()
    # One query for all views, since opening DuckDB takes longer than the run.
    lists = [f"ARRAY(SELECT v FROM {view} v ORDER BY v) AS {view}" for view in (*VIEWS, "rejects")]
    row = cluster.store.query(f"SELECT {', '.join(lists)}")
    found = {view: pa.Table.from_struct_array(row[view][0].values) for view in row.column_names}
    return found, {t: {m.value for m in cluster.kafka.read(t)} for t in cluster.topics.outputs}


@pytest.fixture(scope="module")
def prepared(tmp_path_factory):
    """Makes a cluster with two months behind it, and a worker that has just been sent more."""
    base = Cluster(tmp_path_factory.mktemp("base"))
    base.start()
    base.send_inputs(Contract(vin=vin, **CONTRACT) for vin in VINS)
    base.send_statuses(*statuses("2023-10-01", 60))
    base.settle()
    base.stop()

    def make():
        folder = tmp_path_factory.mktemp("cluster")
        cluster = Cluster(shutil.copytree(base.store.location, folder, dirs_exist_ok=True))
        cluster.kafka = deepcopy(base.kafka)
        cluster.start()
        cluster.run(4)
        send_what_is_at_stake(cluster)
        return cluster

    return make


@pytest.fixture(scope="module")
def clean(prepared):
    return outcome(prepared())


@pytest.fixture
def cluster(prepared):
    return prepared()


def assert_clean(cluster, clean):
    found, sent = outcome(cluster)
    assert_same(found, clean[0])
    assert sent == clean[1]


class Killed(BaseException):
    pass


@contextmanager
def instead_of(step, fault):
    """In the next checkpoint, call `fault` with a function that runs the step. It must come."""
    original, calls = getattr(Checkpoint, step), []

    def trapped(checkpoint):
        calls.append(step)
        if len(calls) > 1:
            return original(checkpoint)
        return fault(lambda: original(checkpoint))

    with pytest.MonkeyPatch.context() as patch, suppress(Killed):
        patch.setattr(Checkpoint, step, trapped)
        yield
    assert calls


@contextmanager
def breaking(worker, error, took_effect):
    """The worker's next call to Kafka or its store raises, with half of it done or with none."""
    send, commit, folder = worker.io.send, worker.io.commit, worker.store.folder
    publishing, create = folder.publishing, folder.create

    def broken_send(messages):
        if not messages:
            return []
        if took_effect:
            send(messages[: (len(messages) + 1) // 2])
        raise error or KafkaFailure("no answer")

    def broken_commit(*arguments):
        if took_effect:
            commit(*arguments)
        raise error or KafkaFailure("no answer")

    @contextmanager
    def broken_publishing(path):
        with publishing(path) as temporary:
            yield temporary
            if not took_effect:
                raise error or OSError("no space left")
        raise error or OSError("no answer")

    def broken_create(*arguments):
        if took_effect:
            create(*arguments)
        raise error or OSError("no answer")

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(worker.io, "send", broken_send)
        patch.setattr(worker.io, "commit", broken_commit)
        patch.setattr(folder, "publishing", broken_publishing)
        patch.setattr(folder, "create", broken_create)
        yield
    raise AssertionError("the step had nothing to write")


def written(cluster):
    """All that is in the store's tables and in Kafka."""
    files = {path: path.read_bytes() for path in Path(cluster.store.location).glob("*/*.*")}
    return files, deepcopy(cluster.kafka.logs), dict(cluster.kafka.committed)


def test_the_clean_run_has_work_for_every_step(clean):
    found, sent = clean
    assert {partition_for(vin.encode(), 2) for vin in VINS} == {0, 1}
    assert (len(found["records"]), len(found["rejects"])) == (len(VINS) * (20 + 9), 1)
    assert found["lives"]["vin"].to_pylist() == ["B", "B"]
    coming = [d for d in found["decisions"].to_pylist() if d["stop_date"] == date(2024, 1, 1)]
    actions = {decision["vin"]: decision["action"] for decision in coming}
    assert actions == {"A": "replace", "B": "wait", "C": "replace", "D": "replace"}
    assert sum(b'"stop_date":"2024-01-01"' in alert for alert in sent["dealer.alerts"]) == 3


@pytest.mark.parametrize("step", STEPS)
def test_a_worker_dies_after_a_step(cluster, clean, step):
    def die(run):
        run()
        raise Killed

    with instead_of(step, die):
        cluster.run(10)
    cluster.kill(dead := cluster.workers[0])
    stored = cluster.store.query("SELECT id, revision FROM decisions").to_pylist()
    for alert in cluster.messages(cluster.topics.alerts):
        assert {"id": alert["id"], "revision": alert["revision"]} in stored
    for place, offset in cluster.kafka.committed.items():  # nobody may need these again
        cluster.kafka.logs[place].earliest = offset
    cluster.start(local=dead.io.local)
    assert_clean(cluster, clean)


@pytest.mark.parametrize("step", WRITING)
def test_a_worker_dies_inside_a_step_and_two_others_take_over(cluster, clean, step):
    def die(run):
        with breaking(cluster.workers[0], Killed(), took_effect=True):
            run()

    with instead_of(step, die):
        cluster.run(10)
    cluster.kill(cluster.workers[0])
    cluster.start()
    cluster.start()
    assert_clean(cluster, clean)


@pytest.mark.parametrize("took_effect", [False, True], ids=["refused", "answer lost"])
@pytest.mark.parametrize("step", WRITING)
def test_a_step_fails_and_is_run_again(cluster, clean, step, took_effect):
    def fail(run):
        with breaking(cluster.workers[0], None, took_effect):
            run()

    with instead_of(step, fail):
        cluster.run(10)
    cluster.stop()  # so that what it saved has to be right, too
    cluster.start()
    assert_clean(cluster, clean)


@pytest.mark.parametrize("step", STEPS)
def test_a_worker_freezes_before_a_step_and_wakes_after_its_successor(cluster, clean, step):
    zombie, before = cluster.workers[0], []

    def freeze(run):
        cluster.kill(zombie)
        cluster.start()
        cluster.settle()
        before.extend(written(cluster))
        run()

    with instead_of(step, freeze):
        while not before:
            zombie.io.poll()
            zombie.runner.run_once()
            cluster.timer.sleep(0.5)
    zombie.runner.run_once()
    assert not zombie.runner.partitions
    files, logs, committed = written(cluster)
    assert [files, committed] == [before[0], before[2]]
    if STEPS.index(step) <= STEPS.index("commit"):
        spoken = [
            p for p in logs if p[0] in (*cluster.topics.outputs[:2], cluster.settings.changelog)
        ]
        assert [logs[place] for place in spoken] == [before[1][place] for place in spoken]
    cluster.workers.append(zombie)  # it rejoins
    assert_clean(cluster, clean)


def test_a_worker_that_cannot_write_hands_its_partitions_over_and_says_so(cluster, clean):
    worker, released = cluster.workers[0], []

    def fail(run):
        released.append(worker.runner.release(for_good=True))
        with breaking(worker, None, took_effect=False):
            run()

    with instead_of("archive", fail):
        cluster.run(10)
    assert released[0].result(0) is False
    cluster.kill(worker)
    cluster.start()
    assert_clean(cluster, clean)
