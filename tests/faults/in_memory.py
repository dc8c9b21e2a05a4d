"""Seeded fault runs on Kafka in memory: `python -m tests.faults.in_memory`."""

import argparse
import gc
import logging
import sys
import tempfile
import time
import traceback
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from multiprocessing import get_context
from pathlib import Path

from schemas.model_file import load_model
from streams.policy_cache import cached_advisor
from tests.faults.feed import Feed
from tests.faults.memory_faults import FAULTS, MIGRATION, faults_of, take_up_the_release
from tests.faults.memory_trial import MemoryTrial
from tests.faults.outcome import assert_exact, views_of
from tests.streams.worker.fleets import assert_same

_FEEDS = 3
_RAM = Path("/dev/shm")


def scratch():
    """A temporary folder in memory, if the system has a place for one."""
    return tempfile.TemporaryDirectory(prefix="fleetwear-", dir=_RAM if _RAM.is_dir() else None)


@cache
def _advisor():
    return cached_advisor(load_model())


@cache
def undisturbed(trucks, seed):
    """A feed, and its outcome with no fault, which must be a replay's."""
    feed = Feed(trucks, seed)
    with scratch() as folder:
        trial = MemoryTrial(feed, Path(folder), seed, _advisor())
        outcome = trial.undergo([lambda trial: trial.get_going() or trial.flow(len(feed.slices))])
        assert_same(outcome.views, views_of(feed.replayed(Path(folder, "replay"))))
    assert {alert["withdrawn"] for alert in outcome.alerts.values()} == {False, True}
    return feed, outcome


@cache
def _migrated(feed):
    with scratch() as folder:
        trial = MemoryTrial(feed, Path(folder), 0, None, partitions=2)
        return trial.undergo([take_up_the_release]), trial._advisor


def run(names, seed, folder):
    """Raises unless the outcome is exact. Returns where the traps sprang."""
    feed, wanted = undisturbed(8, seed % _FEEDS)
    if MIGRATION in names:
        wanted, advisor = _migrated(undisturbed(8, 0)[0])
        trial = MemoryTrial(feed, folder, seed, advisor, partitions=2)
        trial.expected.rejects, trial.expected.rejects_sent = wanted.rejects, wanted.rejects_sent
    else:
        trial = MemoryTrial(feed, folder, seed, _advisor())
    assert_exact(trial.undergo([FAULTS[name] for name in names]), wanted, trial.expected)
    return trial.struck


def _attempt(level, seed):
    """Where the traps sprang, or None if the run failed."""
    logging.basicConfig(level=level, format="%(message)s")
    undisturbed(8, seed % _FEEDS)
    gc.freeze()  # a worker collects garbage whenever it lets go of its partitions
    with scratch() as folder:
        try:
            return run(faults_of(seed), seed, Path(folder))
        except Exception:
            print(f"Seed {seed} FAILED: {faults_of(seed)}\n{traceback.format_exc()}", flush=True)
            return None
        finally:
            gc.collect()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="the first seed")
    parser.add_argument("--runs", type=int, default=1000, help="a single one shows its log")
    parser.add_argument("--jobs", type=int, default=2, help="processes")
    options = parser.parse_args()
    seeds, started = range(options.seed, options.seed + options.runs), time.monotonic()
    attempt = partial(_attempt, logging.INFO if options.runs == 1 else logging.ERROR)
    with ProcessPoolExecutor(options.jobs, get_context("spawn")) as pool:
        results = list(pool.map(attempt, seeds))
    kinds = Counter(name for seed in seeds for name in set(faults_of(seed)))
    places = Counter(f"struck in {place}" for struck in results for place in struck or ())
    for name, count in (*sorted(kinds.items()), *sorted(places.items())):
        print(f"{name:40} {count:4}")
    failed = [seed for seed, struck in zip(seeds, results, strict=True) if struck is None]
    seconds = time.monotonic() - started
    print(f"{len(seeds) - len(failed)} of {len(seeds)} runs were exact, in {seconds:.0f} s.")
    if failed:
        sys.exit(f"The seeds of the others: {failed}")


if __name__ == "__main__":
    main()
