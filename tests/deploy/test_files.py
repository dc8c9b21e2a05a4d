"""What can be checked of the deployment without running it."""

import json
import re
import subprocess
import tomllib
from pathlib import Path

import yaml

from deploy.grafana.generate import FOLDER, render
from streams import metrics
from tests.store_support import need

ROOT = Path(__file__).parents[2]
COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())
SERVICES = COMPOSE["services"]
RULES = ROOT / "deploy/prometheus/alerts.yml"


def run(*command):
    need(command[0])
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_compose_accepts_the_file():
    resolved = yaml.safe_load(run("docker-compose", "config"))["services"]
    assert set(resolved) == set(SERVICES)
    routes, grafana = (resolved[name]["environment"] for name in ("routes", "grafana"))
    assert routes["FLEETWEAR_API_TOKEN"] == grafana["FLEETWEAR_API_TOKEN"] != ""


def test_services_are_pinned_watched_and_on_loopback():
    for name, service in SERVICES.items():
        assert "build" in service or re.search(r":v?\d+\.\d+\.\d+$", service["image"]), name
        assert ("healthcheck" in service) == ("restart" in service), name
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ())), name
        for volume in service["volumes"]:
            source = volume.split(":")[0]
            assert source in COMPOSE["volumes"] or (ROOT / source).is_dir(), volume


def test_the_image_has_what_the_package_needs_and_owns_its_volumes():
    dockerfile = (ROOT / "deploy/Dockerfile").read_text()
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    needed = {*project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]}
    needed |= {"pyproject.toml", "constraints.txt", project["project"]["readme"]}
    assert set(re.findall(r"^!(.+)", (ROOT / ".dockerignore").read_text(), re.M)) >= needed
    assert int(re.findall(r"^USER (\d+)", dockerfile, re.M)[-1]) > 0
    owned = re.search(r"install -d -o fleetwear (.*)", dockerfile)[1].split()
    built = [service for service in SERVICES.values() if "build" in service]
    assert {volume.split(":")[1] for s in built for volume in s["volumes"]} <= set(owned)


def test_prometheus_and_grafana_look_where_the_services_listen():
    config = yaml.safe_load((ROOT / "deploy/prometheus/prometheus.yml").read_text())
    assert config["scrape_configs"][0]["static_configs"][0]["targets"] == [
        f"{name}:{service['environment']['FLEETWEAR_HTTP_PORT']}"
        for name, service in SERVICES.items()
        if service.get("command") == ["worker"]
    ]
    provided = (FOLDER.parent / "provisioning/datasources/fleetwear.yml").read_text()
    sources = {source["uid"]: source for source in yaml.safe_load(provided)["datasources"]}
    port = SERVICES["routes"]["environment"]["FLEETWEAR_API_PORT"]
    assert sources["fleetwear-routes"]["url"] == f"http://routes:{port}"
    for path in FOLDER.glob("*.json"):
        for panel in json.loads(path.read_text())["panels"]:
            if panel["type"] != "row":
                assert sources[panel["datasource"]["uid"]]["type"] == panel["datasource"]["type"]


def test_the_alert_rules_pass_their_tests():
    run("promtool", "check", "config", "deploy/prometheus/prometheus.yml")
    run("promtool", "test", "rules", "deploy/prometheus/alerts.test.yml")
    tested = RULES.with_name("alerts.test.yml").read_text()
    for alert in re.findall(r"alert: (\w+)", RULES.read_text()):
        assert f'alertname="{alert}"' in tested


def test_rules_and_docs_keep_up_with_the_metrics():
    names = {
        family.name + "_total" * (family.type == "counter")
        for family in metrics.REGISTRY.collect()
        if family.name.startswith("fleetwear_")
    }
    assert set(re.findall(r"fleetwear_\w+", RULES.read_text())) <= names
    page = (ROOT / "docs/monitoring.md").read_text()
    assert set(re.findall(r"`(fleetwear_\w+)`", page)) == names
    assert set(re.findall(r"Fleetwear\w+", page)) == set(
        re.findall(r"Fleetwear\w+", RULES.read_text())
    )


def test_the_committed_dashboards_are_current():
    committed = {path: path.read_text() for path in FOLDER.glob("*.json")}
    assert committed == render(), "run: python -m deploy.grafana.generate"
