"""Connecting, the HTTP routes, and bad settings."""

import dataclasses
import socket
import subprocess
import sys

import psutil
import pytest

from schemas.model_file import built_in_text
from tests.kafka_support import secured
from tests.streams.worker.fleets import assert_same, views
from tests.streams.worker.support import Deployment


@pytest.mark.parametrize(
    ("protocol", "mechanism"),
    [("SSL", "PLAIN"), ("SASL_PLAINTEXT", "PLAIN"), ("SASL_SSL", "SCRAM-SHA-512")],
)
def test_tls_and_sasl(
    kafka, kafka_settings, sender, fleet, replayed, tmp_path, protocol, mechanism
):
    settings = secured(kafka_settings, kafka, protocol, mechanism)
    with Deployment(settings, tmp_path) as deployment:
        worker = deployment.start()
        fleet.send(sender)
        deployment.wait_until_committed()
        peers = {c.raddr.port for c in psutil.Process(worker.pid).net_connections() if c.raddr}
        assert int(settings.brokers.split(":")[1]) in peers
        assert int(kafka.address.split(":")[1]) not in peers
        deployment.settle(fleet.newest)
        assert_same(views(deployment.store), replayed)
        assert deployment.messages(deployment.topics.alerts)
        assert kafka.password not in worker.said


@pytest.mark.parametrize("change", [{"sasl_password": "not-the-one"}, {"tls_ca_file": None}])
def test_a_refused_login_or_certificate_ends_the_worker(kafka, kafka_settings, tmp_path, change):
    settings = dataclasses.replace(secured(kafka_settings, kafka), timeout_s=2, **change)
    with Deployment(settings, tmp_path) as deployment:
        worker = deployment.start()
        assert worker.wait() == 1
        assert worker.said.splitlines()[-1].startswith(f"error: Kafka at {settings.brokers}")
        assert "not-the-one" not in worker.said


def test_healthy_but_not_ready_without_a_broker(kafka_settings, dead_address, tmp_path):
    settings = dataclasses.replace(kafka_settings, brokers=dead_address, timeout_s=600)
    with Deployment(settings, tmp_path) as deployment:
        worker = deployment.start()
        deployment.wait_for("it to listen", lambda: worker.address)
        assert worker.get("/healthz") == (200, "ok\n")
        assert worker.get("/readyz") == (503, "starting\n")
        assert worker.metric("fleetwear_ready") == 0
        worker.stop()


def test_routes_and_metrics(deployment, sender, fleet):
    worker = deployment.start()
    fleet.send(sender)
    sender.send_statuses(["A"], [b"not JSON"])
    sender.flush()
    deployment.wait_until_committed()
    deployment.wait_for_clocks(fleet.newest)
    assert worker.get("/healthz") == worker.get("/readyz") == (200, "ok\n")
    assert worker.get("/")[0] == 404
    sockets = psutil.Process(worker.pid).net_connections()
    assert [c.laddr.ip for c in sockets if c.status == psutil.CONN_LISTEN] == ["127.0.0.1"]
    assert worker.metric("fleetwear_records_total") == len(fleet.statuses)
    assert worker.metric("fleetwear_rejects_total") == 1
    assert worker.metric("fleetwear_lag_messages") == 0
    assert worker.metric("fleetwear_trucks") == 12
    text = worker.get("/metrics")[1]
    assert not any(item.vin in text for item in fleet.inputs)
    [reject] = deployment.messages(deployment.topics.rejects)
    assert reject["raw"] == "not JSON"
    assert reject["source"].startswith(deployment.topics.status)


@pytest.mark.parametrize(
    "option",
    ["--group=a/b", "--checkpoint-seconds=0", "--checkpoint-seconds=nan", "--session-timeout=0"],
)
def test_bad_settings_are_named(cli, dead_address, tmp_path, option):
    run = cli("worker", "--broker", dead_address, "--out", tmp_path, option)
    assert run.status == 2
    assert option.split("=")[0] in run.err


def test_a_taken_port_is_named(dead_address, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        options = [f"--broker={dead_address}", f"--out={tmp_path}", f"--http-port={port}"]
        command = [sys.executable, "-m", "fleetwear", "worker", *options]
        run = subprocess.run(command, capture_output=True, text=True, check=False)
    assert run.returncode == 1
    assert f"cannot serve metrics on 127.0.0.1 port {port}" in run.stderr


def test_a_components_name_stays_text_in_metric_labels(deployment, sender, fleet, tmp_path):
    name = 'belt "A"} 1 \\n <b>'
    model = tmp_path / "model.toml"
    model.write_text(
        f"{built_in_text()}\n[components.'{name}']\n"
        'preventive_cost = 1\ncorrective_cost = 9\nrule = "interval"\nreplace_at = 24\n'
        'modes.wear = { age = "calendar" }\n'
    )
    worker = deployment.start(model=model)
    fleet.send(sender)
    deployment.wait_until_committed()
    deployment.wait_for(
        "its label", lambda: worker.metric("fleetwear_decisions_total", component=name)
    )
    assert {row["component"] for row in deployment.rows("FROM decisions")} == {
        name,
        "starter_motor",
    }
