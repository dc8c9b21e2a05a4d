"""Rows for a store, and an S3-compatible server on loopback."""

import os
import secrets
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager
from datetime import UTC, date, datetime, timedelta

import httpx
import pyarrow as pa
import pytest

from deploy.kafka.node import free_port
from schemas.outputs import Decision
from schemas.tables import TIME

START = datetime(2024, 1, 1, tzinfo=UTC)


def records(vins, hours, **columns):
    """A record for each truck at each of these hours after START."""
    rows = [(vin, START + timedelta(hours=hour)) for hour in hours for vin in vins]
    table = {"vin": [r[0] for r in rows], "time": pa.array([r[1] for r in rows], TIME)}
    return pa.table(table | {name: [value] * len(rows) for name, value in columns.items()})


def decision(**fields):
    usual = {
        "id": "d1",
        "revision": 1,
        "vin": "A",
        "dealer": "North",
        "component": "starter_motor",
        "stop_date": date(2024, 2, 1),
        "action": "replace",
        "age": 40.0,
        "threshold": 30.0,
        "cost_wait": 900.0,
        "cost_replace": 800.0,
        "failure_probability": 0.1,
        "policy_version": "v1",
        "mode": "corrosion",
        "unit": "equivalent months",
        "expected_saving": 100.0,
        "basis": "telemetry",
        "old_data": False,
        "last_seen": START,
        "decided_at": START,
        "withdrawn": False,
        "reason": "Worn.",
    }
    return Decision(**usual | fields)


def need(*tools):
    """Skip unless these programs are installed; in CI, fail."""
    for tool in tools:
        if not shutil.which(tool):
            (pytest.fail if os.getenv("CI") else pytest.skip)(f"{tool} is not installed")


def eventually(check, what, timeout_s=300):
    """The first true value of `check`, which may fail to connect until then."""
    deadline = time.monotonic() + timeout_s
    while time.monotonic() < deadline:
        try:
            if value := check():
                return value
        except httpx.TransportError:
            pass
        time.sleep(0.2)
    pytest.fail(f"timed out waiting for {what}")


def get(url, **options):
    return httpx.get(url, trust_env=False, timeout=60, **options)


@contextmanager
def running(command, log, **options):
    with log.open("wb") as output:
        process = subprocess.Popen(list(map(str, command)), stdout=output, stderr=output, **options)
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.wait(30)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


@pytest.fixture(scope="session")
def s3_endpoint(tmp_path_factory):
    port = free_port()
    command = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", port]
    environment = os.environ | {"AWS_EC2_METADATA_DISABLED": "true"}
    with running(command, tmp_path_factory.mktemp("s3") / "log", env=environment):
        endpoint = f"http://127.0.0.1:{port}"
        eventually(lambda: get(f"{endpoint}/moto-api/").status_code, "the S3 server")
        yield endpoint


@pytest.fixture
def s3_bucket(s3_endpoint, monkeypatch):
    """`s3://BUCKET`, new and empty, with an environment that leads only to the local server."""
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    settings = {
        "AWS_ENDPOINT_URL": s3_endpoint,
        "AWS_REGION": "us-east-1",
        "AWS_ACCESS_KEY_ID": "testing",
        "AWS_SECRET_ACCESS_KEY": "testing",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "no_proxy": "127.0.0.1",
    }
    for name, value in settings.items():
        monkeypatch.setenv(name, value)
    bucket = f"fleet-{secrets.token_hex(4)}"
    httpx.put(f"{s3_endpoint}/{bucket}", trust_env=False).raise_for_status()
    return f"s3://{bucket}"
