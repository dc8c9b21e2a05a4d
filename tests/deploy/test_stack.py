"""The compose file's services, each run natively by its own command, and the dashboards on them.

Only places and sizes change: hosts become loopback, ports free ones, volumes temporary folders,
and the fleet small and quick. Grafana itself does not run: its queries are sent as it would.
"""

import json
import math
import os
import re
import subprocess
import sys
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from string import Template

import pytest
import yaml
from kafka import KafkaProducer

from deploy.grafana.generate import FOLDER
from deploy.kafka.node import KafkaNode, free_port, missing_tools
from streams.kafka.settings import KafkaSettings
from tests.store_support import eventually, get, need, running

pytestmark = pytest.mark.kafka

ROOT = Path(__file__).parents[2]
SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
WORKERS = ("worker-1", "worker-2")
DASHBOARDS = {path.stem: json.loads(path.read_text()) for path in FOLDER.glob("*.json")}


class Stack:
    def __init__(self, folder):
        self.folder = folder
        self.kafka_ports = {port: free_port() for port in ("19092", "19093", "9092")}
        self.broker = f"127.0.0.1:{self.kafka_ports['19092']}"
        self.ports = {name: free_port() for name in (*WORKERS, "routes", "prometheus")}
        self.processes = ExitStack()

    def native(self, service, text):
        text = re.sub(r"\$\{\w+:-(.*?)\}", r"\1", text)
        text = re.sub(
            r"(?:kafka|127.0.0.1)?:(1909[23]|9092)\b",
            lambda found: f"127.0.0.1:{self.kafka_ports[found[1]]}",
            text.replace("0.0.0.0", "127.0.0.1"),
        )
        text = re.sub(r"\b(9464|8470)\b", str(self.ports.get(service)), text)
        for volume in SERVICES[service]["volumes"]:
            source, target = volume.split(":")[:2]
            text = re.sub(rf"(^|(?<==)){target}", str(self.folder / source), text)
        return text

    def environment(self, service):
        given = SERVICES[service].get("environment", {})
        # A long lead, so that even a small fleet has open alerts.
        small = {"PARTITIONS": "2", "LEAD_DAYS": "120", "CHECKPOINT_SECONDS": "0.5"}
        return (
            os.environ
            | {name: self.native(service, value) for name, value in given.items()}
            | {f"FLEETWEAR_{name}": value for name, value in small.items()}
        )

    def start(self, service, *more):
        program = ["prometheus"] if service == "prometheus" else [sys.executable, "-m", "fleetwear"]
        command = [
            *program,
            *(self.native(service, w) for w in SERVICES[service]["command"]),
            *more,
        ]
        log = self.folder / f"{service}.log"
        return self.processes.enter_context(running(command, log, env=self.environment(service)))

    def finish(self, service, process):
        assert process.wait(300) == 0, (self.folder / f"{service}.log").read_text()

    def start_kafka(self):
        """The image turns each KAFKA_A_B into the broker setting a.b."""
        settings = {
            name.removeprefix("KAFKA_").lower().replace("_", "."): self.native("kafka", value)
            for name, value in SERVICES["kafka"]["environment"].items()
        }
        node = KafkaNode(self.folder / "kafka-node", overrides=settings)
        self.processes.callback(node.kill)
        node.start()

    def start_prometheus(self):
        settings = self.folder / "deploy/prometheus"
        settings.mkdir(parents=True)
        for path in (ROOT / "deploy/prometheus").iterdir():
            text = path.read_text().replace("scrape_interval: 15s", "scrape_interval: 1s")
            for worker in WORKERS:
                text = text.replace(f"{worker}:9464", f"127.0.0.1:{self.ports[worker]}")
            (settings / path.name).write_text(text)
        self.start("prometheus", f"--web.listen-address=127.0.0.1:{self.ports['prometheus']}")

    def healthy(self, service):
        _, _, *arguments = SERVICES[service]["healthcheck"]["test"]
        command = [sys.executable, *(self.native(service, word) for word in arguments)]
        environment = os.environ | {"no_proxy": "127.0.0.1"}
        return subprocess.run(command, env=environment, capture_output=True).returncode == 0

    def send(self, *messages, topic="fms.status"):
        producer = KafkaProducer(**KafkaSettings(self.broker).kafka_python())
        for message in messages:
            producer.send(topic, message, key=b"SPARE").get(60)
        producer.close()

    def get(self, service, path, **options):
        return get(f"http://127.0.0.1:{self.ports[service]}{path}", **options)

    def promql(self, expression):
        response = self.get("prometheus", "/api/v1/query", params={"query": expression})
        assert response.status_code in (200, 503), response.text
        found = response.json()["data"]["result"] if response.is_success else []
        return [value for series in found if math.isfinite(value := float(series["value"][1]))]

    def rows(self, path, **parameters):
        token = self.environment("routes")["FLEETWEAR_API_TOKEN"]
        headers = {"Authorization": f"Bearer {token}"}
        response = self.get("routes", path, params=parameters, headers=headers)
        assert response.status_code == 200 or "still being computed" in response.text, response.text
        return response.json().get("rows")

    def answer(self, query, variables):
        """What a dashboard's query returns. Each column that it selects must be of its type."""
        if "expr" in query:
            windows = {"__rate_interval": "30m", "__range": "30m"}
            return self.promql(Template(query["expr"]).substitute(variables | windows))
        assert (query["root_selector"], query["url_options"]["method"]) == ("rows", "GET")
        parameters = {
            pair["key"]: Template(pair["value"]).substitute(variables)
            for pair in query["url_options"]["params"]
        }
        rows = self.rows(query["url"], **parameters)
        kinds = {"string": str, "timestamp": str, "number": int | float, "boolean": bool}
        for column in query["columns"] if rows else ():
            values = [row[column["selector"]] for row in rows]
            assert all(isinstance(value, kinds[column["type"]] | None) for value in values), column
        return rows


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    need("prometheus", "promtool", *missing_tools())
    stack = Stack(tmp_path_factory.mktemp("stack"))
    with stack.processes:
        simulation = stack.start("simulate", "--trucks", "40", "--months", "1", "--every-km", "500")
        stack.start_prometheus()
        stack.start_kafka()
        for worker in WORKERS:
            stack.start(worker)
        eventually(lambda: all(map(stack.healthy, WORKERS)), "the workers")
        stack.start("routes")
        eventually(lambda: stack.promql("sum(fleetwear_ready) == 2"), "the first scrape")
        stack.finish("simulate", simulation)
        stack.finish("feed", stack.start("feed", "--speed", "1e9"))
        stack.send(
            b"not JSON", b'{"vin": "SPARE", "time": "2025-09-30T00:00:00Z", "lat": 95, "lon": 5}'
        )
        eventually(lambda: stack.healthy("routes"), "the routes")
        settled = "min(fleetwear_clock_timestamp_seconds) == max(fleetwear_clock_timestamp_seconds)"
        drained = f"sum(fleetwear_lag_messages) == 0 and sum(fleetwear_trucks) > 40 and {settled}"
        eventually(lambda: stack.promql(drained), "the workers to catch up")
        yield stack


def test_the_workers_metrics_pass_promtool(stack):
    for worker in WORKERS:
        text = stack.get(worker, "/metrics").text
        assert "fleetwear_records_total" in text
        done = subprocess.run(
            ["promtool", "check", "metrics"], input=text, capture_output=True, text=True
        )
        assert (done.returncode, done.stdout + done.stderr) == (0, "")


def test_all_that_an_operator_watches_is_scraped_and_no_label_names_a_truck(stack):
    watched = (
        "records_total lag_messages rejects_total late_records_total silent_trucks "
        "checkpoint_age_seconds decisions_total open_alerts expected_saving trucks_by_wear"
    )
    for name in watched.split():
        eventually(partial(stack.promql, f"fleetwear_{name}"), name)
    assert stack.promql('sum(fleetwear_rejects_total{reason!=""})') == [1]
    for worker in WORKERS:
        assert not re.search("SIM-|SPARE|Example", stack.get(worker, "/metrics").text)


def test_the_rules_run_and_nothing_fires(stack):
    groups = stack.get("prometheus", "/api/v1/rules").json()["data"]["groups"]
    rules = [rule for group in groups for rule in group["rules"]]
    assert rules
    assert [r["name"] for r in rules if r["health"] == "err" or r["state"] == "firing"] == []


def test_the_routes_want_their_token(stack):
    assert stack.get("routes", "/api/v1/trucks").status_code == 401


def chosen(stack, dashboard, wanted):
    """A value for each drop-down, from among those that it offers."""
    variables = {}
    for variable in dashboard["templating"].get("list", ()):
        name, query = variable["name"], variable["query"]

        def offered(name=name, query=query):
            if isinstance(query, dict):
                return [row[name] for row in stack.answer(query["infinityQuery"], variables)]
            metric, label = re.fullmatch(r"label_values\((\w+), (\w+)\)", query).groups()
            path = f"/api/v1/label/{label}/values"
            return stack.get("prometheus", path, params={"match[]": metric}).json()["data"]

        values = eventually(offered, f"values for {name}")
        variables[name] = wanted.get(name, values[0])
        assert variables[name] in values
    return variables


@pytest.mark.parametrize("name", sorted(DASHBOARDS))
def test_every_query_of_the_dashboard_returns_data(stack, name):
    # No one truck need have both work to come and a replacement behind it.
    [due, *_] = eventually(lambda: stack.rows("/api/v1/work-list"), "work for a dealer")
    [renewed] = stack.rows("/api/v1/trucks", vin=stack.rows("/api/v1/replacements")[0]["vin"])
    stack.send(json.dumps({"vin": due["vin"], "date": "soon"}).encode(), topic="fleet.stops")
    views = [chosen(stack, DASHBOARDS[name], truck) for truck in (due, renewed)]
    panels = [panel for panel in DASHBOARDS[name]["panels"] if panel["type"] != "row"]
    assert len(panels) > 5
    for panel in panels:
        for query in panel["targets"]:
            if query.get("url", "").endswith("call-ins"):  # the built-in model has no signals
                assert stack.answer(query, views[0]) == []
                continue
            answered = lambda query=query: any(stack.answer(query, view) for view in views)  # noqa: E731
            eventually(answered, f'data in "{panel["title"]}"')
