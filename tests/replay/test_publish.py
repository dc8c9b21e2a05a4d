import json
import random
import time
from datetime import datetime, timedelta
from unittest.mock import Mock

import duckdb
import pyarrow as pa
import pytest

from replay.publish import Pace, paced, publish
from replay.readers.logs import read_logs
from schemas.inputs import Contract, Truck
from schemas.model_file import load_model
from streams.intake.messages import decode_input, decode_statuses
from streams.kafka.settings import KafkaSettings
from streams.kafka.topics import Topics, partition_for
from tests.kafka_support import read_topic, secured

NEW_YEAR = datetime.fromisoformat("2024-01-01T00:00:00Z")


def write_log(path, minutes, *more):
    rows = [
        f"truck{m % 5},{(NEW_YEAR + timedelta(minutes=m)).isoformat()},51.4,5.5" for m in minutes
    ]
    path.write_text("\n".join(["vin,time,lat,lon", *rows, *more]))
    return path


def test_unsorted_logs_arrive_in_time_order_after_the_other_inputs(
    cli, kafka, kafka_settings, use_kafka, tmp_path
):
    minutes = random.Random(0).sample(range(600), 600)
    first = write_log(tmp_path / "a.csv", minutes[:300], "truck1,yesterday,51.4,5.5")
    second = write_log(tmp_path / "b.csv", minutes[300:])
    (tmp_path / "c.csv").write_text(
        "vin;start;end;dealer\ntruck1;2024-01-01;2030-01-01;Köln\n", "utf-8"
    )
    use_kafka(secured(kafka_settings, kafka, "SSL"))
    began_ms = time.time() * 1000

    summary = cli("publish", first, second, "--contracts", tmp_path / "c.csv", "--json").json
    assert [summary[key] for key in ("read", "sent", "rejected", "contracts")] == [601, 600, 1, 1]

    topics = Topics(kafka_settings.prefix)
    statuses = read_topic(kafka_settings, topics.status)
    assert len({message.value for message in statuses}) == 600
    for partition in (0, 1):
        times = [json.loads(m.value)["time"] for m in statuses if m.partition == partition]
        assert times == sorted(times)
    (contract,) = read_topic(kafka_settings, topics.contracts)
    assert decode_input(Contract, contract.value).dealer == "Köln"
    for message in (*statuses, contract):
        assert message.key.decode() == json.loads(message.value)["vin"]
        assert message.partition == partition_for(message.key, 2)
        assert began_ms - 1 <= contract.timestamp <= message.timestamp
    (reject,) = read_topic(kafka_settings, topics.rejects)
    assert (reject.key, json.loads(reject.value)["position"]) == (b"TRUCK1", "302")


def test_a_mostly_unusable_log_exits_with_2(cli, kafka, kafka_settings, use_kafka, tmp_path):
    use_kafka(secured(kafka_settings, kafka, "SASL_SSL"))
    run = cli("publish", write_log(tmp_path / "a.csv", [0], "a,never,1,1", "b,never,1,1"))
    assert run.status == 2
    assert "1 sent, 2 rejected" in run.out
    assert "2 of 3 rows are unusable" in run.err


def test_a_broker_that_is_down_exits_with_1(cli, dead_address, use_kafka, tmp_path):
    use_kafka(KafkaSettings(dead_address, timeout_s=0.2))
    run = cli("publish", write_log(tmp_path / "a.csv", [0]), "--json")
    assert (run.status, run.out) == (1, "")
    assert f"Kafka at {dead_address}: no answer" in run.err


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        (["--rate", "nan"], "--rate must be"),
        (["--broker", "nowhere"], '"nowhere" is not HOST:PORT'),
        (["--topic-prefix", "a b"], "--topic-prefix"),
        (["--sasl-username", "me"], "needs --security-protocol"),
        (["--security-protocol", "sasl_ssl", "--sasl-username", "me"], "FLEETWEAR_SASL_PASSWORD"),
        (["--tls-ca-file", "ca.pem"], "TLS files need --security-protocol"),
        (["--security-protocol", "ssl", "--tls-ca-file", "ca.pem"], "ca.pem: no PEM certificate"),
    ],
)
def test_bad_settings_are_named(cli, dead_address, tmp_path, flags, said):
    run = cli("publish", write_log(tmp_path / "a.csv", [0]), "--broker", dead_address, *flags)
    assert (run.status, said in run.err) == (2, True), run.err


@pytest.mark.parametrize(
    ("pace", "sent_at"),
    [
        (Pace(), [0, 0, 0, 0]),
        (Pace(rate=2), [0, 0.5, 1, 1.5]),
        (Pace(speed=10), [0, 0, 6, 7]),
        (Pace(rate=1, speed=10), [0, 1, 6, 7]),
    ],
)
def test_pacing(pace, sent_at):
    batches = [pa.record_batch({"time": [s * 10**6 for s in b]}) for b in ([5, 5, 65], [], [75])]
    waits = []
    parts = paced(batches, pace, lambda: sum(waits), waits.append)
    assert [sum(waits) for part in parts for _ in range(len(part))] == pytest.approx(sent_at)


def test_the_paperwork_waits_for_the_sort(monkeypatch, tmp_path):
    def fail(*_, **__):
        raise duckdb.IOException("no space left")

    model, sender = load_model(), Mock()
    logs = read_logs([write_log(tmp_path / "a.csv", [1, 0])], model=model, latest=2**31)
    monkeypatch.setattr(duckdb, "connect", fail)
    with pytest.raises(OSError, match=r"set TMPDIR elsewhere.*no space left"):
        publish(logs, [Truck(vin="TRUCK1")], sender)
    assert {name for name, *_ in sender.method_calls} == {"send_rejects"}


def test_sorting_changes_no_message_and_keeps_the_order_of_equal_times():
    full = {
        "vin": "TRUCK1",
        "time": "2024-01-02T00:00:00.250000Z",
        "trigger": "engine_on",
        "lat": 51.44,
        "lon": -0.1,
        "region": "wet",
        "odometer_km": 1234567.8,
        "readings": {"soot": 0.3, "pad_mm": 11.0},
        "record_id": "Köln 7",
    }
    ties = [{"vin": f"TRUCK{n}", "time": "2024-01-01T00:00:00Z"} for n in (3, 1, 2)]
    model, sender = load_model(), Mock()
    batches = [
        decode_statuses([json.dumps(row).encode()], "log", [0], model=model, latest=2**31)[0]
        for row in (ties[0], full, {}, *ties[1:])
    ]
    assert publish(batches, [], sender).sent == 4
    [(vins, messages)] = (call.args for call in sender.send_statuses.call_args_list)
    assert vins == ["TRUCK3", "TRUCK1", "TRUCK2", "TRUCK1"]
    assert list(map(json.loads, messages)) == [*ties, full]


def test_paperwork_is_sent_without_any_log():
    sender = Mock()
    assert publish([], [Truck(vin="TRUCK1")], sender).sent == 0
    sender.send_inputs.assert_called_once_with([Truck(vin="TRUCK1")])
