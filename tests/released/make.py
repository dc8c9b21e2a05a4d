"""Make a release's fixtures with that release's own code: `python -m tests.released.make COMMIT`.

It needs Java and Maven. Run it once for each release, and never change what it wrote.
"""

import base64
import json
import os
import shutil
import subprocess
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

import pyarrow.parquet as pq
from kafka import KafkaProducer

from deploy.kafka.node import KafkaNode
from streams import KafkaSettings, Store
from tests.kafka_support import read_topic
from tests.released import names
from tests.released.inputs import write_inputs
from tests.released.names import INPUTS, run
from tests.streams.poller.rfms_server import PASSWORD, START, RfmsServer, iso
from tests.streams.worker.support import Deployment

HERE = Path(__file__).parent
SECOND = "second.csv --replacements later_replacements.csv"


def main(commit):
    """Unpack the commit, put these scripts into it, and run them there."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", commit], cwd=names.ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        scripts = Path(folder, "tests/released")
        scripts.mkdir(exist_ok=True)
        for script in HERE.glob("*.py"):
            shutil.copy(script, scripts)
        command = [sys.executable, "-m", "tests.released.make", commit, HERE.resolve() / commit]
        subprocess.run(command, cwd=folder, env=os.environ | {"PYTHONPATH": folder}, check=True)


def make(out, work):
    (inputs := out / "inputs").mkdir(parents=True)
    write_inputs(inputs)
    example = names.ROOT / "examples/four_components.toml"
    (inputs / "model.toml").write_text(run(f"model --model {example}"), "utf-8")
    (out / "model.json").write_text(run(f"model --model {example} --json"), "utf-8")
    with chdir(inputs):
        make_policy_cache(out, work)
        os.environ["FLEETWEAR_CACHE_DIR"] = str(work / "cache")
        make_replayed(out / "replayed", work)
        with KafkaNode(work / "kafka") as node:
            os.environ["FLEETWEAR_BROKER"] = node.address
            live = [*make_live(out / "live", work, node), *make_cursor(out)]
    found = {
        "commands": names.commands(),
        "json": names.json_keys(work / "json", inputs),
        "python": names.python(),
        "import_paths": names.import_paths(),
        "tables": names.tables(out / "replayed/store"),
        "routes": names.routes(out / "replayed/store"),
        "messages": names.messages(),
        "monitoring": names.monitoring(),
        "live": live,
    }
    (out / "names").mkdir()
    for kind, lines in found.items():
        (out / f"names/{kind}.txt").write_text("\n".join(sorted(set(lines))) + "\n", "utf-8")


def make_policy_cache(out, work):
    os.environ["FLEETWEAR_CACHE_DIR"] = str(out / "cache")
    run(f"replay one_truck.csv --contracts one_contract.csv --out {work}/one")
    save_views(work / "one", out / "cache_views", ["decisions"])


def make_replayed(out, work):
    run(f"replay first.csv {INPUTS} --model model.toml --out {work}/replayed")
    run(f"plan spares --store {work}/replayed --months 2 --save")
    save_store(work / "replayed", out)
    run(f"replay {SECOND} --out {work}/replayed")
    save_views(work / "replayed", out / "continued", ["records", "decisions"])


def make_live(out, work, node):
    """A worker that stops after the first log, and another that goes on. Yields the live names."""
    settings = KafkaSettings(node.address, partitions=2)
    with Deployment(settings, work / "live", model="model.toml", session_timeout=60) as live:

        def work_off():
            worker = live.start()
            live.wait_until_ready()
            live.wait_until_committed()
            [row] = live.rows("SELECT epoch(max(time))::BIGINT AS newest FROM records")
            live.wait_for_clocks(row["newest"])
            routes = [r for r in ("/metrics", "/healthz", "/readyz") if worker.get(r)[0] == 200]
            live.stop()
            return [f"worker: GET {route}" for route in routes]

        command = f"publish first.csv {INPUTS} --model model.toml --partitions 2"
        yield from names.keys_of(command, "publish")
        producer = KafkaProducer(bootstrap_servers=node.address)
        producer.send(live.topics.status, b"not JSON", b"WET", partition=0).get(60)
        producer.close()
        yield from work_off()
        topics = [name for name in live.admin.list_topics() if not name.startswith("__")]
        yield from (f"topic {name}: exists" for name in topics)
        # Positions of the first month are erased and small files merged, as in a store in use.
        days = Store.open(live.out).query("SELECT current_date - DATE '2025-04-01' AS days")
        run(f"compact {live.out} --position-retention-days {days['days'][0]}")
        save_store(live.out, out)
        save_topics(settings, topics, out / "topics.jsonl")
        run(f"publish {SECOND} --model model.toml")
        work_off()
        save_views(live.out, out / "continued", ["records", "decisions"])
        save_topics(settings, [live.topics.alerts], out / "continued/topics.jsonl")
        yield from names.keys_of("alerts")
        yield from names.keys_of(f"rebuild {live.out}", "rebuild")


def make_cursor(out):
    """A cursor in the middle of linked pages. Yields the keys of `poll --json`."""
    server = RfmsServer(version="2.1", links=True)
    for number in range(25):
        server.add(START + number)
    os.environ["FLEETWEAR_RFMS_PASSWORD"] = PASSWORD
    poll = f"poll --url {server.url} --rfms-version 2.1 --username fleet --once --retries 0"
    poll += f" --since {iso(START)} --cursor {out}/cursor.json"
    copy = out / "cursor.copy"
    server.before = lambda number: number == 2 and shutil.copy(out / "cursor.json", copy)
    yield from names.keys_of(poll, "poll")
    copy.replace(out / "cursor.json")
    server.shutdown()


def save_store(location, out):
    # `.state` is a copy of one broker's changelog, which a worker on another broker discards.
    shutil.copytree(location, out / "store", ignore=shutil.ignore_patterns(".state"))
    save_views(location, out / "views", names.VIEWS)


def save_views(location, out, views):
    out.mkdir()
    for view in views:
        rows = Store.open(location).query(f"FROM {view} ORDER BY ALL")
        pq.write_table(rows, out / f"{view}.parquet", compression="zstd")


def save_topics(settings, topics, path):
    with path.open("w") as file:
        for topic in sorted(topics):
            for message in sorted(read_topic(settings, topic), key=lambda m: m.partition):
                value = message.value and base64.b64encode(message.value).decode()
                place = {"topic": topic, "partition": message.partition, "offset": message.offset}
                print(json.dumps({**place, "key": message.key.decode(), "value": value}), file=file)


if __name__ == "__main__":
    if len(sys.argv) == 2:
        main(sys.argv[1])
    else:
        with tempfile.TemporaryDirectory() as folder:
            make(Path(sys.argv[2]), Path(folder))
