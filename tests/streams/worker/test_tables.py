"""Policy tables are built beside the feed, and those that would not fit are refused."""

import pytest

from schemas.errors import InputError
from schemas.model import Mode, Signal
from schemas.model_file import dump_model
from tests.decision.policy.support import changed_model
from tests.streams.worker.fleets import Fleet, assert_same, views
from tests.streams.worker.in_memory import Cluster, Held

SIGNALS = {f"lamp{number}": Signal(edges=(0,), moves=((0, 0.1), (0, 0))) for number in range(30)}
WEAR = Mode(age="calendar", shape=3, scale=60, signal_ratios=dict.fromkeys(SIGNALS, (1, 2)))
HUGE = changed_model(modes={"wear": WEAR}, signals=SIGNALS)


@pytest.fixture(scope="module")
def fleet():
    return Fleet(
        changed_model(modes={"wear": Mode(age="calendar", shape=3.0, scale=20.0)}),
        trucks=3,
        months=14,
    )


@pytest.fixture
def blocked(fleet, tmp_path, monkeypatch):
    """A worker that has the whole feed, and whose builder has done nothing."""
    monkeypatch.setenv("FLEETWEAR_CACHE_DIR", str(tmp_path / "cache"))
    cluster = Cluster(tmp_path / "store", model=fleet.model)
    cluster.builder = Held()
    cluster.start()
    fleet.send(cluster)
    cluster.run(20)
    assert cluster.builder.jobs
    assert not cluster.messages(cluster.topics.decisions)
    return cluster


def test_records_are_committed_while_a_build_is_blocked_and_decisions_follow(
    fleet, blocked, tmp_path
):
    assert blocked.store.query("FROM records").num_rows == len(fleet.statuses)
    read = (
        end for (topic, _), end in blocked.kafka.committed.items() if topic == blocked.topics.status
    )
    assert sum(read) == len(fleet.statuses)
    for _ in range(5):  # with no new message, and well before the next regular checkpoint
        blocked.builder.run()
        blocked.run(0.5)
    assert blocked.messages(blocked.topics.decisions)
    blocked.settle()
    assert_same(views(blocked.store), views(fleet.replayed(tmp_path / "replayed")))


def test_decisions_that_wait_for_tables_outlive_their_worker(fleet, blocked, tmp_path):
    blocked.stop()
    expected = views(fleet.replayed(tmp_path / "replayed"))
    blocked.builder.run()
    blocked.start()
    blocked.settle()
    assert_same(views(blocked.store), expected)


def test_a_model_that_would_not_fit_reaches_no_other_worker(cli, tmp_path):
    cluster = Cluster(tmp_path / "store")
    cluster.start()
    cluster.run(1)
    before = cluster.store.read_note("workers")
    with pytest.raises(InputError, match="GB of memory"):
        cluster.start(model=HUGE)
    (tmp_path / "huge.toml").write_text(dump_model(HUGE))
    (tmp_path / "log.csv").write_text("vin,time\nA,2024-01-01T00:00:00Z\n")
    replay = "replay", tmp_path / "log.csv", "--out", tmp_path / "new"
    for command in (("rebuild", tmp_path / "store"), ("model",), ("policy",), replay):
        run = cli(*command, "--model", tmp_path / "huge.toml")
        assert (run.status, "fewer signals" in run.err) == (2, True), command
    assert (cluster.store.read_note("workers"), cluster.store.read_note("rebuild")) == (
        before,
        None,
    )
    assert not (tmp_path / "new").exists()
