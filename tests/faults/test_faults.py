"""A few fault runs of each kind. `make studies` has a few more, and `make faults` runs them all."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from deploy.kafka.cluster import KafkaCluster
from tests.faults import in_memory, kafka_faults, memory_faults, on_kafka
from tests.seeds import first_in_ci

IN_MEMORY = [
    ("adopt", "die", "recreate_topic", "pass_retention"),
    ("adopt_and_die", "fail", "add_partitions", "damage_records"),
    ("freeze", "delete_changelog", "restore_past_retention"),
    ("recreate_topic_stopped", "compact", "restore", "second_deployment"),
    ("add_and_remove_workers", "add_partitions_stopped", "restore_stopped", "damage_state"),
    ("restore_beside_a_slow_worker", "add_partitions_and_die", "lose_local_state", "die"),
    ("delete_changelog_stopped", "restore_past_another_fault", "freeze"),
    ("restore_in_the_midst", "fail", "die"),
    ("die_while_migrating",),
]
SHARING = [
    ("adopt_and_die", "freeze_after_archive"),
    ("recreate_topic", "send_poison", "kill_at_random", "damage_records"),
    ("fill_disk", "kill_after_commit", "delete_changelog_stopped", "kill_while_recovering"),
]
ON_THREE_BROKERS = ("add_and_remove_workers", "kill_leader_of_status")


@pytest.mark.parametrize("names", first_in_ci(2, IN_MEMORY), ids="+".join)
def test_the_outcome_in_memory_is_exact(names):
    seed = 3000 + 3 * IN_MEMORY.index(names)  # not those of `make faults`, and all of one feed
    with in_memory.scratch() as folder:
        in_memory.run(names, seed, Path(folder))


def test_a_successor_too_waits_for_what_was_forwarded_after_partitions_were_added():
    with in_memory.scratch() as folder:
        in_memory.run(["add_partitions", "lose_local_state"], 331, Path(folder))


def test_those_runs_have_every_kind():
    assert {name for names in IN_MEMORY for name in names} == memory_faults.FAULTS.keys()


@pytest.fixture(scope="class")
def started(kafka_node, tmp_path_factory, request):
    """The selected runs, all at once, since they mostly wait."""
    reference, folder = in_memory.undisturbed(8, 0), tmp_path_factory.mktemp("faults")

    def run(names):
        if names != ON_THREE_BROKERS:
            return on_kafka.run(kafka_node, reference, folder, names, 100)
        with KafkaCluster(folder / "cluster") as cluster:
            return on_kafka.run(cluster, reference, folder, names, 100)

    chosen = [i.callspec.params["names"] for i in request.session.items if i.cls is request.cls]
    kafka_node.start()
    with ThreadPoolExecutor(len(chosen)) as pool:
        yield {names: pool.submit(run, names) for names in chosen}


class TestOnKafka:
    @pytest.mark.parametrize("names", first_in_ci(3, [*SHARING, ON_THREE_BROKERS]), ids="+".join)
    def test_the_outcome_is_exact(self, started, names):
        started[names].result()


def test_a_round_on_kafka_has_sixty_runs():
    assert sum(seeds for _, seeds in kafka_faults.FAULTS.values()) >= 60
