"""Workers that learn make the versions and decisions of a replay that learns."""

import random
import threading
from datetime import UTC, datetime

import pytest

from decision.calendar import DAY, seconds_of
from fleetwear import back_up_store
from streams import metrics
from streams.analysis import learning, past_lives
from streams.analysis.versions import stored_versions, version_in_force
from streams.store.store import Store
from streams.worker.background_jobs import BackgroundJobs
from tests.streams.worker.fleets import assert_same, learning_fleet, with_scale
from tests.streams.worker.in_memory import Cluster, Held

OPEN = "FROM decisions WHERE stop_date >= (SELECT max(as_of)::DATE FROM trucks) ORDER BY id"


@pytest.fixture(scope="module")
def fleet():
    return learning_fleet()


@pytest.fixture(scope="module")
def replayed(fleet, tmp_path_factory):
    return fleet.replayed(tmp_path_factory.mktemp("replayed"), learn=True)


def decisions(store):
    return {"decisions": store.query("FROM decisions ORDER BY id")}


def assert_learned_the_same(store, replayed):
    assert len(stored_versions(replayed)) == 2
    assert stored_versions(store) == stored_versions(replayed)
    assert_same(decisions(store), decisions(replayed))


def refit_failures():
    return metrics.REGISTRY.get_sample_value("fleetwear_failures_total", {"source": "refit"}) or 0


def test_workers_that_come_and_die_and_disagree_about_learning_equal_a_replay(
    fleet, replayed, tmp_path
):
    cluster = Cluster(tmp_path, partitions=3)
    first = cluster.start(learn=True)
    cluster.start()
    fleet.send(cluster, 0, 0.5)
    cluster.run(7)
    cluster.kill(first)
    fleet.send(cluster, 0.5, 0.8)
    cluster.run(2)
    cluster.start()
    fleet.send(cluster, 0.8, 1)
    cluster.settle()

    assert_learned_the_same(cluster.store, replayed)
    named = {decision["model_version"] for decision in cluster.messages(cluster.topics.decisions)}
    assert named == {None, *(version.name for version in stored_versions(replayed))}
    name, _ = version_in_force(replayed)
    assert metrics.REGISTRY.get_sample_value("fleetwear_model_version_info", {"version": name})


@pytest.mark.study
@pytest.mark.parametrize("seed", range(3))
def test_untidy_fleets_of_four_components_equal_a_replay_whenever_workers_die(seed, tmp_path):
    fleet = learning_fleet(
        "examples/four_components.toml", seed=seed, messy_share=0.5, silent_share=0.2
    )
    rng, cluster = random.Random(seed), Cluster(tmp_path / "live", partitions=2 + seed)
    cluster.start(model=fleet.model, learn=True)
    for tenth in range(10):
        fleet.send(cluster, tenth / 10, (tenth + 1) / 10)
        cluster.run(rng.choice([0.5, 2, 8]))
        if rng.random() < 0.5:
            cluster.start()
            cluster.kill(rng.choice(cluster.workers))
    cluster.settle()
    assert_learned_the_same(cluster.store, fleet.replayed(tmp_path / "replay", learn=True))


@pytest.mark.study
def test_a_log_in_order_of_trucks_is_awaited_and_an_empty_partition_holds_nothing(tmp_path):
    fleet = learning_fleet(trucks=3, seed=1)
    cluster = Cluster(tmp_path / "live", partitions=4, learn=True)
    cluster.start()
    cluster.send_inputs(fleet.inputs)
    for vin in sorted({vin for vin, _ in fleet.statuses}):
        cluster.send_statuses(*zip(*(one for one in fleet.statuses if one[0] == vin), strict=True))
        cluster.run(2.5)
    cluster.settle()
    assert_learned_the_same(cluster.store, fleet.replayed(tmp_path / "replay", learn=True))


def test_a_pin_and_the_end_of_learning_reach_the_open_decisions_and_no_others(
    replayed, cli, tmp_path
):
    back_up_store(replayed.location, tmp_path)
    store = Store.open(tmp_path)
    first, second = (version.name for version in stored_versions(store))
    passed = OPEN.replace(">=", "<")
    before = store.query(passed)
    cluster = Cluster(tmp_path, adopt=True)
    cluster.start(), cluster.start()

    def deciding():
        cluster.run(4)
        return set(cluster.store.query(OPEN)["model_version"].to_pylist())

    assert deciding() == {second}
    assert cli("versions", tmp_path, "--back", "--json").json["in_force"] == first
    assert deciding() == {first}
    assert "within seconds" in cli("versions", tmp_path, "--unpin").out
    assert deciding() == {second}
    cluster.stop()
    cluster.start(learn=False)
    assert deciding() == {None}
    assert cluster.store.query(passed) == before


def test_on_the_wall_clock_advice_goes_on_and_history_is_awaited(fleet, replayed, tmp_path):
    cluster = Cluster(tmp_path, fleet.newest, "wall", 1, learn=True, catch_up_s=6)
    worker = cluster.start()
    for start, end in ((0, 0.2), (0.2, 0.4), (0.4, 1)):
        fleet.send(cluster, start, end)
        cluster.run(5, step_s=1)
        assert not stored_versions(cluster.store)

    entered, released, learn = threading.Event(), threading.Event(), learning.learn
    refit, worker.refit = worker.refit, lambda: None
    cluster.run(12, step_s=1)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(learning, "learn", lambda *a: (entered.set(), released.wait(), learn(*a))[2])
        (blocked := threading.Thread(target=refit, daemon=True)).start()
        assert entered.wait(60)
        vin, before = fleet.statuses[-1][0], len(cluster.store.query("FROM records"))
        time = datetime.fromtimestamp(cluster.timer.time(), UTC).isoformat()
        cluster.send_statuses([vin], [f'{{"vin": "{vin}", "time": "{time}"}}'.encode()])
        cluster.run(6, step_s=1)
        assert len(cluster.store.query("FROM records")) == before + 1
        assert set(cluster.store.query(OPEN)["model_version"].to_pylist()) == {None}
        released.set()
        blocked.join()
    cluster.run(12, step_s=1)
    assert stored_versions(cluster.store) == stored_versions(replayed)
    assert set(cluster.store.query(OPEN)["model_version"].to_pylist()) == {
        version_in_force(replayed)[0]
    }

    worker.refit = refit
    for day, count in ((13, 2), (14, 3)):  # it is fitted a day before it takes over
        cluster.timer.now = seconds_of(datetime(2025, 10, day, tzinfo=UTC))
        cluster.run(4, step_s=1)
        assert len(stored_versions(cluster.store)) == count
    assert version_in_force(cluster.store) == version_in_force(replayed)
    assert seconds_of(stored_versions(cluster.store)[-1].since) - cluster.timer.now < DAY


@pytest.mark.parametrize(
    ("module", "name"),
    [pytest.param(learning, "learn", marks=pytest.mark.study), (past_lives, "reading_past")],
)
def test_a_refit_that_fails_is_counted_and_stops_nothing(
    fleet, replayed, tmp_path, monkeypatch, module, name
):
    def fail(*_):
        raise MemoryError("no room")

    monkeypatch.setattr(module, name, fail)
    before = refit_failures()
    cluster = Cluster(tmp_path / "live", partitions=1, learn=True)
    cluster.start()
    fleet.send(cluster)
    cluster.settle()
    assert refit_failures() > before
    found, expected = (decisions(store)["decisions"] for store in (cluster.store, replayed))
    assert found["id"] == expected["id"]
    assert set(found["model_version"].to_pylist()) == {None}


@pytest.mark.study
def test_a_new_model_starts_a_new_line_and_the_old_stays_on_record(fleet, tmp_path):
    old = stored_versions(fleet.replayed(tmp_path / "live", learn=True))
    cluster = Cluster(tmp_path / "live", partitions=1, adopt=True)
    cluster.start(model=(other := with_scale(fleet.model, 0.7)))
    cluster.settle()
    new = stored_versions(fleet.replayed(tmp_path / "replay", other, learn=True))
    assert {v.name for v in stored_versions(cluster.store)} == {v.name for v in [*old, *new]}
    assert version_in_force(cluster.store) == (new[-1].name, new[-1].model)


def test_only_the_owner_of_the_first_partition_counts_the_failures(fleet, tmp_path, caplog):
    def gauge(name):
        labels = {"component": "starter_motor"}
        return metrics.REGISTRY.get_sample_value(f"fleetwear_{name}", labels)

    store, owned = fleet.replayed(tmp_path), [0]
    jobs = BackgroundJobs(store, None, lambda: owned)
    jobs._measure_fleet()
    assert gauge("part_failures_seen") > 2 * gauge("part_failures_expected") > 0
    assert gauge("model_disagrees") == 1
    assert "Give --learn" in caplog.text
    owned[0] = 1
    jobs._measure_fleet()
    assert gauge("part_failures_seen") is None


@pytest.mark.study
def test_a_versions_tables_are_built_beside_the_feed(fleet, replayed, tmp_path, monkeypatch):
    monkeypatch.setenv("FLEETWEAR_CACHE_DIR", str(tmp_path / "cache"))
    fleet.replayed(tmp_path / "plain")  # so that only the versions lack tables
    cluster = Cluster(tmp_path / "store")
    cluster.builder = Held()
    cluster.start(learn=True)
    fleet.send(cluster)
    cluster.run(30)
    assert cluster.builder.jobs
    assert cluster.store.query("FROM records").num_rows == len(fleet.statuses)
    assert not cluster.store.query("FROM decisions WHERE model_version IS NOT NULL").num_rows
    for _ in range(20):
        cluster.builder.run()
        cluster.run(1)
    cluster.settle()
    assert_learned_the_same(cluster.store, replayed)
