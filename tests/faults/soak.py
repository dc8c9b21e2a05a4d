"""Two workers under a steady feed: `python -m tests.faults.soak`.

Memory must be flat and the store's files few, while months of the fleet's time go by.
"""

import argparse
import os
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import median

import psutil

from benchmarks.worker_feed import Traffic, produce
from deploy.kafka.node import KafkaNode
from streams.kafka.sender import Sender
from streams.kafka.settings import KafkaSettings
from tests.streams.worker.support import Deployment

PARTITIONS = 4
MOST_GROWTH = 1.1
MOST_FILES = 60 * PARTITIONS
_TICK_S = 0.1


def soak(deployment, minutes, rate):
    """Returns samples of memory in MB, of files in the store, and of local state in MB."""
    traffic, size, ticks = Traffic(2000, 7200), round(rate * _TICK_S), round(minutes * 60 / _TICK_S)
    with Sender(deployment.settings) as sender:
        sender.send_inputs(traffic.contracts()[::4])
    workers = [psutil.Process(deployment.start().pid) for _ in range(2)]
    deployment.wait_until_ready()
    samples = []
    with ThreadPoolExecutor(1) as pool:
        portion = lambda n: traffic.portion(n * size, size)  # noqa: E731
        feeding = pool.submit(produce, deployment.settings, portion, ticks, _TICK_S)
        while not feeding.done():
            time.sleep(minutes * 60 / 120)
            memory = sum(worker.memory_info().rss for worker in workers) / 1e6
            samples.append((memory, *_disk_use(deployment.out)))
            if len(samples) % 6 == 0:
                print("{:7.0f} MB of memory {:5} files {:5.0f} MB of state".format(*samples[-1]))
        feeding.result()
    deployment.settle(traffic.seconds(size * ticks - 1))
    [found] = deployment.rows("SELECT count(*) AS records FROM records")
    assert found["records"] == size * ticks, f"{found} of {size * ticks}"
    print(f"All {size * ticks:,} records are in the archive.")
    return samples


def _disk_use(out):
    files = state_bytes = 0
    for folder, _, names in os.walk(out):
        if ".state" in folder:
            state_bytes += sum(_size(Path(folder, name)) for name in names)
        else:
            files += len(names)
    return files, state_bytes / 1e6


def _size(path):
    try:
        return path.stat().st_size
    except FileNotFoundError:
        return 0


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=20)
    parser.add_argument("--rate", type=int, default=2000, help="records a second")
    options = parser.parse_args()
    sys.stdout.reconfigure(line_buffering=True)
    with tempfile.TemporaryDirectory() as scratch, KafkaNode(Path(scratch, "kafka")) as node:
        settings = KafkaSettings(node.address, partitions=PARTITIONS)
        defaults = {"checkpoint_seconds": None, "session_timeout": None}
        with Deployment(settings, Path(scratch), **defaults) as deployment:
            memory, files, _ = zip(*soak(deployment, options.minutes, options.rate), strict=True)
    # The first quarter fills the trucks' windows and the caches.
    quarter = len(memory) // 4
    early, late = median(memory[quarter : 2 * quarter]), median(memory[-quarter:])
    print(f"Median memory: {early:.0f} MB in the second quarter, {late:.0f} MB in the last.")
    print(f"Files in the store: at most {max(files)}, and {files[-1]} at the end.")
    if late > MOST_GROWTH * early or max(files) > MOST_FILES:
        sys.exit(f"The limits are {MOST_GROWTH} times the memory, and {MOST_FILES} files.")


if __name__ == "__main__":
    main()
