"""A few fault runs of each kind. `make faults` runs them all."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from deploy.kafka.cluster import KafkaCluster
from tests.faults import in_memory, kafka_faults, memory_faults, on_kafka

# Each kind is the main fault of one of these.
SEEDS = range(2000, 2000 + len(memory_faults.FAULTS))
SHARING = [
    ("adopt_and_die", "freeze_after_archive", "pass_retention"),
    ("recreate_topic", "send_poison", "kill_at_random", "damage_records"),
    ("add_partitions_to_status", "second_deployment", "restore_stopped"),
    ("fill_disk", "kill_after_commit", "delete_changelog_stopped", "kill_while_recovering"),
]
ON_THREE_BROKERS = ("add_and_remove_workers", "kill_leader_of_status")


@pytest.mark.parametrize("seed", SEEDS, ids=lambda seed: "+".join(memory_faults.faults_of(seed)))
def test_the_outcome_in_memory_is_exact(seed):
    with in_memory.scratch() as folder:
        in_memory.run(seed, Path(folder))


@pytest.fixture(scope="class")
def started(kafka_node, tmp_path_factory, request):
    """The selected runs, all at once, since they mostly wait."""
    on_kafka.reference()
    folder = tmp_path_factory.mktemp("faults")

    def run(names):
        if names != ON_THREE_BROKERS:
            return on_kafka.run(kafka_node, folder, names, 100)
        with KafkaCluster(folder / "cluster") as cluster:
            return on_kafka.run(cluster, folder, names, 100)

    chosen = [i.callspec.params["names"] for i in request.session.items if i.cls is request.cls]
    kafka_node.start()
    with ThreadPoolExecutor(len(chosen)) as pool:
        yield {names: pool.submit(run, names) for names in chosen}


class TestOnKafka:
    @pytest.mark.parametrize("names", [*SHARING, ON_THREE_BROKERS], ids="+".join)
    def test_the_outcome_is_exact(self, started, names):
        started[names].result()


def test_a_round_on_kafka_has_sixty_runs():
    assert sum(seeds for _, seeds in kafka_faults.FAULTS.values()) >= 60
