import json
import os
import random
import signal
import subprocess
import sys
import threading
import time

import pytest

from fleetwear.workflows.poll import open_poller
from schemas.model_file import load_model
from streams.kafka.topics import Topics, partition_for
from streams.poller.settings import RfmsSettings
from tests.kafka_support import environment, read_topic, secured
from tests.streams.poller.rfms_server import CLIENT_SECRET, PASSWORD, START, iso, second_of

KILLS = 3


def delivered(settings):
    messages = read_topic(settings, Topics(settings.prefix).status)
    assert all(m.partition == partition_for(m.key, settings.partitions) for m in messages)
    return [(m.key.decode(), second_of(json.loads(m.value)["time"])) for m in messages]


def test_poll_feeds_kafka_over_tls(cli, serve, kafka, kafka_settings, use_kafka, tmp_path):
    server = serve(tls=(kafka.certificate, kafka.key))
    for number in range(35):
        server.add(START + number // 3, f"TRUCK{number % 4}")
    server.add(START, feed="vehiclepositions")
    (tmp_path / "secret").write_text(CLIENT_SECRET + "\n")
    use_kafka(secured(kafka_settings, kafka))
    poll = ["poll", "--url", server.url, "--token-url", f"{server.root}/token", "--once", "--json"]
    poll += ["--client-id", "app", "--cursor", tmp_path / "cursor.json"]

    assert "FLEETWEAR_RFMS_CLIENT_SECRET" in cli(*poll).err
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("FLEETWEAR_RFMS_CLIENT_SECRET_FILE", str(tmp_path / "secret"))
        assert "not trusted; check --rfms-ca-file" in cli(*poll).err
        poll += ["--rfms-ca-file", kafka.certificate]
        assert cli(*poll).json["sent"] == 36
        assert cli(*poll).json["read"] == 0
    assert sorted(delivered(kafka_settings)) == sorted(server.expected())


def test_a_poller_opened_from_python_goes_on_from_its_cursor(serve, kafka_settings, tmp_path):
    server, sent, warnings = serve(version="2.1"), [], []
    for number in range(5):
        server.add(START + number, f"TRUCK{number}")
    rfms = RfmsSettings(
        url=server.url, version="2.1", username="fleet", password=PASSWORD, retries=0
    )
    places = {"rfms": rfms, "kafka": kafka_settings, "cursor": tmp_path / "cursor.json"}
    for _ in range(2):
        with open_poller(load_model(), **places, since=START, warn=warnings.append) as poller:
            poller.poll()
        sent.append(poller.summary.sent)
    assert sent == [5, 0]
    assert sorted(delivered(kafka_settings)) == sorted(server.expected())
    assert [text.split()[0] for text in warnings] == ["http://", "--since", "http://"]


def test_kills_at_random_moments_lose_nothing(serve, kafka_settings, tmp_path):
    server = serve(version="2.1")
    for number in range(300):
        server.add(START + number // 3, f"TRUCK{number % 7}")
    asked = threading.Semaphore(0)
    server.before = lambda number: asked.release()
    command = [sys.executable, "-m", "fleetwear", "poll", "--url", server.url, "--json"]
    command += ["--rfms-version", "2.1", "--username", "fleet", "--since", iso(START)]
    variables = {**os.environ, **environment(kafka_settings), "FLEETWEAR_RFMS_PASSWORD": PASSWORD}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    chance = random.Random(3)

    for _ in range(KILLS):
        while asked.acquire(blocking=False):
            pass
        with subprocess.Popen(command, env=variables, cwd=tmp_path, **pipes) as poller:
            try:
                for _ in range(2):
                    while not asked.acquire(timeout=0.1):
                        assert poller.poll() is None, poller.stderr.read()
                time.sleep(chance.uniform(0, 0.04))
            finally:
                poller.kill()
    assert 0 < len(set(delivered(kafka_settings))) <= 300

    with subprocess.Popen(command, env=variables, cwd=tmp_path, **pipes) as poller:
        try:
            assert any(line.startswith("Sent") for line in poller.stderr)
        finally:
            poller.send_signal(signal.SIGTERM)
        assert json.loads(poller.stdout.read())["polls"] == 1
    assert poller.returncode == 0
    assert set(delivered(kafka_settings)) == server.expected()


def test_the_cursor_waits_for_a_broker_that_is_down(
    cli, serve, kafka, kafka_settings, use_kafka, monkeypatch, tmp_path
):
    server = serve(version="2.1", links=True)
    for number in range(40):
        server.add(START + number)
    server.before = lambda number: (
        kafka.stop() if server.requests[-1][1].get("skip") == "20" else None
    )
    use_kafka(kafka_settings)
    monkeypatch.setenv("FLEETWEAR_RFMS_PASSWORD", PASSWORD)
    poll = ["poll", "--url", server.url, "--rfms-version", "2.1", "--username", "fleet", "--once"]
    poll += ["--cursor", tmp_path / "cursor.json", "--json"]

    for timeout_s in (3, 30):  # a busy machine can miss the first while the broker is still up
        failed = cli(*poll, "--broker-timeout", timeout_s)
        if not kafka.running:
            break
    assert (failed.status, failed.out) == (1, "")
    assert f"Kafka at {kafka.address}" in failed.err
    server.before = lambda number: None
    kafka.start()
    assert cli(*poll, "--broker-timeout", 120).json["sent"] == 20
    assert set(delivered(kafka_settings)) == server.expected()
