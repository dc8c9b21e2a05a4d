"""Every fault, with seeds, on an Apache Kafka node of its own: `python -m tests.faults.run`."""

import argparse
import os
import shutil
import signal
import sys
import tempfile
import time
import traceback
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from deploy.kafka.node import KafkaNode
from tests.faults.faults import FAULTS, undisturbed
from tests.faults.trial import Trial, assert_unchanged
from tests.streams.worker.fleets import Fleet, assert_same, views


class Trials:
    """Runs faults against one undisturbed run, which in turn must equal the replay."""

    def __init__(self, node, folder):
        self._node, self._folder = node, folder
        self._fleet = Fleet(trucks=40, silent_share=0.1)
        replayed = views(self._fleet.replayed(folder / "replay"))
        self._expected = Trial(node, self._fleet, folder / "undisturbed", 0).run(undisturbed)
        assert_same(self._expected.views, replayed)
        assert len(self._expected.alerts) > 10

    def run(self, name, seed):
        """Raises AssertionError, and keeps the run's folder, unless the outcome is exact."""
        folder = self._folder / f"{name}-{seed}"
        outcome = Trial(self._node, self._fleet, folder, f"{name}-{seed}").run(FAULTS[name][0])
        assert_unchanged(outcome, self._expected)
        shutil.rmtree(folder)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="only the faults whose names hold one of these")
    parser.add_argument("--seed", type=int, default=0, help="the first seed")
    parser.add_argument("--jobs", type=int, default=2, help="runs at a time")
    options = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the node is stopped
    runs = [
        (name, options.seed + number)
        for name, (_, seeds) in FAULTS.items()
        for number in range(seeds)
        if not options.names or any(part in name for part in options.names)
    ]
    folder = Path(tempfile.mkdtemp(prefix="fleetwear-faults-"))
    os.environ.setdefault("FLEETWEAR_CACHE_DIR", str(folder / "cache"))
    with KafkaNode(folder / "kafka") as node:
        trials = Trials(node, folder)

        def exact(run):
            started, problem = time.monotonic(), ""
            try:
                trials.run(*run)
            except Exception:
                problem = f"\n{traceback.format_exc()}"
            verdict, seconds = "FAILED" if problem else "exact", time.monotonic() - started
            print(f"{run[0]:32} seed {run[1]:<4} {verdict:6} {seconds:3.0f} s{problem}", flush=True)
            return not problem

        with ThreadPoolExecutor(options.jobs) as pool:
            results = list(pool.map(exact, [run for run in runs if "broker" not in run[0]]))
        results += [exact(run) for run in runs if "broker" in run[0]]  # they share the node
    print(f"{sum(results)} of {len(runs)} runs were exact.")
    if not all(results):
        sys.exit(f"The logs and stores of the others are in {folder}.")
    shutil.rmtree(folder)


if __name__ == "__main__":
    main()
