"""A few fault runs of each kind. `make faults` runs them all."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.faults.faults import FAULTS, STEPS
from tests.faults.run import Trials

# Seeds that `make faults` does not use.
RUNS = [
    ("kill_at_random", 100),
    ("kill_while_recovering", 100),
    ("kill_after_archive", 100),
    ("kill_after_half_of_the_blocks", 100),
    ("kill_after_write_manifest", 100),
    ("kill_after_store_decisions", 100),
    ("freeze_after_write_blocks", 100),
    *(
        (name, seed)
        for name in ("add_and_remove_workers", "delete_local_state", "fill_disk", "send_poison")
        for seed in (100, 101)
    ),
]


@pytest.fixture(scope="module")
def trials(kafka_node, tmp_path_factory):
    return Trials(kafka_node.start(), tmp_path_factory.mktemp("faults"))


@pytest.fixture(scope="class")
def started(trials, request):
    """The selected runs, several at a time, since they mostly wait."""
    runs = [
        item.callspec.params["run"] for item in request.session.items if item.cls is request.cls
    ]
    pool = ThreadPoolExecutor(3)
    yield {run: pool.submit(trials.run, *run) for run in runs}
    pool.shutdown(cancel_futures=True)


class TestWorkerFaults:
    @pytest.mark.parametrize("run", RUNS, ids="{0[0]}-{0[1]}".format)
    def test_the_outcome_is_exact(self, started, run):
        started[run].result()


@pytest.mark.parametrize("name", ["stop_broker", "kill_broker"])
def test_the_outcome_of_a_broker_restart_is_exact(trials, name):
    trials.run(name, 100)


def test_a_round_has_fifty_runs_and_a_kill_after_every_step():
    assert sum(seeds for _, seeds in FAULTS.values()) >= 50
    assert {f"kill_after_{step}" for step in STEPS} <= FAULTS.keys()
