"""The demo's simulated fleet, through a local Apache Kafka and a worker.

Run `python -m deploy.demo_live` from the repository's root. It needs Java 17, and Maven the first
time. Only the store and its report are left afterwards.
"""

import argparse
import json
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import httpx
from prometheus_client.parser import text_string_to_metric_families

from deploy.kafka.node import KafkaNode
from fleetwear.cli.output import print_table, say, warn
from fleetwear.workflows.demo import demo_fleet, demo_model, empty_demo_store
from replay.simulator.files import write_fleet
from replay.simulator.simulation import DEFAULT_END
from schemas.errors import InputError
from schemas.model_file import dump_model
from streams.store.store import Store
from streams.wording import words

_FLEETWEAR = [sys.executable, "-m", "fleetwear"]
_PARTITIONS = 2
_PATIENCE_S = 600
_ALERTS_SHOWN = 10
_ADVICE = {"replace": "replace", "call_in": "call in", "wait": "withdrawn"}


def run(out: Path, trucks: int, scratch: Path) -> None:
    store = empty_demo_store(out, "live")
    warn(f"Simulating {trucks} trucks", label="1/5")
    model = demo_model()
    files = write_fleet(demo_fleet(model, trucks, DEFAULT_END, seed=0), scratch / "input")
    (scratch / "model.toml").write_text(dump_model(model), "utf-8")
    warn("Starting Apache Kafka (a first run fetches it)", label="2/5")
    with KafkaNode(scratch / "kafka") as node:
        # Settings meant for a real deployment must not reach the demo.
        settings = {
            name: value
            for name, value in os.environ.items()
            if not name.startswith("FLEETWEAR_") or name == "FLEETWEAR_CACHE_DIR"
        }
        settings |= {"FLEETWEAR_BROKER": node.address, "FLEETWEAR_PARTITIONS": str(_PARTITIONS)}
        settings["FLEETWEAR_MODEL"] = str(scratch / "model.toml")
        fleetwear = partial(_fleetwear, settings)
        warn(f"Starting a worker on {node.address}", label="3/5")
        with _worker(out, scratch, settings) as wait_until:
            warn(f"Publishing {files.records:,} records", label="4/5")
            inputs = [f"--{n}={getattr(files, n)}" for n in ("contracts", "stops", "replacements")]
            fleetwear("publish", str(files.status), *inputs)
            wait_until(partial(_caught_up, store, files.records))
        alerts = json.loads(fleetwear("alerts", "--json", "--no-follow", "--call-ins"))
    latest = sorted(alerts, key=lambda alert: alert["stop_date"])[-_ALERTS_SHOWN:]
    print_table(
        ["Stop", "Dealer", "Truck", "Component", "Advice"],
        (
            [a["stop_date"], a["dealer"], a["vin"], words(a["component"]), _ADVICE[a["action"]]]
            for a in latest
        ),
        f"Simulated fleet: a subscriber received {len(alerts):,} dealer alerts. The latest:",
    )
    warn("Making the report", label="5/5")
    fleetwear("report", str(out))
    say(f"Open the report: {(out / 'report.html').resolve().as_uri()}")


def _fleetwear(settings: dict[str, str], *arguments: str) -> bytes:
    return subprocess.check_output([*_FLEETWEAR, *arguments], env=settings)


_Samples = dict[str, list[float]]


@contextmanager
def _worker(
    out: Path, scratch: Path, settings: dict[str, str]
) -> Iterator[Callable[[Callable[[_Samples], bool]], None]]:
    """Yield a function that waits for a condition on the worker's metrics. Drains at the end."""
    log = scratch / "worker.log"
    flags = [f"--out={out}", f"--state-dir={scratch / 'state'}", "--clock=event", "--http-port=0"]
    with log.open("wb") as output:
        command = [*_FLEETWEAR, "worker", *flags, "--checkpoint-seconds=1"]
        process = subprocess.Popen(command, env=settings, stderr=output)

    def wait_until(condition: Callable[[_Samples], bool]) -> None:
        deadline = time.monotonic() + _PATIENCE_S
        while process.poll() is None and time.monotonic() < deadline:
            url = re.search(r"http://[\d.:]+/metrics", log.read_text(errors="replace"))
            if url and condition(_scrape(url[0])):
                return
            time.sleep(0.5)
        raise RuntimeError(f"the worker did not finish:\n{log.read_text(errors='replace')}")

    try:
        wait_until(lambda samples: samples["fleetwear_ready"] == [1])
        yield wait_until
        process.terminate()
        if process.wait(_PATIENCE_S):
            raise RuntimeError(f"the worker failed:\n{log.read_text(errors='replace')}")
    finally:
        process.kill()
        process.wait()


def _scrape(url: str) -> _Samples:
    samples = defaultdict(list)
    for family in text_string_to_metric_families(httpx.get(url, trust_env=False, timeout=60).text):
        for sample in family.samples:
            samples[sample.name].append(sample.value)
    return samples


def _caught_up(store: Store, records: int, samples: _Samples) -> bool:
    """Whether every record is in, and every partition has decided up to the last of them."""
    if sum(samples["fleetwear_records_total"]) < records:
        return False
    archived = "SELECT count(*) AS records, epoch(max(time)) AS newest FROM records"
    [found] = store.query(archived).to_pylist()
    clocks = samples["fleetwear_clock_timestamp_seconds"]
    return (
        found["records"] == records
        and clocks == [int(found["newest"])] * _PARTITIONS
        and not any(samples["fleetwear_stale_trucks"])
    )


def main() -> None:
    parser = argparse.ArgumentParser(description="Run the demo through Apache Kafka and a worker.")
    parser.add_argument("--out", type=Path, default=Path("out/demo-live"), help="the store")
    parser.add_argument("--trucks", type=int, default=300)
    options = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with tempfile.TemporaryDirectory(prefix="fleetwear-demo-") as scratch:
            run(options.out.absolute(), options.trucks, Path(scratch))
    except KeyboardInterrupt:
        sys.exit(130)
    except (
        InputError,
        RuntimeError,
        OSError,
        subprocess.SubprocessError,
        httpx.HTTPError,
    ) as error:
        warn(str(error), label="error")
        sys.exit(2 if isinstance(error, InputError) else 1)


if __name__ == "__main__":
    main()
