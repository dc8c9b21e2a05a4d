"""Seeded fault runs on Apache Kafka brokers of their own: `python -m tests.faults.on_kafka`."""

import argparse
import os
import shutil
import signal
import sys
import tempfile
import time
import traceback
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from deploy.kafka.cluster import KafkaCluster
from deploy.kafka.node import KafkaNode
from tests.faults.in_memory import undisturbed
from tests.faults.kafka_faults import ALONE, FAULTS, ON_THREE_BROKERS, SHARING
from tests.faults.kafka_trial import KafkaTrial
from tests.faults.outcome import assert_exact


def run(brokers, reference, folder, names, seed):
    """Raises, and keeps the run's folder, unless the outcome is that of the `undisturbed` run."""
    (feed, wanted), title = reference, f"{'+'.join(names)}-{seed}"
    trial = KafkaTrial(brokers, feed, folder / title, title)
    assert_exact(trial.undergo([FAULTS[name][0] for name in names]), wanted, trial.expected)
    shutil.rmtree(trial.folder)


def _is_exact(reference, folder, brokers, chosen):
    (name, seed), started, problem = chosen, time.monotonic(), ""
    try:
        run(brokers.start(), reference, folder, [name], seed)
    except Exception:
        problem = f"\n{traceback.format_exc()}"
    verdict, seconds = "FAILED" if problem else "exact", time.monotonic() - started
    print(f"{name:32} seed {seed:<4} {verdict:6} {seconds:3.0f} s{problem}", flush=True)
    return not problem


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="only the faults whose names hold one of these")
    parser.add_argument("--seed", type=int, default=0, help="the first seed")
    parser.add_argument("--jobs", type=int, default=3, help="runs at a time")
    options = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the brokers are stopped

    def chosen(faults):
        return [
            (name, options.seed + number)
            for name, (_, seeds) in faults.items()
            for number in range(seeds)
            if not options.names or any(part in name for part in options.names)
        ]

    folder, started = Path(tempfile.mkdtemp(prefix="fleetwear-faults-")), time.monotonic()
    os.environ.setdefault("FLEETWEAR_CACHE_DIR", str(folder / "cache"))
    is_exact, results = partial(_is_exact, undisturbed(24, 0), folder), []
    if chosen(SHARING | ALONE):
        with KafkaNode(folder / "kafka") as node:
            with ThreadPoolExecutor(options.jobs) as pool:
                results += pool.map(partial(is_exact, node), chosen(SHARING))
            results += map(partial(is_exact, node), chosen(ALONE))
    if chosen(ON_THREE_BROKERS):
        with KafkaCluster(folder / "cluster") as cluster:
            results += map(partial(is_exact, cluster), chosen(ON_THREE_BROKERS))
    seconds = time.monotonic() - started
    print(f"{sum(results)} of {len(results)} runs were exact, in {seconds:.0f} s.")
    if not all(results):
        sys.exit(f"The logs and stores of the others are in {folder}.")
    shutil.rmtree(folder)


if __name__ == "__main__":
    main()
